//! Unsigned ints of one to four bytes, such as dictionary ids.
//!
//! | Druid's class | Layout |
//! |---|---|
//! | `VSizeColumnarInts` | version 0; width (1); size (4); big-endian values; `4 - width` bytes of padding |
//! | `CompressedVSizeColumnarIntsSupplier` | version 2; width (1); count (4); values per block (4); compression (1); a list of blocks |
//! | `CompressedColumnarIntsSupplier` | The same without the width, which is 4 |

use std::ops::Range;

use super::blocks::{self, BLOCK_BYTES, Blocks};
use super::{ByteOrder, Cursor, Sink};
use crate::{Compression, Error, Result};

const FLAT: u8 = 0;
const COMPRESSED: u8 = 2;
const WHAT: &str = "the list of ids";

/// A column of ints.
#[derive(Clone)]
pub(crate) struct Ints {
    blocks: Blocks,
    len: usize,
    width: usize,
    order: ByteOrder,
    scratch: Vec<u8>,
}

impl Ints {
    /// Big-endian values that fill `bytes`.
    pub(super) fn flat(bytes: bytes::Bytes, width: usize) -> Self {
        let len = bytes.len() / width;
        Self {
            blocks: Blocks::flat(bytes),
            len,
            width,
            order: ByteOrder::Big,
            scratch: Vec::new(),
        }
    }

    pub(crate) fn read_flat(cursor: &mut Cursor) -> Result<Self> {
        cursor.version(&[FLAT], WHAT)?;
        let width = read_width(cursor)?;
        let mut values = cursor.sized(WHAT)?;
        let len = values.remaining().saturating_sub(4 - width);
        Ok(Self::flat(values.bytes(len, WHAT)?, width))
    }

    pub(crate) fn read_compressed(cursor: &mut Cursor, order: ByteOrder) -> Result<Self> {
        cursor.version(&[COMPRESSED], WHAT)?;
        let width = read_width(cursor)?;
        Self::read_blocks(cursor, width, order)
    }

    /// Reads the layout that has no width.
    pub(super) fn read_full_width(cursor: &mut Cursor, order: ByteOrder) -> Result<Self> {
        cursor.version(&[COMPRESSED], WHAT)?;
        Self::read_blocks(cursor, 4, order)
    }

    fn read_blocks(cursor: &mut Cursor, width: usize, order: ByteOrder) -> Result<Self> {
        let len = cursor.size(WHAT)?;
        let block_bytes = cursor.size(WHAT)?.saturating_mul(width);
        let compression = Compression::read(cursor)?;
        let blocks =
            Blocks::read_list(cursor, compression, block_bytes, len.saturating_mul(width))?;
        Ok(Self {
            blocks,
            len,
            width,
            order,
            scratch: Vec::new(),
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The `dimensionCompression` that gives this layout.
    pub(crate) fn compression(&self) -> Compression {
        match self.blocks.compression() {
            Compression::None => Compression::Uncompressed,
            other => other,
        }
    }

    pub(crate) fn encoding(&self) -> String {
        format!("{}-byte ids, {}", self.width, self.blocks.compression())
    }

    pub(crate) fn get(&mut self, range: Range<usize>) -> Result<Vec<u32>> {
        if range.start > range.end || range.end > self.len {
            return Err(Error::corrupt(format!(
                "values {range:?} are not among {}",
                self.len
            )));
        }
        let bytes = range.start * self.width..range.end * self.width;
        self.blocks.read_into(bytes, &mut self.scratch)?;
        Ok(match self.width {
            1 => widen::<1>(&self.scratch, self.order),
            2 => widen::<2>(&self.scratch, self.order),
            3 => widen::<3>(&self.scratch, self.order),
            _ => widen::<4>(&self.scratch, self.order),
        })
    }
}

pub(super) fn read_width(cursor: &mut Cursor) -> Result<usize> {
    match cursor.u8(WHAT)? {
        width @ 1..=4 => Ok(width.into()),
        width => Err(cursor.corrupt(format_args!("ids cannot have {width} bytes"))),
    }
}

fn widen<const WIDTH: usize>(bytes: &[u8], order: ByteOrder) -> Vec<u32> {
    let values = bytes.as_chunks::<WIDTH>().0.iter().map(|value| {
        let mut word = [0; 4];
        word[..WIDTH].copy_from_slice(value);
        u32::from_le_bytes(word)
    });
    match order {
        ByteOrder::Little => values.collect(),
        ByteOrder::Big => values
            .map(|value| value.swap_bytes() >> (8 * (4 - WIDTH)))
            .collect(),
    }
}

/// The bytes that `max` needs. Druid passes a dictionary's size here, not its highest id.
pub(super) fn width_for(max: usize) -> usize {
    (max.max(1).ilog2() as usize / 8 + 1).min(4)
}

/// Appends the low `width` bytes of each value.
pub(super) fn narrow(values: &[u32], width: usize, order: ByteOrder, out: &mut Vec<u8>) {
    fn fill<const WIDTH: usize>(values: &[u32], order: ByteOrder, out: &mut [u8]) {
        for (slot, value) in out.as_chunks_mut::<WIDTH>().0.iter_mut().zip(values) {
            match order {
                ByteOrder::Little => slot.copy_from_slice(&value.to_le_bytes()[..WIDTH]),
                ByteOrder::Big => slot.copy_from_slice(&value.to_be_bytes()[4 - WIDTH..]),
            }
        }
    }
    let start = out.len();
    out.resize(start + values.len() * width, 0);
    match width {
        1 => fill::<1>(values, order, &mut out[start..]),
        2 => fill::<2>(values, order, &mut out[start..]),
        3 => fill::<3>(values, order, &mut out[start..]),
        _ => fill::<4>(values, order, &mut out[start..]),
    }
}

/// Appends big-endian values, and the padding that lets Druid read the last as a whole `int`.
pub(super) fn put_padded(sink: &mut Sink, values: &[u32], width: usize) {
    narrow(values, width, ByteOrder::Big, &mut sink.bytes);
    sink.put(&[0; 4][width..]);
}

/// Writes values of at most `max` without blocks.
pub(crate) fn write_flat(sink: &mut Sink, values: &[u32], max: usize) -> Result<()> {
    let width = width_for(max);
    sink.put(&[FLAT, width as u8]);
    sink.sized(|sink| {
        put_padded(sink, values, width);
        Ok(())
    })
}

/// Writes values of at most `max` in blocks.
pub(crate) fn write_compressed(
    sink: &mut Sink,
    name: &str,
    values: &[u32],
    max: usize,
    compression: Compression,
) -> Result<()> {
    let width = width_for(max);
    sink.put(&[COMPRESSED, width as u8]);
    write_blocks(sink, name, values, width, compression)
}

/// Writes the layout that has no width.
pub(super) fn write_full_width(
    sink: &mut Sink,
    name: &str,
    values: &[u32],
    compression: Compression,
) -> Result<()> {
    sink.u8(COMPRESSED);
    write_blocks(sink, name, values, 4, compression)
}

fn write_blocks(
    sink: &mut Sink,
    name: &str,
    values: &[u32],
    width: usize,
    compression: Compression,
) -> Result<()> {
    let per_block = BLOCK_BYTES / width.next_power_of_two();
    sink.size(values.len())?;
    sink.size(per_block)?;
    sink.u8(compression.id());
    blocks::write_list(
        sink,
        name,
        compression,
        values.chunks(per_block),
        |values, block| {
            narrow(values, width, ByteOrder::Little, block);
        },
    )
}
