//! One batch of input, as aggregators see it.

use std::fmt::Display;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::nullif;
use arrow::datatypes::{DataType, Field};

use super::coerce::{Reject, Source};
use super::number::{Number, NumberText};
use super::{RejectedRow, nulls};
use crate::{ColumnType, Error, Layout, Result, TIME_COLUMN};

/// A batch of input rows, whose columns go by the names in the spec.
///
/// The typed getters convert as Druid does. A value that does not fit rejects its row.
pub struct InputRows<'a> {
    layout: &'a Layout,
    batch: &'a RecordBatch,
    time: Int64Array,
    pub(super) rejected: Vec<RejectedRow>,
}

impl<'a> InputRows<'a> {
    pub(super) fn new(layout: &'a Layout, batch: &'a RecordBatch, time: Int64Array) -> Self {
        Self {
            layout,
            batch,
            time,
            rejected: Vec::new(),
        }
    }

    /// The number of rows.
    pub fn num_rows(&self) -> usize {
        self.batch.num_rows()
    }

    /// The field of a column. `__time` is each row's time in milliseconds, before truncation.
    pub fn field(&self, name: &str) -> Result<Field> {
        if name == TIME_COLUMN {
            return Ok(Field::new(name, DataType::Int64, true));
        }
        Ok(input_column(self.layout, self.batch, name)?.0.clone())
    }

    /// A column as it came, in any Arrow type.
    pub fn column(&self, name: &str) -> Result<ArrayRef> {
        if name == TIME_COLUMN {
            return Ok(Arc::new(self.time.clone()));
        }
        Ok(input_column(self.layout, self.batch, name)?.1.clone())
    }

    /// A column as longs. Fractions are dropped.
    pub fn longs(&mut self, name: &str) -> Result<Int64Array> {
        self.numbers(name)
    }

    /// A column as floats.
    pub fn floats(&mut self, name: &str) -> Result<Float32Array> {
        self.numbers(name)
    }

    /// A column as doubles.
    pub fn doubles(&mut self, name: &str) -> Result<Float64Array> {
        self.numbers(name)
    }

    /// A column as one string in each row. Numbers are printed as Java prints them.
    pub fn strings(&mut self, name: &str) -> Result<StringArray> {
        self.convert(name, Source::strings)
    }

    /// A column as a list of strings in each row. A single value is a list of one.
    pub fn string_lists(&mut self, name: &str) -> Result<ListArray> {
        self.convert(name, |source, reject| {
            source.lists(&ColumnType::String, reject)
        })
    }

    /// A column of serialised values, which came as bytes or as base64. Empty ones are null.
    pub fn stored(&mut self, name: &str) -> Result<BinaryArray> {
        let stored = self.convert(name, Source::bytes)?;
        let is_empty = BooleanArray::from_unary(&stored, <[u8]>::is_empty);
        Ok(nullif(&stored, &is_empty)?.as_binary().clone())
    }

    /// Marks a row as bad: it reaches no metric and no segment.
    pub fn reject(&mut self, row: usize, reason: impl Display) {
        let reason = reason.to_string();
        self.rejected.push(RejectedRow { row, reason });
    }

    pub(crate) fn numbers<T: Number>(&mut self, name: &str) -> Result<PrimitiveArray<T>> {
        let numbers = self.convert(name, |source, reject| {
            source.numbers(NumberText::Lenient, reject)
        })?;
        if self.layout.spec.default_for_null {
            return Ok(nulls::zero_for_null(&numbers));
        }
        Ok(numbers)
    }

    pub(crate) fn has_default_for_null(&self) -> bool {
        self.layout.spec.default_for_null
    }

    pub(crate) fn source(&self, name: &str) -> Result<Source> {
        Source::new(&self.field(name)?, &self.column(name)?)
    }

    pub(crate) fn convert<T>(
        &mut self,
        name: &str,
        convert: impl FnOnce(&Source, Reject) -> Result<T>,
    ) -> Result<T> {
        let place = format_args!("column `{name}`");
        let source = self.source(name)?;
        let mut reject = |row, reason| self.reject(row, format_args!("{place}: {reason}"));
        convert(&source, &mut reject).map_err(|error| error.at(place))
    }
}

/// The input column behind a name in the spec.
pub(super) fn input_column<'a>(
    layout: &Layout,
    batch: &'a RecordBatch,
    name: &str,
) -> Result<(&'a Field, &'a ArrayRef)> {
    let source = layout.sources.get(name).map_or(name, String::as_str);
    match batch.schema_ref().column_with_name(source) {
        Some((index, field)) => Ok((field, batch.column(index))),
        None => Err(Error::invalid(format!(
            "the rows have no column `{source}`"
        ))),
    }
}
