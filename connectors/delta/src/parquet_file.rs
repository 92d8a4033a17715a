//! One Parquet file of a table, with its columns matched to the table's by the kernel.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Fields, Schema, SchemaRef};
use bytes::Bytes;
use delta_kernel::engine::arrow_utils::{fixup_parquet_read, parquet_read_plan};
use delta_kernel::engine::{reader_options, writer_options};
use delta_kernel::schema::SchemaRef as DeltaSchema;
use ovate_common::{Error, Result};
use ovate_formats::input::{
    decoding, dictionary_columns, guarded, int96_as_microseconds, read_parquet_footer,
};
use ovate_storage::{Location, Storage, block_on, explain};
use parquet::DecodeResult;
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::arrow::push_decoder::ParquetPushDecoderBuilder;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::properties::WriterProperties;

use crate::engine::from_kernel;

/// A file up to this size is fetched in one request.
const SMALL_FILE_BYTES: u64 = 1 << 20;
/// Enough for most footers.
const TAIL_BYTES: u64 = 64 << 10;

pub(crate) struct ParquetFile {
    source: Source,
    metadata: ArrowReaderMetadata,
    group_sizes: Vec<u64>,
    /// The string columns to decode as dictionaries.
    dictionaries: Vec<String>,
}

struct Source {
    location: Location,
    storage: Storage,
    /// The file's last bytes, and where they start.
    tail: Option<(u64, Bytes)>,
}

impl ParquetFile {
    /// `size` is the log's word for it.
    pub(crate) fn open(location: &Location, size: u64, storage: &Storage) -> Result<Self> {
        let mut source = Source {
            location: location.clone(),
            storage: storage.clone(),
            tail: None,
        };
        let start = if size > SMALL_FILE_BYTES {
            size - TAIL_BYTES
        } else {
            0
        };
        let tail = source.fetch(std::slice::from_ref(&(start..size)))?;
        source.tail = tail.into_iter().next().map(|bytes| (start, bytes));
        let metadata = source.footer(size)?;
        let sizes = metadata
            .row_groups()
            .iter()
            .map(|it| it.num_rows().try_into());
        let group_sizes = sizes.collect::<Result<_, _>>();
        Ok(Self {
            group_sizes: group_sizes.map_err(|error| source.damaged(error))?,
            metadata: with_arrow_schema(metadata).map_err(|error| source.damaged(error))?,
            dictionaries: Vec::new(),
            source,
        })
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    pub(crate) fn location(&self) -> &Location {
        &self.source.location
    }

    /// The columns whose every page uses a dictionary.
    pub(crate) fn dictionary_columns(&self) -> Vec<String> {
        let fields = self
            .schema()
            .fields()
            .iter()
            .zip(dictionary_columns(&self.metadata));
        let kept = fields.filter(|(_, uses_one)| *uses_one);
        kept.map(|(field, _)| field.name().clone()).collect()
    }

    /// Has these string columns read as dictionaries.
    pub(crate) fn with_dictionaries(self, names: &[String]) -> Self {
        let dictionaries = names.to_vec();
        Self {
            dictionaries,
            ..self
        }
    }

    fn metadata_to_decode_by(&self) -> Result<ArrowReaderMetadata, ParquetError> {
        if self.dictionaries.is_empty() {
            return Ok(self.metadata.clone());
        }
        let dictionary = DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into());
        let fields = self.schema().fields().iter().map(|field| {
            match *field.data_type() == DataType::Utf8 && self.dictionaries.contains(field.name()) {
                true => Arc::new(field.as_ref().clone().with_data_type(dictionary.clone())),
                false => Arc::clone(field),
            }
        });
        decoded_as(&self.metadata, fields.collect())
    }

    /// The number of rows in each row group.
    pub(crate) fn group_sizes(&self) -> &[u64] {
        &self.group_sizes
    }

    /// Reads the `physical` columns of some row groups, and names them as any `logical` does.
    /// The log's files may have a column for their `url`.
    pub(crate) fn read(
        self,
        physical: &DeltaSchema,
        logical: Option<DeltaSchema>,
        groups: Range<usize>,
        batch_size: usize,
        url: Option<String>,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let (metadata, source) = (self.metadata_to_decode_by(), self.source);
        let metadata = metadata.map_err(|error| source.damaged(error))?;
        let (order, mask) = parquet_read_plan(physical, &self.metadata)
            .map_err(|error| from_kernel(error).at(&source.location))?;
        let mut decoder = ParquetPushDecoderBuilder::new_with_metadata(metadata)
            .with_projection(mask.unwrap_or_else(ProjectionMask::all))
            .with_row_groups(groups.collect())
            .with_batch_size(batch_size)
            .build()
            .map_err(|error| source.damaged(error))?;
        let mut next = move || loop {
            let decoded =
                decoding(|| decoder.try_decode()).map_err(|it| it.at(&source.location))?;
            match decoded.map_err(|it| source.damaged(it))? {
                DecodeResult::NeedsData(ranges) => {
                    let data = source.fetch(&ranges)?;
                    decoder
                        .push_ranges(ranges, data)
                        .map_err(|it| source.damaged(it))?;
                }
                DecodeResult::Data(batch) => {
                    return fixup_parquet_read(
                        batch,
                        &order,
                        None,
                        url.as_deref(),
                        logical.as_ref(),
                    )
                    .map(|batch| Some(batch.into()))
                    .map_err(|error| from_kernel(error).at(&source.location));
                }
                DecodeResult::Finished => return Ok(None),
            }
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }
}

impl Source {
    fn footer(&self, size: u64) -> Result<ParquetMetaData> {
        let fetch = |range| {
            let mut fetched = self.fetch(std::slice::from_ref(&range))?;
            Ok(fetched.pop().unwrap_or_default())
        };
        guarded(&self.location.to_string(), || {
            read_parquet_footer(size, fetch)
        })
    }

    fn fetch(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let in_tail = |range: &Range<u64>| {
            let (start, tail) = self.tail.as_ref()?;
            let offset = |at: u64| usize::try_from(at.checked_sub(*start)?).ok();
            Some(tail.slice_ref(tail.get(offset(range.start)?..offset(range.end)?)?))
        };
        if let Some(held) = ranges.iter().map(in_tail).collect() {
            return Ok(held);
        }
        let (store, path) = self.storage.object(&self.location)?;
        block_on(store.get_ranges(&path, ranges)).map_err(|error| match error {
            object_store::Error::NotFound { .. } => {
                let advice = "the log names this file, and it is gone; if a VACUUM took it, read \
                              a later version";
                Error::failed(advice).at(&self.location)
            }
            other => explain(other, &self.location),
        })
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        let message =
            format!("the file is damaged, or is not the one that the log means ({cause})");
        Error::failed(message).at(&self.location)
    }
}

fn with_arrow_schema(metadata: ParquetMetaData) -> Result<ArrowReaderMetadata, ParquetError> {
    let plain = ArrowReaderMetadata::try_new(Arc::new(metadata), reader_options())?;
    match int96_as_microseconds(&plain) {
        Some(fields) => decoded_as(&plain, fields),
        None => Ok(plain),
    }
}

fn decoded_as(
    plain: &ArrowReaderMetadata,
    fields: Fields,
) -> Result<ArrowReaderMetadata, ParquetError> {
    let options = reader_options().with_schema(Arc::new(Schema::new(fields)));
    ArrowReaderMetadata::try_new(Arc::clone(plain.metadata()), options)
}

/// A writer into memory.
pub(crate) fn writer(schema: SchemaRef) -> Result<ArrowWriter<Vec<u8>>, ParquetError> {
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
    let options = writer_options().with_properties(properties.build());
    ArrowWriter::try_new_with_options(Vec::new(), schema, options)
}

/// The items of something that was opened, or else the one error.
pub(crate) fn flatten<T>(
    opened: Result<impl Iterator<Item = Result<T>>>,
) -> impl Iterator<Item = Result<T>> {
    let (items, error) = match opened {
        Ok(items) => (Some(items), None),
        Err(error) => (None, Some(Err(error))),
    };
    items.into_iter().flatten().chain(error)
}
