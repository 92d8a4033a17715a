//! A column of stored-form rows in memory: as it grows, and once it is complete.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::ScalarBuffer;
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{DataType, Field, Float32Type, Float64Type, Int64Type};

use super::growth::Numbers;
use super::strings::Strings;
use crate::Result;

/// What an Arrow array takes beside its values.
const ARRAY_OVERHEAD: usize = 256;

/// Copies what it is given, so that it keeps no larger batch alive through a slice of it.
pub(super) enum ColumnBuffer {
    Longs(Numbers<Int64Type>),
    Floats(Numbers<Float32Type>),
    Doubles(Numbers<Float64Type>),
    Strings(Box<Strings>),
    /// Complex values and nested columns, with the bytes that they take.
    Chunks(Vec<ArrayRef>, usize),
}

impl ColumnBuffer {
    /// `is_string` tells a string dimension from a nested column that holds strings.
    pub(super) fn new(field: &Field, is_string: bool) -> Self {
        match field.data_type() {
            DataType::Int64 | DataType::Timestamp(..) => Self::Longs(Numbers::new()),
            DataType::Float32 => Self::Floats(Numbers::new()),
            DataType::Float64 => Self::Doubles(Numbers::new()),
            other if is_string => Self::Strings(Box::new(Strings::new(*other != DataType::Utf8))),
            _ => Self::Chunks(Vec::new(), 0),
        }
    }

    pub(super) fn push(&mut self, values: &ArrayRef) -> Result<()> {
        match self {
            Self::Longs(all) => all.push(cast(values, &DataType::Int64)?.as_primitive()),
            Self::Floats(all) => all.push(values.as_primitive()),
            Self::Doubles(all) => all.push(values.as_primitive()),
            Self::Strings(all) => all.push(values)?,
            Self::Chunks(chunks, bytes) => {
                let rows = UInt32Array::from_iter_values(0..values.len() as u32);
                let copy = widen(&take(values, &rows, None)?)?;
                // Twice, since joining the chunks copies them.
                *bytes += 2 * copy.get_buffer_memory_size() + ARRAY_OVERHEAD;
                chunks.push(copy);
            }
        }
        Ok(())
    }

    pub(super) fn memory_used(&self) -> usize {
        match self {
            Self::Longs(all) => all.memory_used(),
            Self::Floats(all) => all.memory_used(),
            Self::Doubles(all) => all.memory_used(),
            Self::Strings(all) => all.memory_used(),
            Self::Chunks(_, bytes) => *bytes,
        }
    }

    /// There must be a row.
    pub(super) fn finish(self) -> Result<Column> {
        Ok(Column::Array(match self {
            Self::Longs(all) => all.finish(),
            Self::Floats(all) => all.finish(),
            Self::Doubles(all) => all.finish(),
            Self::Chunks(chunks, _) => join(&chunks)?,
            Self::Strings(mut all) => {
                all.close();
                return Ok(Column::Strings(all.into()));
            }
        }))
    }
}

/// With 64-bit offsets, since a whole column may pass 2 GiB.
pub(super) fn widen(values: &ArrayRef) -> Result<ArrayRef> {
    Ok(match values.data_type() {
        DataType::Binary => cast(values, &DataType::LargeBinary)?,
        DataType::Utf8 | DataType::Dictionary(..) => cast(values, &DataType::LargeUtf8)?,
        _ => values.clone(),
    })
}

pub(super) fn join(chunks: &[ArrayRef]) -> Result<ArrayRef> {
    let chunks: Vec<_> = chunks.iter().map(AsRef::as_ref).collect();
    Ok(concat(&chunks)?)
}

/// A complete column. Clones share it.
#[derive(Clone)]
pub(super) enum Column {
    Array(ArrayRef),
    Strings(Arc<Strings>),
}

impl Column {
    pub(super) fn select(&self, rows: impl Into<ScalarBuffer<u32>>) -> Selection {
        Selection {
            column: self.clone(),
            rows: rows.into(),
        }
    }
}

/// Some rows of a column in a new order, not yet copied.
pub(super) struct Selection {
    pub(super) column: Column,
    pub(super) rows: ScalarBuffer<u32>,
}

impl Selection {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn slice(&self, range: Range<usize>) -> Self {
        let rows = self.rows.slice(range.start, range.len());
        self.column.select(rows)
    }

    /// The rows, in a form that [`ColumnBuffer::push`] takes.
    pub(super) fn to_arrow(&self) -> Result<ArrayRef> {
        match &self.column {
            Column::Array(all) => Ok(take(all, &UInt32Array::new(self.rows.clone(), None), None)?),
            Column::Strings(all) => all.to_arrow(&self.rows),
        }
    }

    /// Roughly what a row takes in Arrow, judged from a sample.
    pub(super) fn bytes_per_row(&self) -> usize {
        const SAMPLE: usize = 256;
        match &self.column {
            Column::Array(all) => {
                let bytes = all.to_data().get_slice_memory_size();
                bytes.unwrap_or(all.get_buffer_memory_size()) / all.len().max(1)
            }
            Column::Strings(all) => {
                let sample = self.rows.iter().step_by(self.len() / SAMPLE + 1);
                let count = sample.len().max(1);
                sample.map(|&row| all.row_bytes(row)).sum::<usize>() / count
            }
        }
    }
}
