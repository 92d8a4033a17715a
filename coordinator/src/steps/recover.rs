//! `recover`: catalog rows from a datasource's folder.
//!
//! Ovate's own writes come back exactly, from the [ledger](ovate_datasource::ledger). Any other segment
//! gets what its path and its file can tell.

use std::collections::{BTreeMap, HashMap, HashSet};

use futures::{StreamExt, TryStreamExt, stream};
use ovate_common::{Error, ErrorKind, Result, Summary};
use ovate_datasource::descriptor::{DataSegment, LoadSpec};
use ovate_datasource::ledger::{Claim, Ledger, Liveness, State, attempts_named_by};
use ovate_datasource::listing::{descriptor, fold_nested};
use ovate_datasource::timeline::FIRST_OVERWRITING_PARTITION;
use ovate_executor::operators::WriteTag;
use ovate_proto::Recover;
use ovate_segment::time::Interval;
use ovate_storage::{Location, StoredSegment, check_name};

use super::{numbers, texts};
use crate::context::Context;
use crate::words::count;

const OPENED_AT_ONCE: usize = 8;

pub(crate) async fn recover(context: &Context<'_>, recover: Recover) -> Result<Summary> {
    let table = context.table(recover.table)?;
    check_name(&table, "datasource")?;
    let folder = context.location(&recover.source)?;
    let lost = context
        .job
        .unless_cancelled(lost_rows(context, &folder, &table));
    let (mut rows, claims) = lost.await?;
    if !recover.dry_run {
        let lock = context.catalog().await?.lock().await?;
        if !Claim::all_hold(&claims).await? {
            return Err(Error::failed(
                "`ovate clean` has given up some of these segments meanwhile, so nothing is \
                 restored; run `ovate recover` again",
            ));
        }
        rows = lock.restore(&table, rows).await?;
    }
    let columns = vec![
        ("id", texts(&rows, |it| Some(it.id()))),
        ("rows", numbers(&rows, |it| it.total_rows)),
        ("size", numbers(&rows, |it| Some(it.size))),
    ];
    context.answer(columns).await?;
    let verb = if recover.dry_run {
        "Dry run: would restore"
    } else {
        "Restored"
    };
    let message = format!("{verb} {} of `{table}`", count(rows.len(), "catalog row"));
    Ok(Summary::new(message, rows.len() as u64))
}

/// The rows that the catalog lacks, and the claims on those that `clean` could give up.
async fn lost_rows(
    context: &Context<'_>,
    folder: &Location,
    table: &str,
) -> Result<(Vec<DataSegment>, Vec<Claim>)> {
    let mut stored = context.storage.stored_segments(folder).await?;
    let folder = datasource_folder(&mut stored, folder, table)?;
    let (mut rows, claims, others) = from_ledger(context, &folder, stored).await?;
    let guessed = from_paths(context, others).await;
    let guessed_files: HashSet<_> = guessed.iter().map(|it| it.load_spec.clone()).collect();
    rows.extend(guessed);
    rows.iter_mut().for_each(|row| row.table = table.to_owned());

    // A file that has a row may have been renumbered since, or marked unused: leave it be.
    let known = context
        .catalog()
        .await?
        .segments(table, Interval::ETERNITY, true)
        .await?;
    let known: Vec<_> = known.used.into_iter().chain(known.unused).collect();
    let place = |row: &DataSegment| context.storage.location_of(&row.load_spec).ok();
    let files: HashSet<_> = known
        .iter()
        .filter_map(place)
        .map(|it| it.key().trim_end_matches('/').to_owned())
        .collect();
    let mut ids: HashSet<_> = known.iter().map(DataSegment::id).collect();
    rows.retain(|row| {
        place(row).is_none_or(|it| !files.contains(it.key().trim_end_matches('/')))
            && ids.insert(row.id())
    });

    let unsure = rows
        .iter()
        .filter(|row| guessed_files.contains(&row.load_spec))
        .count();
    if unsure > 0 {
        let warning = format!(
            "for {} only the path and the file are known. They cannot tell whether a segment was \
             published, marked unused or hidden by a tombstone, whether its set was complete, or \
             its shard spec; each becomes a used, numbered segment",
            count(unsure, "segment")
        );
        context.job.warn(warning).await;
    } else if !rows.is_empty() {
        let warning = "deep storage cannot tell which segments were marked unused after they were \
                       written; all come back as used";
        context.job.warn(warning).await;
    }
    let described = stream::iter(rows).map(|row| describe(context, row));
    let described: Vec<_> = described.buffered(OPENED_AT_ONCE).try_collect().await?;
    Ok((described.into_iter().flatten().collect(), claims))
}

/// Takes the root of deep storage too, if it has a folder called `table`.
fn datasource_folder(
    stored: &mut Vec<StoredSegment>,
    given: &Location,
    table: &str,
) -> Result<Location> {
    let within = given.join(table);
    let folder = match stored.iter().any(|it| it.location.below(&within).is_some()) {
        true => within,
        false => given.clone(),
    };
    stored.retain(|it| it.location.below(&folder).is_some());
    let tables: HashSet<_> = stored
        .iter()
        .filter_map(|it| Some(&it.place.as_ref()?.table))
        .collect();
    match tables.len() {
        1 => Ok(folder),
        0 => Err(Error::failed(
            "it holds no segment at one of Druid's paths; name a datasource's folder",
        )
        .at(given)),
        _ => Err(Error::usage("it holds several datasources; name the folder of one").at(given)),
    }
}

/// The datasource's own folder, given a link to it or a folder within it.
fn whole_folder(given: &Location, stored: &[StoredSegment]) -> Location {
    let real = given
        .as_path()
        .and_then(|path| Location::from_path(path.canonicalize().ok()?).ok());
    let folder = real.unwrap_or_else(|| given.clone());
    let table = stored
        .iter()
        .find_map(|it| Some(it.place.as_ref()?.table.as_str()));
    let mut upwards = std::iter::successors(Some(folder.clone()), Location::parent);
    upwards
        .find(|it| Some(it.file_name()) == table)
        .unwrap_or(folder)
}

/// The rows that recorded writes published, a claim on each write whose commit was not confirmed,
/// and the segments of which no record knows.
async fn from_ledger(
    context: &Context<'_>,
    folder: &Location,
    stored: Vec<StoredSegment>,
) -> Result<(Vec<DataSegment>, Vec<Claim>, Vec<StoredSegment>)> {
    let ledger = Ledger::beside(&context.storage, &whole_folder(folder, &stored));
    let records = ledger.all().await?;
    let attempt = |it: &StoredSegment| it.place.as_ref().map(|place| place.attempt);
    let tags: HashSet<_> = records.iter().map(|(tag, ..)| *tag).collect();
    let is_recorded =
        |it: &StoredSegment| attempt(it).is_some_and(|it| tags.contains(&WriteTag::of(it)));
    let (ours, others): (Vec<_>, Vec<_>) = stored.into_iter().partition(is_recorded);
    let present: HashMap<_, _> = ours.iter().map(|it| (attempt(it), &it.load_spec)).collect();

    let (mut rows, mut claims) = (Vec::new(), Vec::new());
    for (tag, mut record, modified) in records {
        match record.state {
            State::Published => {}
            State::Staged => record.keep_only_published(),
            // It will publish its own rows, or remove its files.
            State::Publishing if record.liveness(modified) == Liveness::Running => {
                let warning = format!("passed over job {}, which is still publishing", record.job);
                context.job.warn(warning).await;
                continue;
            }
            State::Publishing => {
                claims.push(Claim {
                    ledger: ledger.clone(),
                    tag,
                    attempts: HashSet::new(),
                });
                let job = &record.job;
                let warning =
                    format!("job {job} stopped while it published; it is taken as published");
                context.job.warn(warning).await;
            }
            _ => continue,
        }
        for mut row in record.segments {
            // The folder may have moved, and Druid deletes overshadowed files in time.
            let named = attempts_named_by(&context.storage, &row.load_spec);
            match named.iter().find_map(|it| present.get(&Some(*it))) {
                _ if row.is_tombstone() => {}
                Some(&load_spec) if is_same_place(context, load_spec, &row.load_spec) => {}
                Some(&load_spec) => row.load_spec = load_spec.clone(),
                None => continue,
            }
            rows.push(row);
        }
    }
    Ok((rows, claims, others))
}

/// Two types of load spec can name one file, and a Druid may load only the type that it wrote.
fn is_same_place(context: &Context<'_>, a: &LoadSpec, b: &LoadSpec) -> bool {
    let [a, b] = [a, b].map(|it| context.storage.location_of(it).ok());
    a.zip(b).is_some_and(|(a, b)| a.below(&b) == Some(""))
}

/// Of several attempts at one partition, the last.
async fn from_paths(context: &Context<'_>, mut stored: Vec<StoredSegment>) -> Vec<DataSegment> {
    stored.sort_by_key(|it| it.modified);
    let mut by_id = BTreeMap::new();
    for segment in stored {
        let why = match segment.place.as_ref().filter(|_| segment.is_complete) {
            Some(place) if place.partition < FIRST_OVERWRITING_PARTITION => {
                let row = descriptor(segment.listed_at(place.clone()));
                by_id.insert(row.id(), row);
                continue;
            }
            Some(_) => "it replaced other partitions, and its path does not tell which",
            None => "it is unfinished, or its path has no interval and version",
        };
        let warning = format!("passed over {}: {why}", segment.location);
        context.job.warn(warning).await;
    }
    fold_nested(by_id.into_values().collect())
}

/// Adds what only the file knows. A file that cannot be opened gets no row.
async fn describe(context: &Context<'_>, row: DataSegment) -> Result<Option<DataSegment>> {
    if row.is_tombstone() || row.total_rows.is_some() {
        return Ok(Some(row));
    }
    let segment = match context.storage.open_segment(&row.load_spec).await {
        Ok(segment) => segment,
        Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
        Err(error) => {
            let warning = format!(
                "passed over segment `{}`, so its rows are missing: {error}",
                row.id()
            );
            context.job.warn(warning).await;
            return Ok(None);
        }
    };
    Ok(Some(DataSegment {
        dimensions: segment.dimensions().to_vec(),
        metrics: segment.metrics().to_vec(),
        binary_version: Some(segment.format_version()),
        size: segment.size(),
        total_rows: Some(segment.num_rows() as u64),
        ..row
    }))
}
