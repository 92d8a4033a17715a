//! `thetaSketch`: a distinct count that also supports intersection and difference.
//!
//! | Field | Bytes | Meaning (little-endian) |
//! |---|---|---|
//! | header words | 1 | 1 for a single hash, 2 when exact, else 3 |
//! | version, family | 2 | 3, and 3 for the compact form or 2 for a hash table |
//! | sizes | 2 | In a hash table, the logarithms of the nominal size and of the slots |
//! | flags | 1 | |
//! | seed hash | 2 | |
//! | count, sampling | 4 + 4 | From 2 header words: the number of hashes, and 1.0 |
//! | theta | 8 | With 3 header words: the threshold that all hashes are below |
//! | hashes | 8 each | Ascending in the compact form; 0 marks a table's free slot |
//!
//! Druid stores an empty sketch as no bytes. Versions 1, 2 and 4 are read by `datasketches`.
//!
//! Defined by `org.apache.datasketches.theta.PreambleUtil`; checked against DataSketches 4.2.

use arrow::array::ArrayRef;
use datasketches::theta::CompactThetaSketch;

use super::groups::{Groups, Sketch};
use super::keys::each_key;
use super::reader::Reader;
use super::sample::{self, EXACT, SEED_HASH, Sample, SampleTable};
use super::{Bounds, Kind, deviations, library_error};
use crate::{Error, Result};

const VERSION: u8 = 3;
const TABLE_FAMILY: u8 = 2;
const COMPACT_FAMILY: u8 = 3;
const EMPTY_FLAG: u8 = 0x04;
/// Read-only, compact and ordered.
const COMPACT_FLAGS: u8 = 0x1a;
const SINGLE_HASH_FLAG: u8 = 0x20;
const MIN_SIZE: usize = 16;

/// A theta sketch being built or merged.
#[derive(Debug, Clone)]
pub struct Theta(SampleTable);

impl Theta {
    /// Druid's default `size`.
    pub const DEFAULT_SIZE: usize = 16_384;

    /// An empty sketch that keeps up to `size` hashes.
    pub fn new(size: usize) -> Result<Self> {
        if size < MIN_SIZE {
            return Err(Error::invalid(format!(
                "the size must be at least {MIN_SIZE}, not {size}"
            )));
        }
        SampleTable::new(size, 0, 1).map(Self)
    }

    /// The stored form of `sample`.
    pub fn encode_sample(mut sample: Sample) -> Vec<u8> {
        if sample.is_empty() {
            return Vec::new();
        }
        sample.hashes.sort_unstable();
        let (header_words, flags) = match (sample.theta, sample.hashes.len()) {
            (EXACT, 1) => (1, COMPACT_FLAGS | SINGLE_HASH_FLAG),
            (EXACT, _) => (2, COMPACT_FLAGS),
            _ => (3, COMPACT_FLAGS),
        };
        let mut bytes = Vec::with_capacity(8 * (3 + sample.hashes.len()));
        bytes.extend([header_words, VERSION, COMPACT_FAMILY, 0, 0, flags]);
        bytes.extend(SEED_HASH.to_le_bytes());
        if header_words >= 2 {
            bytes.extend((sample.hashes.len() as u32).to_le_bytes());
            bytes.extend(1f32.to_le_bytes());
        }
        if header_words == 3 {
            bytes.extend(sample.theta.to_le_bytes());
        }
        bytes.extend(sample.hashes.iter().flat_map(|hash| hash.to_le_bytes()));
        bytes
    }

    /// The estimate of a stored sketch, within one, two or three standard deviations.
    pub fn bounds(bytes: &[u8], standard_deviations: usize) -> Result<Bounds> {
        let deviations = deviations(standard_deviations)?;
        let compact = Self::encode_sample(Self::decode(bytes)?);
        if compact.is_empty() {
            return Ok(Bounds::default());
        }
        let sketch = CompactThetaSketch::deserialize(&compact).map_err(library_error)?;
        Ok(Bounds {
            estimate: sketch.estimate(),
            lower: sketch.lower_bound(deviations),
            upper: sketch.upper_bound(deviations),
        })
    }

    /// Whether `bytes` start as a theta sketch of Druid's seed does.
    pub(super) fn recognises(bytes: &[u8]) -> bool {
        match *bytes {
            [
                _,
                2..=4,
                TABLE_FAMILY | COMPACT_FAMILY,
                _,
                _,
                flags,
                low,
                high,
                ..,
            ] => {
                u16::from_le_bytes([low, high]) == SEED_HASH
                    || (bytes.len() == 8 && flags & EMPTY_FLAG != 0)
            }
            _ => false,
        }
    }
}

fn decode_table(bytes: &[u8]) -> Result<Sample> {
    let mut reader = Reader::new(bytes);
    let [.., lg_slots, flags] = reader.array::<6>()?;
    if flags & EMPTY_FLAG != 0 {
        return Ok(Sample::empty(0));
    }
    let seed_hash = reader.u16_le()?;
    let _count_and_sampling = reader.array::<8>()?;
    let theta = reader.u64_le()?;
    sample::check_header(theta, seed_hash)?;
    let slots = 1usize.checked_shl(lg_slots.into()).unwrap_or(usize::MAX);
    let hashes = reader.numbers(slots, u64::from_le_bytes)?;
    Ok(Sample::from_slots(theta, &hashes, &[], 0))
}

impl Sketch for Theta {
    const KIND: Kind = Kind::Theta;
    type Stored = Sample;

    fn decode(bytes: &[u8]) -> Result<Sample> {
        let mut sample = match bytes {
            [] => Sample::empty(0),
            [_, VERSION, TABLE_FAMILY, ..] => decode_table(bytes)?,
            _ => {
                let sketch = CompactThetaSketch::deserialize(bytes).map_err(library_error)?;
                let hashes = sketch.iter().map(|entry| entry.hash()).collect();
                Sample {
                    hashes,
                    ..Sample::below(sketch.theta64(), 0)
                }
            }
        };
        sample.hashes.sort_unstable();
        if !sample.hashes.is_sorted_by(|a, b| a < b) {
            return Err(Error::corrupt("a hash is held twice"));
        }
        Ok(sample)
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_key(&raw[0], |row, key| {
            groups.update(ids[row], |sketch| sketch.0.add(key, &[]))
        });
    }

    fn merge(&mut self, other: Sample) -> Result<()> {
        self.0.merge(&other)
    }

    fn encode(&self) -> Vec<u8> {
        Self::encode_sample(self.0.to_sample().trimmed(self.0.nominal()))
    }

    fn heap_size(&self) -> usize {
        self.0.heap_size()
    }
}
