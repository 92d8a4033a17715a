//! Reads a Parquet footer, and checks its counts and offsets before any reader relies on them.
//!
//! A file ends with the footer, its length as four little-endian bytes, and `PAR1`.

use std::ops::Range;

use bytes::Bytes;
use ovate_common::{Error, ErrorKind, Result};
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, FooterTail, ParquetMetaData, ParquetMetaDataReader,
};

use super::thrift::needed_fields;
use crate::input::decoding;

const TAIL_BYTES: usize = 8;
/// Readers allocate a batch of fixed-length values at once, so longer ones must be in the file.
const TRUSTED_VALUE_BYTES: i64 = 64 << 10;

/// Reads the footer of a Parquet file of `size` bytes, without its statistics.
///
/// `fetch` returns a range of the file.
///
/// # Errors
///
/// Fails if `fetch` does, or if the footer is malformed or contradicts itself.
pub fn read_parquet_footer(
    size: u64,
    fetch: impl Fn(Range<u64>) -> Result<Bytes>,
) -> Result<ParquetMetaData> {
    let end = size.checked_sub(TAIL_BYTES as u64).ok_or_else(no_footer)?;
    let tail = fetch(end..size)?;
    let tail = tail.first_chunk::<TAIL_BYTES>().ok_or_else(no_footer)?;
    let tail = FooterTail::try_new(tail).map_err(|_| no_footer())?;
    if tail.is_encrypted_footer() {
        return Err(Error::new(
            ErrorKind::Unsupported,
            "the file is encrypted; save a copy without Parquet encryption",
        ));
    }
    let start = end.checked_sub(tail.metadata_length() as u64);
    let start = start.filter(|start| *start < end).ok_or_else(no_footer)?;
    let footer = needed_fields(&fetch(start..end)?).map_err(undecodable)?;
    let metadata =
        decoding(|| ParquetMetaDataReader::decode_metadata(&footer))?.map_err(undecodable)?;

    let rows = count_rows(&metadata, start)?;
    match metadata.file_metadata().num_rows() {
        total if total == rows => Ok(metadata),
        // Some writers leave the total at 0. No row is missing then.
        total if total < rows => Ok(with_total(&metadata, rows)),
        total => Err(damaged(format!(
            "it counts {total} rows, and its row groups hold {rows}"
        ))),
    }
}

/// Adds up the row groups, after checking each against its columns.
fn count_rows(metadata: &ParquetMetaData, data_end: u64) -> Result<i64> {
    let mut total = 0i64;
    for (group, number) in metadata.row_groups().iter().zip(1..) {
        let rows = group.num_rows();
        for chunk in group.columns() {
            if let Some(problem) = chunk_problem(chunk, rows, data_end) {
                let column = crate::input::excerpt(chunk.column_path().string().as_bytes());
                return Err(damaged(format!(
                    "column `{column}` of row group {number} {problem}"
                )));
            }
        }
        let sum = total.checked_add(rows).filter(|_| rows >= 0);
        total = sum.ok_or_else(|| damaged(format!("row group {number} counts {rows} rows")))?;
    }
    Ok(total)
}

fn chunk_problem(chunk: &ColumnChunkMetaData, rows: i64, data_end: u64) -> Option<String> {
    let (values, column) = (chunk.num_values(), chunk.column_descr());
    // Nulls and empty lists count as values.
    let has_lists = column.max_rep_level() > 0 && rows > 0;
    if values < rows || (values > rows && !has_lists) {
        return Some(format!("has {values} values for {rows} rows"));
    }
    let start = chunk
        .dictionary_page_offset()
        .unwrap_or(chunk.data_page_offset());
    let (start, length) = (i128::from(start), i128::from(chunk.compressed_size()));
    if start < 0 || length < 0 || start + length > i128::from(data_end) {
        return Some("lies outside the file".to_owned());
    }
    let value_bytes = i64::from(column.type_length());
    (value_bytes > TRUSTED_VALUE_BYTES.max(chunk.uncompressed_size()))
        .then(|| format!("is too short for values of {value_bytes} bytes"))
}

/// Readers cut their batches to the total, so with a total of 0 they would read nothing.
fn with_total(metadata: &ParquetMetaData, rows: i64) -> ParquetMetaData {
    let file = metadata.file_metadata();
    let file = FileMetaData::new(
        file.version(),
        rows,
        None,
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        None,
    );
    ParquetMetaData::new(file, metadata.row_groups().to_vec())
}

fn no_footer() -> Error {
    Error::new(
        ErrorKind::Corrupt,
        "it has no Parquet footer; is the file cut short?",
    )
}

fn undecodable(error: ParquetError) -> Error {
    match error {
        ParquetError::General(problem) => damaged(problem),
        other => damaged(other.to_string()),
    }
}

fn damaged(problem: String) -> Error {
    Error::new(
        ErrorKind::Corrupt,
        format!("its Parquet footer is damaged: {problem}; copy or export the file again"),
    )
}
