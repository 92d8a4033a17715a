//! What theta and arrayOfDoubles sketches share: the hashes below a threshold, each with its values.
//!
//! The `datasketches` crate has such tables too. Its arrayOfDoubles entries come out in another
//! order than Java's, its unions take no raw values, and it refuses Druid's smallest size.

use hashbrown::HashMap;

use crate::{Error, Result};

/// The threshold of a sketch that has dropped nothing.
pub(super) const EXACT: u64 = i64::MAX as u64;
/// Stored in every sketch, so that those of different seeds are never mixed.
pub(super) const SEED_HASH: u16 = 0x93cc;
const SEED: u32 = 9001;
const MIN_LG_SLOTS: u32 = 5;
const MAX_NOMINAL: usize = 1 << 26;

/// How two or more sketches combine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SetOperation {
    /// What any of them holds.
    Union,
    /// What all of them hold.
    Intersect,
    /// What the first holds, and none of the others.
    Not,
}

/// A uniform sample of distinct keys: every hash below `theta`.
#[derive(Debug, Clone, PartialEq)]
pub struct Sample {
    pub(super) theta: u64,
    pub(super) hashes: Vec<u64>,
    /// `width` for each hash.
    pub(super) values: Vec<f64>,
    pub(super) width: usize,
}

impl Sample {
    pub(super) fn empty(width: usize) -> Self {
        Self::below(EXACT, width)
    }

    pub(super) fn below(theta: u64, width: usize) -> Self {
        Self {
            theta,
            hashes: Vec::new(),
            values: Vec::new(),
            width,
        }
    }

    /// Whether no key was ever seen, which differs from having kept none.
    pub(super) fn is_empty(&self) -> bool {
        self.hashes.is_empty() && self.theta == EXACT
    }

    /// The share of all keys that the sample holds.
    fn fraction(&self) -> f64 {
        self.theta as f64 / EXACT as f64
    }

    /// The estimated number of distinct keys.
    pub fn estimate(&self) -> f64 {
        self.hashes.len() as f64 / self.fraction()
    }

    /// The estimated total of each value, over all keys.
    pub fn estimate_sums(&self) -> Vec<f64> {
        let sum = |column: usize| {
            self.entries()
                .fold(0.0, |sum, (_, values)| sum + values[column])
        };
        (0..self.width)
            .map(|column| sum(column) / self.fraction())
            .collect()
    }

    fn entries(&self) -> impl Iterator<Item = (u64, &[f64])> {
        entries(&self.hashes, &self.values, self.width)
    }

    /// Keeps the entries of a hash table that are occupied and below the threshold.
    pub(super) fn from_slots(theta: u64, hashes: &[u64], values: &[f64], width: usize) -> Self {
        let mut sample = Self::below(theta, width);
        for (hash, values) in entries(hashes, values, width) {
            if hash != 0 && hash < theta {
                sample.hashes.push(hash);
                sample.values.extend(values);
            }
        }
        sample
    }

    /// Lowers the threshold until at most `nominal` entries are left.
    pub(super) fn trimmed(self, nominal: usize) -> Self {
        if self.hashes.len() <= nominal {
            return self;
        }
        let theta = *self.hashes.clone().select_nth_unstable(nominal).1;
        Self::from_slots(theta, &self.hashes, &self.values, self.width)
    }

    /// Applies `operation` from left to right. Values of a key held by both sides are added.
    pub fn combine(self, others: &[Self], operation: SetOperation, nominal: usize) -> Result<Self> {
        if operation != SetOperation::Union {
            let keep_shared = operation == SetOperation::Intersect;
            return others
                .iter()
                .try_fold(self, |left, right| left.filter(right, keep_shared));
        }
        let all = || std::iter::once(&self).chain(others);
        let width = all()
            .find(|sample| !sample.is_empty())
            .unwrap_or(&self)
            .width;
        let mut table = SampleTable::new(nominal, width, 1)?;
        all().try_for_each(|sample| table.merge(sample))?;
        Ok(table.to_sample().trimmed(nominal))
    }

    /// The entries that `other` holds too, or those that it lacks.
    fn filter(self, other: &Self, keep_shared: bool) -> Result<Self> {
        if self.is_empty() || other.is_empty() {
            return Ok(if keep_shared {
                Self::empty(self.width)
            } else {
                self
            });
        }
        check_width(self.width, other.width)?;
        let theirs: HashMap<u64, &[f64]> = other.entries().collect();
        let mut result = Self::below(self.theta.min(other.theta), self.width);
        for (hash, values) in self.entries().filter(|entry| entry.0 < result.theta) {
            match theirs.get(&hash) {
                Some(shared) if keep_shared => {
                    result
                        .values
                        .extend(values.iter().zip(*shared).map(|(a, b)| a + b));
                }
                None if !keep_shared => result.values.extend(values),
                _ => continue,
            }
            result.hashes.push(hash);
        }
        Ok(result)
    }
}

fn entries<'a>(
    hashes: &'a [u64],
    values: &'a [f64],
    width: usize,
) -> impl Iterator<Item = (u64, &'a [f64])> {
    (hashes.iter().enumerate()).map(move |(at, &hash)| (hash, &values[at * width..][..width]))
}

fn check_width(expected: usize, found: usize) -> Result<()> {
    if expected == found {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "a sketch with {found} values for each key cannot join one with {expected}; check `numberOfValues`"
    )))
}

/// Refuses a threshold or seed that no sketch of Druid's has.
pub(super) fn check_header(theta: u64, seed_hash: u16) -> Result<()> {
    if !(1..=EXACT).contains(&theta) {
        return Err(Error::corrupt(format!("theta is {theta}")));
    }
    if seed_hash != SEED_HASH {
        return Err(Error::corrupt(format!("its seed is not Druid's ({SEED})")));
    }
    Ok(())
}

/// A sample being built: an open-addressed table that drops its highest hashes when it is full.
#[derive(Debug, Clone)]
pub(super) struct SampleTable {
    nominal: usize,
    lg_growth: u32,
    occupied: usize,
    /// A free slot has the hash 0. There are no slots until the first key comes.
    slots: Sample,
}

impl SampleTable {
    /// The table grows by a factor of `2^lg_growth`, up to twice `nominal` slots.
    pub(super) fn new(nominal: usize, width: usize, lg_growth: u32) -> Result<Self> {
        if !nominal.is_power_of_two() || nominal > MAX_NOMINAL {
            return Err(Error::invalid(format!(
                "the size must be a power of two up to {MAX_NOMINAL}, not {nominal}"
            )));
        }
        Ok(Self {
            nominal,
            lg_growth,
            occupied: 0,
            slots: Sample::empty(width),
        })
    }

    pub(super) fn nominal(&self) -> usize {
        self.nominal
    }

    /// Like Java, ignores an empty key.
    pub(super) fn add(&mut self, key: &[u8], values: &[f64]) {
        if !key.is_empty() {
            self.insert(
                murmur3::murmur3_x64_128_of_slice(key, SEED) as u64 >> 1,
                values,
            );
        }
    }

    pub(super) fn merge(&mut self, other: &Sample) -> Result<()> {
        if other.is_empty() {
            return Ok(());
        }
        check_width(self.slots.width, other.width)?;
        self.slots.theta = self.slots.theta.min(other.theta);
        other
            .entries()
            .for_each(|(hash, values)| self.insert(hash, values));
        Ok(())
    }

    fn insert(&mut self, hash: u64, values: &[f64]) {
        if hash == 0 || hash >= self.slots.theta {
            return;
        }
        if self.slots.hashes.is_empty() {
            // The smallest size from which growing ends at exactly the largest.
            let lg_span = (self.nominal.ilog2() + 1).saturating_sub(MIN_LG_SLOTS);
            self.refill(
                1 << (MIN_LG_SLOTS + lg_span % self.lg_growth),
                &self.to_sample(),
            );
        }
        self.place(hash, values);
        let capacity = self.slots.hashes.len();
        if capacity <= self.nominal && self.occupied > capacity / 2 {
            self.refill(capacity << self.lg_growth, &self.to_sample());
        } else if self.occupied > capacity / 16 * 15 {
            self.refill(capacity, &self.to_sample().trimmed(self.nominal));
        }
    }

    fn place(&mut self, hash: u64, values: &[f64]) {
        let Sample {
            hashes,
            values: sums,
            width,
            ..
        } = &mut self.slots;
        let mask = hashes.len() - 1;
        let stride = 2 * ((hash >> hashes.len().ilog2()) as usize & 127) + 1;
        let mut slot = hash as usize & mask;
        while hashes[slot] != 0 && hashes[slot] != hash {
            slot = (slot + stride) & mask;
        }
        let sums = &mut sums[slot * *width..][..*width];
        if hashes[slot] == 0 {
            hashes[slot] = hash;
            sums.copy_from_slice(values);
            self.occupied += 1;
        } else {
            sums.iter_mut()
                .zip(values)
                .for_each(|(sum, value)| *sum += value);
        }
    }

    fn refill(&mut self, capacity: usize, sample: &Sample) {
        self.slots.theta = sample.theta;
        self.slots.hashes = vec![0; capacity];
        self.slots.values = vec![0.0; capacity * sample.width];
        self.occupied = 0;
        sample
            .entries()
            .for_each(|(hash, values)| self.place(hash, values));
    }

    /// The entries in slot order. There may be almost twice the nominal number.
    pub(super) fn to_sample(&self) -> Sample {
        let Sample {
            theta,
            hashes,
            values,
            width,
        } = &self.slots;
        Sample::from_slots(*theta, hashes, values, *width)
    }

    pub(super) fn heap_size(&self) -> usize {
        size_of_val(&*self.slots.hashes) + size_of_val(&*self.slots.values)
    }
}
