//! Sets of rows, in either of Druid's two bitmap formats. An empty set is stored as no bytes.

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::NullBuffer;

use super::generic_indexed::GenericIndexedWriter;
use super::{Cursor, Sink, concise, roaring};
use crate::{BitmapType, Error, Result};

/// Calls `visit` with each row of a stored bitmap, in ascending order. All lie below `rows`.
pub(crate) fn for_each_row(
    kind: BitmapType,
    bytes: &[u8],
    rows: usize,
    visit: impl FnMut(usize),
) -> Result<()> {
    let done = match kind {
        _ if bytes.is_empty() => Some(()),
        BitmapType::Roaring => roaring::for_each_row(bytes, rows, visit),
        BitmapType::Concise => concise::for_each_row(bytes, rows, visit),
    };
    done.ok_or_else(|| Error::corrupt(format!("a {kind} bitmap is not a set of {rows} rows")))
}

/// Appends the bitmap of `rows`, which ascend.
#[inline]
pub(crate) fn encode(kind: BitmapType, rows: &[u32], out: &mut Vec<u8>) {
    match kind {
        _ if rows.is_empty() => {}
        BitmapType::Roaring => roaring::encode(rows, out),
        BitmapType::Concise => concise::encode(rows, out),
    }
}

/// Reads the bitmap of a column's null rows, which follows its length.
pub(crate) fn read_nulls(
    cursor: &mut Cursor,
    kind: BitmapType,
    rows: usize,
) -> Result<Option<NullBuffer>> {
    let bytes = cursor.sized("the bitmap of nulls")?.rest();
    let mut valid = BooleanBufferBuilder::new(rows);
    valid.append_n(rows, true);
    for_each_row(kind, &bytes, rows, |row| valid.set_bit(row, false))?;
    Ok(Some(NullBuffer::new(valid.finish())).filter(|nulls| nulls.null_count() > 0))
}

/// Writes the bitmap of a column's null rows, after its length.
pub(crate) fn write_nulls(sink: &mut Sink, kind: BitmapType, nulls: &NullBuffer) -> Result<()> {
    let rows: Vec<u32> = (!nulls.inner()).set_indices_u32().collect();
    sink.sized(|sink| {
        encode(kind, &rows, &mut sink.bytes);
        Ok(())
    })
}

/// The rows of each dictionary id, found by one counting sort.
pub(crate) struct Postings {
    /// Where the rows of each id end.
    ends: Vec<u32>,
    rows: Vec<u32>,
}

impl Postings {
    /// `pairs` are an id below `cardinality` and a row, in ascending order of row, and all differ.
    pub(crate) fn new(cardinality: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut next = vec![0_u32; cardinality];
        pairs.clone().for_each(|(id, _)| next[id as usize] += 1);
        let mut total = 0;
        for slot in &mut next {
            total += std::mem::replace(slot, total);
        }
        let mut rows = vec![0; total as usize];
        pairs.for_each(|(id, row)| {
            let slot = &mut next[id as usize];
            rows[*slot as usize] = row;
            *slot += 1;
        });
        Self { ends: next, rows }
    }

    /// The ascending rows of each id in turn.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        let mut start = 0;
        self.ends
            .iter()
            .map(move |&end| &self.rows[std::mem::replace(&mut start, end as usize)..end as usize])
    }

    /// Writes a list with the bitmap of each id.
    pub(crate) fn write(&self, sink: &mut Sink, name: &str, kind: BitmapType) -> Result<()> {
        let mut writer = GenericIndexedWriter::new(sink, false, self.ends.len());
        self.iter()
            .for_each(|rows| writer.push_with(|out| encode(kind, rows, out)));
        writer.finish(name)
    }
}
