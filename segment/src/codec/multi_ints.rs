//! A list of ids in each row.
//!
//! | Druid's class | Layout |
//! |---|---|
//! | `VSizeColumnarMultiInts` | version 1; width (1); size (4); rows (4); the byte at which each row ends (4 each); big-endian values; `4 - width` bytes of padding |
//! | `CompressedVSizeColumnarMultiIntsSupplier` | version 2; `rows + 1` offsets and then the values, both as compressed [`Ints`] |
//! | `V3CompressedVSizeColumnarMultiIntsSupplier` | version 3; the same, with offsets that state no width |

use std::ops::Range;

use super::ints::{self, Ints};
use super::{ByteOrder, Cursor, Sink};
use crate::{Compression, Error, Result};

const FLAT: u8 = 1;
const NARROW_OFFSETS: u8 = 2;
const FULL_OFFSETS: u8 = 3;
const WHAT: &str = "the lists of ids";

/// A column of lists.
#[derive(Clone)]
pub(crate) struct MultiInts {
    offsets: Ints,
    values: Ints,
    /// What an offset counts to one value: in the flat layout they are in bytes.
    stride: u32,
}

impl MultiInts {
    pub(crate) fn read(cursor: &mut Cursor, order: ByteOrder) -> Result<Self> {
        let offsets = match cursor.version(&[FLAT, NARROW_OFFSETS, FULL_OFFSETS], WHAT)? {
            FLAT => return Self::read_flat(cursor),
            NARROW_OFFSETS => Ints::read_compressed(cursor, order)?,
            _ => Ints::read_full_width(cursor, order)?,
        };
        Ok(Self {
            offsets,
            values: Ints::read_compressed(cursor, order)?,
            stride: 1,
        })
    }

    fn read_flat(cursor: &mut Cursor) -> Result<Self> {
        let width = ints::read_width(cursor)?;
        let mut body = cursor.sized(WHAT)?;
        let rows = body.size(WHAT)?;
        let offsets = [&[0; 4], body.slice(rows.saturating_mul(4), WHAT)?].concat();
        let offsets = Ints::flat(offsets.into(), 4);
        Ok(Self {
            offsets,
            values: Ints::flat(body.rest(), width),
            stride: width as u32,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.offsets.len().saturating_sub(1)
    }

    /// The `dimensionCompression` that gives this layout.
    pub(crate) fn compression(&self) -> Compression {
        self.values.compression()
    }

    pub(crate) fn encoding(&self) -> String {
        format!("lists of {}", self.values.encoding())
    }

    /// Where the values of each of `rows` start, and then where those of the last one end.
    pub(crate) fn offsets(&mut self, rows: Range<usize>) -> Result<Vec<u32>> {
        let mut offsets = self.offsets.get(rows.start..rows.end + 1)?;
        if self.stride > 1 {
            offsets.iter_mut().for_each(|offset| *offset /= self.stride);
        }
        if !offsets.is_sorted() || offsets[rows.len()] as usize > self.values.len() {
            return Err(Error::corrupt(format!(
                "the lists of rows {rows:?} have bad offsets"
            )));
        }
        Ok(offsets)
    }

    /// The values of all rows, end to end.
    pub(crate) fn values(&mut self) -> &mut Ints {
        &mut self.values
    }
}

/// Writes rows whose values are at most `max`, without blocks.
pub(crate) fn write_flat(
    sink: &mut Sink,
    offsets: &[u32],
    values: &[u32],
    max: usize,
) -> Result<()> {
    let width = ints::width_for(max);
    sink.put(&[FLAT, width as u8]);
    sink.sized(|sink| {
        sink.size(offsets.len() - 1)?;
        offsets[1..]
            .iter()
            .try_for_each(|&end| sink.size(end as usize * width))?;
        ints::put_padded(sink, values, width);
        Ok(())
    })
}

/// Writes rows whose values are at most `max`, in blocks.
pub(crate) fn write_compressed(
    sink: &mut Sink,
    name: &str,
    offsets: &[u32],
    values: &[u32],
    max: usize,
    compression: Compression,
) -> Result<()> {
    sink.u8(FULL_OFFSETS);
    ints::write_full_width(sink, &format!("{name}.offsets"), offsets, compression)?;
    ints::write_compressed(sink, &format!("{name}.values"), values, max, compression)
}
