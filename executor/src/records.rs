//! Small facts as rows: the work handed to a scan, and what a task reports back.
//!
//! As rows they share the fate of the data: of a task that ran twice, one attempt's count.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::failure::from_datafusion;

pub(crate) fn field() -> Field {
    Field::new("__ovate_record", DataType::Utf8, true)
}

pub(crate) fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![field()]))
}

pub(crate) fn column<T: Serialize>(records: &[T]) -> Result<StringArray> {
    let texts = records.iter().map(serde_json::to_string);
    let texts: Vec<_> = texts.collect::<Result<_, _>>().map_err(Error::failed)?;
    Ok(StringArray::from(texts))
}

/// A batch with a row for each record.
pub fn encode<T: Serialize>(records: &[T]) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(
        schema(),
        vec![Arc::new(column(records)?)],
    )?)
}

/// The records in a batch's last column.
pub fn decode<T: DeserializeOwned>(batch: &RecordBatch) -> Result<Vec<T>> {
    let texts = batch.columns().last().and_then(|it| it.as_string_opt());
    let texts: &StringArray = texts.ok_or_else(|| Error::failed("a task sent no records"))?;
    if texts.null_count() == texts.len() {
        return Ok(Vec::new());
    }
    let records = texts.iter().flatten().map(serde_json::from_str);
    records.collect::<Result<_, _>>().map_err(Error::failed)
}

/// The leaf of a plan: `work` dealt out to at most `partitions`, in order, about evenly by `weight`.
pub fn deal<T: Serialize>(
    work: &[T],
    partitions: usize,
    weight: impl Fn(&T) -> u64,
) -> Result<Arc<dyn ExecutionPlan>> {
    let mut hands = vec![(0, Vec::new()); partitions.min(work.len()).max(1)];
    for item in work {
        if let Some((load, hand)) = hands.iter_mut().min_by_key(|(load, _)| *load) {
            *load += weight(item).max(1);
            hand.push(item);
        }
    }
    let hands = hands.iter().map(|(_, hand)| Ok(vec![encode(hand)?]));
    let hands = hands.collect::<Result<Vec<_>>>()?;
    Ok(MemorySourceConfig::try_new_exec(&hands, schema(), None).map_err(from_datafusion)?)
}
