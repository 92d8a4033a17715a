//! The rows of any Arrow column as JSON values.

use std::ops::Range;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float32Array, Float64Array, Int64Array,
    LargeBinaryArray, StringArray, UInt64Array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, TimeUnit};

use super::cast::TypedBuilder;
use super::document::Document;
use super::value::{Node, Value};
use crate::{ColumnType, Error, Result};

/// Any column as JSON text. Structs and maps become objects, and lists arrays.
pub fn to_json(field: &Field, column: &dyn Array) -> Result<StringArray> {
    let rows = JsonRows::new(field, column)?;
    let mut document = Document::default();
    let mut texts = TypedBuilder::new(&ColumnType::json());
    for row in 0..column.len() {
        texts.append(rows.get(row, &mut document)?)?;
    }
    Ok(texts.finish()?.as_string().clone())
}

/// A column whose rows can be read as JSON values.
///
/// Strings are JSON strings, unless their field is marked as holding JSON text. Timestamps become
/// milliseconds, dates ISO strings, decimals doubles and bytes base64.
pub struct JsonRows {
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Null,
    Bool(BooleanArray),
    Long(Int64Array),
    Unsigned(UInt64Array),
    Float(Float32Array),
    Double(Float64Array),
    Text(Texts),
    Json(Texts),
    Bytes(LargeBinaryArray),
    List(OffsetBuffer<i64>, Box<JsonRows>),
    Map(OffsetBuffer<i32>, Texts, Box<JsonRows>),
    Struct(Vec<(String, JsonRows)>),
    Dictionary(Vec<usize>, Box<JsonRows>),
}

type Texts = arrow::array::LargeStringArray;

impl JsonRows {
    /// Prepares `column`, of which `field` tells whether it holds JSON text.
    pub fn new(field: &Field, column: &dyn Array) -> Result<Self> {
        use DataType::*;
        let to = |data_type: DataType| -> Result<ArrayRef> {
            let strict = CastOptions {
                safe: false,
                ..CastOptions::default()
            };
            Ok(cast_with_options(column, &data_type, &strict)?)
        };
        let child = |field: &Field, column: &ArrayRef| Self::new(field, column).map(Box::new);
        let values = match column.data_type() {
            Null => Values::Null,
            Boolean => Values::Bool(column.as_boolean().clone()),
            UInt64 => Values::Unsigned(column.as_primitive().clone()),
            Float16 | Float32 => Values::Float(to(Float32)?.as_primitive().clone()),
            Timestamp(_, zone) => Values::Long(integers(to(Timestamp(
                TimeUnit::Millisecond,
                zone.clone(),
            ))?)?),
            Duration(_) => Values::Long(integers(to(Duration(TimeUnit::Millisecond))?)?),
            integer if integer.is_integer() => Values::Long(to(Int64)?.as_primitive().clone()),
            number if number.is_numeric() => Values::Double(to(Float64)?.as_primitive().clone()),
            Utf8 | LargeUtf8 | Utf8View
                if ColumnType::of(field).is_ok_and(|stated| stated.is_json()) =>
            {
                Values::Json(to(LargeUtf8)?.as_string().clone())
            }
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => {
                Values::Bytes(to(LargeBinary)?.as_binary().clone())
            }
            List(element)
            | LargeList(element)
            | ListView(element)
            | LargeListView(element)
            | FixedSizeList(element, _) => {
                let lists = to(LargeList(element.clone()))?;
                let lists = lists.as_list::<i64>();
                Values::List(lists.offsets().clone(), child(element, lists.values())?)
            }
            Map(..) => {
                let maps = column.as_map();
                let keys = arrow::compute::cast(maps.keys(), &LargeUtf8)?
                    .as_string()
                    .clone();
                Values::Map(
                    maps.offsets().clone(),
                    keys,
                    child(maps.entries_fields().1, maps.values())?,
                )
            }
            Struct(fields) => {
                let members = fields.iter().zip(column.as_struct().columns());
                let members = members
                    .map(|(field, column)| Ok((field.name().clone(), Self::new(field, column)?)));
                Values::Struct(members.collect::<Result<_>>()?)
            }
            Dictionary(..) => match column.as_any_dictionary() {
                empty if empty.values().is_empty() => Values::Null,
                column => {
                    Values::Dictionary(column.normalized_keys(), child(field, column.values())?)
                }
            },
            RunEndEncoded(_, values) => return Self::new(field, &to(values.data_type().clone())?),
            other => {
                let texts = to(LargeUtf8).map_err(|_| {
                    Error::invalid(format!("JSON has no form for {other}; cast it first"))
                })?;
                Values::Text(texts.as_string().clone())
            }
        };
        Ok(Self {
            nulls: column.nulls().cloned(),
            values,
        })
    }

    /// The value of a row, parsed into `document`.
    pub fn get<'a>(&'a self, row: usize, document: &'a mut Document) -> Result<Value<'a>> {
        document.clear();
        self.push(row, document)?;
        Ok(document.root())
    }

    fn push(&self, row: usize, document: &mut Document) -> Result<()> {
        let is_null = self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        match if is_null { &Values::Null } else { &self.values } {
            Values::Null => document.push(Node::Null),
            Values::Bool(values) => document.push(Node::Bool(values.value(row))),
            Values::Long(values) => document.push(Node::Long(values.value(row))),
            Values::Unsigned(values) => document.push(Node::from_unsigned(values.value(row))),
            Values::Float(values) => document.push_float(values.value(row)),
            Values::Double(values) => document.push(Node::Double(values.value(row))),
            Values::Text(values) => document.push_text(values.value(row)),
            Values::Json(values) => document.push_json(values.value(row))?,
            Values::Bytes(values) => document.push_bytes(values.value(row)),
            Values::Dictionary(keys, values) => values.push(keys[row], document)?,
            Values::List(offsets, elements) => {
                let start = document.open();
                span(offsets, row).try_for_each(|element| elements.push(element, document))?;
                document.close_array(start);
            }
            Values::Map(offsets, keys, values) => {
                push_object(
                    span(offsets, row).map(|entry| (keys.value(entry), &**values, entry)),
                    document,
                )?;
            }
            Values::Struct(members) => {
                push_object(
                    members
                        .iter()
                        .map(|(name, values)| (name.as_str(), values, row)),
                    document,
                )?;
            }
        }
        Ok(())
    }
}

fn push_object<'a>(
    entries: impl Iterator<Item = (&'a str, &'a JsonRows, usize)>,
    document: &mut Document,
) -> Result<()> {
    let start = document.open();
    for (key, values, row) in entries {
        document.push_text(key);
        values.push(row, document)?;
    }
    document.close_object(start);
    Ok(())
}

fn span<O: arrow::array::OffsetSizeTrait>(offsets: &OffsetBuffer<O>, row: usize) -> Range<usize> {
    offsets[row].as_usize()..offsets[row + 1].as_usize()
}

fn integers(column: ArrayRef) -> Result<Int64Array> {
    Ok(arrow::compute::cast(&column, &DataType::Int64)?
        .as_primitive()
        .clone())
}
