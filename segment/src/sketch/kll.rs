//! `KllDoublesSketch` and `KllFloatsSketch`: the KLL quantiles sketch of Apache DataSketches.
//!
//! The `datasketches` crate reads, checks and writes Java's compact form. The bytes do not say
//! whether they hold doubles or floats. Druid stores an empty sketch as no bytes.
//!
//! Defined by `org.apache.datasketches.kll.KllPreambleUtil`; checked against DataSketches 4.2.

use std::fmt::Debug;

use arrow::array::ArrayRef;
use datasketches::kll::{KllFloat, KllSketch, KllValue};

use super::groups::{Groups, Sketch, each_number};
use super::{Kind, add_counts, library_error};
use crate::{Error, Result};

/// Druid's default `k`.
pub(super) const DEFAULT_K: usize = 200;

pub(super) type KllDoubles = Kll<KllFloat<f64>>;
pub(super) type KllFloats = Kll<KllFloat<f32>>;

/// What a KLL sketch holds.
pub(super) trait Item: KllValue + Ord + Debug + Send + Sync + 'static {
    const KIND: Kind;

    /// `None` for NaN, which Java leaves out too.
    fn from_number(value: f64) -> Option<Self>;
}

impl Item for KllFloat<f64> {
    const KIND: Kind = Kind::KllDoubles;

    fn from_number(value: f64) -> Option<Self> {
        Self::new(value).ok()
    }
}

impl Item for KllFloat<f32> {
    const KIND: Kind = Kind::KllFloats;

    fn from_number(value: f64) -> Option<Self> {
        Self::new(value as f32).ok()
    }
}

#[derive(Debug, Clone)]
pub(super) struct Kll<T>(KllSketch<T>);

impl<T: Item> Kll<T> {
    pub(super) fn new(k: usize) -> Result<Self> {
        let sketch = u16::try_from(k).ok().and_then(|k| KllSketch::new(k).ok());
        sketch
            .map(Self)
            .ok_or_else(|| Error::invalid(format!("`k` must be from 8 to 65535, not {k}")))
    }

    /// How many values were seen.
    pub(super) fn count(&self) -> u64 {
        self.0.total_weight()
    }
}

impl<T: Item> Sketch for Kll<T> {
    const KIND: Kind = T::KIND;
    type Stored = Self;

    fn decode(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Self::new(DEFAULT_K);
        }
        let sketch = KllSketch::deserialize(bytes).map_err(library_error)?;
        add_counts(0, sketch.total_weight())?;
        Ok(Self(sketch))
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_number(&raw[0], |row, value| {
            if let Some(item) = T::from_number(value) {
                groups.update(ids[row], |sketch| sketch.0.update(item));
            }
        });
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        // The crate panics when its count overflows.
        add_counts(self.count(), other.count())?;
        self.0.merge(&other.0);
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        if self.0.is_empty() {
            Vec::new()
        } else {
            self.0.serialize()
        }
    }

    fn heap_size(&self) -> usize {
        self.0.estimated_size()
    }
}
