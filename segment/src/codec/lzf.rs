//! LZF in the chunks of the `compress-lzf` Java library.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | signature | 2 | `ZV` |
//! | kind | 1 | 0 for bytes as they are, 1 for compressed |
//! | length | 2 | Of the data |
//! | inflated length | 2 | Only in a compressed chunk |
//! | data | | |
//!
//! Compressed data is a series of `000lllll` before `l + 1` literal bytes, and of
//! `lllddddd dddddddd`, which repeats `l + 2` bytes from `d + 1` back. If `l` is 7, a byte between
//! those two is added to it.

const STORED: &[u8; 3] = b"ZV\x00";
const COMPRESSED: &[u8; 3] = b"ZV\x01";
const MAX_CHUNK: usize = u16::MAX as usize;
const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 1 << 13;
const MIN_MATCH: usize = 3;
const MAX_MATCH: usize = 2 + 7 + 255;
const HASH_BITS: u32 = 14;

/// Returns the inflated length, or `None` if the data is damaged or `out` too short.
pub(super) fn decompress(mut input: &[u8], out: &mut [u8]) -> Option<usize> {
    let mut written = 0;
    while !input.is_empty() {
        let kind = input.split_off(..3)?;
        let len = take_length(&mut input)?;
        if kind == STORED {
            out.get_mut(written..written + len)?
                .copy_from_slice(input.split_off(..len)?);
            written += len;
        } else if kind == COMPRESSED {
            let inflated = take_length(&mut input)?;
            inflate_chunk(
                input.split_off(..len)?,
                out.get_mut(written..written + inflated)?,
            )?;
            written += inflated;
        } else {
            return None;
        }
    }
    Some(written)
}

fn take_length(input: &mut &[u8]) -> Option<usize> {
    Some(u16::from_be_bytes(input.split_off(..2)?.try_into().ok()?).into())
}

fn inflate_chunk(mut input: &[u8], out: &mut [u8]) -> Option<()> {
    let mut at = 0;
    while let Some(&control) = input.split_off_first() {
        let (mut len, low_bits) = (usize::from(control >> 5), usize::from(control & 31));
        if len == 0 {
            len = low_bits + 1;
            out.get_mut(at..at + len)?
                .copy_from_slice(input.split_off(..len)?);
        } else {
            if len == 7 {
                len += usize::from(*input.split_off_first()?);
            }
            len += 2;
            let distance = (low_bits << 8 | usize::from(*input.split_off_first()?)) + 1;
            let window = out.get_mut(at.checked_sub(distance)?..at + len)?;
            // A match may overlap its own output, so it goes byte by byte.
            for index in 0..len {
                window[index + distance] = window[index];
            }
        }
        at += len;
    }
    (at == out.len()).then_some(())
}

pub(super) fn compress(input: &[u8], out: &mut Vec<u8>) {
    let mut data = Vec::new();
    for chunk in input.chunks(MAX_CHUNK) {
        data.clear();
        compress_chunk(chunk, &mut data);
        let shrank = data.len() + 2 < chunk.len();
        out.extend(if shrank { COMPRESSED } else { STORED });
        if shrank {
            out.extend((data.len() as u16).to_be_bytes());
        }
        out.extend((chunk.len() as u16).to_be_bytes());
        out.extend_from_slice(if shrank { &data } else { chunk });
    }
}

fn compress_chunk(chunk: &[u8], out: &mut Vec<u8>) {
    let mut last_seen = vec![0_u16; 1 << HASH_BITS];
    // The Java library ends every chunk with literals, and its fast decoder may count on that.
    let matchable = &chunk[..chunk.len().saturating_sub(4)];
    let (mut at, mut literals_start) = (0, 0);
    while let Some(&[a, b, c]) = matchable.get(at..at + MIN_MATCH) {
        let hash = u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS);
        let earlier = usize::from(std::mem::replace(&mut last_seen[hash as usize], at as u16));
        let pairs = matchable[at..].iter().zip(&matchable[earlier..]);
        let len = pairs.take(MAX_MATCH).take_while(|(a, b)| a == b).count();
        if len < MIN_MATCH || !(1..=MAX_DISTANCE).contains(&(at - earlier)) {
            at += 1;
            continue;
        }
        put_literals(&chunk[literals_start..at], out);
        let (stored_len, stored_distance) = (len - 2, at - earlier - 1);
        out.push((stored_len.min(7) << 5 | stored_distance >> 8) as u8);
        if stored_len >= 7 {
            out.push((stored_len - 7) as u8);
        }
        out.push(stored_distance as u8);
        at += len;
        literals_start = at;
    }
    put_literals(&chunk[literals_start..], out);
}

fn put_literals(literals: &[u8], out: &mut Vec<u8>) {
    for run in literals.chunks(MAX_LITERALS) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}
