//! Sketches and histograms, in the bytes that Druid stores and with the hashing that it uses.
//!
//! Each has a module with its layout, and implements [`Sketch`]. Ingestion reaches them through
//! `aggregator`, reading through [`Kind`], and the SQL functions directly. Only those functions and
//! the fuzzers use this module from outside the crate; it changes without notice.

mod aggregator;
mod approximate_histogram;
mod exercise;
mod fixed_histogram;
mod groups;
mod hll;
mod hyper_unique;
mod input;
mod keys;
mod kind;
mod kll;
mod quantiles;
mod reader;
mod sample;
mod theta;
mod tuple;
mod values;
mod variance;

use datasketches::common::NumStdDev;

pub(crate) use aggregator::register;
pub use approximate_histogram::ApproximateHistogram;
pub use exercise::exercise;
pub use fixed_histogram::{FixedHistogram, Outliers};
pub use groups::{Groups, Sketch, SketchGroups, collect_stored};
pub use hll::{Hll, StoredHll};
pub use hyper_unique::HyperUnique;
pub use input::{RawForm, decode_base64, read_input, read_stored, read_strictly};
pub use keys::Hashing;
pub use kind::{Kind, map_stored};
pub use quantiles::{Distribution, Quantiles};
pub use sample::{Sample, SetOperation};
pub use theta::Theta;
pub use tuple::Tuple;
pub use variance::{Precision, Variance};

use crate::java::double_to_string;
use crate::{Error, Result};

/// More values than any real sketch has seen, and few enough that no sum of counts overflows.
const MAX_COUNT: u64 = 1 << 56;

/// An estimate, and the range that the true count is likely to lie in.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Bounds {
    /// The best guess.
    pub estimate: f64,
    /// The low end of the range.
    pub lower: f64,
    /// The high end of the range.
    pub upper: f64,
}

fn deviations(count: usize) -> Result<NumStdDev> {
    match count {
        1 => Ok(NumStdDev::One),
        2 => Ok(NumStdDev::Two),
        3 => Ok(NumStdDev::Three),
        _ => Err(Error::invalid(format!(
            "the standard deviations must be 1, 2 or 3, not {count}"
        ))),
    }
}

fn add_counts(left: u64, right: u64) -> Result<u64> {
    let sum = left.checked_add(right).filter(|&sum| sum <= MAX_COUNT);
    sum.ok_or_else(|| Error::corrupt(format!("it counts more than {MAX_COUNT} values")))
}

fn library_error(error: datasketches::error::Error) -> Error {
    Error::corrupt(error.message())
}

/// JSON has no infinities and no NaN; Druid writes them as text.
fn json_number(value: f64) -> serde_json::Value {
    if value.is_finite() {
        value.into()
    } else {
        double_to_string(value).into()
    }
}
