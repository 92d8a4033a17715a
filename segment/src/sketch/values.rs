//! The values of an Arrow column of any type, as the Java objects that Druid would see.

use arrow::array::{Array, AsArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int32Type, Int64Type, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value as Json;

use crate::java::{double_to_string, float_to_string};
use crate::{Error, Result};

/// One value that is not null.
#[derive(Debug, Clone, Copy)]
pub(super) enum Value<'a> {
    Boolean(bool),
    Long(i64),
    Float(f32),
    Double(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
    /// An object, or text that should be JSON and is not. No sketch takes it.
    Unusable(&'a str),
}

impl Value<'_> {
    /// Passes on the text that Java makes of the value.
    pub(super) fn with_text<T>(self, take: impl FnOnce(&str) -> T) -> T {
        match self {
            Self::Boolean(value) => take(if value { "true" } else { "false" }),
            Self::Long(value) => take(itoa::Buffer::new().format(value)),
            Self::Float(value) => take(&float_to_string(value)),
            Self::Double(value) => take(&double_to_string(value)),
            Self::Text(text) | Self::Unusable(text) => take(text),
            Self::Bytes(bytes) => take(&BASE64_STANDARD.encode(bytes)),
        }
    }
}

type Visit<'v> = &'v mut dyn FnMut(usize, Value<'_>);

/// Visits every value with its row, in order. As in Druid, the elements of a list come as text.
pub(super) fn each_value(column: &dyn Array, is_json: bool, visit: Visit<'_>) -> Result<()> {
    let cast = |column: &dyn Array, to: &DataType| {
        cast_with_options(
            column,
            to,
            &CastOptions {
                safe: false,
                ..CastOptions::default()
            },
        )
    };
    let simpler = match column.data_type() {
        DataType::Boolean => return each(column.as_boolean(), Value::Boolean, visit),
        DataType::Int64 => return each(column.as_primitive::<Int64Type>(), Value::Long, visit),
        DataType::Float32 => {
            return each(column.as_primitive::<Float32Type>(), Value::Float, visit);
        }
        DataType::Float64 => {
            return each(column.as_primitive::<Float64Type>(), Value::Double, visit);
        }
        DataType::Binary => return each(column.as_binary::<i32>(), Value::Bytes, visit),
        DataType::Utf8 if is_json => return each_json(column.as_string(), visit),
        DataType::Utf8 => return each(column.as_string::<i32>(), Value::Text, visit),
        DataType::Utf8View if !is_json => return each(column.as_string_view(), Value::Text, visit),
        DataType::LargeList(_) => return each_element(column, visit),
        DataType::Dictionary(_, values) => {
            let strings = column
                .as_dictionary_opt::<Int32Type>()
                .and_then(|d| d.downcast_dict::<StringArray>());
            match strings {
                Some(strings) if !is_json && strings.values().null_count() == 0 => {
                    return each(strings, Value::Text, visit);
                }
                _ => values.as_ref().clone(),
            }
        }
        DataType::List(element)
        | DataType::FixedSizeList(element, _)
        | DataType::ListView(element)
        | DataType::LargeListView(element) => DataType::LargeList(element.clone()),
        DataType::Timestamp(TimeUnit::Millisecond, _) | DataType::Null => DataType::Int64,
        DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
        DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
            DataType::Binary
        }
        DataType::LargeUtf8 | DataType::Utf8View | DataType::Date32 | DataType::Date64 => {
            DataType::Utf8
        }
        DataType::Float16 => DataType::Float32,
        other if other.is_integer() => DataType::Int64,
        other if other.is_numeric() => DataType::Float64,
        other => {
            return Err(Error::invalid(format!(
                "a sketch cannot be built from {other}; cast the column"
            )));
        }
    };
    each_value(&cast(column, &simpler)?, is_json, visit)
}

fn each<'a, T>(
    values: impl IntoIterator<Item = Option<T>>,
    wrap: impl Fn(T) -> Value<'a>,
    visit: Visit<'_>,
) -> Result<()> {
    for (row, value) in values.into_iter().enumerate() {
        if let Some(value) = value {
            visit(row, wrap(value));
        }
    }
    Ok(())
}

fn each_element(column: &dyn Array, visit: Visit<'_>) -> Result<()> {
    let lists = column.as_list::<i64>();
    let offsets = lists.value_offsets();
    let first = offsets[0] as usize;
    let elements = lists
        .values()
        .slice(first, offsets[lists.len()] as usize - first);
    let mut row = 0;
    each_value(&elements, false, &mut |element, value| {
        while offsets[row + 1] as usize <= first + element {
            row += 1;
        }
        if lists.is_valid(row) {
            value.with_text(|text| visit(row, Value::Text(text)));
        }
    })
}

/// A column that mixes types comes as JSON text.
fn each_json(texts: &StringArray, visit: Visit<'_>) -> Result<()> {
    each(texts, Value::Text, &mut |row, value| {
        value.with_text(|text| match serde_json::from_str(text) {
            Ok(Json::Array(elements)) => {
                for element in elements
                    .iter()
                    .filter_map(|element| json_scalar(element, text))
                {
                    match element {
                        Value::Unusable(_) => visit(row, element),
                        _ => element.with_text(|text| visit(row, Value::Text(text))),
                    }
                }
            }
            Ok(json) => json_scalar(&json, text)
                .into_iter()
                .for_each(|value| visit(row, value)),
            Err(_) => visit(row, Value::Unusable(text)),
        });
    })
}

fn json_scalar<'a>(json: &'a Json, source: &'a str) -> Option<Value<'a>> {
    match json {
        Json::Null => None,
        Json::Bool(value) => Some(Value::Boolean(*value)),
        Json::Number(number) => number
            .as_i64()
            .map(Value::Long)
            .or(number.as_f64().map(Value::Double)),
        Json::String(text) => Some(Value::Text(text)),
        Json::Array(_) | Json::Object(_) => Some(Value::Unusable(source)),
    }
}
