//! The `publish` step: makes one write of what several staged ones uploaded.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use futures::{StreamExt, TryStreamExt, stream};
use ovate_common::{Error, ErrorKind, Mode, Result, Summary};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::keys;
use ovate_datasource::ledger::{Claim, Ledger, RECORDS_AT_ONCE, Record, State, attempt_of};
use ovate_datasource::publication::{Outcome, Publication, combine_staged};
use ovate_datasource::timeline::compare_versions;
use ovate_executor::operators::WriteTag;
use ovate_proto::Publish;
use ovate_segment::time::Interval;
use ovate_storage::{SegmentPlace, check_name};

use super::{changes, journaled, outcome};
use crate::context::{self, Context};
use crate::words::count;

const CHECKED_AT_ONCE: usize = 16;

pub(crate) async fn publish_staged(context: &Context<'_>, publish: Publish) -> Result<Summary> {
    let prepared = context.job.unless_cancelled(prepare(context, publish));
    let (publication, claims) = prepared.await?;
    let outcome = journaled::publish(context, &publication, &claims, "Published").await?;
    if let Outcome::Inserted { segments, .. } | Outcome::AlreadyPublished { segments } = &outcome
        && let Err(error) = mark_published(context, &claims, segments).await
    {
        context
            .job
            .warn(format!(
                "the write is published, but not so recorded: {error}"
            ))
            .await;
    }
    Ok(outcome::summarise(
        "Published",
        &publication.table,
        &outcome,
    ))
}

async fn prepare(context: &Context<'_>, publish: Publish) -> Result<(Publication, Vec<Claim>)> {
    let table = context.table(publish.table)?;
    check_name(&table, "datasource")?;
    let mode = context::mode(publish.mode)?;
    let interval = context::interval(publish.interval.as_deref())?;
    let staged = parse_descriptors(&publish.descriptors)?;
    if staged.is_empty() {
        // A failed `write --stage | publish` must not pass for a wish to empty the interval.
        return Err(Error::failed(
            "there are no descriptors to publish; did `ovate write --stage` fail?",
        ));
    }
    let newest = staged
        .iter()
        .map(|it| it.version.as_str())
        .max_by(|a, b| compare_versions(a, b));
    let version = context
        .options
        .value(&keys::writer::VERSION)
        .or(newest)
        .unwrap_or_default()
        .to_owned();

    let mut claims = claims_on(context, &staged);
    let records = records_of(context, &claims).await?;
    claims.retain(|it| records.contains_key(&it.tag));
    let mut publication = Publication::new(table, mode, &version, combine_staged(staged, &version));
    publication.replace_intervals = match interval {
        Some(interval) => vec![interval],
        None => staged_intervals(&records, &publication),
    };
    check_whole(context, &records, &publication).await?;
    publication.check_alone()?;
    publication.segment_granularity = changes::staged_granularity(records.values(), &publication);
    changes::check_staged(context, &publication).await?;
    check_files(context, &publication.segments).await?;
    super::live_druid::check_staged(context, &publication).await?;
    if mode == Mode::Overwrite {
        publication.sources = records
            .values()
            .filter_map(|it| it.source.clone())
            .collect();
    }
    Ok((publication, claims))
}

fn parse_descriptors(descriptors: &[String]) -> Result<Vec<DataSegment>> {
    let parse = |(json, n): (&String, usize)| {
        serde_json::from_str(json).map_err(|error| {
            let advice = "give what `ovate write --stage` printed";
            Error::failed(format!("descriptor {n}: {error}; {advice}"))
        })
    };
    descriptors.iter().zip(1..).map(parse).collect()
}

/// The writes that staged these descriptors.
pub(crate) fn writes_of(context: &Context<'_>, descriptors: &[String]) -> Result<Vec<WriteTag>> {
    let claims = claims_on(context, &parse_descriptors(descriptors)?);
    Ok(claims.iter().map(|it| it.tag).collect())
}

/// A claim for each write that may have staged some of these. Its ledger is the one beside the
/// files, whichever deep storage the options name.
fn claims_on(context: &Context<'_>, staged: &[DataSegment]) -> Vec<Claim> {
    let storage = &context.storage;
    let mut claims = BTreeMap::new();
    for segment in staged {
        let location = storage.location_of(&segment.load_spec).ok();
        let folder = location.and_then(|it| SegmentPlace::datasource_folder(&it));
        let Some((folder, attempt)) = folder.zip(attempt_of(storage, &segment.load_spec)) else {
            continue;
        };
        let tag = WriteTag::of(attempt);
        let claim = claims.entry(tag).or_insert_with(|| Claim {
            ledger: Ledger::beside(storage, &folder),
            tag,
            attempts: HashSet::new(),
        });
        claim.attempts.insert(attempt);
    }
    claims.into_values().collect()
}

/// What was staged with `--mode overwrite --interval` replaces that interval still.
fn staged_intervals(
    records: &BTreeMap<WriteTag, Record>,
    publication: &Publication,
) -> Vec<Interval> {
    let mut intervals: Vec<_> = records
        .values()
        .flat_map(|it| it.replaces.clone())
        .collect();
    if !intervals.is_empty() {
        let chunks: BTreeSet<_> = publication.segments.iter().map(|it| it.interval).collect();
        intervals.extend(chunks);
    }
    intervals
}

/// A list of descriptors that was cut short must not replace the old rows with part of the new.
async fn check_whole(
    context: &Context<'_>,
    records: &BTreeMap<WriteTag, Record>,
    publication: &Publication,
) -> Result<()> {
    let given: HashSet<_> = publication
        .segments
        .iter()
        .map(|it| &it.load_spec)
        .collect();
    let chunks: HashSet<_> = publication.segments.iter().map(|it| it.interval).collect();
    let waiting = records.values().filter(|it| it.state == State::Staged);
    let absent: Vec<_> = waiting
        .flat_map(|it| &it.segments)
        .filter(|it| !given.contains(&it.load_spec))
        .collect();
    let is_replaced = |it: &DataSegment| {
        let mut replaced = publication.replace_intervals.iter();
        chunks.contains(&it.interval) || replaced.any(|interval| interval.overlaps(it.interval))
    };
    if publication.mode == Mode::Overwrite
        && let Some(lost) = absent.iter().find(|it| is_replaced(it))
    {
        return Err(Error::failed(format!(
            "segment `{}` was staged with these and is not among them, so its rows would be lost; \
             give all that `ovate write --stage` printed",
            lost.id()
        )));
    }
    if !absent.is_empty() {
        let left = count(absent.len(), "segment");
        context
            .job
            .warn(format!("this leaves out {left} of the same writes"))
            .await;
    }
    Ok(())
}

/// The records of the claimed writes. Segments that another tool made have none.
async fn records_of(context: &Context<'_>, claims: &[Claim]) -> Result<BTreeMap<WriteTag, Record>> {
    let reading: Vec<_> = claims.iter().map(|it| record_of(context, it)).collect();
    let reading = stream::iter(reading).buffered(RECORDS_AT_ONCE);
    let records: Vec<_> = reading.try_collect().await?;
    let found = claims.iter().zip(records);
    Ok(found
        .filter_map(|(claim, record)| Some((claim.tag, record?)))
        .collect())
}

async fn record_of(context: &Context<'_>, claim: &Claim) -> Result<Option<Record>> {
    let location = claim.ledger.location(claim.tag);
    let root = context.storage.segment_root();
    let is_elsewhere = !root.is_ok_and(|root| location.below(&root).is_some());
    match claim.ledger.get(claim.tag).await {
        Ok(Some(record)) if record.state == State::Abandoned => Err(Error::failed(
            "`ovate clean --staged` has given up some of these segments; stage them again",
        )),
        // Of another deep storage, the job may be allowed to read only the segments.
        Err(error) if is_elsewhere && error.kind() != ErrorKind::Transient => {
            let warning =
                format!("these segments are published without their write's record: {error}");
            context.job.warn(warning).await;
            Ok(None)
        }
        found => found,
    }
}

/// A row for a missing file would hide the old data and serve none.
async fn check_files(context: &Context<'_>, segments: &[DataSegment]) -> Result<()> {
    let files: Vec<_> = segments
        .iter()
        .filter(|it| !it.is_tombstone())
        .cloned()
        .collect();
    let checks = stream::iter(files).map(|segment| async move {
        let location = context.storage.location_of(&segment.load_spec)?;
        let found = context.storage.stored_segments(&location).await?;
        match found.iter().any(|it| it.is_complete) {
            true => Ok(()),
            false => Err(Error::failed(format!(
                "segment `{}`: there is no segment at {location}; stage it again",
                segment.id()
            ))),
        }
    });
    checks.buffer_unordered(CHECKED_AT_ONCE).try_collect().await
}

/// Adds the published rows to the records. It holds the catalog's lock, because `clean` and other
/// publishers update the same records.
async fn mark_published(
    context: &Context<'_>,
    claims: &[Claim],
    rows: &[DataSegment],
) -> Result<()> {
    if claims.is_empty() {
        return Ok(());
    }
    let mut by_write = BTreeMap::<_, Vec<_>>::new();
    for row in rows {
        let tag = attempt_of(&context.storage, &row.load_spec).map(WriteTag::of);
        by_write.entry(tag).or_default().push(row);
    }
    let tombstones: Vec<_> = rows.iter().filter(|row| row.is_tombstone()).collect();
    let mut updates = Vec::new();
    for claim in claims {
        let own = by_write.remove(&Some(claim.tag)).unwrap_or_default();
        updates.push(add_to_record(context, claim, own, &tombstones));
    }
    let lock = context.catalog().await?.lock().await?;
    let updates = stream::iter(updates).buffer_unordered(RECORDS_AT_ONCE);
    updates.try_collect::<()>().await?;
    lock.release().await
}

/// A write stays staged until all of its segments are published.
async fn add_to_record(
    context: &Context<'_>,
    claim: &Claim,
    own: Vec<&DataSegment>,
    tombstones: &[&DataSegment],
) -> Result<()> {
    let Some(mut record) = claim.ledger.get(claim.tag).await? else {
        return Ok(());
    };
    match record.state {
        State::Staged => {
            add_new(&mut record.published, &own);
            add_new(&mut record.published, tombstones);
            record.segments.retain(|it| {
                let attempt = attempt_of(&context.storage, &it.load_spec);
                attempt.is_none_or(|it| !claim.attempts.contains(&it))
            });
            if record.segments.is_empty() {
                record.keep_only_published();
            }
        }
        // `clean` found the rows first, but could not tell which tombstones came with them.
        State::Published if !tombstones.is_empty() => add_new(&mut record.segments, tombstones),
        _ => return Ok(()),
    }
    claim.ledger.put(claim.tag, &record).await
}

fn add_new(listed: &mut Vec<DataSegment>, rows: &[&DataSegment]) {
    let known: HashSet<_> = listed.iter().map(DataSegment::id).collect();
    let new = rows.iter().filter(|row| !known.contains(&row.id()));
    listed.extend(new.map(|&row| row.clone()));
}
