//! Converts input columns of any Arrow type to Druid's types, by Druid's rules where it has any.
//!
//! A value that does not fit comes out as null and is reported, with its row, to a [`Reject`].

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::compute::{cast, nullif};
use arrow::datatypes::*;
use arrow::util::display::array_value_to_string;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::value::RawValue;

use super::number::{Number, NumberText};
use crate::column_type::list_element;
use crate::time::format_instant;
use crate::{ColumnType, Result, java, nested};

/// Receives the row of a value that does not fit, and the reason.
pub(crate) type Reject<'a> = &'a mut dyn FnMut(usize, String);

/// An input column, out of its dictionary or run encoding, with one Arrow type for all text.
pub(crate) struct Source {
    field: Field,
    values: ArrayRef,
}

impl Source {
    pub(crate) fn new(field: &Field, values: &ArrayRef) -> Result<Self> {
        let plain = match values.data_type() {
            DataType::Dictionary(_, plain) => plain,
            DataType::RunEndEncoded(_, plain) => plain.data_type(),
            DataType::LargeUtf8 | DataType::Utf8View => &DataType::Utf8,
            DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
                &DataType::Binary
            }
            DataType::Float16 => &DataType::Float32,
            DataType::Date64 => &DataType::Date32,
            other => {
                return Ok(Self {
                    field: field.clone().with_data_type(other.clone()),
                    values: values.clone(),
                });
            }
        };
        Self::new(field, &cast(values, plain)?)
    }

    pub(crate) fn data_type(&self) -> &DataType {
        self.values.data_type()
    }

    /// Whether a row may hold several values.
    pub(crate) fn has_lists(&self) -> bool {
        list_element(self.data_type()).is_some() || self.json_text().is_some()
    }

    fn json_text(&self) -> Option<&StringArray> {
        let text = self.values.as_string_opt();
        text.filter(|_| holds_json(&self.field))
    }

    /// The column with a null in place of each JSON object and each list that holds objects or lists.
    pub(crate) fn without_nested(&self) -> Result<Self> {
        let values = match self.json_text() {
            Some(json) => nullif(json, &BooleanArray::from_unary(json, is_nested_json))?,
            None => self.values.clone(),
        };
        let field = self.field.clone();
        Ok(Self { field, values })
    }

    /// The values as the Arrow type of `wanted`, which is how a dimension takes them.
    pub(crate) fn to_type(&self, wanted: &ColumnType, reject: Reject) -> Result<ArrayRef> {
        let exact = NumberText::Exact;
        Ok(match wanted {
            ColumnType::Long => Arc::new(self.numbers::<Int64Type>(exact, reject)?),
            ColumnType::Float => Arc::new(self.numbers::<Float32Type>(exact, reject)?),
            ColumnType::Double => Arc::new(self.numbers::<Float64Type>(exact, reject)?),
            ColumnType::String => Arc::new(self.strings(reject)?),
            ColumnType::Array(element) => Arc::new(self.lists(element, reject)?),
            ColumnType::Complex(_) if wanted.is_json() => Arc::new(self.json(reject)?),
            ColumnType::Complex(_) => Arc::new(self.bytes(reject)?),
        })
    }

    pub(crate) fn numbers<T: Number>(
        &self,
        rule: NumberText,
        reject: Reject,
    ) -> Result<PrimitiveArray<T>> {
        let values = &self.values;
        if let Some(same) = values.as_primitive_opt::<T>() {
            return Ok(same.clone());
        }
        let mut misfit = |row| reject(row, self.misfit(row, T::NAME));
        if let Some(json) = self.json_text() {
            let parse = |text| match Json::parse(text)? {
                Json::Null => Some(None),
                Json::Boolean(flag) => Some(Some(T::from_long(flag.into()))),
                Json::Number(text) => T::parse(text, NumberText::Lenient).map(Some),
                Json::Text(text) => T::parse(&text, rule).map(Some),
                Json::Array | Json::Object => None,
            };
            return Ok(convert(json, parse, &mut misfit));
        }
        Ok(match values.data_type() {
            DataType::Utf8 => {
                let parse = |text| T::parse(text, rule).map(Some);
                convert(values.as_string::<i32>(), parse, &mut misfit)
            }
            DataType::Float32 | DataType::Float64 => {
                let doubles = cast(values, &DataType::Float64)?;
                let narrow = |value| T::from_double(value).map(Some);
                convert(doubles.as_primitive::<Float64Type>(), narrow, &mut misfit)
            }
            DataType::Timestamp(..) | DataType::Duration(_) | DataType::Date32 => {
                self.millis()?.unary(T::from_long)
            }
            other => {
                let numbers = if other.is_numeric() || *other == DataType::Boolean {
                    cast(values, &T::DATA_TYPE)?
                } else {
                    new_null_array(&T::DATA_TYPE, values.len())
                };
                self.for_each_lost(&numbers, &mut misfit);
                numbers.as_primitive().clone()
            }
        })
    }

    pub(crate) fn strings(&self, reject: Reject) -> Result<StringArray> {
        let values = &self.values;
        if let Some(json) = self.json_text() {
            let print = |text| match Json::parse(text)? {
                Json::Null => Some(None),
                Json::Text(text) => Some(Some(text)),
                Json::Number(text) => java_number(text).map(Some),
                Json::Boolean(_) | Json::Object => Some(Some(text.trim().into())),
                Json::Array => None,
            };
            let misfit = &mut |row| reject(row, self.misfit(row, "a single string"));
            return Ok(convert(json, print, misfit));
        }
        if self.has_lists() {
            return self.only_strings(reject);
        }
        Ok(match values.data_type() {
            DataType::Float32 => print(values.as_primitive::<Float32Type>(), java::float_to_string),
            DataType::Float64 => {
                print(values.as_primitive::<Float64Type>(), java::double_to_string)
            }
            DataType::Timestamp(..) => print(&self.millis()?, format_instant),
            DataType::Binary => print(values.as_binary::<i32>(), |b| BASE64_STANDARD.encode(b)),
            DataType::Struct(_) | DataType::Map(..) => self.json(reject)?,
            _ => {
                let strings = cast(values, &DataType::Utf8)?;
                self.for_each_lost(&strings, &mut |row| reject(row, self.misfit(row, "text")));
                strings.as_string().clone()
            }
        })
    }

    /// The one value of each list.
    fn only_strings(&self, reject: Reject) -> Result<StringArray> {
        let lists = self.lists(&ColumnType::String, reject)?;
        let strings = lists.values().as_string::<i32>();
        let only = |(row, ends): (usize, &[i32])| match ends[1] - ends[0] {
            _ if lists.is_null(row) => None,
            0 => None,
            1 => value_at(strings, ends[0] as usize),
            _ => {
                reject(row, self.misfit(row, "a single string"));
                None
            }
        };
        Ok(lists.offsets().windows(2).enumerate().map(only).collect())
    }

    /// Each row as a list. A single value becomes a list of one; a null stays null.
    pub(crate) fn lists(&self, element: &ColumnType, reject: Reject) -> Result<ListArray> {
        let (field, offsets, values, nulls) = self.split_lists(reject)?.into_parts();
        let mut reject_element = |index: usize, reason| {
            let row = offsets.partition_point(|&start| start as usize <= index) - 1;
            if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                reject(row, reason);
            }
        };
        let values = Self::new(&field, &values)?.to_type(element, &mut reject_element)?;
        let field = Arc::new(Field::new_list_field(element.data_type(), true));
        Ok(ListArray::try_new(field, offsets, values, nulls)?)
    }

    /// Lists of the elements as they are, whose offsets cover all of the values.
    pub(crate) fn split_lists(&self, reject: Reject) -> Result<ListArray> {
        let nulls = self.values.logical_nulls();
        if let Some(json) = self.json_text() {
            return Ok(self.split_json(json, reject));
        }
        let Some(element) = list_element(self.data_type()) else {
            let offsets = OffsetBuffer::from_repeated_length(1, self.values.len());
            let field = Arc::new(self.field.clone().with_nullable(true));
            return Ok(ListArray::try_new(
                field,
                offsets,
                self.values.clone(),
                nulls,
            )?);
        };
        let field = Arc::new(element.clone().with_nullable(true));
        let lists = cast(&self.values, &DataType::List(field.clone()))?;
        let lists = lists.as_list::<i32>();
        let (first, last) = (lists.offsets()[0], lists.offsets()[lists.len()]);
        let values = lists
            .values()
            .slice(first as usize, (last - first) as usize);
        let offsets = OffsetBuffer::from_lengths(lists.offsets().lengths());
        Ok(ListArray::try_new(field, offsets, values, nulls)?)
    }

    fn split_json(&self, json: &StringArray, reject: Reject) -> ListArray {
        let element = ColumnType::json().field("item", false);
        let mut lists = ListBuilder::new(StringBuilder::new()).with_field(element);
        for (row, text) in json.iter().enumerate() {
            match text.map(str::trim) {
                None | Some("null") => lists.append_null(),
                Some(text) if !text.starts_with('[') => lists.append_value([Some(text)]),
                Some(text) => match serde_json::from_str::<Vec<&RawValue>>(text) {
                    Ok(items) => lists.append_value(items.iter().map(|item| Some(item.get()))),
                    Err(_) => {
                        reject(row, self.misfit(row, "JSON"));
                        lists.append_null();
                    }
                },
            }
        }
        lists.finish()
    }

    fn json(&self, reject: Reject) -> Result<StringArray> {
        let json = nested::cast(&self.field, &self.values, &ColumnType::json(), reject)?;
        Ok(json.as_string().clone())
    }

    /// Serialised values, given as they are or as base64.
    pub(crate) fn bytes(&self, reject: Reject) -> Result<BinaryArray> {
        if let Some(bytes) = self.values.as_binary_opt::<i32>() {
            return Ok(bytes.clone());
        }
        let decode = |text: &str| BASE64_STANDARD.decode(text.trim()).ok().map(Some);
        let text = self.strings(reject)?;
        let misfit = &mut |row| reject(row, self.misfit(row, "base64"));
        Ok(convert(&text, decode, misfit))
    }

    fn millis(&self) -> Result<Int64Array> {
        const DAY: i64 = 86_400_000;
        let ticks = cast(&self.values, &DataType::Int64)?;
        let ticks = ticks.as_primitive::<Int64Type>();
        Ok(match self.data_type() {
            DataType::Timestamp(unit, _) | DataType::Duration(unit) => match unit {
                TimeUnit::Second => ticks.unary(|seconds| seconds.saturating_mul(1000)),
                TimeUnit::Millisecond => ticks.clone(),
                TimeUnit::Microsecond => ticks.unary(|micros| micros.div_euclid(1000)),
                TimeUnit::Nanosecond => ticks.unary(|nanos| nanos.div_euclid(1_000_000)),
            },
            _ => ticks.unary(|days| days.saturating_mul(DAY)),
        })
    }

    /// Visits the rows that had a value and are null in `converted`.
    fn for_each_lost(&self, converted: &dyn Array, visit: &mut dyn FnMut(usize)) {
        if converted.logical_null_count() > self.values.logical_null_count() {
            let lost = |row: &usize| converted.is_null(*row) && self.values.is_valid(*row);
            (0..converted.len()).filter(lost).for_each(visit);
        }
    }

    fn misfit(&self, row: usize, wanted: &str) -> String {
        const SHOWN: usize = 60;
        let mut value = array_value_to_string(&self.values, row).unwrap_or_default();
        if let Some((end, _)) = value.char_indices().nth(SHOWN) {
            value.replace_range(end.., "…");
        }
        format!("`{}` is not {wanted}", value.replace(char::is_control, " "))
    }
}

pub(crate) fn holds_json(field: &Field) -> bool {
    !field.metadata().is_empty() && ColumnType::of(field).is_ok_and(|found| found.is_json())
}

fn is_nested_json(text: &str) -> bool {
    let is_container = |item: &&RawValue| item.get().starts_with(['{', '[']);
    match text.trim_start().as_bytes().first() {
        Some(b'{') => true,
        Some(b'[') => serde_json::from_str::<Vec<&RawValue>>(text)
            .is_ok_and(|items| items.iter().any(is_container)),
        _ => false,
    }
}

pub(crate) fn value_at<A: ArrayAccessor>(values: A, index: usize) -> Option<A::Item> {
    values.is_valid(index).then(|| values.value(index))
}

/// Maps the values that are not null. `each` returns `None` for a misfit, `Some(None)` for a null.
fn convert<I, O, A: FromIterator<Option<O>>>(
    values: impl IntoIterator<Item = Option<I>>,
    each: impl Fn(I) -> Option<Option<O>>,
    misfit: &mut dyn FnMut(usize),
) -> A {
    let converted = values.into_iter().enumerate().map(|(row, value)| {
        each(value?).unwrap_or_else(|| {
            misfit(row);
            None
        })
    });
    converted.collect()
}

fn print<T>(
    values: impl IntoIterator<Item = Option<T>>,
    each: impl Fn(T) -> String,
) -> StringArray {
    values.into_iter().map(|value| value.map(&each)).collect()
}

/// A JSON number as Java prints it: an integer stays as it is, the rest is a double.
fn java_number(text: &str) -> Option<Cow<'_, str>> {
    if text.contains(['.', 'e', 'E']) {
        return Some(java::double_to_string(text.parse().ok()?).into());
    }
    Some(text.into())
}

/// The top level of one JSON value.
enum Json<'a> {
    Null,
    Boolean(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
    Array,
    Object,
}

impl<'a> Json<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let text = serde_json::from_str::<&RawValue>(text).ok()?.get();
        Some(match text.as_bytes().first()? {
            b'n' => Self::Null,
            b't' => Self::Boolean(true),
            b'f' => Self::Boolean(false),
            b'[' => Self::Array,
            b'{' => Self::Object,
            b'"' if text.contains('\\') => Self::Text(serde_json::from_str(text).ok()?),
            b'"' => Self::Text(text[1..text.len() - 1].into()),
            _ => Self::Number(text),
        })
    }
}
