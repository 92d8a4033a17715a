//! Hands sorted columns to the segment writer, with the metadata that describes them.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeBinaryArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
use serde_json::{Value, json};

use super::column::{Column, Selection};
use super::shape::Shape;
use crate::column::{ColumnData, stores_nulls};
use crate::ingest::nulls::default_for_null;
use crate::java::compare_utf16;
use crate::nested::{NestedData, Typing};
use crate::schema::Dimension;
use crate::time::{Granularity, Interval, format_instant, parse_instant};
use crate::write::SegmentWriter;
use crate::{ColumnType, Error, FormatVersion, IndexSpec, Result};

/// A segment that [`SegmentBuilder::finish`](super::SegmentBuilder::finish) wrote.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BuiltSegment {
    /// Where its files are.
    pub folder: PathBuf,
    /// Its rows, after rollup.
    pub rows: usize,
    /// The bytes of its files.
    pub size: u64,
    /// Its dimensions, without `__time`.
    pub dimensions: Vec<String>,
    /// Its metrics.
    pub metrics: Vec<String>,
    /// Its format: 9 or 10.
    pub binary_version: u32,
}

/// Writes the segments of one time chunk.
pub(super) struct Output<'a> {
    pub(super) shape: &'a Shape,
    pub(super) index_spec: &'a IndexSpec,
    pub(super) interval: Interval,
}

impl Output<'_> {
    /// `load` gives the segment's rows of a stored column, by its index.
    pub(super) fn write(
        &self,
        folder: PathBuf,
        rows: usize,
        load: impl Fn(usize) -> Result<Selection> + Sync,
    ) -> Result<BuiltSegment> {
        let shape = self.shape;
        let name = |column: &usize| shape.field(*column).name().clone();
        let mut metrics = self.stored_metrics(&load)?;
        let metric_names = metrics.iter().map(name).collect();
        metrics.sort_by(|a, b| compare_utf16(name(a).as_bytes(), name(b).as_bytes()));
        let aggregators = metrics
            .iter()
            .filter_map(|&column| self.aggregator(column).transpose());

        let earlier = shape.layout.spec.already_aggregated.as_ref();
        let writer = SegmentWriter {
            spec: self.index_spec,
            interval: self.interval,
            rows,
            ordering: shape.sort_order.iter().map(name).collect(),
            dimensions: self.stored_dimensions(&load)?,
            metrics: metrics.iter().map(name).collect(),
            aggregators: aggregators.collect::<Result<_>>()?,
            timestamp_spec: self.timestamp_spec()?,
            query_granularity: self.query_granularity(&load)?,
            rollup: shape.layout.rollup() || earlier.is_some_and(|it| it.rollup),
        };
        let size = writer.write(&folder, |name| {
            let column = shape.schema.index_of(name)?;
            self.column_data(column, &load(column)?)
        })?;
        Ok(BuiltSegment {
            folder,
            rows,
            size,
            dimensions: writer.dimensions,
            metrics: metric_names,
            binary_version: self.index_spec.format_version.into(),
        })
    }

    /// The query granularity that the segment records.
    fn query_granularity(&self, load: impl Fn(usize) -> Result<Selection>) -> Result<Granularity> {
        let layout = &self.shape.layout;
        if let Some(earlier) = &layout.spec.already_aggregated
            && earlier.query_granularity != *layout.query_granularity()
        {
            let times = cast(&load(0)?.to_arrow()?, &DataType::Int64)?;
            let times = &times.as_primitive::<Int64Type>().values()[..];
            let mut truncated = times.to_vec();
            earlier.query_granularity.truncate_all(&mut truncated);
            // No time is truncated to before its own time chunk.
            let stored = truncated.iter().map(|it| self.interval.start().max(*it));
            if stored.eq(times.iter().copied()) {
                return Ok(earlier.query_granularity.clone());
            }
        }
        Ok(layout.query_granularity().clone())
    }

    /// What Druid is to merge a metric with.
    fn aggregator(&self, column: usize) -> Result<Option<Value>> {
        if let Some(measure) = self.shape.measure(column) {
            return measure.combining_spec().map(Some);
        }
        let layout = &self.shape.layout;
        let metric = &layout.metrics[column - 1 - layout.dimensions.len()];
        match metric.merged_by.clone() {
            None if self.index_spec.format_version != FormatVersion::V9 => {
                Err(Error::invalid(format!(
                    "format 10 finds a metric by its aggregator, and `{}` has none; give one as a \
                 metric, or write format 9",
                    metric.name
                )))
            }
            known => Ok(known.map(Value::from)),
        }
    }

    /// The columns of the metrics. One whose layout has no nulls is left out if it has no values.
    fn stored_metrics(&self, load: impl Fn(usize) -> Result<Selection>) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for (column, metric) in (self.shape.sort_order.len()..).zip(&self.shape.layout.metrics) {
            if matches!(&metric.column_type, ColumnType::Complex(name) if !stores_nulls(name)) {
                let values = load(column)?.to_arrow()?;
                if values.null_count() == values.len() {
                    continue;
                }
            }
            columns.push(column);
        }
        Ok(columns)
    }

    /// Whether a metric is one of those that `druid.indexing.doubleStorage=float` narrows.
    fn is_stored_as_float(&self, column: usize) -> bool {
        let spec = &self.shape.layout.spec;
        let metric = self.shape.metric_index(column);
        let kind = metric
            .and_then(|index| spec.metrics_spec.get(index))
            .map(|it| it.kind());
        spec.doubles_as_floats && matches!(kind, Some("doubleSum" | "doubleMin" | "doubleMax"))
    }

    fn stored_dimensions(&self, load: impl Fn(usize) -> Result<Selection>) -> Result<Vec<String>> {
        let keeps_all = self.index_spec.format_version != FormatVersion::V9;
        let mut names = Vec::new();
        for (column, dimension) in (1..).zip(&self.shape.layout.dimensions) {
            let has_values = |rows: Selection| match &rows.column {
                Column::Strings(strings) => strings.has_values(&rows.rows),
                Column::Array(_) => true,
            };
            if keeps_all || dimension.keep_if_empty || has_values(load(column)?) {
                names.push(dimension.spec.name.clone());
            }
        }
        Ok(names)
    }

    fn timestamp_spec(&self) -> Result<Value> {
        let spec = &self.shape.layout.spec.timestamp_spec;
        let missing_value = spec.missing_value.as_deref().map(parse_instant);
        let missing_value = missing_value.transpose()?.map(format_instant);
        Ok(json!({"column": spec.column, "format": spec.format, "missingValue": missing_value}))
    }

    fn column_data(&self, column: usize, rows: &Selection) -> Result<ColumnData> {
        if let Some(dimension) = self.shape.dimension(column) {
            return dimension_data(dimension, rows);
        }
        let mut values = rows.to_arrow()?;
        // Only now, since a zero in a partial result would spoil a minimum.
        if self.shape.layout.spec.default_for_null {
            values = default_for_null(values);
        }
        if self.is_stored_as_float(column) {
            return plain_data(&ColumnType::Float, &cast(&values, &DataType::Float32)?);
        }
        if let Some(complex_type) = self.shape.compactor(column) {
            let compact = |value: Option<_>| value.map(|v| complex_type.compact(v)).transpose();
            let compact = values.as_binary::<i64>().iter().map(compact);
            values = Arc::new(compact.collect::<Result<LargeBinaryArray>>()?);
        }
        plain_data(&ColumnType::of(self.shape.field(column))?, &values)
    }
}

fn dimension_data(dimension: &Dimension, rows: &Selection) -> Result<ColumnData> {
    let spec = &dimension.spec;
    if let Column::Strings(strings) = &rows.column {
        let bitmap_index = spec.create_bitmap_index.unwrap_or(true);
        return Ok(ColumnData::String(
            strings.to_data(&rows.rows, bitmap_index)?,
        ));
    }
    if !dimension.is_nested() {
        return plain_data(&dimension.column_type, &rows.to_arrow()?);
    }
    Ok(ColumnData::Nested(NestedData {
        values: rows.to_arrow()?,
        column_type: dimension.column_type.clone(),
        typing: match (&spec.cast_to_type, spec.kind) {
            (Some(_), _) => Typing::Cast,
            (None, Some(_)) => Typing::Discovered,
            (None, None) => Typing::Kept,
        },
        format: spec.column_format_spec.clone(),
    }))
}

fn plain_data(column_type: &ColumnType, values: &ArrayRef) -> Result<ColumnData> {
    Ok(match column_type {
        ColumnType::Long => ColumnData::Long(values.as_primitive().clone()),
        ColumnType::Float => ColumnData::Float(values.as_primitive().clone()),
        ColumnType::Double => ColumnData::Double(values.as_primitive().clone()),
        ColumnType::Complex(type_name) if !column_type.is_json() => ColumnData::Complex {
            type_name: type_name.clone(),
            values: values.as_binary().clone(),
        },
        other => {
            return Err(Error::unsupported(format!(
                "a metric must be a number or a complex value, not {other}"
            )));
        }
    })
}
