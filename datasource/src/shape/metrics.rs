//! Chooses the aggregators with which a write fills the metrics that it inherits.

use std::collections::BTreeSet;

use arrow::datatypes::{DataType, Field, Schema};
use ovate_common::{Error, Result};
use ovate_segment::stored::StoredMetric;
use ovate_segment::{AggregatorSpec, ColumnType, Layout};
use serde_json::Value;

use super::Shape;

impl Shape {
    /// The aggregators that merge the metrics which `rows` has under their names and types.
    pub fn metrics_in(&self, rows: &Schema) -> Vec<AggregatorSpec> {
        let is_kept = |metric: &&StoredMetric| {
            let found = rows.column_with_name(&metric.name);
            let found = found.and_then(|(_, field)| ColumnType::of(field).ok());
            let both = found.as_ref().zip(metric.column_type.as_ref());
            both.is_some_and(|(found, stored)| is_same_type(found, stored))
        };
        let kept = self.stored.metrics.iter().filter(is_kept);
        kept.filter_map(|it| merging(it, None)).collect()
    }

    /// The aggregator that fills `metric` from new rows. `is_stored` says that their column of that
    /// name is known to hold the metric itself.
    pub(super) fn aggregator_for(
        &self,
        metric: &StoredMetric,
        rows: &Schema,
        is_stored: bool,
    ) -> Result<AggregatorSpec, String> {
        let name = &metric.name;
        let column = rows.column_with_name(name).map(|(_, field)| field);
        let is_stored = is_stored || column.is_some_and(holds_bytes);
        let is_number = metric
            .column_type
            .as_ref()
            .is_some_and(ColumnType::is_numeric);
        let rule = self.input_rules.metric(name);
        let Some(merging) = merging(metric, column) else {
            return Err(format!(
                "its segments do not tell the aggregator of the metric `{name}`, or disagree on it"
            ));
        };
        match (rule, column) {
            (Some(rule), None) => Ok(rule.aggregator.clone()),
            (Some(rule), Some(_)) if rule.name_in_input && !is_stored => {
                Ok(rule.aggregator.clone())
            }
            (Some(_), Some(_)) => Ok(merging),
            (None, Some(_)) if is_stored || is_number => Ok(merging),
            (None, Some(_)) => Err(format!(
                "its segments tell how the metric `{name}` is merged, but not how it is built from \
                 the input's `{name}`"
            )),
            (None, None) if merging.kind() == "longSum" => Err(format!(
                "the input has no column `{name}`, and the segments cannot tell whether that \
                 metric was a `count`, or the `longSum` of another column"
            )),
            (None, None) => Err(format!(
                "the input has no column `{name}`, and the segments cannot tell which column that \
                 metric was made from"
            )),
        }
    }
}

/// Whether a column holds sketches, or other values that no dimension can.
pub(super) fn holds_bytes(field: &Field) -> bool {
    match ColumnType::of(field) {
        Ok(found) => matches!(found, ColumnType::Complex(_)) && !found.is_json(),
        Err(_) => *field.data_type() == DataType::Binary,
    }
}

/// The aggregator that merges a stored metric, which comes in `column`.
fn merging(metric: &StoredMetric, column: Option<&Field>) -> Option<AggregatorSpec> {
    let mut json = metric.aggregator.as_ref()?.as_object()?.clone();
    // These two take text for keys to count, unless they are told that it is a sketch in base64.
    let flag = match kind_of(metric)? {
        "thetaSketch" => Some("isInputThetaSketch"),
        "hyperUnique" => Some("isInputHyperUnique"),
        _ => None,
    };
    if let Some(flag) = flag.filter(|_| column.is_some()) {
        json.insert(flag.into(), true.into());
    }
    Value::Object(json).try_into().ok()
}

/// The [`family`] of a metric's aggregator.
pub(super) fn kind_of(metric: &StoredMetric) -> Option<&str> {
    metric.aggregator.as_ref()?["type"].as_str().map(family)
}

/// One name for the aggregator that builds a metric, and for the one that merges it.
pub(super) fn family(kind: &str) -> &str {
    let stem = ["Build", "Merge", "Fold"]
        .iter()
        .find_map(|it| kind.strip_suffix(it));
    match stem.unwrap_or(kind) {
        "count" => "longSum",
        "cardinality" => "hyperUnique",
        other => other,
    }
}

/// Druid has stored one sketch under the names of its building and its merging aggregator.
pub(super) fn is_same_type(a: &ColumnType, b: &ColumnType) -> bool {
    match (a, b) {
        (ColumnType::Complex(a), ColumnType::Complex(b)) => family(a) == family(b),
        _ => a == b,
    }
}

/// Refuses a write that would roll rows up by one of these `metrics`. Rows with equal values would
/// become one, and the metric's total would fall.
pub fn check_metrics_are_not_grouped(layout: &Layout, metrics: &BTreeSet<String>) -> Result<()> {
    let dimensions = layout.dimensions();
    match dimensions.iter().find(|it| metrics.contains(*it)) {
        Some(name) if layout.rollup() => Err(Error::usage(format!(
            "column `{name}` holds a metric's values, and would become a dimension, so rollup would \
             merge equal values and lower its total; give its aggregator in `writer.metrics`, or \
             set `writer.rollUpSegments=false`. If it is meant as a dimension, list it in \
             `writer.dimensions`"
        ))),
        _ => Ok(()),
    }
}
