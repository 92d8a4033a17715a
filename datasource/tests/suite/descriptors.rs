//! Descriptors for the tests of the timeline, publishing and shards, and Druid's own answers.

use std::path::Path;

use ovate_datasource::descriptor::{DataSegment, LoadSpec, ShardSpec};
use ovate_segment::time::Interval;
use serde::de::DeserializeOwned;

const HOUR: i64 = 3_600_000;

/// Hours of 1 January 1970, and on from there.
pub(crate) fn hours(start: i64, end: i64) -> Interval {
    Interval::new(start * HOUR, end * HOUR).unwrap()
}

/// A segment of the datasource `t`, with a file of its own.
pub(crate) fn segment(interval: Interval, version: &str, shard_spec: ShardSpec) -> DataSegment {
    let file = LoadSpec::new("local").with("path", uuid::Uuid::new_v4().to_string());
    DataSegment {
        shard_spec,
        ..DataSegment::new("t", interval, version, file)
    }
}

/// A complete set of numbered segments.
pub(crate) fn set(interval: Interval, version: &str, count: u32) -> Vec<DataSegment> {
    let member = |partition| segment(interval, version, ShardSpec::numbered(partition, count));
    (0..count).map(member).collect()
}

/// A segment that, with `group_size - 1` others, replaces the partitions `roots`.
pub(crate) fn overwriting(roots: std::ops::Range<u32>, minor: u32, group_size: u32) -> ShardSpec {
    ShardSpec::new("numbered_overwrite", 0)
        .with("partitionId", 32_767 + minor)
        .with("startRootPartitionId", roots.start)
        .with("endRootPartitionId", roots.end)
        .with("minorVersion", minor)
        .with("atomicUpdateGroupSize", group_size)
}

pub(crate) fn vectors<T: DeserializeOwned>(name: &str) -> Vec<T> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus/vectors");
    let text = std::fs::read_to_string(folder.join(name)).unwrap();
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
