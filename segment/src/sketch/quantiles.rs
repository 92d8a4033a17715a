//! `quantilesDoublesSketch`: the classic quantiles sketch of Apache DataSketches.
//!
//! | Field | Bytes | Meaning (little-endian) |
//! |---|---|---|
//! | header words, version, family | 3 | 2 (1 if empty); 3; 8 |
//! | flags | 1 | |
//! | k | 2 + 2 unused | |
//! | n | 8 | How many values were seen |
//! | minimum, maximum | 8 + 8 | |
//! | base | 8 × (n mod 2k) | Values that stand for themselves |
//! | levels | 8 × k each | Level i is there if bit i of n / 2k is set; a value in it stands for 2^(i+1) |
//!
//! The form that is not compact leaves room for a full base and for the absent levels. Druid stores
//! an empty sketch as no bytes.
//!
//! Defined by `org.apache.datasketches.quantiles.PreambleUtil`; checked against DataSketches 4.2.

use arrow::array::ArrayRef;

use super::groups::{Groups, Sketch, each_number};
use super::reader::Reader;
use super::{Kind, add_counts};
use crate::{Error, Result};

const VERSION: u8 = 3;
/// Always compact, though no flag says so.
const OLD_VERSION: u8 = 2;
const FAMILY: u8 = 8;
const READ_ONLY_FLAG: u8 = 0x02;
const EMPTY_FLAG: u8 = 0x04;
const COMPACT_FLAG: u8 = 0x08;
const ORDERED_FLAG: u8 = 0x10;
const MAX_K: usize = 1 << 15;

/// A quantiles sketch.
#[derive(Debug, Clone)]
pub struct Quantiles {
    k: usize,
    count: u64,
    min: f64,
    max: f64,
    base: Vec<f64>,
    /// Each is empty, or `k` values in order.
    levels: Vec<Vec<f64>>,
}

impl Quantiles {
    /// Druid's default `k`.
    pub const DEFAULT_K: usize = 128;

    /// An empty sketch, which is exact up to `2k` values.
    pub fn new(k: usize) -> Result<Self> {
        if !k.is_power_of_two() || !(2..=MAX_K).contains(&k) {
            return Err(Error::invalid(format!(
                "`k` must be a power of two from 2 to {MAX_K}, not {k}"
            )));
        }
        Ok(Self {
            k,
            count: 0,
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
            base: Vec::new(),
            levels: Vec::new(),
        })
    }

    /// How many values were seen.
    pub fn count(&self) -> u64 {
        self.count
    }

    fn add(&mut self, value: f64) {
        if !value.is_nan() {
            self.count += 1;
            self.min = self.min.min(value);
            self.max = self.max.max(value);
            self.push_to_base(value);
        }
    }

    fn push_to_base(&mut self, value: f64) {
        self.base.push(value);
        if self.base.len() >= 2 * self.k {
            let mut full = std::mem::take(&mut self.base);
            full.sort_unstable_by(f64::total_cmp);
            self.carry(0, thin(&full, 2));
        }
    }

    /// Adds `k` ordered values to a level, as a binary counter adds one to a digit.
    fn carry(&mut self, mut level: usize, mut values: Vec<f64>) {
        loop {
            if self.levels.len() <= level {
                self.levels.resize(level + 1, Vec::new());
            }
            if self.levels[level].is_empty() {
                self.levels[level] = values;
                return;
            }
            values.extend(std::mem::take(&mut self.levels[level]));
            values.sort_by(f64::total_cmp);
            values = thin(&values, 2);
            level += 1;
        }
    }

    /// Takes over the values of `other`, whose `k` is at least ours unless it has no levels.
    fn absorb(&mut self, base: &[f64], levels: &[Vec<f64>]) {
        base.iter().for_each(|&value| self.push_to_base(value));
        for (level, values) in levels
            .iter()
            .enumerate()
            .filter(|(_, values)| !values.is_empty())
        {
            let stride = values.len() / self.k;
            self.carry(level + stride.ilog2() as usize, thin(values, stride));
        }
    }

    /// The retained values in order, for answering questions.
    pub fn distribution(&self) -> Distribution {
        let levels = (1..)
            .zip(&self.levels)
            .map(|(lg_weight, values)| (1 << lg_weight, values));
        let mut steps: Vec<(f64, u64)> = std::iter::once((1, &self.base))
            .chain(levels)
            .flat_map(|(weight, values)| values.iter().map(move |&value| (value, weight)))
            .collect();
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut total = 0;
        for (_, weight) in &mut steps {
            total += *weight;
            *weight = total;
        }
        Distribution { steps, total }
    }

    /// A description for people.
    pub fn summary(&self) -> String {
        let Self {
            k, count, min, max, ..
        } = self;
        match count {
            0 => format!("quantiles sketch: k {k}, empty"),
            _ => format!("quantiles sketch: k {k}, {count} values from {min} to {max}"),
        }
    }
}

/// Every `stride`-th value. Where to start must be unbiased; taking it from a hash of the values, in
/// place of Java's random generator, also makes a repeated job write the same bytes.
fn thin(values: &[f64], stride: usize) -> Vec<f64> {
    let digest = values.iter().fold(0u64, |digest, value| {
        digest.rotate_left(7).wrapping_add(value.to_bits())
    });
    let start = murmur3::murmur3_x64_128_of_slice(&digest.to_le_bytes(), 0) as usize % stride;
    values[start..].iter().step_by(stride).copied().collect()
}

/// The values of a sketch, each with the weight of all values up to and including it.
#[derive(Debug)]
pub struct Distribution {
    steps: Vec<(f64, u64)>,
    total: u64,
}

impl Distribution {
    /// The least value with at least `fraction` of all values at or below it; NaN if there are none.
    pub fn quantile(&self, fraction: f64) -> f64 {
        let rank = ((fraction * self.total as f64).ceil() as u64).min(self.total);
        let at = self.steps.partition_point(|step| step.1 < rank);
        self.steps.get(at).map_or(f64::NAN, |step| step.0)
    }

    /// The fraction of all values at or below `value`; NaN if there are none.
    pub fn rank(&self, value: f64) -> f64 {
        let below = &self.steps[..self.steps.partition_point(|step| step.0 <= value)];
        below.last().map_or(0, |step| step.1) as f64 / self.total as f64
    }
}

impl Sketch for Quantiles {
    const KIND: Kind = Kind::Quantiles;
    type Stored = Self;

    fn decode(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Self::new(Self::DEFAULT_K);
        }
        let mut reader = Reader::new(bytes);
        let [1 | 2, version @ (OLD_VERSION | VERSION), FAMILY, flags] = reader.array()? else {
            return Err(Error::corrupt(
                "the header is not that of a quantiles sketch",
            ));
        };
        let k = usize::from(reader.u16_le()?);
        let mut sketch = Self::new(k).map_err(|_| Error::corrupt(format!("k is {k}")))?;
        let _unused = reader.array::<2>()?;
        if flags & EMPTY_FLAG != 0 {
            return Ok(sketch);
        }
        sketch.count = add_counts(0, reader.u64_le()?)?;
        (sketch.min, sketch.max) = (reader.f64_le()?, reader.f64_le()?);

        let compact = version == OLD_VERSION || flags & (COMPACT_FLAG | READ_ONLY_FLAG) != 0;
        let (mut present, in_base) = (
            sketch.count / (2 * k as u64),
            sketch.count as usize % (2 * k),
        );
        sketch.base = reader.numbers(in_base, f64::from_le_bytes)?;
        if !compact && present != 0 {
            reader.take(8 * (2 * k - in_base))?;
        }
        while present != 0 {
            let held = if present & 1 == 1 { k } else { 0 };
            sketch
                .levels
                .push(reader.numbers(held, f64::from_le_bytes)?);
            if !compact {
                reader.take(8 * (k - held))?;
            }
            present >>= 1;
        }
        let range = sketch.min..=sketch.max;
        if !sketch
            .base
            .iter()
            .chain(sketch.levels.iter().flatten())
            .all(|value| range.contains(value))
        {
            return Err(Error::corrupt(
                "a value lies outside the minimum and maximum",
            ));
        }
        Ok(sketch)
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_number(&raw[0], |row, value| {
            groups.update(ids[row], |sketch| sketch.add(value))
        });
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        if other.count == 0 {
            return Ok(());
        }
        self.count = add_counts(self.count, other.count)?;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        if other.k < self.k && !other.levels.is_empty() {
            // What the coarser sketch dropped is gone, so the union is as coarse.
            self.k = other.k;
            let (base, levels) = (
                std::mem::take(&mut self.base),
                std::mem::take(&mut self.levels),
            );
            self.absorb(&base, &levels);
        }
        self.absorb(&other.base, &other.levels);
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        if self.count == 0 {
            return Vec::new();
        }
        let mut base = self.base.clone();
        base.sort_unstable_by(f64::total_cmp);
        let mut bytes = vec![
            2,
            VERSION,
            FAMILY,
            READ_ONLY_FLAG | COMPACT_FLAG | ORDERED_FLAG,
        ];
        bytes.extend((self.k as u32).to_le_bytes());
        bytes.extend(self.count.to_le_bytes());
        let values = [&self.min, &self.max]
            .into_iter()
            .chain(&base)
            .chain(self.levels.iter().flatten());
        bytes.extend(values.flat_map(|value| value.to_le_bytes()));
        bytes
    }

    fn heap_size(&self) -> usize {
        (self.base.capacity() + self.levels.len() * self.k) * size_of::<f64>()
    }
}
