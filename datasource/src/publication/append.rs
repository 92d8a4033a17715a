//! Gives appended segments the version and the numbers under which Druid will serve them.
//!
//! Agrees with the way `IndexerSQLMetadataStorageCoordinator` allocates ids to Druid's own tasks.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use ovate_common::{Error, Result};
use ovate_segment::time::Interval;

use super::{CatalogState, check_version_wins};
use crate::descriptor::{DataSegment, ShardSpec};
use crate::timeline::{
    FIRST_OVERWRITING_PARTITION, SegmentSet, Stretch, Timeline, compare_versions, root_partitions,
};

/// A set that new segments can join.
struct Host<'a> {
    interval: Interval,
    version: &'a str,
    core: u32,
}

/// The same segments, in the same order, as members of the visible sets.
pub(super) fn number(segments: &[DataSegment], state: &CatalogState) -> Result<Vec<DataSegment>> {
    let timeline = Timeline::new(state.used.iter().cloned(), false);
    let mut hosts = BTreeMap::new();
    let mut fresh_chunks = BTreeSet::new();
    for chunk in segments.iter().map(|s| s.interval).collect::<BTreeSet<_>>() {
        let host = visible_host(chunk, &timeline.stretches(chunk)?)?;
        if let Some(host) = host.or_else(|| pending_host(chunk, state)) {
            hosts.insert(chunk, host);
        } else {
            fresh_chunks.insert(chunk);
        }
    }
    if let Some(segment) = segments.first() {
        check_version_wins(&segment.version, &fresh_chunks, &state.used)?;
    }

    let mut next_numbers = next_numbers(state);
    let mut numbered = segments.to_vec();
    for segment in &mut numbered {
        let Some(host) = hosts.get(&segment.interval) else {
            continue;
        };
        let next = next_numbers
            .entry((host.interval, host.version))
            .or_default();
        if *next >= FIRST_OVERWRITING_PARTITION {
            return Err(Error::failed(format!(
                "the time chunk {} has run out of partition numbers; compact it before appending",
                host.interval
            )));
        }
        segment.interval = host.interval;
        segment.version = host.version.to_owned();
        segment.shard_spec = segment.shard_spec.renumbered(*next, host.core);
        *next += 1;
    }
    Ok(numbered)
}

/// The set that is visible throughout `chunk`. `None` if a new version would hide no rows.
fn visible_host<'a>(chunk: Interval, visible: &[Stretch<'a>]) -> Result<Option<Host<'a>>> {
    if let [Stretch { set, interval }] = visible
        && *interval == chunk
        && (set.has_data() || set.interval == chunk)
    {
        return Ok(Some(Host {
            interval: set.interval,
            version: &set.version,
            core: core_of(set)?,
        }));
    }
    let with_data = visible.iter().filter(|stretch| stretch.set.has_data());
    match with_data.min_by_key(|stretch| stretch.interval.end() - stretch.interval.start()) {
        None => Ok(None),
        Some(smallest) => Err(Error::failed(format!(
            "cannot append to {chunk}, because the data there is in other time chunks, such as {}; set `writer.segmentGranularity` to match the smallest",
            smallest.interval
        ))),
    }
}

fn core_of(set: &SegmentSet) -> Result<u32> {
    let specs = set.serving.iter().map(|member| &member.shard_spec);
    let mut ordinary = specs.filter(|spec| spec.partition() < FIRST_OVERWRITING_PARTITION);
    let core = ordinary
        .next_back()
        .map_or(Some(0), ShardSpec::core_partitions);
    core.ok_or_else(|| {
        Error::failed(format!(
            "cannot append to {}, whose range shards do not say how many they are; rewrite it with `--mode overwrite` first",
            set.interval
        ))
    })
}

/// The version that a task has begun in an empty chunk, whose rows a higher one would hide.
fn pending_host(chunk: Interval, state: &CatalogState) -> Option<Host<'_>> {
    let versions = state.pending.iter().filter(|id| id.interval == chunk);
    let version = versions
        .map(|id| id.version.as_str())
        .max_by(|a, b| compare_versions(a, b))?;
    let mut rivals = state.used.iter().filter(|row| row.interval.overlaps(chunk));
    rivals
        .all(|row| compare_versions(&row.version, version).is_lt())
        .then_some(Host {
            interval: chunk,
            version,
            core: 0,
        })
}

/// For each set, the number after every one that is published, pending or replaced.
fn next_numbers(state: &CatalogState) -> HashMap<(Interval, &str), u32> {
    let rows = state.used.iter().chain(&state.unused);
    let published = rows.map(|row| (row.interval, &row.version, &row.shard_spec));
    let pending = state
        .pending
        .iter()
        .map(|id| (id.interval, &id.version, &id.shard_spec));
    let mut next = HashMap::new();
    for (interval, version, spec) in published.chain(pending) {
        let number = next.entry((interval, version.as_str())).or_insert(0);
        *number = root_partitions(spec).end.max(*number);
    }
    next
}
