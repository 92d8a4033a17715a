//! Carries small values as rows: the work that a scan is given, and what a task reports.
//!
//! Reports are output rows, so a task that is retried is counted once.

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
    let texts: Vec<_> = texts
        .collect::<Result<_, _>>()
        .map_err(Error::failed_from)?;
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
    records
        .collect::<Result<_, _>>()
        .map_err(Error::failed_from)
}

/// Returns the leaf of a plan: `work` in at most `partitions`, in order, balanced by `weight`.
pub fn distribute<T: Serialize>(
    work: &[T],
    partitions: usize,
    weight: impl Fn(&T) -> u64,
) -> Result<Arc<dyn ExecutionPlan>> {
    let mut shares = vec![(0, Vec::new()); partitions.min(work.len()).max(1)];
    for item in work {
        if let Some((load, share)) = shares.iter_mut().min_by_key(|(load, _)| *load) {
            *load += weight(item).max(1);
            share.push(item);
        }
    }
    let batches = shares.iter().map(|(_, share)| Ok(vec![encode(share)?]));
    let batches = batches.collect::<Result<Vec<_>>>()?;
    Ok(MemorySourceConfig::try_new_exec(&batches, schema(), None).map_err(from_datafusion)?)
}
