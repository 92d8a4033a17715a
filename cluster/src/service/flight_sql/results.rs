//! Rows as Flight's messages, in types and sizes that every client takes.

use std::sync::Arc;

use arrow_flight::{FlightData, IpcMessage, SchemaAsIpc};
use bytes::Bytes;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteOptions};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ovate_common::Result;
use ovate_proto::job_event::Event;
use ovate_proto::{JobState, JobStatus};
use ovate_segment::{DRUID_AGGREGATOR_KEY, DRUID_SHAPE_KEY};
use tonic::{Code, Status};

use super::{Replies, brief_status, status};

/// Unless told otherwise, a gRPC client refuses a message of more than 4 MiB.
const MAX_MESSAGE_BYTES: usize = 3 << 20;

/// The messages of a job's result. They end in an error unless the job has succeeded.
pub(super) fn of_job(events: BoxStream<'static, Event>) -> Replies<FlightData> {
    let messages = stream::try_unfold(events, |mut events| async move {
        let messages = match events.next().await {
            Some(Event::Schema(bytes)) => columns_in(&bytes),
            Some(Event::Rows(bytes)) => rows_in(&bytes),
            Some(Event::Ended(job)) => return outcome(job).map(|()| None),
            Some(_) => Ok(Vec::new()),
            None => {
                return Err(Status::unavailable(
                    "the coordinator stopped leading; run the query again",
                ));
            }
        };
        let messages = stream::iter(messages.map_err(status)?).map(Ok);
        Ok(Some((messages, events)))
    });
    messages.try_flatten().boxed()
}

/// The messages of a listing, whose schema the protocol fixes.
pub(super) fn of_listing(rows: &RecordBatch) -> Result<Vec<FlightData>> {
    let mut messages = vec![schema_message(rows.schema_ref())];
    encode_rows(rows, &mut messages)?;
    Ok(messages)
}

fn outcome(job: JobStatus) -> Result<(), Status> {
    let state = job.state();
    let failure = job.failure.unwrap_or_default();
    let code = match state {
        JobState::Succeeded => return Ok(()),
        JobState::Cancelled => Code::Cancelled,
        _ if failure.usage => Code::InvalidArgument,
        _ => Code::Unknown,
    };
    Err(brief_status(code, failure.message))
}

fn columns_in(ipc_stream: &[u8]) -> Result<Vec<FlightData>> {
    let schema = StreamReader::try_new(ipc_stream, None)?.schema();
    Ok(vec![schema_message(&plain_schema(&schema))])
}

fn rows_in(ipc_stream: &[u8]) -> Result<Vec<FlightData>> {
    let mut messages = Vec::new();
    for rows in StreamReader::try_new(ipc_stream, None)? {
        encode_rows(&plain_rows(&rows?)?, &mut messages)?;
    }
    Ok(messages)
}

fn schema_message(schema: &Schema) -> FlightData {
    SchemaAsIpc::new(schema, &IpcWriteOptions::default()).into()
}

pub(super) fn encode_schema(schema: &Schema) -> Result<Bytes> {
    let IpcMessage(bytes) = SchemaAsIpc::new(schema, &IpcWriteOptions::default()).try_into()?;
    Ok(bytes)
}

/// Splits `rows` into messages by their encoded size. Arrow's own encoder assumes that all rows are equally long.
fn encode_rows(rows: &RecordBatch, messages: &mut Vec<FlightData>) -> Result<()> {
    let (_no_dictionaries, encoded) = IpcDataGenerator::default().encode(
        rows,
        &mut DictionaryTracker::new(false),
        &IpcWriteOptions::default(),
        &mut Default::default(),
    )?;
    let bytes = encoded.ipc_message.len() + encoded.arrow_data.len();
    let length = rows.num_rows();
    if bytes <= MAX_MESSAGE_BYTES || length <= 1 {
        messages.push(encoded.into());
        return Ok(());
    }
    drop(encoded);
    let step = length.div_ceil(bytes.div_ceil(MAX_MESSAGE_BYTES / 2));
    for start in (0..length).step_by(step) {
        encode_rows(&rows.slice(start, step.min(length - start)), messages)?;
    }
    Ok(())
}

fn plain_rows(rows: &RecordBatch) -> Result<RecordBatch> {
    let schema = Arc::new(plain_schema(rows.schema_ref()));
    let columns = rows.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    let columns = columns.collect::<Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        schema, columns, &options,
    )?)
}

/// Every column is nullable, so that two plans of one query agree.
pub(super) fn plain_schema(schema: &Schema) -> Schema {
    let fields = schema.fields().iter().map(plain_field);
    Schema::new(Vec::from_iter(fields.map(|it| it.with_nullable(true))))
}

fn plain_field(field: &FieldRef) -> Field {
    let mut field = Field::clone(field).with_data_type(plain_type(field.data_type()));
    // A result gets these labels only when it runs, and must equal the schema that was announced.
    for label in [DRUID_AGGREGATOR_KEY, DRUID_SHAPE_KEY] {
        field.metadata_mut().remove(label);
    }
    field
}

/// The same values without dictionaries, views and the newer types, which JDBC cannot read.
pub(super) fn plain_type(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => plain_type(values),
        RunEndEncoded(_, values) => plain_type(values.data_type()),
        Utf8View | LargeUtf8 => Utf8,
        BinaryView | LargeBinary => Binary,
        Float16 => Float32,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            List(plain_field(item).into())
        }
        FixedSizeList(item, _) => List(plain_field(item).into()),
        Struct(fields) => Struct(fields.iter().map(plain_field).collect()),
        Map(entries, sorted) => Map(plain_field(entries).into(), *sorted),
        other => other.clone(),
    }
}
