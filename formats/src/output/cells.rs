//! Spells Arrow values as text and as JSON, the same way for every text format.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float32Array, Float64Array, Int64Array,
    LargeBinaryArray, LargeStringArray, RecordBatch, StringBuilder,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::{DateTime, SecondsFormat};
use ovate_common::Result;
use serde::Serialize;
use serde::de::IgnoredAny;

/// Whether the field's strings are JSON text.
pub fn is_json(field: &Field) -> bool {
    field.extension_type_name() == Some("arrow.json")
}

/// Any column as JSON text.
pub fn to_json(field: &Field, array: &ArrayRef) -> Result<ArrayRef> {
    let cells = Cells::new(field, array)?;
    let mut texts = StringBuilder::new();
    let mut text = Vec::new();
    for row in 0..array.len() {
        text.clear();
        cells.json(row, &mut text);
        texts.append_option((!cells.is_null(row)).then(|| String::from_utf8_lossy(&text)));
    }
    Ok(Arc::new(texts.finish()))
}

/// One column of a batch, ready to be spelled row by row.
pub(super) struct Cells {
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Booleans(BooleanArray),
    Integers(Int64Array),
    Floats(Float32Array),
    Doubles(Float64Array),
    /// Digits that no machine number holds, such as decimals.
    Digits(LargeStringArray),
    Instants(Int64Array, TimeUnit),
    Strings(LargeStringArray),
    Json(LargeStringArray),
    Bytes(LargeBinaryArray),
    Lists(OffsetBuffer<i64>, Box<Cells>),
    Maps(OffsetBuffer<i32>, Box<[Cells; 2]>),
    Objects(Vec<(String, Cells)>),
}

impl Cells {
    pub(super) fn of_batch(schema: &Schema, batch: &RecordBatch) -> Result<Vec<Self>> {
        let columns = schema.fields().iter().zip(batch.columns());
        columns
            .map(|(field, array)| Self::new(field, array))
            .collect()
    }

    fn new(field: &Field, array: &ArrayRef) -> Result<Self> {
        use DataType::*;
        let strings = || cast(array, &LargeUtf8).map(|array| array.as_string().clone());
        let integers = || cast(array, &Int64).map(|array| array.as_primitive().clone());
        let values = match array.data_type() {
            Dictionary(_, values) => return Self::new(field, &cast(array, values)?),
            Boolean => Values::Booleans(array.as_boolean().clone()),
            UInt64 => Values::Digits(strings()?),
            decimal if decimal.is_decimal() => Values::Digits(strings()?),
            integer if integer.is_integer() || integer.is_null() => Values::Integers(integers()?),
            Float16 | Float32 => Values::Floats(cast(array, &Float32)?.as_primitive().clone()),
            Float64 => Values::Doubles(array.as_primitive().clone()),
            Timestamp(unit, _) => Values::Instants(integers()?, *unit),
            Utf8 | LargeUtf8 | Utf8View if is_json(field) => Values::Json(strings()?),
            Utf8 | LargeUtf8 | Utf8View => Values::Strings(strings()?),
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => {
                Values::Bytes(cast(array, &LargeBinary)?.as_binary().clone())
            }
            List(item)
            | LargeList(item)
            | FixedSizeList(item, _)
            | ListView(item)
            | LargeListView(item) => {
                let lists = cast(array, &LargeList(item.clone()))?;
                let lists = lists.as_list::<i64>();
                let items = Self::new(item, lists.values())?;
                Values::Lists(lists.offsets().clone(), Box::new(items))
            }
            Map(..) => {
                let maps = array.as_map();
                let (key, value) = maps.entries_fields();
                let sides = [
                    Self::new(key, maps.keys())?,
                    Self::new(value, maps.values())?,
                ];
                Values::Maps(maps.offsets().clone(), Box::new(sides))
            }
            Struct(fields) => {
                let members = fields.iter().zip(array.as_struct().columns());
                let members = members
                    .map(|(field, array)| Ok((field.name().clone(), Self::new(field, array)?)));
                Values::Objects(members.collect::<Result<_>>()?)
            }
            _ => Values::Strings(displayed(array)?),
        };
        let nulls = array.logical_nulls();
        Ok(Self { nulls, values })
    }

    pub(super) fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    pub(super) fn holds_numbers(&self) -> bool {
        use Values::*;
        matches!(
            self.values,
            Integers(_) | Floats(_) | Doubles(_) | Digits(_)
        )
    }

    pub(super) fn holds_bytes(&self) -> bool {
        matches!(self.values, Values::Bytes(_))
    }

    /// Whether the values are the user's own words, as opposed to our spelling of something.
    pub(super) fn holds_strings(&self) -> bool {
        matches!(self.values, Values::Strings(_))
    }

    /// Appends a value that is not null, unquoted. Lists and objects are JSON.
    pub(super) fn text(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Booleans(values) => push_json(&values.value(row), out),
            Values::Integers(values) => push_json(&values.value(row), out),
            Values::Floats(values) => push_float(values.value(row), out),
            Values::Doubles(values) => push_float(values.value(row), out),
            Values::Instants(values, unit) => push_instant(values.value(row), *unit, out),
            Values::Digits(values) | Values::Strings(values) | Values::Json(values) => {
                out.extend_from_slice(values.value(row).as_bytes());
            }
            Values::Bytes(values) => out.extend(BASE64_STANDARD.encode(values.value(row)).bytes()),
            Values::Lists(offsets, items) => {
                let rows = offsets[row] as usize..offsets[row + 1] as usize;
                push_enclosed(b"[]", rows, out, |item, out| items.json(item, out));
            }
            Values::Maps(offsets, sides) => {
                let [keys, values] = &**sides;
                let rows = offsets[row] as usize..offsets[row + 1] as usize;
                let mut key = Vec::new();
                push_enclosed(b"{}", rows, out, |entry, out| {
                    key.clear();
                    keys.text(entry, &mut key);
                    push_key(&String::from_utf8_lossy(&key), out);
                    values.json(entry, out);
                });
            }
            Values::Objects(members) => {
                push_enclosed(b"{}", 0..members.len(), out, |index, out| {
                    let (name, values) = &members[index];
                    push_key(name, out);
                    values.json(row, out);
                })
            }
        }
    }

    /// Appends a value as JSON, on one line.
    pub(super) fn json(&self, row: usize, out: &mut Vec<u8>) {
        if self.is_null(row) {
            return out.extend_from_slice(b"null");
        }
        let quoted = match &self.values {
            Values::Strings(values) => return push_json(values.value(row), out),
            Values::Json(values) => return push_json_text(values.value(row), out),
            Values::Floats(values) => !values.value(row).is_finite(),
            Values::Doubles(values) => !values.value(row).is_finite(),
            Values::Instants(..) | Values::Bytes(_) => true,
            _ => false,
        };
        out.extend(quoted.then_some(b'"'));
        self.text(row, out);
        out.extend(quoted.then_some(b'"'));
    }
}

fn displayed(array: &ArrayRef) -> Result<LargeStringArray> {
    let formatter = ArrayFormatter::try_new(array, &FormatOptions::default())?;
    (0..array.len())
        .map(|row| Ok(Some(formatter.value(row).try_to_string()?)))
        .collect()
}

fn push_json<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) {
    serde_json::to_writer(out, value).expect("a scalar always serialises into memory");
}

/// Appends `"name":`.
pub(super) fn push_key(name: &str, out: &mut Vec<u8>) {
    push_json(name, out);
    out.push(b':');
}

/// Text that only claims to be JSON goes as a string, so that the output stays valid.
fn push_json_text(text: &str, out: &mut Vec<u8>) {
    match serde_json::from_str::<IgnoredAny>(text) {
        Ok(_) => push_compact(text, out),
        Err(_) => push_json(text, out),
    }
}

/// Valid JSON without the white space between its tokens. Numbers keep their digits.
fn push_compact(json: &str, out: &mut Vec<u8>) {
    let (mut in_string, mut escaped) = (false, false);
    out.extend(json.bytes().filter(|&byte| {
        in_string ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        in_string || !byte.is_ascii_whitespace()
    }));
}

fn push_enclosed(
    [open, close]: &[u8; 2],
    items: Range<usize>,
    out: &mut Vec<u8>,
    mut push_item: impl FnMut(usize, &mut Vec<u8>),
) {
    out.push(*open);
    for item in items.clone() {
        out.extend((item > items.start).then_some(b','));
        push_item(item, out);
    }
    out.push(*close);
}

/// Values that JSON has no number for are spelled as Druid spells them.
fn push_float<F: Serialize + Copy + Into<f64>>(value: F, out: &mut Vec<u8>) {
    match value.into() {
        f64::INFINITY => out.extend_from_slice(b"Infinity"),
        f64::NEG_INFINITY => out.extend_from_slice(b"-Infinity"),
        wide if wide.is_nan() => out.extend_from_slice(b"NaN"),
        _ => push_json(&value, out),
    }
}

/// ISO 8601 in UTC, with milliseconds, and finer digits only where there are some.
fn push_instant(value: i64, unit: TimeUnit, out: &mut Vec<u8>) {
    let instant = match unit {
        TimeUnit::Second => DateTime::from_timestamp(value, 0),
        TimeUnit::Millisecond => DateTime::from_timestamp_millis(value),
        TimeUnit::Microsecond => DateTime::from_timestamp_micros(value),
        TimeUnit::Nanosecond => Some(DateTime::from_timestamp_nanos(value)),
    };
    let Some(instant) = instant else {
        return push_json(&value, out);
    };
    let digits = match instant.timestamp_subsec_nanos() {
        0 => SecondsFormat::Millis,
        _ => SecondsFormat::AutoSi,
    };
    out.extend_from_slice(instant.to_rfc3339_opts(digits, true).as_bytes());
}
