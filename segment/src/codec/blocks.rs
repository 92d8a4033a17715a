//! A long run of bytes that is stored in compressed blocks, and read by range.

use std::ops::Range;

use bytes::Bytes;

use super::compression::{Compressor, decompress};
use super::generic_indexed::GenericIndexedWriter;
use super::{Cursor, GenericIndexed, Sink};
use crate::{Compression, Error, Result};

/// No block inflates to more than Druid's pooled buffers hold.
pub(crate) const BLOCK_BYTES: usize = 1 << 16;

/// Bytes that are inflated as they are asked for.
#[derive(Clone)]
pub(crate) struct Blocks {
    stored: Stored,
    compression: Compression,
    /// The bytes of the run in each block but the last. A block may end in padding beyond these.
    block_bytes: usize,
    /// The block last read in part, and its bytes.
    cached: Option<usize>,
    cache: Vec<u8>,
}

#[derive(Clone)]
enum Stored {
    Flat(Bytes),
    List(GenericIndexed),
    Pieces(Vec<Bytes>),
}

impl Blocks {
    fn new(stored: Stored, compression: Compression, block_bytes: usize) -> Self {
        Self {
            stored,
            compression,
            block_bytes,
            cached: None,
            cache: Vec::new(),
        }
    }

    /// Bytes that are neither cut nor compressed.
    pub(crate) fn flat(bytes: Bytes) -> Self {
        Self::new(Stored::Flat(bytes), Compression::None, BLOCK_BYTES)
    }

    /// Reads a [`GenericIndexed`] of blocks that together hold `total_bytes`.
    pub(crate) fn read_list(
        cursor: &mut Cursor,
        compression: Compression,
        block_bytes: usize,
        total_bytes: usize,
    ) -> Result<Self> {
        if !(1..=BLOCK_BYTES).contains(&block_bytes) {
            return Err(cursor.corrupt(format_args!("blocks cannot have {block_bytes} bytes")));
        }
        let list = GenericIndexed::read(cursor, "the list of blocks")?;
        let (found, needed) = (list.len(), total_bytes.div_ceil(block_bytes));
        if found < needed {
            return Err(
                cursor.corrupt(format_args!("the values need {needed} blocks, not {found}"))
            );
        }
        Ok(Self::new(Stored::List(list), compression, block_bytes))
    }

    /// Reads full-sized blocks that lie end to end, given where each of them ends.
    pub(crate) fn read_pieces(
        cursor: &mut Cursor,
        compression: Compression,
        ends: impl Iterator<Item = usize>,
    ) -> Result<Self> {
        let mut start = 0;
        let pieces = ends.map(|end| {
            let len = end.checked_sub(std::mem::replace(&mut start, end));
            let len = len.ok_or_else(|| cursor.corrupt("a block ends before it starts"))?;
            cursor.bytes(len, "a block")
        });
        Ok(Self::new(
            Stored::Pieces(pieces.collect::<Result<_>>()?),
            compression,
            BLOCK_BYTES,
        ))
    }

    pub(crate) fn compression(&self) -> Compression {
        self.compression
    }

    pub(crate) fn stored_bytes(&self) -> usize {
        match &self.stored {
            Stored::Flat(bytes) => bytes.len(),
            Stored::List(list) => list.value_bytes(),
            Stored::Pieces(pieces) => pieces.iter().map(Bytes::len).sum(),
        }
    }

    /// The most bytes that the blocks can hold.
    pub(crate) fn capacity(&self) -> usize {
        match &self.stored {
            Stored::Flat(bytes) => bytes.len(),
            Stored::List(list) => list.len().saturating_mul(self.block_bytes),
            Stored::Pieces(pieces) => pieces.len().saturating_mul(self.block_bytes),
        }
    }

    /// Replaces the contents of `out` with the bytes of `range`.
    pub(crate) fn read_into(&mut self, range: Range<usize>, out: &mut Vec<u8>) -> Result<()> {
        self.check_end(range.end)?;
        out.resize(range.len(), 0);
        self.copy_to(range.start, out)
    }

    /// Fills `out` with the bytes from `start` on. Whole blocks are inflated straight into it.
    pub(crate) fn copy_to(&mut self, mut start: usize, mut out: &mut [u8]) -> Result<()> {
        self.check_end(start.saturating_add(out.len()))?;
        while !out.is_empty() {
            let (index, offset) = (start / self.block_bytes, start % self.block_bytes);
            let (part, rest) = out.split_at_mut(out.len().min(self.block_bytes - offset));
            self.copy_from_block(index, offset, part)
                .map_err(|error| error.at(format_args!("block {index}")))?;
            start += part.len();
            out = rest;
        }
        Ok(())
    }

    fn check_end(&self, end: usize) -> Result<()> {
        let capacity = self.capacity();
        if end > capacity {
            return Err(Error::corrupt(format!(
                "the values need {end} bytes, of {capacity} stored"
            )));
        }
        Ok(())
    }

    fn copy_from_block(&mut self, index: usize, offset: usize, out: &mut [u8]) -> Result<()> {
        let block = match &self.stored {
            Stored::Flat(bytes) => &bytes[index * self.block_bytes..],
            Stored::List(list) => list.get(index).unwrap_or_default(),
            Stored::Pieces(pieces) => &pieces[index],
        };
        let inflated = if matches!(
            self.compression,
            Compression::None | Compression::Uncompressed
        ) {
            block
        } else {
            if self.cached != Some(index) {
                // A padded block does not fit, and goes through the cache after all.
                if out.len() == self.block_bytes
                    && decompress(self.compression, block, out).is_ok_and(|len| len == out.len())
                {
                    return Ok(());
                }
                self.cached = None;
                self.cache.resize(BLOCK_BYTES, 0);
                let len = decompress(self.compression, block, &mut self.cache)?;
                self.cache.truncate(len);
                self.cached = Some(index);
            }
            &self.cache
        };
        let (needed, found) = (offset + out.len(), inflated.len());
        out.copy_from_slice(inflated.get(offset..needed).ok_or_else(|| {
            Error::corrupt(format!(
                "it holds {found} bytes, and the values need {needed}"
            ))
        })?);
        Ok(())
    }
}

/// Writes `values` as a [`GenericIndexed`] of blocks. `encode` appends the bytes of one block.
pub(crate) fn write_list<T>(
    sink: &mut Sink,
    name: &str,
    compression: Compression,
    values: std::slice::Chunks<'_, T>,
    mut encode: impl FnMut(&[T], &mut Vec<u8>),
) -> Result<()> {
    let mut compressor = Compressor::new(compression);
    let mut writer = GenericIndexedWriter::new(sink, false, values.len());
    let mut block = Vec::with_capacity(BLOCK_BYTES);
    for values in values {
        block.clear();
        encode(values, &mut block);
        writer.push_with(|out| compressor.compress(&block, out))?;
    }
    writer.finish(name)
}

/// Compresses `bytes` in full-sized blocks. Returns those end to end, and where each of them ends.
pub(crate) fn compress_pieces(
    compression: Compression,
    bytes: &[u8],
) -> Result<(Vec<u8>, Vec<usize>)> {
    let mut compressor = Compressor::new(compression);
    let (mut pieces, mut ends) = (Vec::new(), Vec::new());
    for block in bytes.chunks(BLOCK_BYTES) {
        compressor.compress(block, &mut pieces)?;
        ends.push(pieces.len());
    }
    Ok((pieces, ends))
}
