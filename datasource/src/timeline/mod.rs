//! Which segments a broker would query, for which part of their interval.
//!
//! The segments of one interval and version are a *set*. At each instant, the complete set with
//! the highest version is visible. Agrees with Druid's `VersionedIntervalTimeline`.

mod set;

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use ovate_common::{Error, Result};
use ovate_segment::java::compare_utf16;
use ovate_segment::time::Interval;
pub use set::FIRST_OVERWRITING_PARTITION;
pub(crate) use set::{SegmentSet, root_partitions};

use crate::descriptor::DataSegment;

/// The used segments of one datasource, arranged by time and version.
#[derive(Debug, Clone)]
pub struct Timeline {
    /// From the lowest version to the highest.
    sets: Vec<SegmentSet>,
    allow_incomplete: bool,
}

/// A segment, and a part of its interval for which it is visible.
#[derive(Debug, Clone, PartialEq)]
pub struct VisiblePart {
    /// The segment, which may be a tombstone.
    pub segment: Arc<DataSegment>,
    /// Rows outside this are hidden, or were not asked for.
    pub interval: Interval,
}

/// A segment, and a part of its interval for which it is not visible.
#[derive(Debug, Clone, PartialEq)]
pub struct HiddenPart {
    /// The segment.
    pub segment: Arc<DataSegment>,
    /// The hidden part.
    pub interval: Interval,
    /// Why it is hidden.
    pub reason: Hidden,
}

/// Why a used segment is not served.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Hidden {
    /// A higher version is visible instead.
    Overshadowed {
        /// That version.
        version: String,
    },
    /// Segments of the same version and a higher minor version took its place.
    Replaced {
        /// Their minor version.
        minor_version: u32,
    },
    /// Other segments must exist before it is visible.
    Incomplete {
        /// What is missing, in words.
        missing: String,
    },
}

impl fmt::Display for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Overshadowed { version } => write!(f, "overshadowed by version {version}"),
            Self::Replaced { minor_version } => {
                write!(f, "overshadowed by minor version {minor_version}")
            }
            Self::Incomplete { missing } => write!(f, "incomplete: {missing}"),
        }
    }
}

/// A stretch of time in which one set is visible.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stretch<'a> {
    pub(crate) set: &'a SegmentSet,
    pub(crate) interval: Interval,
}

impl Timeline {
    /// Arranges the used segments. With `allow_incomplete`, a set counts even if it lacks members.
    pub fn new(segments: impl IntoIterator<Item = DataSegment>, allow_incomplete: bool) -> Self {
        let mut members: HashMap<_, Vec<_>> = HashMap::new();
        for segment in segments {
            let key = (segment.interval, segment.version.clone());
            members.entry(key).or_default().push(Arc::new(segment));
        }
        let mut sets: Vec<_> = members
            .into_iter()
            .map(|((interval, version), members)| SegmentSet::new(interval, version, members))
            .collect();
        sets.sort_by(|a, b| {
            compare_versions(&a.version, &b.version).then(a.interval.cmp(&b.interval))
        });
        Self {
            sets,
            allow_incomplete,
        }
    }

    /// What serves `interval`, tombstones included, by time and then by partition.
    ///
    /// Fails where Druid's own timeline does: if overlapping, unequal intervals share the highest
    /// version.
    pub fn visible(&self, interval: Interval) -> Result<Vec<VisiblePart>> {
        let stretches = self.stretches(interval)?;
        let parts = stretches.iter().flat_map(|stretch| {
            stretch.set.serving.iter().map(|segment| VisiblePart {
                segment: Arc::clone(segment),
                interval: stretch.interval,
            })
        });
        Ok(parts.collect())
    }

    /// Every part of a segment inside `interval` that [`visible`](Self::visible) leaves out.
    pub fn explain(&self, interval: Interval) -> Result<Vec<HiddenPart>> {
        let stretches = self.stretches(interval)?;
        let mut parts = Vec::new();
        for set in &self.sets {
            let Some(asked) = set.interval.intersect(interval) else {
                continue;
            };
            let mut hide = |segment: &Arc<DataSegment>, interval, reason| {
                parts.push(HiddenPart {
                    segment: Arc::clone(segment),
                    interval,
                    reason,
                });
            };
            for (segment, reason) in &set.idle {
                hide(segment, asked, reason.clone());
            }
            for (part, reason) in self.hidden_stretches(set, asked, &stretches) {
                for segment in &set.serving {
                    hide(segment, part, reason.clone());
                }
            }
        }
        parts.sort_by_key(|part| part.interval);
        Ok(parts)
    }

    pub(crate) fn allows_incomplete(&self) -> bool {
        self.allow_incomplete
    }

    fn counts(&self, set: &SegmentSet) -> bool {
        self.allow_incomplete || set.missing.is_none()
    }

    fn hidden_stretches(
        &self,
        set: &SegmentSet,
        asked: Interval,
        stretches: &[Stretch],
    ) -> Vec<(Interval, Hidden)> {
        if let (Some(missing), false) = (set.missing.clone(), self.allow_incomplete) {
            return vec![(asked, Hidden::Incomplete { missing })];
        }
        overlapping(stretches, asked)
            .filter(|stretch| !std::ptr::eq(stretch.set, set))
            .map(|stretch| {
                let version = stretch.set.version.clone();
                (stretch.interval, Hidden::Overshadowed { version })
            })
            .collect()
    }

    /// The visible set of each instant of `interval`, in order of time.
    pub(crate) fn stretches(&self, interval: Interval) -> Result<Vec<Stretch<'_>>> {
        // Sweeps over the instants at which a set begins or ends.
        let mut edges: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
        for (rank, set) in self.sets.iter().enumerate() {
            let asked = set.interval.intersect(interval);
            if let Some(asked) = asked.filter(|_| self.counts(set)) {
                edges.entry(asked.start()).or_default().push(rank);
                edges.entry(asked.end()).or_default().push(rank);
            }
        }
        let mut open = BTreeSet::new();
        let mut stretches: Vec<Stretch> = Vec::new();
        for ((&start, ranks), &end) in edges.iter().zip(edges.keys().skip(1)) {
            for rank in ranks {
                if !open.remove(rank) {
                    open.insert(*rank);
                }
            }
            let mut highest = open.iter().rev().map(|rank| &self.sets[*rank]);
            let Some(set) = highest.next() else { continue };
            if let Some(rival) = highest.next().filter(|next| next.version == set.version) {
                return Err(Error::failed(format!(
                    "the segments of {} and of {} overlap and share the version {}, which Druid cannot serve either; mark one of the two unused",
                    rival.interval, set.interval, set.version
                )));
            }
            let start = stretches
                .pop_if(|last| std::ptr::eq(last.set, set))
                .map_or(start, |last| last.interval.start());
            let interval = Interval::new(start, end)?;
            stretches.push(Stretch { set, interval });
        }
        Ok(stretches)
    }
}

/// Orders versions as Druid does: as text, so that `1` loses to any ISO instant since 1970.
pub fn compare_versions(a: &str, b: &str) -> Ordering {
    compare_utf16(a.as_bytes(), b.as_bytes())
}

/// The parts of ordered stretches that lie inside `interval`.
fn overlapping<'a>(
    stretches: &[Stretch<'a>],
    interval: Interval,
) -> impl Iterator<Item = Stretch<'a>> {
    let first = stretches.partition_point(|stretch| stretch.interval.end() <= interval.start());
    stretches[first..].iter().map_while(move |stretch| {
        let interval = stretch.interval.intersect(interval)?;
        Some(Stretch {
            interval,
            ..*stretch
        })
    })
}
