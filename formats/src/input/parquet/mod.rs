//! Parquet files, split between row groups, and inside them when there are too few.

mod footer;
mod int96;
mod thrift;

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema};
pub use footer::read_parquet_footer;
pub use int96::int96_as_microseconds;
use ovate_common::{Error, Result};
use ovate_segment::ColumnType;
use ovate_storage::Storage;
use parquet::DecodeResult;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderBuilder, ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::arrow::push_decoder::{ParquetPushDecoder, ParquetPushDecoderBuilder};
use parquet::basic::{ConvertedType, Encoding, LogicalType};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::reader::{ChunkReader, Length};
use serde::{Deserialize, Serialize};

use super::source::Source;
use super::union::{Column, UUID_EXTENSION};
use super::{Batches, Part, Piece, ReadRequest, Survey, Surveyor, decoding};
use crate::output::plain_field;

/// Some of a file's rows, counted from its first.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ParquetPart {
    rows: Range<u64>,
}

pub(super) fn survey(file: &Surveyor) -> Result<Survey> {
    let Surveyor {
        source, storage, ..
    } = file;
    let metadata = match source.is_fetched() {
        true => fetch_metadata(source, storage)?,
        false => read_metadata(&source.seekable(storage)?)?,
    };
    let fields = arrow_fields(&metadata);
    let ends = row_group_ends(metadata.metadata())?;
    let total = ends.last().copied().unwrap_or(0);
    let pieces = if source.is_compressed() {
        1
    } else {
        file.pieces
    };
    // A reader of part of a remote row group would fetch all of it.
    let between_groups = source.is_fetched() || ends.len() as u64 >= pieces * 2;
    let mut cuts: Vec<u64> = (0..=pieces)
        .map(|piece| share(total, piece, pieces))
        .collect();
    if between_groups && total > 0 {
        for cut in &mut cuts[1..] {
            *cut = ends[ends.partition_point(|end| end < cut)];
        }
    }
    cuts.dedup();
    let pieces = cuts.windows(2).map(|pair| Piece {
        part: Part::Parquet(ParquetPart {
            rows: pair[0]..pair[1],
        }),
        bytes: share(source.size, pair[1] - pair[0], total),
        rows: Some(pair[1] - pair[0]),
    });
    let dictionaries = dictionary_columns(&metadata);
    let columns = fields.iter().zip(dictionaries);
    Ok(Survey {
        columns: columns
            .map(|(field, dictionary)| Column::typed(field, dictionary))
            .collect(),
        pieces: pieces.collect(),
        warnings: Vec::new(),
    })
}

fn share(amount: u64, part: u64, whole: u64) -> u64 {
    (u128::from(amount) * u128::from(part) / u128::from(whole)) as u64
}

impl ParquetPart {
    pub(super) fn rows_before(&self) -> u64 {
        self.rows.start
    }

    pub(super) fn read(
        &self,
        source: &Source,
        request: &ReadRequest,
        storage: &Storage,
    ) -> Result<Batches<RecordBatch>> {
        if source.is_fetched() {
            let metadata = as_requested(fetch_metadata(source, storage)?, request)?;
            let builder = ParquetPushDecoderBuilder::new_with_metadata(metadata);
            let builder = self.select(builder, request)?;
            let mut decoder = decoding(|| builder.build())??;
            let (source, storage) = (source.clone(), storage.clone());
            let next = move || fetch_batch(&mut decoder, &source, &storage).transpose();
            return Ok(Box::new(std::iter::from_fn(next)));
        }
        let file = source.seekable(storage)?;
        let metadata = as_requested(read_metadata(&file)?, request)?;
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
        let builder = self.select(builder, request)?;
        let mut reader = decoding(|| builder.build())??;
        let mut next =
            move || -> Result<Option<RecordBatch>> { Ok(decoding(|| reader.next())?.transpose()?) };
        Ok(Box::new(std::iter::from_fn(move || next().transpose())))
    }

    fn select<T>(
        &self,
        builder: ArrowReaderBuilder<T>,
        request: &ReadRequest,
    ) -> Result<ArrowReaderBuilder<T>> {
        let Range { start, end } = self.rows;
        let ends = row_group_ends(builder.metadata())?;
        let first = ends.partition_point(|&group_end| group_end <= start);
        let past = ends
            .len()
            .min(ends.partition_point(|&group_end| group_end < end) + 1);
        let skipped = start - ends[..first].last().unwrap_or(&0);
        let wanted = request.columns_of(builder.schema());
        let projection = ProjectionMask::roots(builder.parquet_schema(), wanted);
        let builder = builder
            .with_projection(projection)
            .with_batch_size(request.batch_size)
            .with_row_groups((first..past).collect());
        Ok(match skipped == 0 && ends.contains(&end) {
            true => builder,
            false => builder
                .with_offset(skipped as usize)
                .with_limit((end - start) as usize),
        })
    }
}

fn read_metadata(file: &File) -> Result<ArrowReaderMetadata> {
    with_arrow_schema(read_parquet_footer(file.len(), |range| {
        let length = (range.end - range.start) as usize;
        file.get_bytes(range.start, length).map_err(Error::from)
    })?)
}

fn fetch_metadata(source: &Source, storage: &Storage) -> Result<ArrowReaderMetadata> {
    with_arrow_schema(read_parquet_footer(source.size, |range| {
        let mut fetched = source.fetch(std::slice::from_ref(&range), storage)?;
        Ok(fetched.pop().unwrap_or_default())
    })?)
}

fn fetch_batch(
    decoder: &mut ParquetPushDecoder,
    source: &Source,
    storage: &Storage,
) -> Result<Option<RecordBatch>> {
    loop {
        match decoding(|| decoder.try_decode())?? {
            DecodeResult::NeedsData(ranges) => {
                let data = source.fetch(&ranges, storage)?;
                decoder.push_ranges(ranges, data)?;
            }
            DecodeResult::Data(batch) => return Ok(Some(batch)),
            DecodeResult::Finished => return Ok(None),
        }
    }
}

fn with_arrow_schema(metadata: ParquetMetaData) -> Result<ArrowReaderMetadata> {
    let (metadata, options) = (Arc::new(metadata), ArrowReaderOptions::new());
    let metadata = decoding(|| ArrowReaderMetadata::try_new(metadata, options))??;
    match int96_as_microseconds(&metadata) {
        Some(fields) => decoded_as(&metadata, fields),
        None => Ok(metadata),
    }
}

fn decoded_as(metadata: &ArrowReaderMetadata, fields: Fields) -> Result<ArrowReaderMetadata> {
    let schema = Schema::new_with_metadata(fields, metadata.schema().metadata().clone());
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
    let footer = Arc::clone(metadata.metadata());
    decoding(|| ArrowReaderMetadata::try_new(footer, options))?.map_err(Error::from)
}

/// The file's fields, with what only Parquet's own types say: JSON, enums and UUIDs.
fn arrow_fields(metadata: &ArrowReaderMetadata) -> Vec<FieldRef> {
    let roots = metadata.parquet_schema().root_schema().get_fields();
    let fields = metadata.schema().fields().iter().zip(roots);
    let fields = fields.map(|(field, root)| {
        let (field, info) = (Field::clone(field), root.get_basic_info());
        Arc::new(match (info.converted_type(), field.data_type()) {
            (ConvertedType::JSON, DataType::Utf8) => ColumnType::json()
                .field(field.name(), false)
                .with_nullable(field.is_nullable()),
            (ConvertedType::ENUM, DataType::Binary) => field.with_data_type(DataType::Utf8),
            _ if info.logical_type_ref() == Some(&LogicalType::Uuid) => {
                let label = ("ARROW:extension:name".into(), UUID_EXTENSION.into());
                field.with_metadata([label].into())
            }
            _ => field,
        })
    });
    fields.collect()
}

/// Has strings decoded straight into the form that was asked for.
fn as_requested(
    metadata: ArrowReaderMetadata,
    request: &ReadRequest,
) -> Result<ArrowReaderMetadata> {
    let holds_strings = |field: &FieldRef| *plain_field(field).data_type() == DataType::Utf8;
    let fields = arrow_fields(&metadata)
        .into_iter()
        .zip(metadata.schema().fields());
    let fields = fields.map(|(field, stored)| {
        match request.schema.fields().find(field.name()) {
            // An enum is decoded as bytes, and cast afterwards.
            _ if *stored.data_type() == DataType::Binary => stored.clone(),
            Some((_, wanted)) if holds_strings(&field) && holds_strings(wanted) => Arc::new(
                field
                    .as_ref()
                    .clone()
                    .with_data_type(wanted.data_type().clone()),
            ),
            _ => field,
        }
    });
    decoded_as(&metadata, fields.collect())
}

/// For each row group, the number of rows up to its end.
fn row_group_ends(metadata: &ParquetMetaData) -> Result<Vec<u64>> {
    let mut total = 0u64;
    let ends = metadata.row_groups().iter().map(|group| {
        total = total.checked_add(group.num_rows().try_into().ok()?)?;
        Some(total)
    });
    ends.collect::<Option<_>>()
        .ok_or_else(|| Error::failed("its footer's row counts are damaged"))
}

/// For each top-level column, whether all of its pages use a dictionary.
pub fn dictionary_columns(metadata: &ArrowReaderMetadata) -> Vec<bool> {
    let uses_dictionary = |chunk: &ColumnChunkMetaData| {
        chunk.page_encoding_stats_mask().is_some_and(|pages| {
            pages.is_only(Encoding::RLE_DICTIONARY) || pages.is_only(Encoding::PLAIN_DICTIONARY)
        })
    };
    let leaves = metadata.parquet_schema();
    let mut roots = vec![true; leaves.root_schema().get_fields().len()];
    for group in metadata.metadata().row_groups() {
        for (leaf, chunk) in group.columns().iter().enumerate() {
            roots[leaves.get_column_root_idx(leaf)] &= uses_dictionary(chunk);
        }
    }
    roots
}
