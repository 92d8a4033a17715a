//! What the coordinator decided about a write.

use std::collections::BTreeMap;

use ovate_datasource::descriptor::ShardSpec;
use ovate_datasource::shard::Buckets;
use ovate_segment::time::Interval;
use ovate_segment::{IndexSpec, Layout};
use ovate_storage::{Location, SegmentPlace};
use serde::{Deserialize, Serialize};

use super::{Shard, WriteTag};

/// All that the tasks of a write need to know.
#[derive(Clone, Serialize, Deserialize)]
pub struct WritePlan {
    /// The datasource.
    pub table: String,
    /// The one version of the job.
    pub version: String,
    /// Marks its files.
    pub tag: WriteTag,
    /// A file that the coordinator put in deep storage, to show that the executors see the same.
    pub witness: Option<Location>,
    /// The columns and the rollup.
    pub layout: Layout,
    /// The encodings.
    pub index_spec: IndexSpec,
    /// The registered name of the shard spec type.
    pub shard_type: String,
    /// Which bucket each row goes to.
    pub placement: Placement,
    /// If set, a bucket is cut into segments of at most this many rows.
    pub cut_at: Option<usize>,
    /// The rows that one bucket holds in memory before they spill.
    pub rows_per_persist: usize,
    /// The bad rows past which a task gives up.
    pub max_errors: u64,
    /// For an append, the sets that it may extend, in time order.
    pub extended: Vec<VisibleSet>,
    /// Whether a segment is stored as one zip file.
    pub zip: bool,
    /// Builds the segments and uploads none.
    pub dry_run: bool,
}

/// How rows are divided within a time chunk.
#[derive(Clone, Serialize, Deserialize)]
pub enum Placement {
    /// Not at all, as a survey wants them.
    Undivided,
    /// By the shard spec type.
    Buckets {
        /// For each surveyed chunk, by its start.
        surveyed: BTreeMap<i64, Buckets>,
        /// For any other chunk.
        otherwise: Buckets,
    },
    /// Input file n is bucket n, and must agree with spec n.
    ByFile(BTreeMap<u32, ShardSpec>),
}

/// The segments that are visible in one time chunk.
#[derive(Clone, Serialize, Deserialize)]
pub struct VisibleSet {
    /// Their interval.
    pub interval: Interval,
    /// Their version.
    pub version: String,
    /// The first partition number after theirs.
    pub next_partition: u32,
}

impl WritePlan {
    /// Where piece `piece` of a shard is stored. Publishing decides the version and the number.
    /// The path predicts them, so that a reader with only the listing sees the same rows.
    pub(super) fn place(&self, shard: Shard, piece: u32) -> SegmentPlace {
        let earlier = |set: &VisibleSet| set.interval.end() <= shard.chunk.start();
        let set = self.extended.get(self.extended.partition_point(earlier));
        let set = set.filter(|set| set.interval.intersect(shard.chunk) == Some(shard.chunk));
        let number = match &self.placement {
            Placement::ByFile(specs) => specs.get(&shard.bucket).map(ShardSpec::partition),
            _ => None,
        };
        let number = number.unwrap_or(shard.bucket + piece);
        SegmentPlace {
            table: self.table.clone(),
            interval: shard.chunk,
            version: set.map_or(&self.version, |set| &set.version).clone(),
            partition: set
                .map_or(0, |set| set.next_partition)
                .saturating_add(number),
            attempt: self.tag.new_attempt(),
        }
    }
}
