//! The rules of Druid's readers that decide what a spec stores.
//!
//! | Format | Not discovered, without `useSchemaDiscovery` | Dates and times |
//! |---|---|---|
//! | JSON (`JSONFlattenerMaker`) | Nulls, objects, and lists that hold objects or lists | |
//! | Parquet (`ParquetGroupConverter`) | Groups: structs, maps and `LIST`s | Dates and timestamps as milliseconds; nanosecond timestamps and times of day in their own unit |
//! | Delta (`DeltaInputRow`) | | Dates as seconds, timestamps as milliseconds |

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, ListArray, MapArray, RecordBatch, RecordBatchOptions,
    StructArray,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Int64Type, Schema, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::Result;

const SECONDS_PER_DAY: i64 = 86_400;

/// The file format that rows were read from, so that they are stored as Druid's reader of that
/// format would store them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
#[non_exhaustive]
pub enum InputFormat {
    /// JSON objects.
    Json {
        /// The columns in which some row has an object or a nested list. They get a warning if
        /// those values are left out.
        nested_columns: Vec<String>,
    },
    /// Parquet files.
    Parquet,
    /// A Delta table.
    Delta,
}

impl InputFormat {
    /// Whether Druid's reader passes over the whole column when it discovers string dimensions.
    pub(super) fn skips_column(&self, field: &Field) -> bool {
        match field.data_type() {
            _ if *self != Self::Parquet => false,
            // A bare `repeated` primitive is not a group. Arrow gives its element the column's name.
            DataType::List(element) if element.name() == field.name() => {
                element.is_nullable() || element.data_type().is_nested()
            }
            other => other.is_nested(),
        }
    }

    /// Replaces the dates and times of `batch`, at any depth, by the numbers that Druid reads.
    pub(crate) fn times_as_numbers(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let (fields, columns) = self.convert_all(batch.schema_ref().fields(), batch.columns())?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let schema = Arc::new(Schema::new(fields));
        Ok(RecordBatch::try_new_with_options(
            schema, columns, &options,
        )?)
    }

    fn convert_all(
        &self,
        fields: &Fields,
        columns: &[ArrayRef],
    ) -> Result<(Fields, Vec<ArrayRef>)> {
        let columns = columns.iter().map(|column| self.convert(column));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let fields = fields.iter().zip(&columns);
        let fields = fields.map(|(field, column)| retyped(field, column));
        Ok((fields.collect(), columns))
    }

    fn convert(&self, values: &ArrayRef) -> Result<ArrayRef> {
        Ok(match values.data_type() {
            DataType::List(_) => {
                let (field, offsets, elements, nulls) =
                    values.as_list::<i32>().clone().into_parts();
                let elements = self.convert(&elements)?;
                let field = retyped(&field, &elements);
                Arc::new(ListArray::try_new(field, offsets, elements, nulls)?)
            }
            DataType::Struct(fields) if !fields.is_empty() => {
                let (fields, columns) = self.convert_all(fields, values.as_struct().columns())?;
                Arc::new(StructArray::try_new(
                    fields,
                    columns,
                    values.nulls().cloned(),
                )?)
            }
            DataType::Map(..) => {
                let (field, offsets, entries, nulls, sorted) = values.as_map().clone().into_parts();
                let entries = self.convert(&(Arc::new(entries) as ArrayRef))?;
                let (field, entries) = (retyped(&field, &entries), entries.as_struct().clone());
                Arc::new(MapArray::try_new(field, offsets, entries, nulls, sorted)?)
            }
            other => match self.scale(other) {
                Some((factor, divisor)) => {
                    let scale = |ticks: i64| ticks.saturating_mul(factor) / divisor;
                    Arc::new(ticks(values)?.unary::<_, Int64Type>(scale))
                }
                None => Arc::clone(values),
            },
        })
    }

    /// The factor and the divisor that turn the ticks of a date or time into Druid's number.
    fn scale(&self, data_type: &DataType) -> Option<(i64, i64)> {
        use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
        Some(match data_type {
            Date32 if *self == Self::Delta => (SECONDS_PER_DAY, 1),
            Date32 => (SECONDS_PER_DAY * 1000, 1),
            Timestamp(TimeUnit::Second, _) | Time32(TimeUnit::Second) => (1000, 1),
            Timestamp(TimeUnit::Microsecond, _) => (1, 1000),
            Timestamp(..) | Date64 | Time32(_) | Time64(_) | Duration(_) => (1, 1),
            _ => return None,
        })
    }
}

fn ticks(values: &ArrayRef) -> Result<Int64Array> {
    let integers = match values.data_type() {
        DataType::Date32 | DataType::Time32(_) => cast(values, &DataType::Int32)?,
        _ => Arc::clone(values),
    };
    Ok(cast(&integers, &DataType::Int64)?.as_primitive().clone())
}

fn retyped(field: &FieldRef, values: &ArrayRef) -> FieldRef {
    match field.data_type() == values.data_type() {
        true => Arc::clone(field),
        false => Arc::new(
            field
                .as_ref()
                .clone()
                .with_data_type(values.data_type().clone()),
        ),
    }
}
