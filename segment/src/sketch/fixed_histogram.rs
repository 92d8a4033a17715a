//! `fixedBucketsHistogram`: counts in buckets of one width.
//!
//! | Field | Bytes | Meaning (big-endian) |
//! |---|---|---|
//! | version, form | 2 | 1; then 1 for full or 2 for sparse |
//! | lower limit, upper limit | 8 + 8 | Doubles |
//! | buckets | 4 | |
//! | outlier handling | 1 | Ignore, overflow or clip |
//! | count | 8 | The total of the buckets |
//! | lower outliers, upper outliers, missing | 3 × 8 | |
//! | maximum, minimum | 8 + 8 | Doubles |
//! | full | 8 each | Every bucket's count |
//! | or sparse | 4, then 4 + 8 each | How many buckets are in use; each one's index and count |
//!
//! Defined by `FixedBucketsHistogram`; checked against Druid 38.

use std::str::FromStr;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::Float64Type;
use serde_json::{Value, json};

use super::groups::{Groups, Sketch};
use super::reader::Reader;
use super::{Kind, add_counts, json_number};
use crate::{Error, Result};

const VERSION: u8 = 1;
const FULL_FORM: u8 = 1;
const SPARSE_FORM: u8 = 2;
/// A few bytes of the sparse form can announce any number of buckets.
const MAX_BUCKETS: usize = 1 << 20;

/// What becomes of a value outside the limits. The order is that of the stored codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outliers {
    /// It is dropped.
    Ignore,
    /// It is counted apart from the buckets.
    Overflow,
    /// It counts as the nearest limit.
    Clip,
}

impl Outliers {
    const ALL: [Self; 3] = [Self::Ignore, Self::Overflow, Self::Clip];

    pub(super) fn name(self) -> &'static str {
        ["ignore", "overflow", "clip"][self as usize]
    }
}

impl FromStr for Outliers {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::ALL
            .into_iter()
            .find(|mode| mode.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            Error::invalid(format!(
                "`outlierHandlingMode` must be ignore, overflow or clip, not `{text}`"
            ))
        })
    }
}

/// A histogram with given buckets.
#[derive(Debug, Clone)]
pub struct FixedHistogram {
    lower: f64,
    upper: f64,
    outliers: Outliers,
    buckets: Vec<u64>,
    below: u64,
    above: u64,
    missing: u64,
    min: f64,
    max: f64,
}

impl FixedHistogram {
    /// An empty histogram, from `lower` up to but not including `upper`.
    pub fn new(lower: f64, upper: f64, buckets: usize, outliers: Outliers) -> Result<Self> {
        if !(1..=MAX_BUCKETS).contains(&buckets) {
            return Err(Error::invalid(format!(
                "`numBuckets` must be from 1 to {MAX_BUCKETS}, not {buckets}"
            )));
        }
        let width = (upper - lower) / buckets as f64;
        if !width.is_finite() || width <= 0.0 {
            return Err(Error::invalid(format!(
                "`upperLimit` must be finite and greater than `lowerLimit`; they are {upper} and {lower}"
            )));
        }
        Ok(Self {
            lower,
            upper,
            outliers,
            buckets: vec![0; buckets],
            below: 0,
            above: 0,
            missing: 0,
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
        })
    }

    fn width(&self) -> f64 {
        (self.upper - self.lower) / self.buckets.len() as f64
    }

    fn start_of(&self, bucket: usize) -> f64 {
        bucket as f64 * self.width() + self.lower
    }

    fn bucket_of(&self, value: f64) -> usize {
        (((value - self.lower) / self.width()) as usize).min(self.buckets.len() - 1)
    }

    fn count(&self) -> u64 {
        self.buckets.iter().sum()
    }

    /// Everything that was counted anywhere.
    fn checked_total(&self) -> Result<u64> {
        let counts = [&self.below, &self.above, &self.missing]
            .into_iter()
            .chain(&self.buckets);
        counts.copied().try_fold(0, add_counts)
    }

    fn widen_to(&mut self, value: f64) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }

    fn add(&mut self, value: Option<f64>) {
        match value {
            None => self.missing += 1,
            Some(value) if value < self.lower => self.add_outliers(1, 0),
            Some(value) if value >= self.upper => self.add_outliers(0, 1),
            Some(value) => self.add_to_bucket(value, 1),
        }
    }

    fn add_to_bucket(&mut self, value: f64, count: u64) {
        if count > 0 {
            let bucket = self.bucket_of(value);
            self.buckets[bucket] += count;
            self.widen_to(value);
        }
    }

    fn add_outliers(&mut self, below: u64, above: u64) {
        match self.outliers {
            Outliers::Ignore => {}
            Outliers::Overflow => {
                self.below += below;
                self.above += above;
            }
            Outliers::Clip => {
                self.add_to_bucket(self.lower, below);
                self.add_to_bucket(self.upper, above);
            }
        }
    }

    /// Shares out buckets of another layout, as if the values in each were evenly spaced.
    fn spread(&mut self, other: &Self) {
        let (mut below, mut above) = (0.0, 0.0);
        for (bucket, &count) in other
            .buckets
            .iter()
            .enumerate()
            .filter(|(_, count)| **count > 0)
        {
            let (start, end) = (other.start_of(bucket), other.start_of(bucket + 1));
            let part = |from: f64, to: f64| {
                ((to.min(end) - from.max(start)) / other.width()).clamp(0.0, 1.0) * count as f64
            };
            below += part(start, self.lower);
            above += part(self.upper, end);
            let spacing = other.width() / count as f64;
            for ours in self.bucket_of(start)..=self.bucket_of(end) {
                let (from, to) = (
                    self.start_of(ours).max(start),
                    self.start_of(ours + 1).min(end),
                );
                let share = part(from, to).round() as u64;
                if share > 0 {
                    self.buckets[ours] += share;
                    self.widen_to(((from - start) / spacing).ceil() * spacing + start);
                    let last = ((to - start) / spacing).floor() * spacing + start;
                    if last < to {
                        self.widen_to(last);
                    }
                }
            }
        }
        self.add_outliers(below.round() as u64, above.round() as u64);
    }

    /// The estimated value below which `probability` of the bucketed values lie; 0 if there are none.
    pub fn quantile(&self, probability: f32) -> f32 {
        let (wanted, total) = (f64::from(probability) * 100.0, self.count() as f64);
        let percent = |count: u64| 100.0 * count as f64 / total;
        let mut passed = 0;
        for (bucket, count) in self.buckets.iter().enumerate() {
            let (from, to) = (percent(passed), percent(passed + count));
            if to >= wanted {
                let (start, end) = (self.start_of(bucket), self.start_of(bucket + 1));
                return ((wanted - from) / (to - from) * (end - start) + start) as f32;
            }
            passed += count;
        }
        0.0
    }

    /// The fields of Druid's finalised form, as JSON.
    pub(super) fn to_json(&self) -> Value {
        json!({
            "lowerLimit": self.lower,
            "upperLimit": self.upper,
            "numBuckets": self.buckets.len(),
            "upperOutlierCount": self.above,
            "lowerOutlierCount": self.below,
            "missingValueCount": self.missing,
            "histogram": self.buckets,
            "outlierHandlingMode": self.outliers.name(),
            "count": self.count(),
            "max": json_number(self.max),
            "min": json_number(self.min),
        })
    }
}

impl Sketch for FixedHistogram {
    const KIND: Kind = Kind::FixedHistogram;
    type Stored = Self;

    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes);
        let [VERSION, form @ (FULL_FORM | SPARSE_FORM)] = reader.array()? else {
            return Err(Error::corrupt(
                "the header is not that of a fixed-bucket histogram",
            ));
        };
        let (lower, upper, buckets) = (
            reader.f64_be()?,
            reader.f64_be()?,
            reader.u32_be()? as usize,
        );
        let outliers = Outliers::ALL.get(usize::from(reader.u8()?));
        let outliers = outliers.ok_or_else(|| Error::corrupt("unknown handling of outliers"))?;
        let mut histogram = Self::new(lower, upper, buckets, *outliers)
            .map_err(|error| Error::corrupt(error.to_string()))?;
        let count = reader.u64_be()?;
        (histogram.below, histogram.above) = (reader.u64_be()?, reader.u64_be()?);
        histogram.missing = reader.u64_be()?;
        (histogram.max, histogram.min) = (reader.f64_be()?, reader.f64_be()?);
        if form == FULL_FORM {
            histogram.buckets = reader.numbers(buckets, u64::from_be_bytes)?;
        } else {
            for _ in 0..reader.u32_be()? {
                let index = reader.u32_be()? as usize;
                let bucket = histogram.buckets.get_mut(index);
                *bucket.ok_or_else(|| Error::corrupt(format!("there is no bucket {index}")))? =
                    reader.u64_be()?;
            }
        }
        histogram.checked_total()?;
        if histogram.count() != count {
            return Err(Error::corrupt(format!(
                "the buckets hold {} values, not {count}",
                histogram.count()
            )));
        }
        Ok(histogram)
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        for (value, &id) in raw[0].as_primitive::<Float64Type>().iter().zip(ids) {
            groups.update(id, |histogram| histogram.add(value));
        }
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        add_counts(self.checked_total()?, other.checked_total()?)?;
        self.missing += other.missing;
        if (self.lower, self.upper, self.buckets.len())
            == (other.lower, other.upper, other.buckets.len())
        {
            self.buckets
                .iter_mut()
                .zip(&other.buckets)
                .for_each(|(ours, theirs)| *ours += theirs);
            self.min = self.min.min(other.min);
            self.max = self.max.max(other.max);
        } else {
            self.spread(&other);
        }
        self.add_outliers(other.below, other.above);
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        let used = || (0u32..).zip(&self.buckets).filter(|(_, count)| **count > 0);
        let sparse = used().count() < self.buckets.len() / 2;
        let mut bytes = vec![VERSION, if sparse { SPARSE_FORM } else { FULL_FORM }];
        bytes.extend(
            [self.lower, self.upper]
                .map(f64::to_be_bytes)
                .as_flattened(),
        );
        bytes.extend((self.buckets.len() as u32).to_be_bytes());
        bytes.push(self.outliers as u8);
        bytes.extend(
            [self.count(), self.below, self.above, self.missing]
                .map(u64::to_be_bytes)
                .as_flattened(),
        );
        bytes.extend([self.max, self.min].map(f64::to_be_bytes).as_flattened());
        if sparse {
            bytes.extend((used().count() as u32).to_be_bytes());
            for (index, count) in used() {
                bytes.extend(index.to_be_bytes());
                bytes.extend(count.to_be_bytes());
            }
        } else {
            bytes.extend(self.buckets.iter().flat_map(|count| count.to_be_bytes()));
        }
        bytes
    }

    fn heap_size(&self) -> usize {
        size_of_val(&*self.buckets)
    }
}
