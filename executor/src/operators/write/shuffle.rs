//! Stored rows on their way to the task that builds their shard.
//!
//! After the stored columns come the chunk's start, the bucket, and a record. A row with a
//! record is a [`Report`], and has nothing else.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::partition;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef, UInt32Type};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use ovate_common::Result;
use ovate_segment::Layout;

use super::{Report, RowSink, Shard, WritePlan};
use crate::records;
use crate::task::{Input, Task};

const ADDED_COLUMNS: usize = 3;

pub(super) fn schema(layout: &Layout) -> SchemaRef {
    let stored = layout.stored_schema();
    let stored = stored
        .fields()
        .iter()
        .map(|it| Field::clone(it).with_nullable(true));
    let added: [_; ADDED_COLUMNS] = [
        Field::new("__ovate_chunk", DataType::Int64, true),
        Field::new("__ovate_bucket", DataType::UInt32, true),
        records::field(),
    ];
    Arc::new(Schema::new(stored.chain(added).collect::<Vec<_>>()))
}

pub(super) fn key(shuffled: &Schema) -> Vec<Arc<dyn PhysicalExpr>> {
    let chunk = shuffled.fields().len() - ADDED_COLUMNS;
    let column = |index| Arc::new(Column::new(shuffled.field(index).name(), index)) as _;
    vec![column(chunk), column(chunk + 1)]
}

pub(super) struct Sender<'a> {
    layout: &'a Layout,
    schema: SchemaRef,
    task: &'a Task,
}

impl<'a> Sender<'a> {
    pub(super) fn new(plan: &'a WritePlan, task: &'a Task) -> Self {
        let layout = &plan.layout;
        let schema = schema(layout);
        Self {
            layout,
            schema,
            task,
        }
    }

    async fn send(&self, columns: Vec<ArrayRef>) -> Result<()> {
        let rows = RecordBatch::try_new(Arc::clone(&self.schema), columns)?;
        self.task.emit(rows).await
    }
}

#[async_trait]
impl RowSink for Sender<'_> {
    async fn push(&mut self, parts: Vec<(Shard, RecordBatch)>) -> Result<()> {
        for (shard, rows) in parts {
            let (_, mut columns, count) = self.layout.conform(rows)?.into_parts();
            columns.push(Arc::new(Int64Array::from_value(shard.chunk.start(), count)));
            columns.push(Arc::new(UInt32Array::from_value(shard.bucket, count)));
            columns.push(new_null_array(records::field().data_type(), count));
            self.send(columns).await?;
        }
        Ok(())
    }

    async fn report(&mut self, report: Report) -> Result<()> {
        let fields = self.schema.fields().iter();
        let mut columns: Vec<_> = fields.map(|it| new_null_array(it.data_type(), 1)).collect();
        columns.pop();
        columns.push(Arc::new(records::column(&[report])?));
        self.send(columns).await
    }

    async fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

pub(super) async fn receive(
    mut input: Input,
    plan: &WritePlan,
    sink: &mut dyn RowSink,
) -> Result<()> {
    let stored = plan.layout.stored_schema();
    let width = stored.fields().len();
    while let Some(batch) = input.next().await? {
        for report in records::decode(&batch)? {
            sink.report(report).await?;
        }
        let key = &batch.columns()[width..width + 2];
        let chunks = key[0].as_primitive::<Int64Type>();
        let buckets = key[1].as_primitive::<UInt32Type>();
        let mut parts = Vec::new();
        for run in partition(key)?.ranges() {
            if chunks.is_null(run.start) {
                continue;
            }
            let shard = Shard {
                chunk: plan
                    .layout
                    .segment_granularity()
                    .bucket(chunks.value(run.start)),
                bucket: buckets.value(run.start),
            };
            let columns = batch.columns()[..width].iter();
            let columns = columns.map(|it| it.slice(run.start, run.len())).collect();
            parts.push((shard, RecordBatch::try_new(Arc::clone(&stored), columns)?));
        }
        sink.push(parts).await?;
    }
    Ok(())
}
