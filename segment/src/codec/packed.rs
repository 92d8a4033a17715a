//! Values of a few bits each, highest bit first, and four zero bytes: Druid's `VSizeLongSerde`.

use super::blocks::BLOCK_BYTES;

pub(super) const WIDTHS: [usize; 13] = [1, 2, 4, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64];
const PADDING: [u8; 4] = [0; 4];

/// The narrowest width that holds `max`.
pub(super) fn width_for(max: u64) -> usize {
    let needed = (u64::BITS - max.leading_zeros()) as usize;
    WIDTHS
        .into_iter()
        .find(|&width| width >= needed)
        .unwrap_or(64)
}

/// The largest power of two of values that fits a block together with the padding.
pub(super) fn values_per_block(width: usize) -> usize {
    1 << ((BLOCK_BYTES - PADDING.len()) * 8 / width).ilog2()
}

pub(super) fn pack(values: impl Iterator<Item = u64>, width: usize, out: &mut Vec<u8>) {
    let (mut pending, mut bits) = (0_u128, 0);
    for value in values {
        pending = pending << width | u128::from(value);
        bits += width;
        if bits >= 64 {
            bits -= 64;
            out.extend(((pending >> bits) as u64).to_be_bytes());
        }
    }
    let last = (pending << (64 - bits)) as u64;
    out.extend(&last.to_be_bytes()[..bits.div_ceil(8)]);
    out.extend(PADDING);
}

/// The value that starts at `bit`. `bytes` must go on for eight bytes from there.
#[inline]
pub(super) fn unpack(bytes: &[u8], bit: usize, width: usize) -> u64 {
    let mut word = [0; 8];
    word.copy_from_slice(&bytes[bit / 8..bit / 8 + 8]);
    // Widths past 24 are whole bytes, so no value straddles the end of the word.
    u64::from_be_bytes(word) << (bit % 8) >> (64 - width)
}
