//! Druid's three numeric types, and how other numbers and text become them.

use arrow::datatypes::{ArrowPrimitiveType, Float32Type, Float64Type, Int64Type};

use crate::java;

/// Druid reads text by one rule for dimensions, and by another for metrics.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NumberText {
    /// A long must be whole.
    Exact,
    /// A long drops its fraction, and commas may group thousands.
    Lenient,
}

pub(crate) trait Number: ArrowPrimitiveType {
    /// Completes "… is not".
    const NAME: &'static str;

    fn from_long(value: i64) -> Self::Native;

    /// `None` beyond the type's range, where Java would saturate. A long drops the fraction.
    fn from_double(value: f64) -> Option<Self::Native>;

    fn parse(text: &str, rule: NumberText) -> Option<Self::Native> {
        let text = text.trim();
        if rule == NumberText::Lenient && has_thousands(text) {
            return Self::parse(&text.replace(',', ""), rule);
        }
        // `2.0` goes this way too, so that a long keeps all of its digits.
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let is_long = Self::DATA_TYPE.is_integer();
        if is_long
            && fraction.bytes().all(|digit| digit == b'0')
            && let Ok(value) = whole.parse()
        {
            return Some(Self::from_long(value));
        }
        let value = java::parse_double(text)?;
        let loses_fraction = is_long && value.fract() != 0.0;
        if loses_fraction && rule == NumberText::Exact {
            return None;
        }
        Self::from_double(value)
    }
}

/// Druid drops every comma. We do so only between groups of three, lest `1,5` become 15.
fn has_thousands(text: &str) -> bool {
    let whole = text.split('.').next().unwrap_or(text);
    whole.contains(',') && whole.split(',').skip(1).all(|group| group.len() == 3)
}

impl Number for Int64Type {
    const NAME: &'static str = "a 64-bit integer";

    fn from_long(value: i64) -> i64 {
        value
    }

    fn from_double(value: f64) -> Option<i64> {
        (value.abs() < i64::MAX as f64).then_some(value as i64)
    }
}

impl Number for Float32Type {
    const NAME: &'static str = "a 32-bit float";

    fn from_long(value: i64) -> f32 {
        value as f32
    }

    fn from_double(value: f64) -> Option<f32> {
        let narrow = value as f32;
        (narrow.is_finite() == value.is_finite()).then_some(narrow)
    }
}

impl Number for Float64Type {
    const NAME: &'static str = "a number";

    fn from_long(value: i64) -> f64 {
        value as f64
    }

    fn from_double(value: f64) -> Option<f64> {
        Some(value)
    }
}
