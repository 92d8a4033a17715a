//! Values of any length in compressed blocks: Druid's `CompressedVariableSizedBlobColumn`.
//!
//! | File | Content |
//! |---|---|
//! | `<name>` | version 1; the count (4) |
//! | `<name>_offsets` | A run of blocks: where each value ends (8 each, in the column's byte order) |
//! | `<name>_compressed` | A run of blocks: the values end to end |
//!
//! A run of blocks (`CompressedBlockReader`) is version 1; the compression (1); the block size (4);
//! the number of blocks (4); where each ends (4 each, in the column's byte order); the blocks.

use std::ops::Range;

use arrow::array::{Array, BinaryArray, GenericBinaryArray, OffsetSizeTrait};
use arrow::buffer::OffsetBuffer;

use super::blocks::{BLOCK_BYTES, Blocks, compress_pieces};
use super::compression::Compressor;
use super::{ByteOrder, Cursor, Sink};
use crate::{Compression, Error, Result, SectionReport, limits};

const VERSION: u8 = 1;
const WHAT: &str = "the list of compressed values";

/// A column of byte strings.
#[derive(Clone)]
pub(crate) struct Blobs {
    offsets: Blocks,
    values: Blocks,
    len: usize,
    order: ByteOrder,
    /// Whether the offsets begin with that of the first value, which is always zero.
    leading_zero: bool,
}

impl Blobs {
    /// Opens the three files of `name`, in the segment that `cursor` belongs to.
    pub(crate) fn open(cursor: &Cursor, name: &str, order: ByteOrder) -> Result<Self> {
        let mut header = cursor.sibling(name)?;
        header.version(&[VERSION], WHAT)?;
        Ok(Self {
            len: header.size(WHAT)?,
            offsets: read_run(&mut cursor.sibling(&format!("{name}_offsets"))?, order)?,
            values: read_run(&mut cursor.sibling(&format!("{name}_compressed"))?, order)?,
            order,
            leading_zero: false,
        })
    }

    /// `len` values whose `len + 1` little-endian offsets start at zero.
    pub(crate) fn from_offsets(offsets: Blocks, values: Blocks, len: usize) -> Self {
        Self {
            offsets,
            values,
            len,
            order: ByteOrder::Little,
            leading_zero: true,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn compression(&self) -> Compression {
        self.values.compression()
    }

    pub(crate) fn section(&self, name: &str) -> SectionReport {
        let size = self.offsets.stored_bytes() + self.values.stored_bytes();
        SectionReport::new(name, self.compression(), size)
    }

    /// Where each of `rows` starts, and then where the last one ends.
    fn bounds(&mut self, rows: Range<usize>) -> Result<Vec<usize>> {
        let skipped = usize::from(!self.leading_zero);
        let stored = rows.start.saturating_sub(skipped) * 8..(rows.end + 1 - skipped) * 8;
        let mut bytes = Vec::new();
        self.offsets.read_into(stored, &mut bytes)?;
        let implied = (rows.start < skipped).then_some(0);
        let stored = bytes
            .as_chunks()
            .0
            .iter()
            .map(|&offset| self.order.u64(offset) as usize);
        let bounds: Vec<usize> = implied.into_iter().chain(stored).collect();
        if !bounds.is_sorted() || bounds[rows.len()] > self.values.capacity() {
            return Err(Error::corrupt(format!(
                "the values of rows {rows:?} have bad offsets"
            )));
        }
        Ok(bounds)
    }

    /// How many of `rows`, from the first, take no more than `bytes` together.
    pub(crate) fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        let bounds = self.bounds(rows)?;
        Ok(bounds[1..].partition_point(|end| end - bounds[0] <= bytes))
    }

    /// The values of `rows`, none of them null.
    pub(crate) fn get(&mut self, rows: Range<usize>) -> Result<BinaryArray> {
        let bounds = self.bounds(rows)?;
        let span = bounds[0]..bounds[bounds.len() - 1];
        limits::check("the size of a value", span.len(), limits::VALUE_BYTES)?;
        let offsets = bounds
            .iter()
            .map(|bound| (bound - span.start) as i32)
            .collect();
        let mut values = Vec::new();
        self.values.read_into(span, &mut values)?;
        Ok(BinaryArray::try_new(
            OffsetBuffer::new(offsets),
            values.into(),
            None,
        )?)
    }
}

fn read_run(cursor: &mut Cursor, order: ByteOrder) -> Result<Blocks> {
    cursor.version(&[VERSION], WHAT)?;
    let compression = Compression::read(cursor)?;
    let block_bytes = cursor.size(WHAT)?;
    if block_bytes != BLOCK_BYTES {
        return Err(cursor.corrupt(format_args!("blocks cannot have {block_bytes} bytes")));
    }
    let count = cursor.size(WHAT)?;
    let ends = cursor.bytes(count.saturating_mul(4), WHAT)?;
    let ends = ends
        .as_chunks()
        .0
        .iter()
        .map(|&end| order.u32(end) as usize);
    Blocks::read_pieces(cursor, compression, ends)
}

/// Adds the three files of `name` to `sink`. A null is stored as no bytes.
pub(crate) fn write<O: OffsetSizeTrait>(
    sink: &mut Sink,
    name: &str,
    values: &GenericBinaryArray<O>,
    compression: Compression,
) -> Result<()> {
    let (mut ends, mut bytes) = (Vec::with_capacity(values.len() * 8), Vec::new());
    for value in values {
        bytes.extend_from_slice(value.unwrap_or_default());
        ends.extend((bytes.len() as u64).to_le_bytes());
    }
    sink.sibling(name, |header| {
        header.u8(VERSION);
        header.size(values.len())?;
        header.sibling(format!("{name}_offsets"), |run| {
            write_run(run, &ends, compression)
        })?;
        header.sibling(format!("{name}_compressed"), |run| {
            write_run(run, &bytes, compression)
        })
    })
}

fn write_run(sink: &mut Sink, bytes: &[u8], compression: Compression) -> Result<()> {
    // A run always has blocks, and Druid has no decompressor for `none`.
    let compression = match compression {
        Compression::None => Compression::Uncompressed,
        other => other,
    };
    let (mut pieces, mut ends) = compress_pieces(compression, bytes)?;
    if ends.is_empty() {
        Compressor::new(compression).compress(&[], &mut pieces)?;
        ends.push(pieces.len());
    }
    sink.put(&[VERSION, compression.id()]);
    sink.size(BLOCK_BYTES)?;
    sink.size(ends.len())?;
    ends.into_iter().try_for_each(|end| sink.size_le(end))?;
    sink.put(&pieces);
    Ok(())
}
