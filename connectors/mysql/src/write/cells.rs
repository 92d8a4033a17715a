//! Spells Arrow values as the server reads them.

use std::fmt::Write;

use arrow::array::{
    Array, ArrayRef, AsArray, Float32Array, Float64Array, Int64Array, LargeBinaryArray,
    LargeStringArray,
};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, TimeUnit};
use chrono::{DateTime, Datelike, Timelike};
use ovate_common::{Error, Result};
use ovate_formats::output::to_json;

use crate::sql;

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

pub(super) fn is_binary(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => is_binary(values),
        other => matches!(
            other,
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_)
        ),
    }
}

pub(super) fn unsupported(field: &Field) -> Error {
    Error::usage(format!(
        "the server has no type for column `{}`, which is {}; cast it or leave it out",
        field.name(),
        field.data_type()
    ))
}

/// One column of a batch.
pub(super) struct Cells {
    nulls: Option<NullBuffer>,
    values: Values,
}

/// Times come with the nanoseconds in their unit.
enum Values {
    Texts(LargeStringArray),
    Bytes(LargeBinaryArray),
    Floats(Float32Array),
    Doubles(Float64Array),
    Dates(Int64Array, i128),
    Instants(Int64Array, i128),
    Spans(Int64Array, i128),
}

impl Cells {
    pub(super) fn new(field: &Field, array: &ArrayRef) -> Result<Self> {
        use DataType::*;
        let texts = |array: &ArrayRef| {
            cast(array, &LargeUtf8).map(|it| Values::Texts(it.as_string().clone()))
        };
        let counts = |array: &ArrayRef| cast(array, &Int64).map(|it| it.as_primitive().clone());
        let values = match array.data_type() {
            Dictionary(_, values) => return Self::new(field, &cast(array, values)?),
            Boolean => texts(&cast(array, &Int8)?)?,
            Float16 | Float32 => Values::Floats(cast(array, &Float32)?.as_primitive().clone()),
            Float64 => Values::Doubles(array.as_primitive().clone()),
            Date32 => Values::Dates(counts(array)?, NANOS_PER_DAY),
            Date64 => Values::Dates(counts(array)?, nanos_in(TimeUnit::Millisecond)),
            Timestamp(unit, _) => Values::Instants(counts(array)?, nanos_in(*unit)),
            Time32(unit) => Values::Spans(counts(&cast(array, &Int32)?)?, nanos_in(*unit)),
            Time64(unit) | Duration(unit) => Values::Spans(counts(array)?, nanos_in(*unit)),
            Null | Utf8 | LargeUtf8 | Utf8View => texts(array)?,
            number if number.is_numeric() => texts(array)?,
            bytes if is_binary(bytes) => {
                Values::Bytes(cast(array, &LargeBinary)?.as_binary().clone())
            }
            nested if nested.is_nested() => texts(&to_json(field, array)?)?,
            _ => return Err(unsupported(field)),
        };
        let nulls = array.logical_nulls();
        Ok(Self { nulls, values })
    }

    pub(super) fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Appends a value that is not null, or says why no column can hold it.
    pub(super) fn spell(&self, row: usize, out: &mut String) -> Result<(), String> {
        let nanos = |counts: &Int64Array, unit: &i128| i128::from(counts.value(row)) * unit;
        match &self.values {
            Values::Texts(values) => out.push_str(values.value(row)),
            Values::Bytes(values) => sql::push_hex(values.value(row), out),
            Values::Floats(values) => push_float(values.value(row), out)?,
            Values::Doubles(values) => push_float(values.value(row), out)?,
            Values::Dates(counts, unit) => push_instant(nanos(counts, unit), false, out)?,
            Values::Instants(counts, unit) => push_instant(nanos(counts, unit), true, out)?,
            Values::Spans(counts, unit) => {
                let nanos = nanos(counts, unit);
                out.extend((nanos < 0).then_some('-'));
                let (seconds, fraction) = (
                    nanos.abs() / NANOS_PER_SECOND,
                    nanos.abs() % NANOS_PER_SECOND,
                );
                push_time(seconds, fraction as u32, out);
            }
        }
        Ok(())
    }
}

fn nanos_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => NANOS_PER_SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

fn push_float<F: Into<f64> + Copy + std::fmt::Display>(
    value: F,
    out: &mut String,
) -> Result<(), String> {
    if !value.into().is_finite() {
        return Err(format!("the server has no {value}"));
    }
    let _ = write!(out, "{value}");
    Ok(())
}

/// In UTC.
fn push_instant(nanos: i128, with_time: bool, out: &mut String) -> Result<(), String> {
    let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).ok();
    let instant = seconds.and_then(|it| DateTime::from_timestamp(it, 0));
    let instant = instant.filter(|it| (0..=9999).contains(&it.year()));
    let instant = instant.ok_or("the server has only the years 0 to 9999")?;
    let (year, month, day) = (instant.year(), instant.month(), instant.day());
    let _ = write!(out, "{year:04}-{month:02}-{day:02}");
    if with_time {
        out.push(' ');
        let fraction = nanos.rem_euclid(NANOS_PER_SECOND) as u32;
        push_time(instant.num_seconds_from_midnight().into(), fraction, out);
    }
    Ok(())
}

fn push_time(seconds: i128, nanos: u32, out: &mut String) {
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    let _ = write!(out, "{hours:02}:{minutes:02}:{:02}", seconds % 60);
    if nanos > 0 {
        let _ = write!(out, ".{nanos:09}");
        out.truncate(out.trim_end_matches('0').len());
    }
}
