//! A column of Spectator histograms: Druid's `SpectatorHistogramIndexed`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 1 |
//! | flags | 1 | 0 |
//! | size | 4 | The bytes that follow |
//! | rows | 4 | |
//! | bitmap | 4 + length | A bit for each row, lowest first, set if it has a value. Trailing zero bytes are left out, and so is a full bitmap. |
//! | ends | 4 each | Where each value ends. Null rows have no entry. |
//! | values | | |
//!
//! Numbers are big-endian. Checked against Druid 38.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BinaryArray, LargeBinaryArray};
use arrow::util::bit_util::{get_bit, set_bit};
use bytes::Bytes;

use crate::codec::{Cursor, Sink};
use crate::column::{ColumnReader, Description};
use crate::{Compression, Result, SectionReport, limits};

const VERSION: u8 = 1;
const WHAT: &str = "the column of histograms";

pub(super) struct SpectatorColumn {
    rows: usize,
    /// The number of each row that has a value, and the range of that value, in row order.
    present: Vec<(usize, Range<usize>)>,
    values: Bytes,
}

impl SpectatorColumn {
    pub(super) fn read(mut cursor: Cursor, segment_rows: usize) -> Result<Self> {
        cursor.version(&[VERSION], WHAT)?;
        cursor.u8(WHAT)?;
        let mut body = cursor.sized(WHAT)?;
        let rows = body.size(WHAT)?;
        let bitmap = body.sized(WHAT)?.rest();
        let candidates = match bitmap.len() {
            0 if body.is_empty() => 0,
            0 => rows,
            bytes => rows.min(bytes.saturating_mul(8)),
        };
        let has_value = |row: &usize| bitmap.is_empty() || get_bit(&bitmap, *row);
        let (mut present, mut start) = (Vec::new(), 0);
        for row in (0..candidates.min(segment_rows)).filter(has_value) {
            let end = body.size(WHAT)?;
            let Some(len) = end.checked_sub(start) else {
                return Err(body.corrupt(format_args!("{WHAT} has offsets out of order")));
            };
            limits::check("the size of a value", len, limits::VALUE_BYTES)?;
            present.push((row, start..end));
            start = end;
        }
        Ok(Self {
            rows,
            present,
            values: body.bytes(start, WHAT)?,
        })
    }

    fn present_in(&self, rows: &Range<usize>) -> &[(usize, Range<usize>)] {
        let position = |row: usize| self.present.partition_point(|(other, _)| *other < row);
        &self.present[position(rows.start)..position(rows.end)]
    }
}

impl ColumnReader for SpectatorColumn {
    fn len(&self) -> usize {
        self.rows
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let mut values = vec![None; rows.len()];
        for (row, range) in self.present_in(&rows) {
            values[row - rows.start] = Some(&self.values[range.clone()]);
        }
        Ok(Arc::new(BinaryArray::from_opt_vec(values)))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        let present = self.present_in(&rows);
        let start = present.first().map_or(0, |(_, range)| range.start);
        let too_far = present.iter().find(|(_, range)| range.end - start > bytes);
        Ok(too_far.map_or(rows.len(), |(row, _)| row - rows.start))
    }

    fn describe(&self) -> Description {
        let values = SectionReport::new("values", Compression::None, self.values.len());
        Description {
            cardinality: None,
            sections: vec![values],
        }
    }
}

pub(super) fn write(values: &LargeBinaryArray, sink: &mut Sink) -> Result<()> {
    let mut bitmap = Vec::new();
    if values.null_count() > 0 {
        for row in (0..values.len()).filter(|&row| values.is_valid(row)) {
            bitmap.resize(row / 8 + 1, 0);
            set_bit(&mut bitmap, row);
        }
    }
    sink.put(&[VERSION, 0]);
    sink.sized(|sink| {
        sink.size(values.len())?;
        sink.size(bitmap.len())?;
        sink.put(&bitmap);
        let mut end = 0;
        for value in values.iter().flatten() {
            end += value.len();
            sink.size(end)?;
        }
        values.iter().flatten().for_each(|value| sink.put(value));
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use arrow::array::AsArray;

    use super::*;

    fn encode(values: &[Option<&[u8]>]) -> Vec<u8> {
        let mut sink = Sink::new("c");
        write(&LargeBinaryArray::from(values.to_vec()), &mut sink).unwrap();
        sink.bytes
    }

    #[test]
    fn null_rows_have_a_clear_bit_and_no_offset() {
        let expected = [
            &[1, 0, 0, 0, 0, 15][..], // version, flags, size
            &[0, 0, 0, 10],           // rows
            &[0, 0, 0, 1, 0b10],      // bitmap, without its zero byte
            &[0, 0, 0, 2, 7, 8],      // one end, one value
        ];
        let mut values = vec![None; 10];
        values[1] = Some(&[7, 8][..]);
        assert_eq!(encode(&values), expected.concat());
    }

    #[test]
    fn reads_back_any_mix_of_nulls() {
        for pattern in 0..1 << 10 {
            let value = |row: usize| (pattern >> row & 1 == 1).then_some(&b"0123456789"[row..]);
            let values = Vec::from_iter((0..10).map(value));
            let cursor = Cursor::new(encode(&values).into());
            let read = SpectatorColumn::read(cursor, 10)
                .unwrap()
                .read(3..10)
                .unwrap();
            assert_eq!(Vec::from_iter(read.as_binary::<i32>()), values[3..]);
        }
    }
}
