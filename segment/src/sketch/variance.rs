//! `variance`: a running variance.
//!
//! | Field | Bytes | Meaning (big-endian) |
//! |---|---|---|
//! | count | 8 | |
//! | sum | 8 | A double |
//! | squares | 8 | A double: the sum of the squared distances from the mean |
//!
//! Defined by `VarianceAggregatorCollector`; checked against Druid 38.

use arrow::array::ArrayRef;

use super::Kind;
use super::add_counts;
use super::groups::{Groups, Sketch, each_number};
use super::reader::Reader;
use crate::{Error, Result};

const BYTES: usize = 24;

/// The type that raw values are read as: Druid's `inputType`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Precision {
    /// Whole numbers; a fraction is cut off.
    Long,
    /// Single precision.
    Float,
    /// Double precision.
    #[default]
    Double,
}

/// The count, sum and spread of some numbers.
#[derive(Debug, Clone, Default)]
pub struct Variance {
    precision: Precision,
    count: u64,
    sum: f64,
    squares: f64,
}

impl Variance {
    /// The variance of nothing yet.
    pub fn new(precision: Precision) -> Self {
        Self {
            precision,
            ..Self::default()
        }
    }

    fn add(&mut self, value: f64) {
        self.count += 1;
        let count = self.count as f64;
        // The product is rounded as Java rounds it, since that shows in the result.
        let (value, scaled) = match self.precision {
            Precision::Long => (value.trunc(), count * value.trunc()),
            Precision::Float => (
                f64::from(value as f32),
                f64::from(self.count as f32 * value as f32),
            ),
            Precision::Double => (value, count * value),
        };
        self.sum += value;
        if self.count > 1 {
            let distance = scaled - self.sum;
            self.squares += distance * distance / (count * (count - 1.0));
        }
    }

    /// The sample variance: 0 for one value, as in Druid, and `None` for none.
    pub fn of_sample(&self) -> Option<f64> {
        self.divided_by(self.count.saturating_sub(1))
    }

    /// The population variance.
    pub fn of_population(&self) -> Option<f64> {
        self.divided_by(self.count)
    }

    fn divided_by(&self, divisor: u64) -> Option<f64> {
        match self.count {
            0 => None,
            1 => Some(0.0),
            _ => Some(self.squares / divisor as f64),
        }
    }
}

impl Sketch for Variance {
    const KIND: Kind = Kind::Variance;
    type Stored = Self;

    fn decode(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        if bytes.len() != BYTES {
            return Err(Error::corrupt(format!(
                "it has {} bytes, not {BYTES}",
                bytes.len()
            )));
        }
        let mut reader = Reader::new(bytes);
        Ok(Self {
            precision: Precision::Double,
            count: add_counts(0, reader.u64_be()?)?,
            sum: reader.f64_be()?,
            squares: reader.f64_be()?,
        })
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_number(&raw[0], |row, value| {
            groups.update(ids[row], |sketch| sketch.add(value))
        });
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        let count = add_counts(self.count, other.count)?;
        if self.count == 0 {
            *self = Self {
                precision: self.precision,
                ..other
            };
        } else if other.count > 0 {
            let ratio = self.count as f64 / other.count as f64;
            let distance = self.sum / ratio - other.sum;
            self.squares += other.squares + ratio / count as f64 * distance * distance;
            self.sum += other.sum;
            self.count = count;
        }
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        [
            self.count.to_be_bytes(),
            self.sum.to_be_bytes(),
            self.squares.to_be_bytes(),
        ]
        .concat()
    }

    fn heap_size(&self) -> usize {
        0
    }
}
