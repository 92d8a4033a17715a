//! Parquet and Arrow IPC. Both keep the fields' metadata, and so `druid.type`.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef};
use arrow::ipc::writer::{FileWriter, StreamWriter};
use ovate_common::Result;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::Sink;

/// A row group is held in memory until it is full.
const ROW_GROUP_BYTES: usize = 64 << 20;

pub(super) struct ColumnarWriter {
    schema: SchemaRef,
    encoder: Encoder,
}

enum Encoder {
    Parquet(Box<ArrowWriter<Sink>>),
    File(Box<FileWriter<Sink>>),
    Stream(Box<StreamWriter<Sink>>),
}

impl ColumnarWriter {
    pub(super) fn parquet(schema: &Schema, sink: Sink) -> Result<Self> {
        let schema = plain_schema(schema);
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_bytes(Some(ROW_GROUP_BYTES))
            .build();
        let writer = ArrowWriter::try_new(sink, schema.clone(), Some(properties))?;
        let encoder = Encoder::Parquet(Box::new(writer));
        Ok(Self { schema, encoder })
    }

    pub(super) fn file(schema: &Schema, sink: Sink) -> Result<Self> {
        let schema = plain_schema(schema);
        let encoder = Encoder::File(Box::new(FileWriter::try_new(sink, &schema)?));
        Ok(Self { schema, encoder })
    }

    /// A stream may replace a dictionary, so columns go out as they are.
    pub(super) fn stream(schema: &SchemaRef, sink: Sink) -> Result<Self> {
        let schema = Arc::new(crate::shape_label::on_schema(schema));
        let encoder = Encoder::Stream(Box::new(StreamWriter::try_new(sink, &schema)?));
        Ok(Self { schema, encoder })
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.columns().iter().zip(self.schema.fields());
        let columns = columns.map(|(array, field)| cast(array, field.data_type()));
        let batch = RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns.collect::<Result<_, _>>()?,
            &RecordBatchOptions::new().with_row_count(Some(batch.num_rows())),
        )?;
        match &mut self.encoder {
            Encoder::Parquet(writer) => writer.write(&batch)?,
            Encoder::File(writer) => writer.write(&batch)?,
            Encoder::Stream(writer) => writer.write(&batch)?,
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Sink> {
        Ok(match self.encoder {
            Encoder::Parquet(mut writer) => {
                // `into_inner` alone would hide the kind of a failure to flush.
                writer.flush()?;
                writer.sync()?;
                writer.into_inner()?
            }
            Encoder::File(writer) => writer.into_inner()?,
            Encoder::Stream(writer) => writer.into_inner()?,
        })
    }
}

/// Files get neither dictionaries, which an IPC file cannot replace from one segment to the next,
/// nor views, which older readers refuse.
fn plain_schema(schema: &Schema) -> SchemaRef {
    let fields: Fields = schema.fields().iter().map(plain_field).collect();
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

/// The same field, in the simplest Arrow type that holds its values.
pub(crate) fn plain_field(field: &FieldRef) -> FieldRef {
    let data_type = plain_type(field.data_type());
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

fn plain_type(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => plain_type(values),
        Utf8View | LargeUtf8 => Utf8,
        BinaryView | LargeBinary => Binary,
        List(item) | LargeList(item) | FixedSizeList(item, _) => List(plain_field(item)),
        Struct(members) => Struct(members.iter().map(plain_field).collect()),
        other => other.clone(),
    }
}
