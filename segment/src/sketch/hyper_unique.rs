//! `hyperUnique`: Druid's own HyperLogLog, with 2,048 registers of four bits.
//!
//! | Field | Bytes | Meaning (big-endian) |
//! |---|---|---|
//! | version | 1 | 1 |
//! | offset | 1 | Added to every register |
//! | non-zero | 2 | How many registers are above the offset |
//! | overflow value | 1 | The one value kept that four bits cannot hold, or 0 |
//! | overflow register | 2 | Whose value that is |
//! | dense registers | 1,024 | Two to a byte, the even one in the high half |
//! | or sparse ones | 3 × non-zero | A byte's position in the dense form (2) and the byte; then zeros |
//!
//! Version 0 has only the offset and the count for a header. Length alone tells the versions apart.
//!
//! Defined by `HyperLogLogCollector`; checked against Druid 38.

use arrow::array::ArrayRef;

use super::Kind;
use super::groups::{Groups, Sketch};
use super::keys::each_key;
use super::reader::Reader;
use crate::{Error, Result};

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 7;
const VERSION_0_HEADER_BYTES: usize = 3;
const REGISTERS: u16 = 2048;
const DENSE_BYTES: usize = REGISTERS as usize / 2;
const SPARSE_ENTRY_BYTES: usize = 3;
/// Fewer non-zero registers than this are stored sparse.
const SPARSE_LIMIT: u16 = 128;
const REGISTER_MAX: u8 = 15;
/// The highest rank that a 64-bit hash can have.
const RANK_MAX: u8 = 64;

/// A distinct count in Druid's built-in form.
#[derive(Debug, Clone, Default)]
pub struct HyperUnique {
    offset: u8,
    non_zero: u16,
    overflow_rank: u8,
    overflow_register: u16,
    pairs: Pairs,
}

/// The bytes that hold two registers each. Most rolled-up rows have few values, so they start sparse.
#[derive(Debug, Clone)]
enum Pairs {
    /// Ordered by index.
    Sparse(Vec<(u16, u8)>),
    Dense(Box<[u8; DENSE_BYTES]>),
}

impl Default for Pairs {
    fn default() -> Self {
        Self::Sparse(Vec::new())
    }
}

impl Pairs {
    fn get_mut(&mut self, index: u16) -> &mut u8 {
        match self {
            Self::Dense(pairs) => &mut pairs[usize::from(index)],
            Self::Sparse(entries) => {
                let at = entries.partition_point(|entry| entry.0 < index);
                if entries.get(at).is_none_or(|entry| entry.0 != index) {
                    entries.insert(at, (index, 0));
                }
                &mut entries[at].1
            }
        }
    }

    fn to_dense(&self) -> [u8; DENSE_BYTES] {
        match self {
            Self::Dense(pairs) => **pairs,
            Self::Sparse(entries) => {
                let mut pairs = [0; DENSE_BYTES];
                for &(index, pair) in entries {
                    pairs[usize::from(index)] = pair;
                }
                pairs
            }
        }
    }

    fn for_each_non_zero(&self, mut visit: impl FnMut(u16, u8)) {
        match self {
            Self::Sparse(entries) => entries.iter().for_each(|&(index, pair)| visit(index, pair)),
            Self::Dense(pairs) => (0..)
                .zip(pairs.iter())
                .filter(|(_, pair)| **pair != 0)
                .for_each(|(index, &pair)| visit(index, pair)),
        }
    }
}

fn halves(pair: u8) -> [u8; 2] {
    [pair >> 4, pair & REGISTER_MAX]
}

fn non_zero_halves(pair: u8) -> u16 {
    halves(pair).map(|half| u16::from(half != 0)).iter().sum()
}

impl HyperUnique {
    /// Counts the value that `key` stands for.
    fn add(&mut self, key: &[u8]) {
        let hash = murmur3::murmur3_x64_128_of_slice(key, 0);
        let [.., high, low] = hash.to_le_bytes();
        let rank = ((hash as u64).trailing_zeros() as u8 + 1).min(RANK_MAX);
        self.raise(u16::from_be_bytes([high, low]) % REGISTERS, rank);
    }

    fn raise(&mut self, register: u16, rank: u8) {
        let Some(value) = rank.checked_sub(self.offset) else {
            return;
        };
        if value <= REGISTER_MAX {
            let pair = if register.is_multiple_of(2) {
                value << 4
            } else {
                value
            };
            self.raise_pair(register / 2, pair);
            self.settle();
        } else if rank > self.overflow_rank {
            // The offset may have grown enough for the displaced value to fit its register.
            if self.overflow_rank <= self.offset + REGISTER_MAX {
                self.raise(self.overflow_register, self.overflow_rank);
            }
            (self.overflow_register, self.overflow_rank) = (register, rank);
        }
    }

    fn raise_pair(&mut self, index: u16, pair: u8) {
        if pair == 0 {
            return;
        }
        let held = self.pairs.get_mut(index);
        let raised = (*held & 0xf0).max(pair & 0xf0) | (*held & 0x0f).max(pair & 0x0f);
        self.non_zero += non_zero_halves(raised) - non_zero_halves(*held);
        *held = raised;
        if self.non_zero >= SPARSE_LIMIT && matches!(self.pairs, Pairs::Sparse(_)) {
            self.pairs = Pairs::Dense(Box::new(self.pairs.to_dense()));
        }
    }

    /// Moves what all registers have in common into the offset.
    fn settle(&mut self) {
        while self.non_zero == REGISTERS {
            let lowered = self.pairs.to_dense().map(|pair| pair - 0x11);
            self.non_zero = lowered.iter().copied().map(non_zero_halves).sum();
            self.pairs = Pairs::Dense(Box::new(lowered));
            self.offset += 1;
        }
    }

    /// The estimated number of distinct values.
    pub fn estimate(&self) -> f64 {
        let weight = |rank: u8| f64::from_bits((1023 - u64::from(rank)) << 52); // 2^-rank
        let sparse = matches!(self.pairs, Pairs::Sparse(_));
        if sparse && self.offset == 0 {
            // Druid leaves the overflow value out here.
            return linear_count(REGISTERS - self.non_zero);
        }
        let (mut sum, mut zeros) = (0.0, 0);
        for (index, pair) in (0..).zip(self.pairs.to_dense()) {
            let mut ranks = halves(pair).map(|half| half + self.offset);
            if self.overflow_rank != 0 && index == self.overflow_register / 2 {
                let rank = &mut ranks[usize::from(self.overflow_register % 2)];
                *rank = self.overflow_rank.max(*rank);
                // Druid masks whole ranks here as if they were still packed. Its answers follow.
                zeros += u16::from(ranks[0] & 0xf0 == 0) + u16::from(ranks[1] & 0x0f == 0);
            } else {
                zeros += 2 - non_zero_halves(pair);
            }
            sum += weight(ranks[0]) + weight(ranks[1]);
        }
        let registers = f64::from(REGISTERS);
        let hashes = 2f64.powi(64);
        let raw = 0.7213 / (1.0 + 1.079 / registers) * registers * registers / sum;
        if raw <= 2.5 * registers && zeros > 0 {
            linear_count(zeros)
        } else if raw > hashes / 30.0 {
            -hashes * (1.0 - raw / hashes).max(0.0).ln()
        } else {
            raw
        }
    }

    /// Whether `bytes` have the header and length of the current version.
    pub(super) fn recognises(bytes: &[u8]) -> bool {
        let [VERSION, offset, high, low, _, _, _, ref body @ ..] = *bytes else {
            return false;
        };
        let non_zero = u16::from_be_bytes([high, low]);
        let sparse = offset == 0 && body.len() == usize::from(non_zero) * SPARSE_ENTRY_BYTES;
        sparse || (body.len() == DENSE_BYTES && non_zero <= REGISTERS)
    }

    fn read_sparse(&mut self, body: &[u8], non_zero: u16, header_bytes: usize) -> Result<()> {
        if body.len() != usize::from(non_zero) * SPARSE_ENTRY_BYTES {
            return Err(Error::corrupt(format!(
                "{} bytes are neither all registers nor the {non_zero} that are set",
                body.len()
            )));
        }
        let (entries, _) = body.as_chunks::<SPARSE_ENTRY_BYTES>();
        for &[high, low, pair] in entries.iter().filter(|entry| entry[2] != 0) {
            let position = usize::from(u16::from_be_bytes([high, low]));
            let index = position.wrapping_sub(header_bytes);
            if index >= DENSE_BYTES {
                return Err(Error::corrupt(format!("no register lies at {position}")));
            }
            self.raise_pair(index as u16, pair);
        }
        Ok(())
    }
}

fn linear_count(zeros: u16) -> f64 {
    f64::from(REGISTERS) * (f64::from(REGISTERS) / f64::from(zeros)).ln()
}

impl Sketch for HyperUnique {
    const KIND: Kind = Kind::HyperUnique;
    type Stored = Self;

    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut sketch = Self::default();
        if bytes.is_empty() {
            return Ok(sketch);
        }
        let version_0 = bytes.len().is_multiple_of(SPARSE_ENTRY_BYTES)
            || bytes.len() == VERSION_0_HEADER_BYTES + DENSE_BYTES;
        let mut reader = Reader::new(bytes);
        if !version_0 && reader.u8()? != VERSION {
            return Err(Error::corrupt(format!("unknown version {}", bytes[0])));
        }
        sketch.offset = reader.u8()?;
        let non_zero = reader.u16_be()?;
        if !version_0 {
            sketch.overflow_rank = reader.u8()?;
            sketch.overflow_register = reader.u16_be()?;
        }
        if sketch.offset >= RANK_MAX
            || sketch.overflow_rank > RANK_MAX
            || sketch.overflow_register >= REGISTERS
            || non_zero > REGISTERS
        {
            return Err(Error::corrupt("a field of the header is out of range"));
        }
        let body = reader.rest();
        match <[u8; DENSE_BYTES]>::try_from(body) {
            Ok(pairs) => {
                sketch.non_zero = pairs.iter().copied().map(non_zero_halves).sum();
                sketch.pairs = Pairs::Dense(Box::new(pairs));
            }
            Err(_) => sketch.read_sparse(body, non_zero, bytes.len() - body.len())?,
        }
        Ok(sketch)
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_key(&raw[0], |row, key| {
            groups.update(ids[row], |sketch| sketch.add(key))
        });
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        if other.offset > self.offset {
            std::mem::swap(self, &mut other);
        }
        let gap = self.offset - other.offset;
        other.pairs.for_each_non_zero(|index, pair| {
            let [high, low] = halves(pair).map(|half| half.saturating_sub(gap));
            self.raise_pair(index, high << 4 | low);
        });
        self.settle();
        self.raise(other.overflow_register, other.overflow_rank);
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![VERSION, self.offset];
        bytes.extend(self.non_zero.to_be_bytes());
        bytes.push(self.overflow_rank);
        bytes.extend(self.overflow_register.to_be_bytes());
        if self.non_zero < SPARSE_LIMIT {
            self.pairs.for_each_non_zero(|index, pair| {
                bytes.extend((index + HEADER_BYTES as u16).to_be_bytes());
                bytes.push(pair);
            });
            bytes.resize(
                HEADER_BYTES + usize::from(self.non_zero) * SPARSE_ENTRY_BYTES,
                0,
            );
        } else {
            bytes.extend(self.pairs.to_dense());
        }
        bytes
    }

    fn heap_size(&self) -> usize {
        match &self.pairs {
            Pairs::Sparse(entries) => entries.capacity() * size_of::<(u16, u8)>(),
            Pairs::Dense(_) => DENSE_BYTES,
        }
    }
}
