//! The segments of one interval and version: which of them serve, and whether any is missing.
//!
//! Agrees with Druid's `PartitionHolder` and `OvershadowableManager`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use ovate_segment::time::Interval;

use super::Hidden;
use crate::descriptor::{DataSegment, ShardSpec};

/// Partition numbers from here on belong to segments that replace others within their version.
pub const FIRST_OVERWRITING_PARTITION: u32 = 32_768;

#[derive(Debug, Clone)]
pub(crate) struct SegmentSet {
    pub(crate) interval: Interval,
    pub(crate) version: String,
    /// The members that serve when the set is visible, in the order of the partitions they stand for.
    pub(crate) serving: Vec<Arc<DataSegment>>,
    /// The members that never do.
    pub(super) idle: Vec<(Arc<DataSegment>, Hidden)>,
    /// What keeps the set from being complete.
    pub(crate) missing: Option<String>,
}

impl SegmentSet {
    pub(crate) fn new(
        interval: Interval,
        version: String,
        mut members: Vec<Arc<DataSegment>>,
    ) -> Self {
        members.sort_by_key(|member| member.shard_spec.partition());
        members.dedup_by_key(|member| member.shard_spec.partition());
        let mut set = Self {
            interval,
            version,
            serving: members,
            idle: Vec::new(),
            missing: None,
        };
        if set
            .serving
            .iter()
            .any(|member| overwrites(&member.shard_spec))
        {
            set.settle_minor_versions();
        }
        set.missing = set.missing.take().or_else(|| first_gap(&set.serving));
        set
    }

    /// Whether it serves any rows.
    pub(crate) fn has_data(&self) -> bool {
        self.serving.iter().any(|member| !member.is_tombstone())
    }

    /// Lets each group, from the lowest minor version up, take the place of those it covers.
    fn settle_minor_versions(&mut self) {
        let mut standing: Vec<UpdateGroup> = Vec::new();
        for group in UpdateGroup::all_of(std::mem::take(&mut self.serving)) {
            let covered: Vec<_> = standing.extract_if(.., |old| group.covers(old)).collect();
            // An unfinished group waits only while what it replaces is still whole.
            match group.shortfall().filter(|_| fill(&covered, &group.roots)) {
                Some(missing) => {
                    standing.extend(covered);
                    self.retire(group, &Hidden::Incomplete { missing });
                }
                None => {
                    let minor_version = group.minor_version;
                    for old in covered {
                        self.retire(old, &Hidden::Replaced { minor_version });
                    }
                    standing.push(group);
                }
            }
            standing.sort_by_key(|group| group.roots.start);
        }
        self.missing = standing.iter().find_map(UpdateGroup::shortfall);
        self.serving = standing
            .into_iter()
            .flat_map(|group| group.members)
            .collect();
    }

    fn retire(&mut self, group: UpdateGroup, reason: &Hidden) {
        let members = group.members.into_iter();
        self.idle
            .extend(members.map(|member| (member, reason.clone())));
    }
}

fn overwrites(spec: &ShardSpec) -> bool {
    spec.kind() == "numbered_overwrite"
}

/// The ordinary partitions whose rows a segment stands for.
pub(crate) fn root_partitions(spec: &ShardSpec) -> Range<u32> {
    if overwrites(spec) {
        let number = |field| spec.number(field).unwrap_or(0);
        number("startRootPartitionId")..number("endRootPartitionId")
    } else {
        spec.partition()..spec.partition().saturating_add(1)
    }
}

/// Segments that replace a run of partitions together. An ordinary segment is a group of one.
struct UpdateGroup {
    roots: Range<u32>,
    minor_version: u32,
    size: usize,
    members: Vec<Arc<DataSegment>>,
}

impl UpdateGroup {
    /// In order of minor version.
    fn all_of(segments: Vec<Arc<DataSegment>>) -> impl Iterator<Item = Self> {
        let mut groups = BTreeMap::new();
        for segment in segments {
            let spec = &segment.shard_spec;
            let roots = root_partitions(spec);
            let minor_version = spec.number("minorVersion").unwrap_or(0);
            let group = groups
                .entry((minor_version, roots.start, roots.end))
                .or_insert_with(|| Self {
                    roots,
                    minor_version,
                    size: spec.number("atomicUpdateGroupSize").unwrap_or(1) as usize,
                    members: Vec::new(),
                });
            group.members.push(segment);
        }
        groups.into_values()
    }

    fn covers(&self, other: &Self) -> bool {
        self.minor_version > other.minor_version
            && self.roots.start <= other.roots.start
            && other.roots.end <= self.roots.end
    }

    fn shortfall(&self) -> Option<String> {
        let (present, size, minor) = (self.members.len(), self.size, self.minor_version);
        (present < size).then(|| format!("minor version {minor} has {present} of {size} segments"))
    }
}

/// Whether ordered groups are whole, and together span exactly `roots`.
fn fill(groups: &[UpdateGroup], roots: &Range<u32>) -> bool {
    let end = groups.iter().try_fold(roots.start, |next, group| {
        (group.roots.start == next && group.shortfall().is_none()).then_some(group.roots.end)
    });
    end == Some(roots.end)
}

/// Describes the gap, unless the members in their order reach one that closes the set.
fn first_gap(members: &[Arc<DataSegment>]) -> Option<String> {
    let specs = members.iter().map(|member| &member.shard_spec);
    let first = specs.clone().next()?;
    match first.core_partitions() {
        _ if !is_counted(first) => None,
        None => first_missing_range(specs),
        Some(_) if reaches_last_number(specs.clone()) => None,
        Some(core) => {
            let in_place = (0..)
                .zip(specs)
                .take_while(|(n, spec)| spec.partition() == *n);
            Some(format!(
                "partition {} of {core} is missing",
                in_place.count()
            ))
        }
    }
}

/// The other kinds are complete by themselves, but fill no place among these.
fn is_counted(spec: &ShardSpec) -> bool {
    !matches!(
        spec.kind(),
        "none" | "linear" | "tombstone" | "numbered_overwrite"
    )
}

/// Each member is judged by its own core count, and only an appended one may skip numbers.
fn reaches_last_number<'a>(specs: impl Iterator<Item = &'a ShardSpec>) -> bool {
    let mut next = 0;
    for spec in specs.take_while(|spec| is_counted(spec)) {
        let (partition, Some(core)) = (spec.partition(), spec.core_partitions()) else {
            break;
        };
        if partition != next && (partition < core || next == 0 && core > 0) {
            break;
        }
        next = partition.saturating_add(1);
        if core == 0 || core == next {
            return true;
        }
    }
    false
}

fn first_missing_range<'a>(specs: impl Iterator<Item = &'a ShardSpec>) -> Option<String> {
    let mut reached = None;
    for spec in specs {
        if spec.get("start") != reached {
            break;
        }
        reached = Some(spec.get("end")?);
    }
    Some(match reached {
        Some(boundary) => format!("no partition starts at {boundary}"),
        None => "the first range is missing".to_owned(),
    })
}
