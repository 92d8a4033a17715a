//! Makes one write out of the segments that several jobs uploaded.

use std::collections::{BTreeMap, HashSet};

use crate::descriptor::{DataSegment, ShardSpec};
use crate::timeline::Timeline;

/// Gives all the segments one `version`, and each time chunk one complete set.
///
/// A chunk that a single job wrote whole keeps its shard specs. Any other is numbered afresh, and
/// keeps its buckets and ranges. A file that is named twice counts once.
pub fn combine_staged(staged: Vec<DataSegment>, version: &str) -> Vec<DataSegment> {
    let mut files = HashSet::new();
    let mut chunks: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for mut segment in staged {
        if segment.is_tombstone() || files.insert(segment.load_spec.clone()) {
            segment.version = version.to_owned();
            chunks.entry(segment.interval).or_default().push(segment);
        }
    }
    for members in chunks.values_mut() {
        if members.iter().any(|member| !member.is_tombstone()) {
            members.retain(|member| !member.is_tombstone());
        } else {
            members.truncate(1);
        }
        if !is_one_set(members) {
            renumber(members);
        }
    }
    chunks.into_values().flatten().collect()
}

/// The timeline shows each partition number once, and only if the set is complete.
fn is_one_set(members: &[DataSegment]) -> bool {
    let visible = Timeline::new(members.iter().cloned(), false).visible(members[0].interval);
    visible.is_ok_and(|parts| parts.len() == members.len())
}

fn renumber(members: &mut [DataSegment]) {
    let is_linear = |member: &DataSegment| member.shard_spec.kind() == "linear";
    let all_linear = members.iter().all(is_linear);
    let core = members.len() as u32;
    for (partition, member) in (0..).zip(members) {
        // Druid finds a numbered set incomplete if one of its core members is linear.
        member.shard_spec = match is_linear(member) && !all_linear {
            true => ShardSpec::numbered(partition, core),
            false => member.shard_spec.renumbered(partition, core),
        };
    }
}
