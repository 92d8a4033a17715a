//! What a write's record keeps of its settings, because its segments cannot tell them.

use arrow::datatypes::Schema;
use ovate_segment::stored::StoredSchema;
use ovate_segment::time::Granularity;
use ovate_segment::{AggregatorSpec, DataSchema, DimensionSpec, IndexSpec, Layout, TIME_COLUMN};
use serde::{Deserialize, Serialize};

use super::Sharding;
use super::metrics::family;
use crate::settings::WriteSettings;

/// The settings of one of our own writes.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WriteSpec {
    /// The time chunks, with their time zone and origin.
    pub segment_granularity: Granularity,
    /// The shards that were asked for.
    pub sharding: Sharding,
    /// The encodings.
    pub index_spec: IndexSpec,
    /// The string dimensions that have no bitmap index.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub without_bitmaps: Vec<String>,
    /// How raw rows become the stored columns.
    #[serde(default)]
    pub input_rules: InputRules,
}

/// How raw rows become a datasource's columns. A rewrite passes on the rules of what it read.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct InputRules {
    /// The metrics as they were stated. A segment has only the aggregators that merge them, where
    /// a `count` is a `longSum`.
    pub metrics: Vec<MetricRule>,
    /// The dimensions as they were stated.
    pub dimensions: Vec<DimensionSpec>,
    /// The input columns that did not become dimensions.
    pub left_out: Vec<String>,
}

/// The aggregator that made a metric from raw rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MetricRule {
    /// The aggregator.
    pub aggregator: AggregatorSpec,
    /// Whether the raw rows had a column with the metric's name. If they had none, an input with
    /// such a column holds values of the metric itself.
    pub name_in_input: bool,
}

impl WriteSpec {
    /// The spec of a write.
    pub fn new(layout: &Layout, settings: &WriteSettings, input_rules: InputRules) -> Self {
        let stored = StoredSchema::of_layout(layout, &settings.index_spec);
        let dimensions = stored.dimensions.into_iter().map(|it| it.spec);
        let without_bitmaps = dimensions.filter(|it| it.create_bitmap_index == Some(false));
        Self {
            segment_granularity: layout.segment_granularity().clone(),
            sharding: Sharding::of_write(&settings.partitioning),
            index_spec: settings.index_spec.clone(),
            without_bitmaps: without_bitmaps.map(|it| it.name).collect(),
            input_rules,
        }
    }
}

impl InputRules {
    /// The rule for a metric.
    pub fn metric(&self, name: &str) -> Option<&MetricRule> {
        self.metrics.iter().find(|it| it.aggregator.name() == name)
    }

    pub(super) fn dimension(&self, name: &str) -> Option<&DimensionSpec> {
        self.dimensions.iter().find(|it| it.name == name)
    }

    /// Adds the rules of `older` for the columns that have none.
    pub(super) fn extend(&mut self, older: &Self) {
        for rule in &older.metrics {
            if self.metric(rule.aggregator.name()).is_none() {
                self.metrics.push(rule.clone());
            }
        }
        for spec in &older.dimensions {
            if self.dimension(&spec.name).is_none() {
                self.dimensions.push(spec.clone());
            }
        }
        for name in &older.left_out {
            if !self.left_out.contains(name) {
                self.left_out.push(name.clone());
            }
        }
    }

    /// The rules of a write: what its user `stated`, over the rules that it `inherited`.
    pub fn of_write(
        stated: &DataSchema,
        inherited: &Self,
        input: &Schema,
        layout: &Layout,
    ) -> Self {
        // An aggregator that only merges a stored metric says nothing about raw rows.
        let only_merges = |metric: &AggregatorSpec| {
            let reads_itself = metric.field_name().is_ok_and(|it| it == metric.name());
            let is_same = |it: &AggregatorSpec| {
                it.name() == metric.name() && family(it.kind()) == family(metric.kind())
            };
            reads_itself && stated.source_metrics.iter().any(is_same)
        };
        let metrics = stated.metrics_spec.iter().filter(|it| !only_merges(it));
        let metrics = metrics.map(|it| MetricRule {
            aggregator: it.clone(),
            name_in_input: input.column_with_name(it.name()).is_some(),
        });
        let mut rules = Self {
            metrics: metrics.collect(),
            dimensions: stated.dimensions_spec.dimensions.clone(),
            left_out: input.fields().iter().map(|it| it.name().clone()).collect(),
        };
        rules
            .dimensions
            .retain(|it| *it != DimensionSpec::new(&it.name));
        rules.extend(inherited);
        let (metrics, dimensions) = (layout.metrics(), layout.dimensions());
        let is_stored = |name: &str| metrics.iter().any(|it| it == name);
        rules.metrics.retain(|it| is_stored(it.aggregator.name()));
        let is_time = |name: &str| name == TIME_COLUMN || name == stated.timestamp_spec.column;
        let is_kept = |name: &String| is_time(name) || is_stored(name) || dimensions.contains(name);
        rules.left_out.retain(|it| !is_kept(it));
        rules
    }
}
