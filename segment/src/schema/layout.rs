//! The stored columns of one write, and where in the input each comes from.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::{AggregatorSpec, DataSchema, DimensionSpec, DimensionType};
use crate::time::{Granularity, Interval};
use crate::{ColumnType, Error, Result, time_field};

/// A [`DataSchema`] resolved against the columns of an input. It serialises as JSON.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Layout {
    pub(crate) spec: DataSchema,
    pub(crate) dimensions: Vec<Dimension>,
    pub(crate) metrics: Vec<Metric>,
    /// How many dimensions sort before the time.
    pub(crate) time_position: usize,
    /// The input column behind each name in the spec that has one.
    pub(crate) sources: BTreeMap<String, String>,
    pub(super) input_columns: Vec<String>,
    pub(super) warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Dimension {
    pub(crate) spec: DimensionSpec,
    pub(crate) kind: DimensionType,
    /// The type of the values on their way to the segment.
    pub(crate) column_type: ColumnType,
    /// The input may hold several strings in a row. The segment's column is multi-value only if
    /// it does.
    pub(crate) lists: bool,
    /// As in Druid, a discovered column is left out of a segment where it has no value.
    pub(crate) keep_if_empty: bool,
    /// Druid discovers a JSON field row by row. A row in which it is null, an object or a nested
    /// list does not have the dimension.
    pub(crate) discovered_per_row: bool,
}

impl Dimension {
    pub(crate) fn is_nested(&self) -> bool {
        matches!(self.kind, DimensionType::Auto | DimensionType::Json)
    }

    pub(crate) fn field(&self) -> Field {
        self.column_type.field(&self.spec.name, self.lists)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Metric {
    pub(crate) name: String,
    pub(crate) column_type: ColumnType,
    /// For values that are copied as they are, which rules out rollup: the aggregator with which
    /// Druid can merge them later, if one is known.
    pub(crate) merged_by: Option<AggregatorSpec>,
}

impl Layout {
    /// The input columns that are read, in the input's order.
    pub fn input_columns(&self) -> &[String] {
        &self.input_columns
    }

    /// The input columns that are cheapest to ingest as `Dictionary(Int32, Utf8)`, if they
    /// already are dictionaries at their source.
    pub fn dictionary_columns(&self) -> Vec<&str> {
        let plain =
            |dimension: &&Dimension| dimension.kind == DimensionType::String && !dimension.lists;
        let dimensions = self.dimensions.iter().filter(plain);
        dimensions
            .filter_map(|dimension| self.sources.get(&dimension.spec.name))
            .map(String::as_str)
            .collect()
    }

    /// Rows in stored form: `__time`, the dimensions, then the metrics.
    pub fn stored_schema(&self) -> SchemaRef {
        let mut fields = vec![time_field()];
        fields.extend(self.dimensions.iter().map(Dimension::field));
        let metrics = self.metrics.iter();
        fields.extend(metrics.map(|metric| metric.column_type.field(&metric.name, false)));
        Arc::new(Schema::new(fields))
    }

    /// The dimensions' names, in sort order.
    pub fn dimensions(&self) -> Vec<String> {
        let dimensions = self.dimensions.iter();
        dimensions.map(|column| column.spec.name.clone()).collect()
    }

    /// The metrics' names.
    pub fn metrics(&self) -> Vec<String> {
        let metrics = self.metrics.iter();
        metrics.map(|metric| metric.name.clone()).collect()
    }

    /// The aggregators that must be registered.
    pub fn aggregators(&self) -> &[AggregatorSpec] {
        &self.spec.metrics_spec
    }

    /// What the user should hear about how the spec met the input.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Whether rows that agree on time and every dimension are merged.
    pub fn rollup(&self) -> bool {
        self.spec.granularity_spec.rollup
    }

    /// How the input's times are read.
    pub fn timestamp_format(&self) -> &crate::time::TimestampFormat {
        &self.spec.timestamp_spec.format
    }

    /// The length of a time chunk.
    pub fn segment_granularity(&self) -> &Granularity {
        &self.spec.granularity_spec.segment_granularity
    }

    /// What each row's time is truncated to.
    pub fn query_granularity(&self) -> &Granularity {
        &self.spec.granularity_spec.query_granularity
    }

    /// The spec's `intervals`, widened to whole time chunks as Druid does. Rows outside them are
    /// left out, unless there are none.
    pub fn intervals(&self) -> Vec<Interval> {
        let chunks = self.segment_granularity();
        let widen = |interval: &Interval| {
            let start = chunks.bucket(interval.start()).start();
            let end = chunks.bucket(interval.end() - 1).end();
            Interval::new(start, end).unwrap_or(*interval)
        };
        let intervals = self.spec.granularity_spec.intervals.iter();
        intervals.map(widen).collect()
    }

    /// Gives stored-form rows exactly the [`stored_schema`](Self::stored_schema): the strings
    /// that came as dictionaries become plain.
    pub fn conform(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let schema = self.stored_schema();
        check_stored_form(&schema, &batch)?;
        let columns = batch.columns().iter().zip(schema.fields());
        let columns = columns.map(|(column, field)| cast(column, field.data_type()));
        let columns = columns.collect::<Result<_, _>>()?;
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}

/// Whether strings are in the one dictionary form that stored rows may keep.
pub(crate) fn is_string_dictionary(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Dictionary(keys, values)
        if **keys == DataType::Int32 && **values == DataType::Utf8)
}

/// Checks that a batch has the columns of `stored`, allowing dictionaries for strings.
pub(crate) fn check_stored_form(stored: &Schema, batch: &RecordBatch) -> Result<()> {
    let fits = |(wanted, given): (&Arc<Field>, &Arc<Field>)| {
        let (wanted_type, given_type) = (wanted.data_type(), given.data_type());
        wanted.name() == given.name()
            && (wanted_type == given_type
                || *wanted_type == DataType::Utf8 && is_string_dictionary(given_type))
    };
    let given = batch.schema_ref().fields();
    if given.len() == stored.fields().len() && stored.fields().iter().zip(given).all(fits) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the rows are not in stored form: expected {stored}, found {}; pass them through an \
         Ingester of the same layout",
        batch.schema_ref()
    )))
}
