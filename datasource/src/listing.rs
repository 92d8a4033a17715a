//! Descriptors for segments that only a listing of deep storage knows.

use std::cmp::Reverse;

use ovate_storage::ListedSegment;

use crate::descriptor::{DataSegment, ShardSpec};

/// The descriptors of listed segments, as a timeline takes them.
pub fn descriptors(listed: Vec<ListedSegment>) -> Vec<DataSegment> {
    fold_nested(listed.into_iter().map(descriptor).collect())
}

/// The descriptor of a listed segment. A path tells nothing of the segment's set, so its shard
/// spec is complete on its own.
pub fn descriptor(listed: ListedSegment) -> DataSegment {
    let ListedSegment {
        place,
        load_spec,
        bytes,
    } = listed;
    let mut segment = DataSegment::new(&place.table, place.interval, &place.version, load_spec);
    segment.shard_spec = ShardSpec::numbered(place.partition, 0);
    segment.size = bytes;
    segment.binary_version = None;
    segment
}

/// Makes a segment a member of the set of the same version whose interval holds its own.
///
/// That is where an append to a coarser time chunk is stored: under its own interval, so that its
/// path is its own, and under the version that it joined.
pub fn fold_nested(mut segments: Vec<DataSegment>) -> Vec<DataSegment> {
    segments.sort_by_cached_key(|it| {
        let (start, end) = (it.interval.start(), it.interval.end());
        (
            it.version.clone(),
            start,
            Reverse(end),
            it.shard_spec.partition(),
        )
    });
    for index in 1..segments.len() {
        let (earlier, rest) = segments.split_at_mut(index);
        let (last, segment) = (&earlier[index - 1], &mut rest[0]);
        let is_within = last.interval.intersect(segment.interval) == Some(segment.interval);
        if last.version == segment.version && is_within && last.interval != segment.interval {
            segment.interval = last.interval;
            segment.shard_spec =
                ShardSpec::numbered(last.shard_spec.partition().saturating_add(1), 0);
        }
    }
    segments
}
