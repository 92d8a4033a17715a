//! Collects a text column's values into an Arrow array of the wanted type.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryBuilder, BooleanBuilder, Float64Builder, Int64Builder, ListArray,
    NullBufferBuilder, StringArray, new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef};
use ovate_common::Result;

use super::csv::list_items;
use super::json::all_items;
use super::number::{DecimalMark, Number, parse_boolean};
use super::row::{Token, Value};
use crate::output::is_json;

/// What a file's values need in order to be read.
pub(super) struct Spelling<'a> {
    pub(super) mark: DecimalMark,
    pub(super) list_delimiter: &'a [u8],
}

pub(super) enum ColumnBuilder {
    Integers(Int64Builder),
    Floats(Float64Builder),
    Booleans(BooleanBuilder),
    /// Checked as UTF-8 once, at the end, and cast to the type.
    Strings(BinaryBuilder, DataType),
    Json(BinaryBuilder),
    Lists(Box<ListBuilder>),
    /// A type that comes from another file, where this one has no values.
    Nulls(usize, DataType),
}

pub(super) struct ListBuilder {
    item: FieldRef,
    items: ColumnBuilder,
    lengths: Vec<usize>,
    nulls: NullBufferBuilder,
}

impl ColumnBuilder {
    pub(super) fn new(field: &Field, rows: usize) -> Self {
        let strings = || BinaryBuilder::with_capacity(rows, rows * 8);
        match field.data_type() {
            DataType::Int64 => Self::Integers(Int64Builder::with_capacity(rows)),
            DataType::Float64 => Self::Floats(Float64Builder::with_capacity(rows)),
            DataType::Boolean => Self::Booleans(BooleanBuilder::with_capacity(rows)),
            DataType::Utf8 if is_json(field) => Self::Json(strings()),
            text @ (DataType::Utf8 | DataType::Utf8View | DataType::Dictionary(..)) => {
                Self::Strings(strings(), text.clone())
            }
            DataType::List(item) => Self::Lists(Box::new(ListBuilder {
                item: item.clone(),
                items: Self::new(item, rows),
                lengths: Vec::with_capacity(rows),
                nulls: NullBufferBuilder::new(rows),
            })),
            other => Self::Nulls(0, other.clone()),
        }
    }

    /// False if the value is not of the column's type.
    #[inline]
    pub(super) fn push(&mut self, value: Value, spelling: &Spelling) -> bool {
        let Value { token, text } = value;
        let is_null = token == Token::Null;
        let is_blank = || is_null || text.trim_ascii().is_empty();
        let number = || Number::parse(text, spelling.mark);
        match self {
            Self::Strings(values, _) | Self::Json(values) if is_null => values.append_null(),
            Self::Strings(values, _) => values.append_value(text),
            Self::Json(values) => push_json(values, value),
            Self::Lists(lists) => return lists.push(value, spelling),
            Self::Integers(values) if is_blank() => values.append_null(),
            Self::Integers(values) => match number() {
                Some(Number::Integer(integer)) => values.append_value(integer),
                _ => return false,
            },
            Self::Floats(values) if is_blank() => values.append_null(),
            Self::Floats(values) => {
                match number().map(Number::as_float).or_else(|| overflow(value)) {
                    Some(float) => values.append_value(float),
                    None => return false,
                }
            }
            Self::Booleans(values) if is_blank() => values.append_null(),
            Self::Booleans(values) => match parse_boolean(text) {
                Some(boolean) => values.append_value(boolean),
                None => return false,
            },
            Self::Nulls(count, _) if is_blank() => *count += 1,
            Self::Nulls(..) => return false,
        }
        true
    }

    pub(super) fn finish(self) -> Result<ArrayRef> {
        let strings = |mut values: BinaryBuilder| StringArray::try_from_binary(values.finish());
        Ok(match self {
            Self::Integers(mut values) => Arc::new(values.finish()),
            Self::Floats(mut values) => Arc::new(values.finish()),
            Self::Booleans(mut values) => Arc::new(values.finish()),
            Self::Strings(values, data_type) => cast(&strings(values)?, &data_type)?,
            Self::Json(values) => Arc::new(strings(values)?),
            Self::Lists(lists) => {
                let ListBuilder {
                    item,
                    items,
                    lengths,
                    mut nulls,
                } = *lists;
                let offsets = OffsetBuffer::from_lengths(lengths);
                Arc::new(ListArray::try_new(
                    item,
                    offsets,
                    items.finish()?,
                    nulls.finish(),
                )?)
            }
            Self::Nulls(count, data_type) => new_null_array(&data_type, count),
        })
    }
}

impl ListBuilder {
    /// A single value is a list of one.
    fn push(&mut self, value: Value, spelling: &Spelling) -> bool {
        let mut length = 0;
        let mut push_item = |item: Value| {
            length += 1;
            self.items.push(item, spelling)
        };
        let fits = match value.token {
            Token::Null => true,
            Token::List => all_items(value.text, push_item),
            Token::CellList => list_items(value.text, spelling.list_delimiter).all(|text| {
                push_item(Value {
                    token: Token::Cell,
                    text,
                })
            }),
            _ => push_item(value),
        };
        self.lengths.push(length);
        self.nulls.append(value.token != Token::Null);
        fits
    }
}

/// A JSON number beyond a double's range is infinite.
fn overflow(value: Value) -> Option<f64> {
    let text = std::str::from_utf8(value.text).ok()?;
    text.parse().ok().filter(|_| value.token == Token::Float)
}

fn push_json(values: &mut BinaryBuilder, Value { token, text }: Value) {
    let is_json_already = match token {
        Token::Cell | Token::CellList | Token::String => false,
        Token::Float => text.last().is_some_and(u8::is_ascii_digit),
        _ => true,
    };
    match is_json_already {
        true => values.append_value(text),
        false => {
            values.append_value(serde_json::Value::from(String::from_utf8_lossy(text)).to_string())
        }
    }
}
