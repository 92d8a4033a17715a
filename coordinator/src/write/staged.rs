//! The `publish` step: makes one write of what several staged ones uploaded.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use futures::{StreamExt, TryStreamExt, stream};
use ovate_common::{Error, Mode, Result, Summary};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::ledger::{Ledger, Record, State, attempt_of};
use ovate_datasource::publication::{Outcome, Publication, combine_staged};
use ovate_datasource::timeline::compare_versions;
use ovate_executor::operators::WriteTag;
use ovate_proto::Publish;
use ovate_segment::time::Interval;

use super::{commit, outcome};
use crate::context::{self, Context};
use crate::words::count;

const CHECKED_AT_ONCE: usize = 16;

pub(crate) async fn publish_staged(context: &Context<'_>, publish: Publish) -> Result<Summary> {
    let prepared = context.job.unless_cancelled(prepare(context, publish));
    let (publication, records) = prepared.await?;
    let outcome = commit::publish(context, &publication, "Published").await?;
    if let Outcome::Inserted { segments, .. } | Outcome::AlreadyPublished { segments } = &outcome
        && let Err(error) = mark_published(context, &publication.table, records, segments).await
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

async fn prepare(
    context: &Context<'_>,
    publish: Publish,
) -> Result<(Publication, BTreeMap<WriteTag, Record>)> {
    let table = context.table(publish.table)?;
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
        .get("writer.version")
        .or(newest)
        .unwrap_or_default()
        .to_owned();

    let records = records_of(context, &table, &staged).await?;
    let mut publication = Publication::new(table, mode, &version, combine_staged(staged, &version));
    publication.replace_intervals = match interval {
        Some(interval) => vec![interval],
        None => staged_intervals(&records, &publication),
    };
    check_whole(context, &records, &publication).await?;
    publication.check_alone()?;
    check_files(context, &publication.segments).await?;
    if mode == Mode::Overwrite {
        publication.sources = records
            .values()
            .filter_map(|it| it.source.clone())
            .collect();
    }
    Ok((publication, records))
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

/// The writes that staged these.
pub(crate) fn writes_of(descriptors: &[String]) -> Result<BTreeSet<WriteTag>> {
    let staged = parse_descriptors(descriptors)?;
    Ok(staged.iter().filter_map(tag_of).collect())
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

/// Descriptors that another tool made, or that lie in another deep storage, have none.
async fn records_of(
    context: &Context<'_>,
    table: &str,
    staged: &[DataSegment],
) -> Result<BTreeMap<WriteTag, Record>> {
    let ledger = Ledger::new(&context.storage, table)?;
    let mut tags: Vec<_> = staged.iter().filter_map(tag_of).collect();
    tags.sort_unstable();
    tags.dedup();
    let mut records = BTreeMap::new();
    for tag in tags {
        match ledger.get(tag).await? {
            Some(record) if record.state == State::Abandoned => {
                return Err(Error::failed(
                    "`ovate clean --staged` has given up some of these segments; stage them again",
                ));
            }
            record => records.extend(record.map(|record| (tag, record))),
        }
    }
    Ok(records)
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

/// A write stays staged until all of its segments are published.
async fn mark_published(
    context: &Context<'_>,
    table: &str,
    records: BTreeMap<WriteTag, Record>,
    rows: &[DataSegment],
) -> Result<()> {
    let ledger = Ledger::new(&context.storage, table)?;
    let published: HashSet<_> = rows.iter().map(|row| &row.load_spec).collect();
    for (tag, mut record) in records {
        if record.state != State::Staged {
            continue;
        }
        let own = rows
            .iter()
            .filter(|row| row.is_tombstone() || tag_of(row) == Some(tag));
        let known: HashSet<_> = record.published.iter().map(DataSegment::id).collect();
        let new: Vec<_> = own
            .filter(|row| !known.contains(&row.id()))
            .cloned()
            .collect();
        record.published.extend(new);
        record
            .segments
            .retain(|it| !published.contains(&it.load_spec));
        if record.segments.is_empty() {
            record.keep_only_published();
        }
        ledger.put(tag, &record).await?;
    }
    Ok(())
}

fn tag_of(segment: &DataSegment) -> Option<WriteTag> {
    attempt_of(&segment.load_spec).map(WriteTag::of)
}
