//! Sorts the values of an input column into stored sketches and raw values.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, Float64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Float64Type};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;

use super::keys::KeysBuilder;
use super::values::{Value, each_value};
use super::{Hashing, Kind};
use crate::ingest::number::{Number, NumberText};
use crate::{ColumnType, Error, Result};

/// How much of a bad value an error quotes.
const QUOTED_CHARS: usize = 40;

/// What a sketch makes of the values that are not stored sketches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RawForm {
    /// Keys to count. Text is never base64, and bytes are a sketch only if they start like one.
    Keys(Hashing),
    /// Numbers. Bytes are sketches, and so is base64 text.
    Numbers,
    /// Nothing: every value is a sketch of keys, as bytes or in base64.
    None,
}

/// Returns two columns: the stored sketches, null where a row has none, and the raw values.
///
/// A field whose `druid.type` is complex holds stored sketches, whatever `form` says. The sketches
/// are not decoded yet. A value that fits neither column is passed to `reject`, with its row.
pub fn read_input(
    kind: Kind,
    form: RawForm,
    field: &Field,
    column: &dyn Array,
    reject: &mut dyn FnMut(usize, String),
) -> Result<Vec<ArrayRef>> {
    let rows = column.len();
    let is_json =
        ColumnType::of(field).is_ok_and(|found| found.is_json()) && !field.data_type().is_nested();
    let labelled = kind.is_label_of(field)?;
    if form == RawForm::Numbers && !labelled && column.data_type().is_numeric() {
        return Ok(vec![
            Arc::new(BinaryArray::new_null(rows)),
            cast(column, &DataType::Float64)?,
        ]);
    }
    let mut sorter = Sorter {
        kind,
        form: if labelled { RawForm::None } else { form },
        stored: BinaryBuilder::with_capacity(0, 0),
        stored_rows: 0,
        keys: KeysBuilder::new(match form {
            RawForm::Keys(hashing) => hashing,
            _ => Hashing::Text,
        }),
        numbers: vec![None; if form == RawForm::Numbers { rows } else { 0 }],
    };
    each_value(column, is_json, &mut |row, value| {
        if let Err(reason) = sorter.push(row, value) {
            reject(row, format!("`{}` {reason}", value.with_text(quoted)));
        }
    })?;
    sorter.stored.append_nulls(rows - sorter.stored_rows);
    let raw = match form {
        RawForm::Numbers => Arc::new(Float64Array::from(sorter.numbers)),
        _ => sorter.keys.finish(rows),
    };
    Ok(vec![Arc::new(sorter.stored.finish()), raw])
}

/// A column that must hold only sketches of `kind`, as bytes or in base64.
pub fn read_stored(kind: Kind, field: &Field, column: &dyn Array) -> Result<BinaryArray> {
    let input = read_strictly(kind, RawForm::None, field, column)?;
    Ok(input[0].as_binary().clone())
}

/// Like [`read_input`], but the first bad value is an error.
pub fn read_strictly(
    kind: Kind,
    form: RawForm,
    field: &Field,
    column: &dyn Array,
) -> Result<Vec<ArrayRef>> {
    let mut first = None;
    let input = read_input(kind, form, field, column, &mut |_, reason| {
        first.get_or_insert(reason);
    })?;
    first.map_or(Ok(input), |reason| Err(Error::invalid(reason)))
}

struct Sorter {
    kind: Kind,
    form: RawForm,
    stored: BinaryBuilder,
    stored_rows: usize,
    keys: KeysBuilder,
    numbers: Vec<Option<f64>>,
}

impl Sorter {
    /// The error completes a sentence that starts with the value.
    fn push(&mut self, row: usize, value: Value<'_>) -> Result<(), String> {
        match (self.form, value) {
            (_, Value::Unusable(_)) => Err("is not a single value or a list of them".into()),
            (RawForm::Keys(_), Value::Bytes(bytes)) if self.kind.recognises(bytes) => {
                self.push_stored(row, bytes)
            }
            (RawForm::Keys(_), _) => {
                self.keys.push(row, value);
                Ok(())
            }
            (_, Value::Bytes(bytes)) => self.push_stored(row, bytes),
            (_, Value::Text(text)) if text.trim().is_empty() => Ok(()),
            (RawForm::Numbers, Value::Text(text)) => {
                match Float64Type::parse(text, NumberText::Lenient) {
                    Some(number) => self.push_number(row, number),
                    // A word can be good base64 too; it is more likely a mistaken number than a sketch.
                    None => {
                        match from_base64(text).filter(|bytes| self.kind.check(bytes).is_ok()) {
                            Some(bytes) => self.push_stored(row, &bytes),
                            None => Err(format!(
                                "is neither a number nor a {} in base64",
                                self.kind.name()
                            )),
                        }
                    }
                }
            }
            (RawForm::Numbers, Value::Boolean(value)) => {
                self.push_number(row, f64::from(u8::from(value)))
            }
            (RawForm::Numbers, Value::Long(value)) => self.push_number(row, value as f64),
            (RawForm::Numbers, Value::Float(value)) => self.push_number(row, value.into()),
            (RawForm::Numbers, Value::Double(value)) => self.push_number(row, value),
            (RawForm::None, Value::Text(text)) => match from_base64(text) {
                Some(bytes) => self.push_stored(row, &bytes),
                None => Err(format!("is not a {} in base64", self.kind.name())),
            },
            (RawForm::None, _) => Err(format!("is not a {}", self.kind.name())),
        }
    }

    fn push_number(&mut self, row: usize, number: f64) -> Result<(), String> {
        match self.numbers[row].replace(number) {
            None => Ok(()),
            Some(_) => Err("is one of several numbers in its row".into()),
        }
    }

    fn push_stored(&mut self, row: usize, bytes: &[u8]) -> Result<(), String> {
        let gap = row
            .checked_sub(self.stored_rows)
            .ok_or("is one of several sketches in its row")?;
        self.stored.append_nulls(gap);
        self.stored.append_value(bytes);
        self.stored_rows = row + 1;
        Ok(())
    }
}

fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_PAD_INDIFFERENT.decode(text.trim()).ok()
}

/// A column of bytes or of base64 text, as bytes. They may be of any type.
pub fn decode_base64(column: &dyn Array) -> Result<BinaryArray> {
    if column.data_type().is_binary() {
        return Ok(cast(column, &DataType::Binary)?.as_binary().clone());
    }
    let decode = |text: &str| {
        from_base64(text).ok_or_else(|| Error::invalid(format!("`{}` is not base64", quoted(text))))
    };
    let texts = cast(column, &DataType::Utf8)?;
    texts
        .as_string::<i32>()
        .iter()
        .map(|text| text.map(decode).transpose())
        .collect()
}

fn quoted(text: &str) -> String {
    text.chars().take(QUOTED_CHARS).collect()
}
