//! Compares what Ovate returns with what is in the input, as the `parquet` crate reads it.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::BufReader;
use std::path::Path;
use std::process::{Command, Stdio};

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type};
use arrow::ipc::reader::StreamReader;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::Result;

pub(crate) type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;

/// Stands for a set of rows, whatever the order of the rows and the columns.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Digest {
    pub(crate) rows: u64,
    sum: u64,
}

impl Digest {
    pub(crate) fn of(batches: Batches) -> Result<Self> {
        let mut digest = Self::default();
        for batch in batches {
            let batch = batch?;
            let mut rows = vec![0u64; batch.num_rows()];
            for (field, column) in batch.schema().fields().iter().zip(batch.columns()) {
                let name = hash(field.name().replace("__time", "ts"));
                for (row, value) in rows.iter_mut().zip(value_hashes(column)?) {
                    *row = row.wrapping_add(value.wrapping_mul(name | 1));
                }
            }
            digest.rows += rows.len() as u64;
            digest.sum = rows.iter().map(hash).fold(digest.sum, u64::wrapping_add);
        }
        Ok(digest)
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// A list counts as its items in any order, since Druid sorts them.
fn value_hashes(column: &ArrayRef) -> Result<Vec<u64>> {
    Ok(match column.data_type() {
        DataType::Int64 | DataType::Timestamp(..) => {
            let values = cast(column, &DataType::Int64)?;
            values
                .as_primitive::<Int64Type>()
                .iter()
                .map(hash)
                .collect()
        }
        DataType::Float64 => {
            let values = column.as_primitive::<Float64Type>().iter();
            values.map(|value| hash(value.map(f64::to_bits))).collect()
        }
        DataType::List(_) => {
            let lists = column.as_list::<i32>();
            let items = value_hashes(lists.values())?;
            let ranges = lists
                .offsets()
                .windows(2)
                .map(|ends| ends[0] as usize..ends[1] as usize);
            ranges
                .map(|range| items[range].iter().copied().fold(0, u64::wrapping_add))
                .collect()
        }
        _ => cast(column, &DataType::Utf8)?
            .as_string::<i32>()
            .iter()
            .map(hash)
            .collect(),
    })
}

pub(crate) fn parquet_batches(path: &Path) -> Result<Batches<'static>> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?.build()?;
    Ok(Box::new(reader.map(|batch| Ok(batch?))))
}

/// Hands `consume` the Arrow stream that a command prints.
pub(crate) fn with_output<T>(
    command: &mut Command,
    consume: impl FnOnce(Batches) -> Result<T>,
) -> Result<T> {
    let mut child = command.stdout(Stdio::piped()).spawn()?;
    let output = BufReader::new(child.stdout.take().ok_or("no output")?);
    let outcome = StreamReader::try_new(output, None)
        .map_err(Into::into)
        .and_then(|reader| consume(Box::new(reader.map(|batch| Ok(batch?)))));
    match child.wait()?.success() {
        true => outcome,
        false => Err(format!("failed: {command:?}").into()),
    }
}

pub(crate) fn expect_digest(command: &mut Command, expected: Digest) -> Result<()> {
    let found = with_output(command, Digest::of)?;
    ensure(
        found == expected,
        &format!("expected {expected:?}, and read {found:?}"),
    )
}

pub(crate) fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    match holds {
        true => Ok(()),
        false => Err(format!("wrong result: {otherwise}").into()),
    }
}

/// A column of a batch, in the given type.
pub(crate) fn column(batch: &RecordBatch, name: &str, data_type: &DataType) -> Result<ArrayRef> {
    let found = batch
        .column_by_name(name)
        .ok_or(format!("no column `{name}`"))?;
    Ok(cast(found, data_type)?)
}
