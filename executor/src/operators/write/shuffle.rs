//! Stored rows on their way to the task that builds their shard.
//!
//! After the stored columns come the chunk's start, the bucket, the sender, and a record. A row
//! with a record is a [`Report`], and has nothing else. Both ends count each sender's rows, so that
//! the coordinator can tell whether the shuffle lost or repeated any.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, UInt32Array, UInt64Array, new_null_array,
};
use datafusion::arrow::compute::partition;
use datafusion::arrow::datatypes::{
    DataType, Field, Int64Type, Schema, SchemaRef, UInt32Type, UInt64Type,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use ovate_common::Result;
use ovate_segment::Layout;
use uuid::Uuid;

use super::{Report, RowSink, Shard, WritePlan};
use crate::records;
use crate::task::{Input, Task};

const ADDED_COLUMNS: usize = 4;

pub(super) fn schema(layout: &Layout) -> SchemaRef {
    let stored = layout.stored_schema();
    let stored = stored
        .fields()
        .iter()
        .map(|it| Field::clone(it).with_nullable(true));
    let added: [_; ADDED_COLUMNS] = [
        Field::new("__ovate_chunk", DataType::Int64, true),
        Field::new("__ovate_bucket", DataType::UInt32, true),
        Field::new("__ovate_sender", DataType::UInt64, true),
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
    /// Tells this attempt's rows from those of every other.
    id: u64,
    rows_sent: u64,
}

impl<'a> Sender<'a> {
    pub(super) fn new(plan: &'a WritePlan, task: &'a Task) -> Self {
        let layout = &plan.layout;
        let schema = schema(layout);
        Self {
            layout,
            schema,
            task,
            id: Uuid::new_v4().as_u64_pair().1,
            rows_sent: 0,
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
            columns.push(Arc::new(UInt64Array::from_value(self.id, count)));
            columns.push(new_null_array(records::field().data_type(), count));
            self.rows_sent += count as u64;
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

    async fn finish(mut self: Box<Self>) -> Result<()> {
        let (sender, rows) = (self.id, self.rows_sent);
        self.report(Report::Sent { sender, rows }).await
    }
}

pub(super) async fn receive(
    mut input: Input,
    plan: &WritePlan,
    sink: &mut dyn RowSink,
) -> Result<()> {
    let stored = plan.layout.stored_schema();
    let width = stored.fields().len();
    let mut received = BTreeMap::new();
    while let Some(batch) = input.next().await? {
        let sender_column = &batch.columns()[width + 2..width + 3];
        let senders = sender_column[0].as_primitive::<UInt64Type>();
        for run in partition(sender_column)?.ranges() {
            if senders.is_valid(run.start) {
                *received.entry(senders.value(run.start)).or_insert(0) += run.len() as u64;
            }
        }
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
    let received = received.into_iter().collect();
    sink.report(Report::Received(received)).await
}
