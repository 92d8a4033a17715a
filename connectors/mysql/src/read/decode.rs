//! Turns the text that the server sends into Arrow arrays.

use std::str::FromStr;

use arrow::array::{
    ArrayBuilder, ArrayRef, BinaryBuilder, Date32Builder, Decimal128Builder, Decimal256Builder,
    Float32Builder, Float64Builder, Int64Builder, StringBuilder, TimestampMicrosecondBuilder,
    UInt64Builder,
};
use arrow::compute::kernels::cast_utils::parse_decimal;
use arrow::datatypes::{DataType, Date32Type, Decimal128Type, Decimal256Type};
use chrono::{NaiveDate, NaiveDateTime};

/// Why a value was not added.
pub(super) enum Refusal {
    /// A date such as `0000-00-00` or `2023-02-30`.
    NotInCalendar,
    Malformed,
}

pub(super) enum Decoder {
    Integers(Int64Builder),
    Unsigned(UInt64Builder),
    Floats(Float32Builder),
    Doubles(Float64Builder),
    Decimals(Decimal128Builder, u8, i8),
    WideDecimals(Decimal256Builder, u8, i8),
    Dates(Date32Builder),
    Instants(TimestampMicrosecondBuilder),
    Texts(StringBuilder),
    Bytes(BinaryBuilder),
}

impl Decoder {
    /// For one of the types that a column can have.
    pub(super) fn new(data_type: DataType) -> Self {
        match data_type {
            DataType::Int64 => Self::Integers(Int64Builder::new()),
            DataType::UInt64 => Self::Unsigned(UInt64Builder::new()),
            DataType::Float32 => Self::Floats(Float32Builder::new()),
            DataType::Float64 => Self::Doubles(Float64Builder::new()),
            DataType::Decimal128(precision, scale) => {
                let values = Decimal128Builder::new().with_data_type(data_type);
                Self::Decimals(values, precision, scale)
            }
            DataType::Decimal256(precision, scale) => {
                let values = Decimal256Builder::new().with_data_type(data_type);
                Self::WideDecimals(values, precision, scale)
            }
            DataType::Date32 => Self::Dates(Date32Builder::new()),
            DataType::Timestamp(..) => {
                Self::Instants(TimestampMicrosecondBuilder::new().with_data_type(data_type))
            }
            DataType::Binary => Self::Bytes(BinaryBuilder::new()),
            _ => Self::Texts(StringBuilder::new()),
        }
    }

    pub(super) fn push(&mut self, value: Option<&[u8]>) -> Result<(), Refusal> {
        match self {
            Self::Integers(values) => values.append_option(read(value, number)?),
            Self::Unsigned(values) => values.append_option(read(value, number)?),
            Self::Floats(values) => {
                values.append_option(read(value, number::<f64>)?.map(|it| it as f32));
            }
            Self::Doubles(values) => values.append_option(read(value, number)?),
            Self::Decimals(values, precision, scale) => values.append_option(read(value, |it| {
                parse_decimal::<Decimal128Type>(it, *precision, *scale).or(Err(Refusal::Malformed))
            })?),
            Self::WideDecimals(values, precision, scale) => {
                values.append_option(read(value, |it| {
                    parse_decimal::<Decimal256Type>(it, *precision, *scale)
                        .or(Err(Refusal::Malformed))
                })?);
            }
            Self::Dates(values) => {
                values.append_option(read(value, date)?.map(Date32Type::from_naive_date));
            }
            Self::Instants(values) => {
                let instant = read(value, date_and_time)?;
                values.append_option(instant.map(|it| it.and_utc().timestamp_micros()));
            }
            Self::Texts(values) => values.append_option(read(value, Ok)?),
            Self::Bytes(values) => values.append_option(value),
        }
        Ok(())
    }

    /// The values since the last call.
    pub(super) fn finish(&mut self) -> ArrayRef {
        let values: &mut dyn ArrayBuilder = match self {
            Self::Integers(values) => values,
            Self::Unsigned(values) => values,
            Self::Floats(values) => values,
            Self::Doubles(values) => values,
            Self::Decimals(values, ..) => values,
            Self::WideDecimals(values, ..) => values,
            Self::Dates(values) => values,
            Self::Instants(values) => values,
            Self::Texts(values) => values,
            Self::Bytes(values) => values,
        };
        values.finish()
    }
}

fn read<'a, T>(
    value: Option<&'a [u8]>,
    parse: impl FnOnce(&'a str) -> Result<T, Refusal>,
) -> Result<Option<T>, Refusal> {
    let parse = |bytes| parse(std::str::from_utf8(bytes).or(Err(Refusal::Malformed))?);
    value.map(parse).transpose()
}

fn number<T: FromStr>(text: &str) -> Result<T, Refusal> {
    text.parse().or(Err(Refusal::Malformed))
}

fn digits<T: FromStr>(text: &str, start: usize, count: usize) -> Result<T, Refusal> {
    number(text.get(start..start + count).ok_or(Refusal::Malformed)?)
}

/// `YYYY-MM-DD`
fn date(text: &str) -> Result<NaiveDate, Refusal> {
    NaiveDate::from_ymd_opt(
        digits(text, 0, 4)?,
        digits(text, 5, 2)?,
        digits(text, 8, 2)?,
    )
    .ok_or(Refusal::NotInCalendar)
}

/// `YYYY-MM-DD hh:mm:ss`, and perhaps a point and up to six digits.
fn date_and_time(text: &str) -> Result<NaiveDateTime, Refusal> {
    let micros = match text.get(20..).unwrap_or_default() {
        "" => 0,
        fraction if fraction.len() <= 6 => {
            number::<u32>(fraction)? * 10_u32.pow(6 - fraction.len() as u32)
        }
        _ => return Err(Refusal::Malformed),
    };
    let [hour, minute, second] = [11, 14, 17].map(|start| digits(text, start, 2));
    date(text)?
        .and_hms_micro_opt(hour?, minute?, second?, micros)
        .ok_or(Refusal::Malformed)
}
