//! The rows of each value of a string column: building that index, using it and checking it.

use std::ops::Range;

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;

use super::{Rows, StringColumn};
use crate::codec::GenericIndexed;
use crate::codec::bitmap::{self, Postings};
use crate::column::{ColumnReader, StringData};
use crate::{BitmapType, Error, Result};

/// The rows that a pass over all ids decodes at a time.
const SCAN_ROWS: usize = 8192;

pub(super) fn postings(data: &StringData, cardinality: usize) -> Postings {
    let Some(offsets) = &data.offsets else {
        return Postings::new(
            cardinality,
            data.ids.iter().copied().zip(0..data.ids.len() as u32),
        );
    };
    let has_null = data.dictionary.iter().next() == Some(None);
    let mut pairs = Vec::with_capacity(data.ids.len());
    for_each_distinct(offsets, &data.ids, has_null, |id, row| {
        pairs.push((id, row as u32))
    });
    Postings::new(cardinality, pairs.iter().copied())
}

impl StringColumn {
    /// Calls `visit` with each id and its row. It skips repeats, and takes an empty list as null.
    fn scan(&mut self, rows: Range<usize>, mut visit: impl FnMut(u32, usize)) -> Result<()> {
        // Before Druid told the two apart, the empty string stood for null.
        let has_null = matches!(self.dictionary().iter().next(), Some(None | Some([])));
        for start in rows.clone().step_by(SCAN_ROWS) {
            let Rows { ids, offsets } = self.rows(start..rows.end.min(start + SCAN_ROWS))?;
            match offsets {
                None => ids
                    .into_iter()
                    .zip(start..)
                    .for_each(|(id, row)| visit(id, row)),
                Some(offsets) => {
                    for_each_distinct(&offsets, &ids, has_null, |id, row| visit(id, start + row))
                }
            }
        }
        Ok(())
    }

    fn read_bitmaps(&self) -> Result<Option<(GenericIndexed, BitmapType)>> {
        let Some((cursor, kind)) = &self.bitmaps else {
            return Ok(None);
        };
        let bitmaps = GenericIndexed::read(&mut cursor.clone(), "the bitmap index")?;
        let (found, needed) = (bitmaps.len(), self.dictionary().len());
        if found != needed {
            return Err(cursor.corrupt(format_args!(
                "there are {found} bitmaps for {needed} values"
            )));
        }
        Ok(Some((bitmaps, *kind)))
    }

    /// A bit for each of `rows`, set if the row has one of the ids that `wanted` marks.
    pub(crate) fn rows_with(
        &mut self,
        wanted: &BooleanBuffer,
        rows: Range<usize>,
    ) -> Result<BooleanBuffer> {
        if wanted.count_set_bits() == 0 {
            return Ok(BooleanBuffer::new_unset(rows.len()));
        }
        let mut found = BooleanBufferBuilder::new(rows.len());
        if let Some((bitmaps, kind)) = self.read_bitmaps()? {
            let bitmaps = || {
                wanted
                    .set_indices()
                    .map(|id| bitmaps.get(id).unwrap_or_default())
            };
            // Beyond a few rows in a hundred, decoding every id is the quicker way.
            if bitmaps().map(<[u8]>::len).sum::<usize>() < rows.len() / 16 {
                found.append_n(self.len(), false);
                for bytes in bitmaps() {
                    bitmap::for_each_row(kind, bytes, self.len(), |row| found.set_bit(row, true))?;
                }
                return Ok(found.finish().slice(rows.start, rows.len()));
            }
        }
        found.append_n(rows.len(), false);
        let bits = found.as_slice_mut();
        self.scan(rows.clone(), |id, row| {
            let bit = row - rows.start;
            bits[bit / 8] |= u8::from(wanted.value(id as usize)) << (bit % 8);
        })?;
        Ok(found.finish())
    }

    /// Compares a digest of each id's rows from both sides, which needs no memory for the rows.
    pub(super) fn verify_bitmaps(&mut self) -> Result<()> {
        let Some((bitmaps, kind)) = self.read_bitmaps()? else {
            return Ok(());
        };
        let mut digests = vec![0_u64; bitmaps.len()];
        self.scan(0..self.len(), |id, row| {
            digests[id as usize] ^= scramble(row)
        })?;
        for (id, (bytes, mut digest)) in bitmaps.iter().zip(digests).enumerate() {
            let bytes = bytes.unwrap_or_default();
            bitmap::for_each_row(kind, bytes, self.len(), |row| digest ^= scramble(row))?;
            if digest != 0 {
                return Err(Error::corrupt(format!(
                    "the bitmap of id {id} does not match the rows"
                )));
            }
        }
        Ok(())
    }
}

/// The finaliser of SplitMix64.
fn scramble(row: usize) -> u64 {
    let mixed = (row as u64).wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

/// Calls `visit` once with each id of each list and its row; with id 0 for an empty one if `has_null`.
fn for_each_distinct(
    offsets: &[u32],
    ids: &[u32],
    has_null: bool,
    mut visit: impl FnMut(u32, usize),
) {
    let mut distinct = Vec::new();
    for (row, bounds) in offsets.windows(2).enumerate() {
        distinct.clear();
        distinct.extend_from_slice(&ids[bounds[0] as usize..bounds[1] as usize]);
        distinct.sort_unstable();
        distinct.dedup();
        if distinct.is_empty() && has_null {
            visit(0, row);
        }
        distinct.iter().for_each(|&id| visit(id, row));
    }
}
