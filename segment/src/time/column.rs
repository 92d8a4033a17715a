//! Whole columns to and from milliseconds.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    AnyDictionaryArray, Array, ArrayRef, AsArray, Float64Array, Int64Array, StringArray,
    StringBuilder,
};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{CastOptions, cast, cast_with_options, take};
use arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};

use super::calendar::{DAY, SECOND};
use super::format::{Kind, storable};
use super::pattern::Pattern;
use super::zone::Zone;
use super::{Interval, TimestampFormat, format_instant};
use crate::{Error, Result};

/// A column of times, read by [`TimestampFormat::to_millis`].
#[derive(Debug)]
#[non_exhaustive]
pub struct ParsedTimes {
    /// Milliseconds since 1970; null where the input is null or failed.
    pub millis: Int64Array,
    /// The rows that could not be read, in order, each with the reason. A null is not a failure.
    pub failures: Vec<(usize, String)>,
}

impl TimestampFormat {
    /// Reads a column of texts, numbers, dates or timestamps. The last two need no format, and ignore it.
    pub fn to_millis(&self, column: &dyn Array) -> Result<ParsedTimes> {
        use DataType::*;
        Ok(match column.data_type() {
            Timestamp(TimeUnit::Millisecond, _) | Date64 => keep_millis(integers(column)?),
            Timestamp(TimeUnit::Second, _) => {
                keep_millis(integers(column)?.unary(|n| n.saturating_mul(SECOND)))
            }
            Timestamp(TimeUnit::Microsecond, _) => {
                keep_millis(integers(column)?.unary(|n| n.div_euclid(1000)))
            }
            Timestamp(TimeUnit::Nanosecond, _) => {
                keep_millis(integers(column)?.unary(|n| n.div_euclid(1_000_000)))
            }
            Date32 => keep_millis(integers(column)?.unary(|days| days * DAY)),
            Null | Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 => match self.kind {
                Kind::Auto(_) | Kind::Ticks { per_milli: 1 } => keep_millis(integers(column)?),
                _ => parse_each(integers(column)?.iter(), |number| {
                    self.parse_integer(number)
                }),
            },
            Float16 | Float32 | Float64 => {
                let numbers = cast(column, &Float64)?;
                parse_each(numbers.as_primitive::<Float64Type>().iter(), |number| {
                    self.parse_float(number)
                })
            }
            Utf8 => self.parse_texts(column.as_string::<i32>().iter()),
            LargeUtf8 => self.parse_texts(column.as_string::<i64>().iter()),
            Utf8View => self.parse_texts(column.as_string_view().iter()),
            Dictionary(..) => self.parse_dictionary(column.as_any_dictionary())?,
            other
                if other.is_numeric()
                    || matches!(other, Boolean | Binary | LargeBinary | BinaryView) =>
            {
                let strict = CastOptions {
                    safe: false,
                    ..CastOptions::default()
                };
                self.to_millis(&cast_with_options(column, &Utf8, &strict)?)?
            }
            other => {
                return Err(Error::invalid(format!(
                    "a column of type {other} holds no times; name another with `writer.timestampColumn`"
                )));
            }
        })
    }

    fn parse_texts<'a>(&self, texts: impl Iterator<Item = Option<&'a str>>) -> ParsedTimes {
        // Input sorted by time repeats itself.
        let mut last = None;
        parse_each(texts, |text| match last {
            Some((same, millis)) if same == text => Ok(millis),
            _ => self
                .parse(text)
                .inspect(|&millis| last = Some((text, millis))),
        })
    }

    fn parse_dictionary(&self, column: &dyn AnyDictionaryArray) -> Result<ParsedTimes> {
        let values = self.to_millis(column.values())?;
        let millis = take(&values.millis, column.keys(), None)?
            .as_primitive()
            .clone();
        let mut failures = Vec::new();
        if !values.failures.is_empty() {
            let reasons: HashMap<usize, String> = values.failures.into_iter().collect();
            let keys = column.normalized_keys().into_iter().enumerate();
            let present = keys.filter(|&(row, _)| column.keys().is_valid(row));
            failures
                .extend(present.filter_map(|(row, key)| Some((row, reasons.get(&key)?.clone()))));
        }
        Ok(ParsedTimes { millis, failures })
    }

    /// The type of the column that [`format`](Self::format) gives.
    pub fn data_type(&self) -> DataType {
        match self.kind {
            Kind::Posix | Kind::Ticks { .. } => DataType::Int64,
            Kind::Ruby => DataType::Float64,
            Kind::Auto(_) | Kind::Iso | Kind::Pattern(_) => DataType::Utf8,
        }
    }

    /// Spells times in this format. `auto` spells them as `iso` does.
    pub fn format(&self, times: &[i64]) -> Result<ArrayRef> {
        let times = times.iter().copied();
        Ok(match &self.kind {
            Kind::Auto(_) | Kind::Iso if self.zone == Zone::UTC => {
                Arc::new(StringArray::from_iter_values(times.map(format_instant)))
            }
            Kind::Posix => Arc::new(Int64Array::from_iter_values(
                times.map(|millis| millis.div_euclid(SECOND)),
            )),
            Kind::Ruby => Arc::new(Float64Array::from_iter_values(
                times.map(|millis| millis as f64 / 1000.0),
            )),
            Kind::Ticks { per_milli } => {
                let ticks = times.map(|millis| {
                    millis
                        .checked_mul(*per_milli)
                        .ok_or_else(|| self.unfit(millis))
                });
                Arc::new(Int64Array::from(ticks.collect::<Result<Vec<_>>>()?))
            }
            Kind::Auto(_) | Kind::Iso => {
                self.print(&Pattern::new("yyyy-MM-dd'T'HH:mm:ss.SSSZZ")?, times)?
            }
            Kind::Pattern(pattern) => self.print(pattern, times)?,
        })
    }

    fn print(&self, pattern: &Pattern, times: impl Iterator<Item = i64>) -> Result<ArrayRef> {
        let mut texts = StringBuilder::new();
        for millis in times {
            pattern
                .print(millis, self.zone, &mut texts)
                .map_err(|_| self.unfit(millis))?;
            texts.append_value("");
        }
        Ok(Arc::new(texts.finish()))
    }

    fn unfit(&self, millis: i64) -> Error {
        Error::invalid(format!(
            "{} does not fit the format `{self}`; choose another `reader.timestampFormat`",
            format_instant(millis)
        ))
    }
}

fn integers(column: &dyn Array) -> Result<Int64Array> {
    Ok(cast(column, &DataType::Int64)?
        .as_primitive::<Int64Type>()
        .clone())
}

/// Shares the input's buffer, unless a time is out of range.
fn keep_millis(millis: Int64Array) -> ParsedTimes {
    if millis
        .values()
        .iter()
        .fold(true, |all, &time| all & Interval::ETERNITY.contains(time))
    {
        return ParsedTimes {
            millis,
            failures: Vec::new(),
        };
    }
    parse_each(millis.iter(), |time| storable(time, time))
}

fn parse_each<T>(
    values: impl Iterator<Item = Option<T>>,
    mut parse: impl FnMut(T) -> Result<i64>,
) -> ParsedTimes {
    /// Lies outside eternity, so no row has it as its time.
    const MISSING: i64 = i64::MIN;
    let mut failures = Vec::new();
    let millis: Vec<i64> = values
        .enumerate()
        .map(|(row, value)| {
            value
                .map_or(Ok(MISSING), &mut parse)
                .unwrap_or_else(|error| {
                    failures.push((row, error.to_string()));
                    MISSING
                })
        })
        .collect();
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(millis.len(), |row| {
        millis[row] != MISSING
    }));
    let nulls = Some(nulls).filter(|nulls| nulls.null_count() > 0);
    ParsedTimes {
        millis: Int64Array::new(millis.into(), nulls),
        failures,
    }
}
