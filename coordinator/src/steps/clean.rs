//! `clean`: the files that the [ledger](ovate_datasource::ledger) shows to be ours and never published.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::SystemTime;

use futures::{StreamExt, TryStreamExt, stream};
use ovate_common::{Result, Summary};
use ovate_datasource::WriteTag;
use ovate_datasource::catalog::Segments;
use ovate_datasource::ledger::{
    CleanRules, Fate, Ledger, Liveness, RECORDS_AT_ONCE, Record, State, WriteFile,
    attempts_named_by,
};
use ovate_proto::Clean;
use ovate_segment::time::Interval;
use uuid::Uuid;

use super::{numbers, texts};
use crate::context::Context;
use crate::words::{count, size};
use crate::write::writes_of;

type Fates = BTreeMap<WriteTag, Fate>;

pub(crate) async fn clean(context: &Context<'_>, clean: Clean) -> Result<Summary> {
    let table = context.table(clean.table)?;
    let is_limited = !clean.descriptors.is_empty();
    let cleaner = Cleaner {
        context,
        table: &table,
        ledger: Ledger::new(&context.storage, &table)?,
        rules: CleanRules {
            storage: &context.storage,
            catalog: context.catalog().await?.identity(),
            gives_up_staged: clean.staged || is_limited,
        },
    };
    let records = match is_limited {
        true => {
            let tags = writes_of(context, &clean.descriptors)?;
            cleaner.ledger.get_each(tags).await?
        }
        false => cleaner.ledger.all().await?,
    };

    // The records alone clear most writes, so that the catalog's lock is seldom needed.
    let mut fates = cleaner.judge(records, &Segments::default());
    let ended = fates.iter().filter(|(_, it)| !matches!(it, Fate::Running));
    let ended: BTreeSet<_> = ended.map(|(tag, _)| *tag).collect();
    let mut files = cleaner.ledger.files_of(&ended).await?;
    let suspects = suspects(&fates, &files);
    fates.retain(|tag, _| !suspects.contains(tag));
    fates.extend(cleaner.judge_with_catalog(suspects, clean.delete).await?);

    files.retain(|it| {
        fates
            .get(&it.tag)
            .is_some_and(|fate| !fate.keeps(it.attempt))
    });
    let needed = cleaner.needed_by_any_row(&files).await?;
    files.retain(|it| it.attempt.is_none_or(|it| !needed.contains(&it)));
    if clean.delete {
        cleaner.delete(&files, &fates, &needed).await?;
    }
    let columns = vec![
        (
            "path",
            texts(&files, |it| Some(it.file.location.to_string())),
        ),
        ("size", numbers(&files, |it| Some(it.file.bytes))),
    ];
    context.answer(columns).await?;

    let bytes = size(files.iter().map(|it| it.file.bytes).sum());
    let found = format!("{} ({bytes})", count(files.len(), "unpublished file"));
    let mut message = match (clean.delete, files.is_empty()) {
        (_, true) if is_limited => "These writes have no unpublished files".to_owned(),
        (_, true) => format!("`{table}` has no unpublished files"),
        (true, _) => format!("Deleted {found}"),
        (false, _) => format!("Found {found}; `--delete` removes them"),
    };
    message += &cleaner.report_passed_over(&fates).await;
    Ok(Summary::new(message, files.len() as u64))
}

/// The writes that may lose a file or their record.
fn suspects(fates: &Fates, files: &[WriteFile]) -> BTreeSet<WriteTag> {
    let spare = files.iter().filter(|it| !fates[&it.tag].keeps(it.attempt));
    let undecided = fates.iter().filter(|(_, fate)| fate.depends_on_catalog());
    let undecided = undecided.map(|(tag, _)| *tag);
    spare.map(|it| it.tag).chain(undecided).collect()
}

struct Cleaner<'a> {
    context: &'a Context<'a>,
    table: &'a str,
    ledger: Ledger,
    rules: CleanRules<'a>,
}

impl Cleaner<'_> {
    fn judge(&self, records: Vec<(WriteTag, Record, SystemTime)>, rows: &Segments) -> Fates {
        let mut by_attempt = HashMap::new();
        for row in rows.unused.iter().chain(&rows.used) {
            let attempts = attempts_named_by(&self.context.storage, &row.load_spec);
            by_attempt.extend(attempts.into_iter().map(|attempt| (attempt, row)));
        }
        let judge = |(tag, record, stored)| (tag, self.rules.judge(record, stored, &by_attempt));
        records.into_iter().map(judge).collect()
    }

    /// Judges writes by their present records and the catalog's rows. If `is_final`, this holds
    /// the publishing lock and records the outcome, so that what is not kept can never be published.
    async fn judge_with_catalog(&self, tags: BTreeSet<WriteTag>, is_final: bool) -> Result<Fates> {
        if tags.is_empty() {
            return Ok(Fates::new());
        }
        let (catalog, tags) = (self.context.catalog().await?, Vec::from_iter(tags));
        if !is_final {
            let records = self.ledger.get_each(tags).await?;
            let rows = catalog.segments(self.table, Interval::ETERNITY, true);
            return Ok(self.judge(records, &rows.await?));
        }
        let mut lock = catalog.lock().await?;
        let records = self.ledger.get_each(tags).await?;
        let rows = lock.segments(self.table, Interval::ETERNITY).await?;
        let fates = self.judge(records, &rows);
        let updates: Vec<_> = fates
            .iter()
            .map(|(tag, it)| self.record(*tag, it))
            .collect();
        let updates = stream::iter(updates).buffer_unordered(RECORDS_AT_ONCE);
        updates.try_collect::<()>().await?;
        lock.release().await?;
        Ok(fates)
    }

    /// Stores in the ledger which files of a write are given up.
    async fn record(&self, tag: WriteTag, fate: &Fate) -> Result<()> {
        match fate {
            Fate::PartlyPublished(_, record) => self.ledger.put(tag, record).await,
            Fate::Abandoned(liveness, record) => {
                if *liveness == Liveness::PresumedDead {
                    self.ledger.fence(tag).await?;
                }
                let mut record = record.clone();
                record.state = State::Abandoned;
                self.ledger.put(tag, &record).await
            }
            _ => Ok(()),
        }
    }

    /// Those uploads of `files` that a used or unused row of any datasource points to. One
    /// datasource's rows may point into another's folder.
    async fn needed_by_any_row(&self, files: &[WriteFile]) -> Result<HashSet<Uuid>> {
        let attempts: HashSet<_> = files.iter().filter_map(|it| it.attempt).collect();
        let mut needed = HashSet::new();
        if attempts.is_empty() {
            return Ok(needed);
        }
        let catalog = self.context.catalog().await?;
        for table in catalog.all_tables().await? {
            let rows = catalog.segments(&table, Interval::ETERNITY, true).await?;
            for row in rows.used.iter().chain(&rows.unused) {
                let named = attempts_named_by(&self.context.storage, &row.load_spec);
                needed.extend(named.into_iter().filter(|it| attempts.contains(it)));
            }
        }
        Ok(needed)
    }

    /// Deletes the files, and then the records of the abandoned writes that have none left.
    async fn delete(
        &self,
        files: &[WriteFile],
        fates: &Fates,
        needed: &HashSet<Uuid>,
    ) -> Result<()> {
        for spare in files {
            self.context
                .storage
                .delete_file(&spare.file.location)
                .await?;
        }
        let with_files: HashSet<_> = needed.iter().copied().map(WriteTag::of).collect();
        for (tag, fate) in fates {
            if let Fate::Abandoned(_, record) = fate
                && !with_files.contains(tag)
            {
                self.ledger.remove(*tag).await?;
                record.remove_lock_file(*tag);
            }
        }
        Ok(())
    }

    /// Warns of each write that is in doubt, and returns the end of the summary.
    async fn report_passed_over(&self, fates: &Fates) -> String {
        let (mut running, mut staged, mut doubtful) = (0_u64, 0, 0);
        for (tag, fate) in fates {
            match fate {
                Fate::Running => running += 1,
                Fate::Staged(_) => staged += 1,
                Fate::InDoubt(reason) => {
                    doubtful += 1;
                    let warning = format!("kept the files of write {tag}, because {reason}");
                    self.context.job.warn(warning).await;
                }
                _ => {}
            }
        }
        let kinds = [
            (running, "running write"),
            (staged, "staged write"),
            (doubtful, "doubtful write"),
        ];
        let mut remarks = String::new();
        for (writes, kind) in kinds {
            if writes > 0 {
                remarks += &format!("; passed over {}", count(writes, kind));
            }
        }
        remarks
    }
}
