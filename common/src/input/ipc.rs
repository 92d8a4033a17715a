//! Arrow IPC files and streams. Each is one split.

use std::io::BufReader;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};

use super::source::Source;
use super::union::Column;
use super::{Batches, Part, Piece, ReadRequest, Survey, Surveyor};
use crate::storage::Storage;
use crate::{Error, Result};

pub(super) fn survey(file: &Surveyor, is_file: bool) -> Result<Survey> {
    let Surveyor {
        source, storage, ..
    } = file;
    let (schema, part) = if is_file {
        let reader = FileReader::try_new(source.seekable(storage)?, None);
        (reader.map_err(unreadable)?.schema(), Part::ArrowFile)
    } else {
        let reader = StreamReader::try_new(source.open(storage)?, None);
        (reader.map_err(unreadable)?.schema(), Part::ArrowStream)
    };
    let columns = schema.fields().iter().map(|field| {
        let dictionary = matches!(field.data_type(), DataType::Dictionary(..));
        Column::typed(field, dictionary)
    });
    Ok(Survey {
        columns: columns.collect(),
        pieces: vec![Piece {
            part,
            bytes: source.size,
            rows: None,
        }],
        warnings: Vec::new(),
    })
}

pub(super) fn read_file(
    source: &Source,
    request: &ReadRequest,
    storage: &Storage,
) -> Result<Batches<RecordBatch>> {
    let file = source.seekable(storage)?;
    let schema = FileReader::try_new(&file, None)
        .map_err(unreadable)?
        .schema();
    let projection = wanted_columns(&schema, request);
    let reader = FileReader::try_new_buffered(file, Some(projection)).map_err(unreadable)?;
    Ok(sliced(reader, request.batch_size))
}

pub(super) fn read_stream(
    source: &Source,
    request: &ReadRequest,
    storage: &Storage,
) -> Result<Batches<RecordBatch>> {
    let reader = StreamReader::try_new(BufReader::new(source.open(storage)?), None);
    Ok(sliced(reader.map_err(unreadable)?, request.batch_size))
}

/// The indexes of the file's columns that the request names.
pub(super) fn wanted_columns(schema: &Schema, request: &ReadRequest) -> Vec<usize> {
    let is_wanted = |&index: &usize| {
        request
            .schema
            .fields()
            .find(schema.field(index).name())
            .is_some()
    };
    (0..schema.fields().len()).filter(is_wanted).collect()
}

fn sliced(
    batches: impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
    size: usize,
) -> Batches<RecordBatch> {
    Box::new(batches.flat_map(move |batch| {
        match batch {
            Ok(batch) => (0..batch.num_rows())
                .step_by(size)
                .map(|start| Ok(batch.slice(start, size.min(batch.num_rows() - start))))
                .collect(),
            Err(error) => vec![Err(unreadable(error))],
        }
    }))
}

fn unreadable(error: ArrowError) -> Error {
    let error = Error::from(error);
    Error::new(
        error.kind(),
        format!("cannot read it as Arrow ({error}); is it cut short?"),
    )
}
