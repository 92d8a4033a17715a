//! Functions of time, with Druid's periods, zones and Joda patterns.

use std::sync::Arc;

use datafusion::arrow::array::{Array, BooleanArray, Int64Array};
use datafusion::arrow::compute::{is_null, nullif};
use datafusion::arrow::datatypes::{DataType, Field, TimestampMillisecondType};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, ReturnFieldArgs, lit};
use ovate_segment::time::{Granularity, Interval, TimestampFormat};
use ovate_segment::{Error, TIME_COLUMN, time_field};

use super::plain::{Call, Outcome, PlainFunction};

pub(super) fn functions() -> Vec<PlainFunction> {
    let time = |_: &ReturnFieldArgs| Ok(time_field());
    let long = |_: &ReturnFieldArgs| Ok(Field::new("", DataType::Int64, true));
    let text = |_: &ReturnFieldArgs| Ok(Field::new("", DataType::Utf8, true));
    let truth = |_: &ReturnFieldArgs| Ok(Field::new("", DataType::Boolean, true));
    vec![
        PlainFunction::new(
            "TIME_FLOOR(time, period[, origin[, zone]])",
            time,
            time_floor,
        ),
        PlainFunction::new("TIME_CEIL(time, period[, origin[, zone]])", time, time_ceil),
        PlainFunction::new("TIME_PARSE(text[, pattern[, zone]])", time, time_parse),
        PlainFunction::new("TIME_FORMAT(time[, pattern[, zone]])", text, time_format),
        PlainFunction::new("TIME_IN_INTERVAL(time, interval)", truth, time_in_interval)
            .expanding(as_comparisons),
        PlainFunction::new("TIMESTAMP_TO_MILLIS(time)", long, |call| {
            Ok(Arc::new(millis(&call.column(0)?)?))
        }),
        PlainFunction::new("MILLIS_TO_TIMESTAMP(millis)", time, |call| {
            timestamps(millis(&call.column(0)?)?)
        }),
    ]
}

fn time_floor(call: &Call) -> Outcome {
    let (_, times, nulls) = millis(&call.column(0)?)?.into_parts();
    let mut times = times.to_vec();
    granularity(call)?.truncate_all(&mut times);
    timestamps(Int64Array::new(times.into(), nulls))
}

fn time_ceil(call: &Call) -> Outcome {
    let granularity = granularity(call)?;
    timestamps(
        millis(&call.column(0)?)?.unary(|time| match granularity.bucket(time) {
            bucket if bucket.start() == time => time,
            bucket => bucket.end(),
        }),
    )
}

/// A text that is not a time gives null.
fn time_parse(call: &Call) -> Outcome {
    timestamps(format(call)?.to_millis(&call.column(0)?)?.millis)
}

fn time_format(call: &Call) -> Outcome {
    let times = millis(&call.column(0)?)?;
    let format = format(call)?;
    if format.data_type() != DataType::Utf8 {
        return Err(Error::invalid(format!(
            "`{format}` is not a pattern; use TIMESTAMP_TO_MILLIS for a number"
        )));
    }
    Ok(nullif(&format.format(times.values())?, &is_null(&times)?)?)
}

fn time_in_interval(call: &Call) -> Outcome {
    let interval: Interval = call
        .constant_text(1, "interval")?
        .unwrap_or_default()
        .parse()?;
    let times = millis(&call.column(0)?)?;
    Ok(Arc::new(BooleanArray::from_unary(&times, |time| {
        interval.contains(time)
    })))
}

/// As two comparisons on `__time`, an interval spares the segments outside it.
fn as_comparisons(arguments: &[Expr]) -> Option<Expr> {
    let [time @ Expr::Column(column), Expr::Literal(interval, _)] = arguments else {
        return None;
    };
    let interval: Interval = interval.try_as_str()??.parse().ok()?;
    let instant = |millis| {
        lit(ScalarValue::TimestampMillisecond(
            Some(millis),
            Some("UTC".into()),
        ))
    };
    let within = time
        .clone()
        .gt_eq(instant(interval.start()))
        .and(time.clone().lt(instant(interval.end())));
    (column.name == TIME_COLUMN).then_some(within)
}

fn granularity(call: &Call) -> Outcome<Granularity> {
    let origin = match call.constant(2, "origin")? {
        Some(origin) => {
            let origin = origin
                .to_array()
                .map_err(|error| Error::invalid(error.to_string()))?;
            Some(millis(&origin)?.value(0))
        }
        None => None,
    };
    let period = call.constant_text(1, "period")?.unwrap_or_default();
    Granularity::period(period, call.constant_text(3, "time zone")?, origin)
}

fn format(call: &Call) -> Outcome<TimestampFormat> {
    let format: TimestampFormat = call.constant_text(1, "pattern")?.unwrap_or("iso").parse()?;
    format.in_zone(call.constant_text(2, "time zone")?.unwrap_or("UTC"))
}

fn millis(column: &dyn Array) -> Outcome<Int64Array> {
    let parsed = TimestampFormat::default().to_millis(column)?;
    match parsed.failures.is_empty() {
        true => Ok(parsed.millis),
        false => Err(Error::invalid(
            "a value is not a time; read strings with TIME_PARSE",
        )),
    }
}

fn timestamps(millis: Int64Array) -> Outcome {
    Ok(Arc::new(
        millis
            .reinterpret_cast::<TimestampMillisecondType>()
            .with_timezone("UTC"),
    ))
}
