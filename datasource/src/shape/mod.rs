//! A datasource's shape: its dimensions with their types and order, its metrics, rollup, both
//! granularities, its sharding, its index spec and its format version.
//!
//! Three sources tell a segment's shape: its file, its descriptor, and the [`WriteSpec`] in the
//! record of the write that made it. [`Shape::common`] makes one shape of several, an
//! [`Inheritance`] gives it to a write, and [`differences`] says what a write changes.

mod differences;
mod dimensions;
mod inherit;
mod labels;
mod merge;
mod metrics;
mod sharding;
mod write_spec;

use ovate_segment::stored::{StoredDimension, StoredMetric, StoredSchema};
use ovate_segment::time::Granularity;
use ovate_segment::{DimensionSpec, IndexSpec, Layout};
use serde::{Deserialize, Serialize};

pub use self::differences::{Aspect, Difference, check_roles, differences};
pub use self::inherit::{Inheritance, Relation};
pub use self::labels::{labelled_metrics, labelled_shape, with_labels};
pub use self::metrics::check_metrics_are_not_grouped;
pub use self::sharding::Sharding;
pub use self::write_spec::{InputRules, MetricRule, WriteSpec};
use crate::descriptor::DataSegment;
use crate::settings::Partitioning;

/// The shape of one segment, or of several. `None` stands for what is not known.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Shape {
    /// The columns, the rollup, the query granularity and the index spec.
    pub stored: StoredSchema,
    /// The time chunks.
    pub segment_granularity: Option<Granularity>,
    /// How a time chunk is divided into segments.
    pub sharding: Option<Sharding>,
    /// The segment format: 9 or 10.
    pub format_version: Option<u32>,
    /// How raw rows were turned into these columns, as far as our own records tell.
    pub input_rules: InputRules,
}

impl Shape {
    /// The shape of one segment. `stored` comes from its file, and `spec` from its write's record.
    pub fn of_segment(
        segment: &DataSegment,
        stored: Option<&StoredSchema>,
        spec: Option<&WriteSpec>,
    ) -> Self {
        let mut stored = stored.cloned().unwrap_or_else(|| listed_columns(segment));
        let input_rules = spec.map(|it| it.input_rules.clone()).unwrap_or_default();
        if let Some(spec) = spec {
            stored.index_spec = Some(spec.index_spec.clone());
            for dimension in &mut stored.dimensions {
                if spec.without_bitmaps.contains(&dimension.spec.name) {
                    dimension.spec.create_bitmap_index = Some(false);
                }
            }
        }
        Self {
            stored,
            segment_granularity: segment_granularity(segment, spec),
            sharding: Some(Sharding::of_segment(segment, spec)),
            format_version: segment.binary_version,
            input_rules,
        }
    }

    /// The shape of the segments that a write makes.
    pub fn of_write(layout: &Layout, index_spec: &IndexSpec, partitioning: &Partitioning) -> Self {
        Self {
            stored: StoredSchema::of_layout(layout, index_spec),
            segment_granularity: Some(layout.segment_granularity().clone()),
            sharding: Some(Sharding::of_write(partitioning)),
            format_version: Some(index_spec.format_version.into()),
            input_rules: InputRules::default(),
        }
    }

    /// The names of the dimensions, and then those of the metrics.
    pub fn column_names(&self) -> impl Iterator<Item = &str> {
        let dimensions = self.stored.dimensions.iter().map(|it| &*it.spec.name);
        dimensions.chain(self.stored.metrics.iter().map(|it| &*it.name))
    }
}

/// All that a descriptor tells of the columns: their names and their roles.
fn listed_columns(segment: &DataSegment) -> StoredSchema {
    let dimension = |name: &String| StoredDimension {
        spec: DimensionSpec::new(name),
        column_type: None,
    };
    let metric = |name: &String| StoredMetric {
        name: name.clone(),
        column_type: None,
        aggregator: None,
    };
    StoredSchema {
        dimensions: segment.dimensions.iter().map(dimension).collect(),
        metrics: segment.metrics.iter().map(metric).collect(),
        ..StoredSchema::default()
    }
}

/// The granularity of a segment's time chunk. One with a time zone or an origin is known only from
/// the write's `spec`, or from the state that Druid's compaction left in the descriptor.
pub fn segment_granularity(segment: &DataSegment, spec: Option<&WriteSpec>) -> Option<Granularity> {
    const NAMES: &str = "day hour month year week quarter all six_hour eight_hour thirty_minute \
                         fifteen_minute ten_minute five_minute minute second";
    let chunk = segment.interval;
    let compacted = segment.other.get("lastCompactionState").and_then(|state| {
        Granularity::deserialize(&state["granularitySpec"]["segmentGranularity"]).ok()
    });
    let stated = spec.map(|it| it.segment_granularity.clone());
    let named = NAMES.split_whitespace().flat_map(str::parse::<Granularity>);
    let mut candidates = stated.into_iter().chain(compacted).chain(named);
    candidates.find(|it| it.bucket(chunk.start()) == chunk)
}
