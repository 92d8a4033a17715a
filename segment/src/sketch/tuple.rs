//! `arrayOfDoublesSketch`: a theta sketch whose keys each carry some sums.
//!
//! | Field | Bytes | Meaning (little-endian) |
//! |---|---|---|
//! | header words, version, family | 3 | 1, 1, 9 |
//! | form | 1 | 3 for compact, 2 for a hash table |
//! | flags | 1 | |
//! | width | 1 | The number of values for each key |
//! | seed hash | 2 | |
//! | theta | 8 | The threshold that all hashes are below |
//! | sizes | 8 | Only in a hash table: its second byte is the logarithm of the slots |
//! | count | 4 + 4 unused | From here on, only with entries |
//! | hashes | 8 each | In no order; 0 marks a table's free slot |
//! | values | 8 × width each | |
//!
//! Defined by `ArrayOfDoublesCompactSketch`; checked against DataSketches 4.2.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Float64Type;

use super::Kind;
use super::groups::{Groups, Sketch};
use super::keys::each_key;
use super::reader::Reader;
use super::sample::{self, SEED_HASH, Sample, SampleTable};
use crate::{Error, Result};

const MAGIC: [u8; 3] = [1, 1, 9];
const TABLE_FORM: u8 = 2;
const COMPACT_FORM: u8 = 3;
const EMPTY_FLAG: u8 = 0x04;
const HAS_ENTRIES_FLAG: u8 = 0x08;
/// Java reads the width as a signed byte.
const MAX_WIDTH: usize = 127;
/// Java's tables grow eightfold, and the order of the stored entries depends on it.
const LG_GROWTH: u32 = 3;

/// An arrayOfDoubles sketch being built or merged.
#[derive(Debug, Clone)]
pub struct Tuple {
    table: SampleTable,
    /// A union is cut down to the nominal size. A sketch that was built, or only copied, is not.
    merged: usize,
    any_width: bool,
}

impl Tuple {
    /// Druid's default `nominalEntries`.
    pub const DEFAULT_NOMINAL_ENTRIES: usize = 4096;

    /// An empty sketch of about `nominal_entries` keys, with `width` values each.
    pub fn new(nominal_entries: usize, width: usize) -> Result<Self> {
        if !(1..=MAX_WIDTH).contains(&width) {
            return Err(Error::invalid(format!(
                "a key must have 1 to {MAX_WIDTH} values, not {width}"
            )));
        }
        Ok(Self {
            table: SampleTable::new(nominal_entries, width, LG_GROWTH)?,
            merged: 0,
            any_width: false,
        })
    }

    /// An empty union, which takes its width from the first sketch that it meets.
    pub fn of_any_width(nominal_entries: usize) -> Result<Self> {
        Ok(Self {
            any_width: true,
            ..Self::new(nominal_entries, 1)?
        })
    }

    /// The stored form of `sample`.
    pub fn encode_sample(sample: Sample) -> Vec<u8> {
        let flags = match (sample.is_empty(), sample.hashes.is_empty()) {
            (true, _) => EMPTY_FLAG,
            (false, true) => 0,
            (false, false) => HAS_ENTRIES_FLAG,
        };
        let mut bytes = Vec::with_capacity(8 * (3 + sample.hashes.len() + sample.values.len()));
        bytes.extend(MAGIC);
        bytes.extend([COMPACT_FORM, flags, sample.width as u8]);
        bytes.extend(SEED_HASH.to_le_bytes());
        bytes.extend(sample.theta.to_le_bytes());
        if flags == HAS_ENTRIES_FLAG {
            bytes.extend((sample.hashes.len() as u64).to_le_bytes());
            bytes.extend(sample.hashes.iter().flat_map(|hash| hash.to_le_bytes()));
            bytes.extend(sample.values.iter().flat_map(|value| value.to_le_bytes()));
        }
        bytes
    }

    /// Whether `bytes` start as an arrayOfDoubles sketch does.
    pub(super) fn recognises(bytes: &[u8]) -> bool {
        bytes.len() >= 16
            && bytes.starts_with(&MAGIC)
            && matches!(bytes[3], TABLE_FORM | COMPACT_FORM)
    }
}

impl Sketch for Tuple {
    const KIND: Kind = Kind::Tuple;
    type Stored = Sample;

    fn decode(bytes: &[u8]) -> Result<Sample> {
        if bytes.is_empty() {
            return Ok(Sample::empty(1));
        }
        if !Self::recognises(bytes) {
            return Err(Error::corrupt(
                "the header is not that of an arrayOfDoubles sketch",
            ));
        }
        let mut reader = Reader::new(bytes);
        let [.., form, flags, width] = reader.array::<6>()?;
        let width = usize::from(width);
        if !(1..=MAX_WIDTH).contains(&width) {
            return Err(Error::corrupt(format!("each key has {width} values")));
        }
        if flags & EMPTY_FLAG != 0 {
            return Ok(Sample::empty(width));
        }
        let seed_hash = reader.u16_le()?;
        let theta = reader.u64_le()?;
        sample::check_header(theta, seed_hash)?;
        if flags & HAS_ENTRIES_FLAG == 0 {
            return Ok(Sample::below(theta, width));
        }
        let lg_slots = if form == TABLE_FORM {
            Some(reader.array::<8>()?[1])
        } else {
            None
        };
        let count = reader.u32_le()? as usize;
        let _unused = reader.array::<4>()?;
        let slots = lg_slots.map_or(count, |lg| {
            1usize.checked_shl(lg.into()).unwrap_or(usize::MAX)
        });
        let hashes = reader.numbers(slots, u64::from_le_bytes)?;
        let values = reader.numbers(slots * width, f64::from_le_bytes)?;
        let sample = Sample::from_slots(theta, &hashes, &values, width);
        if sample.hashes.len() != count {
            return Err(Error::corrupt(format!(
                "{count} hashes should be below theta, and {} are",
                sample.hashes.len()
            )));
        }
        Ok(sample)
    }

    /// As in Druid, a row with a null among its values adds nothing.
    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        let columns: Vec<_> = raw[1..]
            .iter()
            .map(|column| column.as_primitive::<Float64Type>())
            .collect();
        let mut values = Vec::with_capacity(columns.len());
        each_key(&raw[0], |row, key| {
            if !columns.is_empty() && columns.iter().all(|column| column.is_valid(row)) {
                values.clear();
                values.extend(columns.iter().map(|column| column.value(row)));
                groups.update(ids[row], |sketch| sketch.table.add(key, &values));
            }
        });
    }

    fn merge(&mut self, other: Sample) -> Result<()> {
        if self.any_width && self.merged == 0 {
            self.table = SampleTable::new(self.table.nominal(), other.width, LG_GROWTH)?;
        }
        self.merged += usize::from(!other.is_empty());
        self.table.merge(&other)
    }

    fn encode(&self) -> Vec<u8> {
        let limit = if self.merged > 1 {
            self.table.nominal()
        } else {
            usize::MAX
        };
        Self::encode_sample(self.table.to_sample().trimmed(limit))
    }

    fn heap_size(&self) -> usize {
        self.table.heap_size()
    }
}
