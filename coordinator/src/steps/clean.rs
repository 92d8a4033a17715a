//! `clean`: the files that the [ledger](ovate_datasource::ledger) shows to be ours and never published.

use std::collections::{BTreeSet, HashSet};

use ovate_common::{Result, Summary};
use ovate_datasource::ledger::{Ledger, State, attempt_of};
use ovate_proto::Clean;
use ovate_segment::time::Interval;
use ovate_storage::StoredFile;
use uuid::Uuid;

use super::{numbers, texts};
use crate::context::Context;
use crate::words::{count, size};
use crate::write::writes_of;

pub(crate) async fn clean(context: &Context<'_>, clean: Clean) -> Result<Summary> {
    let table = context.table(clean.table)?;
    let ledger = Ledger::new(&context.storage, &table)?;
    let (mut ended, mut unpublished, mut needed) = (BTreeSet::new(), Vec::new(), HashSet::new());
    let (mut running, mut staged) = (0, 0);
    let mut records = ledger.all().await?;
    let is_limited = !clean.descriptors.is_empty();
    if is_limited {
        let named = writes_of(&clean.descriptors)?;
        records.retain(|(tag, ..)| named.contains(tag));
    }
    let gives_up_staged = clean.staged || is_limited;
    for (tag, mut record, stored) in records {
        if record.is_running(stored) {
            running += 1;
            continue;
        }
        // Even a published write may have left the files of a task that ran twice.
        ended.insert(tag);
        if gives_up_staged && !record.published.is_empty() {
            record.keep_only_published();
            if clean.delete {
                ledger.put(tag, &record).await?;
            }
        }
        let waits = record.state == State::Staged && !gives_up_staged;
        staged += u64::from(waits);
        match waits || record.state == State::Published {
            true => needed.extend(
                (record.segments.iter().chain(&record.published))
                    .filter_map(|it| attempt_of(&it.load_spec)),
            ),
            false => unpublished.push((tag, record)),
        }
    }

    let mut files = ledger.files_of(&ended).await?;
    let is_spare = |needed: &HashSet<Uuid>, it: &(Option<Uuid>, StoredFile)| {
        it.0.is_none_or(|it| !needed.contains(&it))
    };
    files.retain(|it| is_spare(&needed, it));
    // Asked only now, so that a write which ended meanwhile has its rows there.
    let in_catalog = match files.is_empty() {
        true => HashSet::new(),
        false => attempts_in_catalog(context, &table).await?,
    };
    // A process that died between its commit and its last record did publish.
    unpublished.retain(|(_, record)| {
        let mut attempts = record
            .segments
            .iter()
            .filter_map(|it| attempt_of(&it.load_spec));
        !attempts.any(|it| in_catalog.contains(&it))
    });
    files.retain(|it| is_spare(&in_catalog, it));
    let files: Vec<_> = files.into_iter().map(|(_, file)| file).collect();

    if clean.delete {
        // First, so that a writer which was only asleep finds out before it publishes.
        for (tag, record) in &mut unpublished {
            record.state = State::Abandoned;
            ledger.put(*tag, record).await?;
        }
        for file in &files {
            context.storage.delete_file(&file.location).await?;
        }
        for (tag, _) in &unpublished {
            ledger.remove(*tag).await?;
        }
    }
    let columns = vec![
        ("path", texts(&files, |it| Some(it.location.to_string()))),
        ("size", numbers(&files, |it| Some(it.bytes))),
    ];
    context.answer(columns).await?;

    let bytes = size(files.iter().map(|it| it.bytes).sum());
    let found = format!("{} ({bytes})", count(files.len(), "unpublished file"));
    let mut message = match (clean.delete, files.is_empty()) {
        (_, true) if is_limited => "These writes have no unpublished files".to_owned(),
        (_, true) => format!("`{table}` has no unpublished files"),
        (true, _) => format!("Deleted {found}"),
        (false, _) => format!("Found {found}; `--delete` removes them"),
    };
    for (writes, kind) in [(running, "running write"), (staged, "staged write")] {
        if writes > 0 {
            message += &format!("; passed over {}", count(writes, kind));
        }
    }
    Ok(Summary::new(message, files.len() as u64))
}

/// Of used and unused rows, and of every datasource: one may point into another's folder.
async fn attempts_in_catalog(context: &Context<'_>, table: &str) -> Result<HashSet<Uuid>> {
    let catalog = context.catalog().await?;
    let mut tables: BTreeSet<_> = catalog.tables().await?.into_iter().collect();
    tables.insert(table.to_owned());
    let mut attempts = HashSet::new();
    for table in tables {
        let rows = catalog.segments(&table, Interval::ETERNITY, true).await?;
        let rows = rows.used.iter().chain(&rows.unused);
        attempts.extend(rows.filter_map(|row| attempt_of(&row.load_spec)));
    }
    Ok(attempts)
}
