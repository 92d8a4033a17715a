//! `HLLSketch`: the HyperLogLog of Apache DataSketches.
//!
//! | Field | Bytes | Meaning (little-endian) |
//! |---|---|---|
//! | header ints, version, family | 3 | 2, 3 or 10 by mode; 1; 7 |
//! | lgK | 1 | The logarithm of the number of registers |
//! | table size | 1 | The logarithm of the slots for coupons, or for exceptions |
//! | flags | 1 | |
//! | state | 1 | A list's length, or the value that 4-bit registers count from |
//! | mode | 1 | Two bits for list, set or registers; two for 4, 6 or 8 bits to a register |
//! | count | 4 | Only in a set |
//! | coupons | 4 each | In a list or set: a value in the high 6 bits, its register in the rest |
//! | estimator | 3 × 8 | With registers: the running estimate, and two sums of 2^-value |
//! | counts | 4 + 4 | The registers at the lowest value, and the exceptions |
//! | registers | | Packed from the low bits up |
//! | exceptions | 4 each | Coupons for the 4-bit registers that hold 15 |
//!
//! Druid stores an empty sketch as no bytes. The `datasketches` crate does the arithmetic. It trusts
//! the header to agree with the registers, and may panic where it does not, so that is settled here.
//!
//! Defined by `org.apache.datasketches.hll.PreambleUtil`; checked against DataSketches 4.2.

use arrow::array::ArrayRef;
use datasketches::hash::value::raw_bytes;
use datasketches::hll::{HllSketch, HllType, HllUnion};

use super::groups::{Groups, Sketch};
use super::keys::each_key;
use super::reader::Reader;
use super::{Bounds, Kind, deviations, library_error};
use crate::{Error, Result};

const LG_K_RANGE: std::ops::RangeInclusive<u8> = 4..=21;
const TABLE_SIZE_AT: usize = 4;
const FLAGS_AT: usize = 5;
const STATE_AT: usize = 6;
const SET_COUPONS_AT: usize = 12;
const SUMS_AT: usize = 16;
const LOWEST_COUNT_AT: usize = 32;
const EXCEPTION_COUNT_AT: usize = 36;
const REGISTERS_AT: usize = 40;
const COMPACT_FLAG: u8 = 0x08;
const LIST_MODE: u8 = 0;
const SET_MODE: u8 = 1;
const REGISTER_MODE: u8 = 2;
const MODE_MASK: u8 = 3;
/// The whole mode byte.
const FOUR_BIT_REGISTERS: u8 = REGISTER_MODE;
const LIST_CAPACITY: u8 = 8;
const MIN_LG_SET_SLOTS: u8 = 5;
const EXCEPTION_MARK: u8 = 15;
const COUPON_VALUE_SHIFT: u32 = 26;
const VALUES: usize = 64;
/// By lgK, the logarithm of the slots that Java's table of exceptions starts with.
const LG_EXCEPTION_SLOTS: [u8; 22] = [
    0, 2, 2, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 9, 10, 11, 12, 13,
];

/// An HLL sketch being built or merged.
#[derive(Debug, Clone)]
pub struct Hll {
    union: HllUnion,
    target: HllType,
}

/// A stored HLL sketch.
#[derive(Debug, Clone)]
pub struct StoredHll(HllSketch);

impl Hll {
    /// Druid's default `lgK`.
    pub const DEFAULT_LG_K: usize = 12;
    /// Druid's default `tgtHllType`.
    pub const DEFAULT_TARGET: &str = "HLL_4";

    /// An empty sketch of `2^lg_k` registers, stored as `HLL_4`, `HLL_6` or `HLL_8`.
    pub fn new(lg_k: usize, target: &str) -> Result<Self> {
        let target = match target {
            "HLL_4" => HllType::Hll4,
            "HLL_6" => HllType::Hll6,
            "HLL_8" => HllType::Hll8,
            _ => {
                return Err(Error::invalid(format!(
                    "`tgtHllType` must be HLL_4, HLL_6 or HLL_8, not `{target}`"
                )));
            }
        };
        let union = u8::try_from(lg_k)
            .ok()
            .and_then(|lg_k| HllUnion::new(lg_k).ok());
        let union = union
            .ok_or_else(|| Error::invalid(format!("`lgK` must be from 4 to 21, not {lg_k}")))?;
        Ok(Self { union, target })
    }

    /// Whether `bytes` start as an HLL sketch does.
    pub(super) fn recognises(bytes: &[u8]) -> bool {
        matches!(bytes, [2 | 3 | 10, 1, 7, lg_k, _, _, _, _, ..] if LG_K_RANGE.contains(lg_k))
    }
}

impl StoredHll {
    /// The estimated number of distinct values.
    pub fn estimate(&self) -> f64 {
        self.0.estimate()
    }

    /// The estimate, within one, two or three standard deviations.
    pub fn bounds(&self, standard_deviations: usize) -> Result<Bounds> {
        let deviations = deviations(standard_deviations)?;
        Ok(Bounds {
            estimate: self.0.estimate(),
            lower: self.0.lower_bound(deviations),
            upper: self.0.upper_bound(deviations),
        })
    }

    /// A description for people.
    pub fn summary(&self) -> String {
        let target = match self.0.target_type() {
            HllType::Hll4 => "HLL_4",
            HllType::Hll6 => "HLL_6",
            HllType::Hll8 => "HLL_8",
        };
        format!(
            "HLL sketch: lgK {}, {target}, estimate {}",
            self.0.lg_config_k(),
            self.estimate()
        )
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        as_java_writes(self.0.serialize())
    }
}

impl Sketch for Hll {
    const KIND: Kind = Kind::Hll;
    type Stored = StoredHll;

    fn decode(bytes: &[u8]) -> Result<StoredHll> {
        let sketch = if bytes.is_empty() {
            HllSketch::new(Self::DEFAULT_LG_K as u8, HllType::Hll4)
        } else {
            HllSketch::deserialize(&made_consistent(bytes)?)
        };
        sketch.map(StoredHll).map_err(library_error)
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_key(&raw[0], |row, key| {
            if !key.is_empty() {
                groups.update(ids[row], |sketch| {
                    sketch.union.update_value(raw_bytes::from_slice(key))
                });
            }
        });
    }

    fn merge(&mut self, other: StoredHll) -> Result<()> {
        self.union.update(&other.0);
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        if self.union.is_empty() {
            return Vec::new();
        }
        as_java_writes(self.union.serialize(self.target))
    }

    fn heap_size(&self) -> usize {
        self.union.estimated_size()
    }
}

/// The smallest table, from `2^lg_start` slots up, that `count` entries fill to at most three quarters.
fn lg_slots_for(count: usize, lg_start: u8) -> u8 {
    lg_start.max((4 * count).div_ceil(3).next_power_of_two().ilog2() as u8)
}

/// Java calls only four-bit registers compact. It also records the size of its table of exceptions,
/// and lists them in that table's order.
fn as_java_writes(mut bytes: Vec<u8>) -> Vec<u8> {
    let (lg_k, mode) = (bytes[3], bytes[7]);
    if mode != FOUR_BIT_REGISTERS {
        if mode & MODE_MASK == REGISTER_MODE {
            bytes[FLAGS_AT] &= !COMPACT_FLAG;
        }
        return bytes;
    }
    let (exceptions, _) = bytes[REGISTERS_AT + (1 << (lg_k - 1))..].as_chunks_mut::<4>();
    if !exceptions.is_empty() {
        let lg_slots = lg_slots_for(exceptions.len(), LG_EXCEPTION_SLOTS[usize::from(lg_k)]);
        exceptions.sort_by_key(|&coupon| u32::from_le_bytes(coupon) % (1 << lg_slots));
        bytes[TABLE_SIZE_AT] = lg_slots;
    }
    bytes
}

/// A copy in which everything that follows from the coupons or registers is derived from them.
///
/// Java leaves some of those fields stale in a union, so a difference is no sign of damage.
fn made_consistent(bytes: &[u8]) -> Result<Vec<u8>> {
    if !Hll::recognises(bytes) {
        return Err(Error::corrupt("the header is not that of an HLL sketch"));
    }
    let mut reader = Reader::new(bytes);
    let [.., lg_k, lg_slots, flags, state, mode] = reader.array::<8>()?;
    let compact = flags & COMPACT_FLAG != 0;
    let slots = 1usize.checked_shl(lg_slots.into()).unwrap_or(usize::MAX);
    let mut copy = bytes.to_vec();
    match mode & MODE_MASK {
        LIST_MODE if state >= LIST_CAPACITY => {
            return Err(Error::corrupt(format!("a list holds {state} coupons")));
        }
        LIST_MODE if state == 0 => {}
        LIST_MODE => {
            read_coupons(
                &mut reader,
                state.into(),
                if compact { state.into() } else { slots },
            )?;
        }
        SET_MODE => {
            let count = reader.u32_le()? as usize;
            let coupons = read_coupons(&mut reader, count, if compact { count } else { slots })?;
            // As a compact set, whose table the crate builds anew.
            copy.truncate(SET_COUPONS_AT);
            copy.extend(coupons.iter().flat_map(|coupon| coupon.to_le_bytes()));
            copy[TABLE_SIZE_AT] = lg_slots_for(count, MIN_LG_SET_SLOTS);
            copy[FLAGS_AT] |= COMPACT_FLAG;
        }
        _ => {
            let running_estimate = reader.f64_le()?;
            if !(0.0..f64::INFINITY).contains(&running_estimate) {
                return Err(Error::corrupt(format!(
                    "the estimate is {running_estimate}"
                )));
            }
            let _derived = reader.array::<{ EXCEPTION_COUNT_AT - SUMS_AT }>()?;
            let exceptions = reader.u32_le()? as usize;
            let lowest = if mode == FOUR_BIT_REGISTERS { state } else { 0 };
            let registers = match mode >> 2 {
                0 => {
                    let slots = if compact || exceptions == 0 {
                        exceptions
                    } else {
                        slots
                    };
                    unpack_four_bits(&mut reader, lg_k, lowest, exceptions, slots)?
                }
                1 => unpack_six_bits(reader.take(3 << (lg_k - 2))?),
                _ => reader.take(1 << lg_k)?.to_vec(),
            };
            derive_header(&mut copy, &registers, lowest)?;
        }
    }
    Ok(copy)
}

/// Reads a table of `slots` that must hold `count` coupons.
fn read_coupons(reader: &mut Reader<'_>, count: usize, slots: usize) -> Result<Vec<u32>> {
    let mut coupons = reader.numbers(slots, u32::from_le_bytes)?;
    coupons.retain(|&coupon| coupon != 0);
    if coupons.len() != count
        || coupons
            .iter()
            .any(|coupon| coupon >> COUPON_VALUE_SHIFT == 0)
    {
        return Err(Error::corrupt(format!(
            "it does not hold the {count} coupons that it announces"
        )));
    }
    Ok(coupons)
}

fn unpack_four_bits(
    reader: &mut Reader<'_>,
    lg_k: u8,
    lowest: u8,
    exceptions: usize,
    slots: usize,
) -> Result<Vec<u8>> {
    const MARKED: u8 = u8::MAX;
    let value = |half: u8| match half {
        EXCEPTION_MARK => MARKED,
        _ => lowest.min(VALUES as u8) + half,
    };
    let pairs = reader.take(1 << (lg_k - 1))?.iter();
    let mut registers = pairs
        .map(|pair| [value(pair & 15), value(pair >> 4)])
        .collect::<Vec<_>>()
        .into_flattened();
    for coupon in read_coupons(reader, exceptions, slots)? {
        let register = &mut registers[coupon as usize % (1 << lg_k)];
        if *register != MARKED {
            return Err(Error::corrupt(
                "a register has an exception that it does not ask for",
            ));
        }
        *register = (coupon >> COUPON_VALUE_SHIFT) as u8;
    }
    Ok(registers)
}

fn unpack_six_bits(packed: &[u8]) -> Vec<u8> {
    let unpack = |&[a, b, c]: &[u8; 3]| {
        let bits = u32::from_le_bytes([a, b, c, 0]);
        [0, 6, 12, 18].map(|shift| (bits >> shift) as u8 & 63)
    };
    packed.as_chunks().0.iter().flat_map(unpack).collect()
}

fn derive_header(image: &mut [u8], registers: &[u8], lowest: u8) -> Result<()> {
    let mut counts = [0u32; 256];
    for &value in registers {
        counts[usize::from(value)] += 1;
    }
    let impossible = counts[..usize::from(lowest)]
        .iter()
        .chain(&counts[VALUES..]);
    if impossible.sum::<u32>() > 0 {
        return Err(Error::corrupt("a register is out of range"));
    }
    // Two sums, so that each is exact.
    let sum = |values: std::ops::Range<usize>| {
        values
            .map(|value| f64::from(counts[value]) / (1u64 << value) as f64)
            .sum::<f64>()
    };
    image[STATE_AT] = lowest;
    image[SUMS_AT..][..8].copy_from_slice(&sum(0..32).to_le_bytes());
    image[SUMS_AT + 8..][..8].copy_from_slice(&sum(32..VALUES).to_le_bytes());
    image[LOWEST_COUNT_AT..][..4].copy_from_slice(&counts[usize::from(lowest)].to_le_bytes());
    Ok(())
}
