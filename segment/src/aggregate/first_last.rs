//! `longFirst`, `stringLast` and their kin: a value, with the time of its row.
//!
//! One pair, little-endian (`SerializablePairLong*SimpleStagedSerde`, Druid 38):
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | time | 8 | Milliseconds |
//! | a number's null flag | 1 | 0 if the value follows, 1 if it is null |
//! | or a string's length | 4 | 0 for null, -1 for the empty string |
//! | value | 8, 4 or the length | A long or double, a float, or UTF-8 |
//!
//! A null number counts like any other, and a null string is skipped. Of rows with one time, the
//! first or the last to come wins.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::nullif;
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::ingest::coerce::{Source, value_at};
use crate::ingest::number::{Number, NumberText};
use crate::time::Interval;
use crate::{Accumulator, Aggregator, AggregatorSpec, ComplexType, Extensions, InputRows};
use crate::{ColumnType, Error, Result, TIME_COLUMN};

const DEFAULT_MAX_STRING_BYTES: usize = 1024;

pub(super) fn register(extensions: &mut Extensions) {
    for pairs in [Pairs::Long, Pairs::Float, Pairs::Double, Pairs::String] {
        extensions.register_complex_type(pairs.type_name(), pairs);
        for (suffix, end) in [("First", End::First), ("Last", End::Last)] {
            let name = format!("{pairs:?}").to_lowercase() + suffix;
            if pairs == Pairs::String {
                extensions.register_aggregator(format!("{name}Fold"), FirstLast { pairs, end });
            }
            extensions.register_aggregator(name, FirstLast { pairs, end });
        }
    }
}

/// The complex type of pairs with values of one type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Pairs {
    Long,
    Float,
    Double,
    String,
}

/// A time, and the bytes of a value.
type Pair<'a> = (i64, Option<&'a [u8]>);

impl Pairs {
    fn type_name(self) -> String {
        format!("serializablePairLong{self:?}")
    }

    fn encode(self, (time, value): Pair, bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.extend(time.to_le_bytes());
        if self == Self::String {
            let length = value.map_or(0, |text| match text.len() {
                0 => -1,
                length => length as i32,
            });
            bytes.extend(length.to_le_bytes());
        } else {
            bytes.push(value.is_none().into());
        }
        bytes.extend(value.unwrap_or_default());
    }

    fn decode(self, bytes: &[u8]) -> Option<Pair<'_>> {
        let (time, rest) = bytes.split_first_chunk()?;
        let value = if self == Self::String {
            let (length, text) = rest.split_first_chunk()?;
            let length = i32::from_le_bytes(*length);
            if length.max(0) as usize != text.len() || str::from_utf8(text).is_err() {
                return None;
            }
            (length != 0).then_some(text)
        } else {
            let width = if self == Self::Float { 4 } else { 8 };
            match rest {
                [1] => None,
                [0, number @ ..] if number.len() == width => Some(number),
                _ => return None,
            }
        };
        Some((i64::from_le_bytes(*time), value))
    }

    fn checked(self, bytes: &[u8]) -> Result<Pair<'_>> {
        self.decode(bytes).ok_or_else(|| {
            let name = self.type_name();
            Error::invalid(format!("these {} bytes are not a {name}", bytes.len()))
        })
    }

    /// A pair that was exported as text. Other text that decodes as base64 has the wrong length,
    /// or a time that no data has.
    fn in_base64(self, text: &str) -> Option<Vec<u8>> {
        const YEAR_10000: u64 = 253_402_300_800_000;
        let bytes = (text.len() >= 12 && text.len().is_multiple_of(4))
            .then(|| BASE64_STANDARD.decode(text).ok())??;
        let (time, _) = self.decode(&bytes)?;
        let is_empty = [End::First, End::Last].map(|end| end.empty_time(self));
        (time.unsigned_abs() < YEAR_10000 || is_empty.contains(&time)).then_some(bytes)
    }
}

impl ComplexType for Pairs {
    fn finalized_type(&self) -> ColumnType {
        match self {
            Self::Long => ColumnType::Long,
            Self::Float => ColumnType::Float,
            Self::Double => ColumnType::Double,
            Self::String => ColumnType::String,
        }
    }

    fn finalize(&self, stored: &BinaryArray) -> Result<ArrayRef> {
        fn read<const N: usize, T, A: FromIterator<Option<T>>>(
            values: Vec<Option<&[u8]>>,
            number: fn([u8; N]) -> T,
        ) -> A {
            let each = |bytes: Option<&[u8]>| Some(number(*bytes?.first_chunk()?));
            values.into_iter().map(each).collect()
        }
        let values = stored.iter().map(|bytes| match bytes {
            None | Some([]) => Ok(None),
            Some(bytes) => Ok(self.checked(bytes)?.1),
        });
        let values = values.collect::<Result<Vec<_>>>()?;
        Ok(match self {
            Self::Long => Arc::<Int64Array>::new(read(values, i64::from_le_bytes)),
            Self::Float => Arc::<Float32Array>::new(read(values, f32::from_le_bytes)),
            Self::Double => Arc::<Float64Array>::new(read(values, f64::from_le_bytes)),
            Self::String => Arc::new(StringArray::try_from_binary(values.into())?),
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    First,
    Last,
}

impl End {
    /// The time that Druid stores for a group without rows.
    fn empty_time(self, pairs: Pairs) -> i64 {
        match (self, pairs) {
            (Self::First, Pairs::String) => Interval::ETERNITY.end(),
            (Self::Last, Pairs::String) => Interval::ETERNITY.start(),
            (Self::First, _) => i64::MAX,
            (Self::Last, _) => i64::MIN,
        }
    }
}

struct FirstLast {
    pairs: Pairs,
    end: End,
}

impl FirstLast {
    fn state(&self, spec: &AggregatorSpec) -> Result<Winners> {
        let limit = spec.get("maxStringBytes")?;
        Ok(Winners {
            pairs: self.pairs,
            end: self.end,
            column: spec.field_name()?.into(),
            time_column: spec.get("timeColumn")?.unwrap_or(TIME_COLUMN.to_owned()),
            max_string_bytes: limit.unwrap_or(DEFAULT_MAX_STRING_BYTES),
            times: Vec::new(),
            encoded: Vec::new(),
            encoded_bytes: 0,
        })
    }
}

impl Aggregator for FirstLast {
    fn stored_type(&self) -> ColumnType {
        ColumnType::Complex(self.pairs.type_name())
    }

    fn accumulator(&self, spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.state(spec)?))
    }

    fn combining_spec(&self, spec: &AggregatorSpec) -> Result<Value> {
        let state = self.state(spec)?;
        let mut json = json!({
            "type": spec.kind().trim_end_matches("Fold"),
            "name": spec.name(),
            "fieldName": spec.name(),
            "timeColumn": state.time_column,
        });
        if self.pairs == Pairs::String {
            json["maxStringBytes"] = state.max_string_bytes.into();
        }
        Ok(json)
    }
}

/// Each group's first or last pair so far.
struct Winners {
    pairs: Pairs,
    end: End,
    column: String,
    time_column: String,
    max_string_bytes: usize,
    times: Vec<i64>,
    /// Empty until the group has a row.
    encoded: Vec<Vec<u8>>,
    encoded_bytes: usize,
}

impl Winners {
    /// The rows that hold a stored pair rather than a plain value.
    fn stored_pairs(&self, rows: &mut InputRows) -> Result<BinaryArray> {
        let source = rows.source(&self.column)?;
        Ok(match source.data_type() {
            DataType::Binary => {
                let stored = rows.stored(&self.column)?;
                for (row, bytes) in stored.iter().enumerate() {
                    if let Some(Err(error)) = bytes.map(|bytes| self.pairs.checked(bytes)) {
                        rows.reject(row, format_args!("column `{}`: {error}", self.column));
                    }
                }
                stored
            }
            DataType::Utf8 => {
                let texts = source.strings(&mut |_, _| ())?;
                let pairs = texts.iter().map(|text| self.pairs.in_base64(text?));
                pairs.collect()
            }
            _ => BinaryArray::new_null(rows.num_rows()),
        })
    }

    /// The bytes of the plain values, outside the rows that hold stored pairs.
    fn plain_values(&self, rows: &mut InputRows, stored: &BinaryArray) -> Result<BinaryArray> {
        if self.pairs == Pairs::String {
            return Ok(rows.strings(&self.column)?.into());
        }
        if stored.null_count() == stored.len() {
            return Ok(match self.pairs {
                Pairs::Long => number_bytes(&rows.longs(&self.column)?),
                Pairs::Float => number_bytes(&rows.floats(&self.column)?),
                _ => number_bytes(&rows.doubles(&self.column)?),
            });
        }
        let is_stored = arrow::compute::is_not_null(stored)?;
        let others = nullif(&rows.column(&self.column)?, &is_stored)?;
        let others = Source::new(&rows.field(&self.column)?, &others)?;
        let rule = NumberText::Lenient;
        rows.convert(&self.column, |_, reject| {
            Ok(match self.pairs {
                Pairs::Long => number_bytes(&others.numbers::<Int64Type>(rule, reject)?),
                Pairs::Float => number_bytes(&others.numbers::<Float32Type>(rule, reject)?),
                _ => number_bytes(&others.numbers::<Float64Type>(rule, reject)?),
            })
        })
    }

    fn grow(&mut self, group_count: usize) {
        let empty_time = self.end.empty_time(self.pairs);
        self.times.resize(group_count, empty_time);
        self.encoded.resize(group_count, Vec::new());
    }

    fn offer(&mut self, group: u32, (time, mut value): Pair) {
        let held = &mut self.times[group as usize];
        if (self.end == End::First) != (time < *held) {
            return;
        }
        *held = time;
        if let Some(text) = value.filter(|_| self.pairs == Pairs::String) {
            let starts_character = |end: &usize| text.get(*end).is_none_or(|b| b & 0xC0 != 0x80);
            let end = (0..=text.len().min(self.max_string_bytes)).rfind(starts_character);
            value = Some(&text[..end.unwrap_or(0)]);
        }
        let encoded = &mut self.encoded[group as usize];
        self.encoded_bytes -= encoded.capacity();
        self.pairs.encode((time, value), encoded);
        self.encoded_bytes += encoded.capacity();
    }
}

fn number_bytes<T: Number>(numbers: &PrimitiveArray<T>) -> BinaryArray {
    let offsets =
        arrow::buffer::OffsetBuffer::from_repeated_length(size_of::<T::Native>(), numbers.len());
    let bytes = numbers.values().inner().clone();
    BinaryArray::new(offsets, bytes, numbers.nulls().cloned())
}

impl Accumulator for Winners {
    /// Returns the stored pairs, the times and the plain values. A stored pair comes first.
    fn read(&self, rows: &mut InputRows) -> Result<Vec<ArrayRef>> {
        let stored = self.stored_pairs(rows)?;
        let (times, values) = if rows.source(&self.column)?.data_type() == &DataType::Binary {
            let count = rows.num_rows();
            (Int64Array::new_null(count), BinaryArray::new_null(count))
        } else {
            let values = self.plain_values(rows, &stored)?;
            (rows.longs(&self.time_column)?, values)
        };
        Ok(vec![Arc::new(stored), Arc::new(times), Arc::new(values)])
    }

    fn update(&mut self, input: &[ArrayRef], groups: &[u32], group_count: usize) -> Result<()> {
        self.grow(group_count);
        let (stored, values) = (input[0].as_binary::<i32>(), input[2].as_binary::<i32>());
        let times = input[1].as_primitive::<Int64Type>();
        for (row, &group) in groups.iter().enumerate() {
            if let Some(bytes) = value_at(stored, row) {
                self.offer(group, self.pairs.checked(bytes)?);
            } else if let Some(time) = value_at(times, row) {
                let value = value_at(values, row);
                if value.is_some() || self.pairs != Pairs::String {
                    self.offer(group, (time, value));
                }
            }
        }
        Ok(())
    }

    fn merge(&mut self, stored: &ArrayRef, groups: &[u32], group_count: usize) -> Result<()> {
        self.grow(group_count);
        for (bytes, &group) in stored.as_binary::<i32>().iter().zip(groups) {
            if let Some(bytes) = bytes {
                self.offer(group, self.pairs.checked(bytes)?);
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, _group_count: usize) -> Result<ArrayRef> {
        for (bytes, &time) in self.encoded.iter_mut().zip(&self.times) {
            if bytes.is_empty() {
                self.pairs.encode((time, None), bytes);
            }
        }
        Ok(Arc::new(BinaryArray::from_iter_values(&self.encoded)))
    }

    fn memory_used(&self) -> usize {
        self.encoded_bytes + self.times.len() * size_of::<(i64, Vec<u8>)>()
    }
}
