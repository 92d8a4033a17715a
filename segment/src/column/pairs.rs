//! The time and value that a first or last aggregator keeps: Druid's
//! `SerializablePairLong…ComplexMetricSerde`.
//!
//! In Arrow a pair has the form in which Druid passes it around, all little-endian: the time (8),
//! then either a null flag (1) and the number, or a length (4; 0 for null, -1 for empty) and the
//! text. On disk the time is shortened, and everything is little-endian too:
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 3 |
//! | flags | 3 | The top bit of the first: times take 4 bytes rather than 8 |
//! | base | 8 | What each time is counted from |
//! | offsets | a payload | `rows + 1` of 8 bytes; a null pair has no bytes |
//! | pairs | a payload | |
//!
//! A payload is its size (4); the size (4) of an index of where its LZ4 blocks start and the last
//! one ends (4 each); and the size (4) and bytes of the blocks.
//!
//! By default Druid still stores string pairs the old way, and so do we: as a plain complex column
//! with a big-endian time and length, in which the empty string is null.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, AsArray, GenericBinaryArray, GenericBinaryBuilder, LargeBinaryArray, OffsetSizeTrait,
};

use super::complex::{PlainColumn, write_plain};
use super::{ColumnReader, Description};
use crate::codec::blobs::Blobs;
use crate::codec::blocks::{Blocks, compress_pieces};
use crate::codec::{ByteOrder, Cursor, Sink};
use crate::{Compression, Error, Result};

const STRING_PAIR: &str = "serializablePairLongString";
const VERSION: u8 = 3;
const SHORT_TIMES: u8 = 0x80;
const WHAT: &str = "the column of pairs";

pub(super) fn is_pair(type_name: &str) -> bool {
    let value_type = type_name.strip_prefix("serializablePairLong");
    matches!(value_type, Some("Long" | "Float" | "Double" | "String"))
}

pub(super) fn open(
    mut cursor: Cursor,
    type_name: &str,
    rows: usize,
) -> Result<Box<dyn ColumnReader>> {
    if type_name == STRING_PAIR && cursor.peek() != Some(VERSION) {
        return Ok(Box::new(OldStringPairs(PlainColumn::read(&mut cursor)?)));
    }
    cursor.version(&[VERSION], WHAT)?;
    let [flags, ..] = cursor.array::<3>(WHAT)?;
    let base = i64::from_le_bytes(cursor.array(WHAT)?);
    let cells = Blobs::from_offsets(read_payload(&mut cursor)?, read_payload(&mut cursor)?, rows);
    Ok(Box::new(Pairs {
        cells,
        base,
        short_times: flags & SHORT_TIMES != 0,
    }))
}

fn read_payload(cursor: &mut Cursor) -> Result<Blocks> {
    let sized = |cursor: &mut Cursor| {
        let size = cursor.size_in(ByteOrder::Little, WHAT)?;
        cursor.split(size, WHAT)
    };
    let mut payload = sized(cursor)?;
    let index = sized(&mut payload)?.rest();
    let ends = index
        .as_chunks()
        .0
        .iter()
        .skip(1)
        .map(|&end| u32::from_le_bytes(end) as usize);
    Blocks::read_pieces(&mut sized(&mut payload)?, Compression::Lz4, ends)
}

struct Pairs {
    cells: Blobs,
    base: i64,
    short_times: bool,
}

impl ColumnReader for Pairs {
    fn len(&self) -> usize {
        self.cells.len()
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let pairs = rewrite(&self.cells.get(rows)?, |cell, pair| {
            let (delta, value) = if self.short_times {
                cell.split_first_chunk()
                    .map(|(&delta, value)| (i32::from_le_bytes(delta).into(), value))?
            } else {
                split_time(cell)?
            };
            pair.extend(self.base.wrapping_add(delta).to_le_bytes());
            pair.extend_from_slice(value);
            Some(())
        });
        Ok(Arc::new(
            pairs.ok_or_else(|| Error::corrupt("a pair is cut short"))?,
        ))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        self.cells.rows_within(rows, bytes)
    }

    fn describe(&self) -> Description {
        Description {
            cardinality: None,
            sections: vec![self.cells.section("values")],
        }
    }
}

struct OldStringPairs(PlainColumn);

impl ColumnReader for OldStringPairs {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let pairs = rewrite(self.0.read(rows)?.as_binary::<i32>(), |stored, pair| {
            let (&time, rest) = stored.split_first_chunk()?;
            let (&len, text) = rest.split_first_chunk()?;
            let len = i32::from_be_bytes(len).max(0);
            pair.extend(i64::from_be_bytes(time).to_le_bytes());
            pair.extend(len.to_le_bytes());
            pair.extend_from_slice(text.get(..len as usize)?);
            Some(())
        });
        Ok(Arc::new(
            pairs.ok_or_else(|| Error::corrupt("a pair is cut short"))?,
        ))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        self.0.rows_within(rows, bytes)
    }

    fn describe(&self) -> Description {
        self.0.describe()
    }
}

fn split_time(pair: &[u8]) -> Option<(i64, &[u8])> {
    pair.split_first_chunk()
        .map(|(&time, value)| (i64::from_le_bytes(time), value))
}

/// Passes each pair through `convert`, which may refuse it. One with no bytes is null.
fn rewrite<O: OffsetSizeTrait>(
    pairs: &GenericBinaryArray<O>,
    convert: impl Fn(&[u8], &mut Vec<u8>) -> Option<()>,
) -> Option<GenericBinaryArray<O>> {
    let (mut converted, mut scratch) = (GenericBinaryBuilder::new(), Vec::new());
    for pair in pairs {
        scratch.clear();
        if let Some(pair @ [_, ..]) = pair {
            convert(pair, &mut scratch)?;
        }
        converted.append_option(Some(&scratch).filter(|bytes| !bytes.is_empty()));
    }
    Some(converted.finish())
}

pub(super) fn write(type_name: &str, pairs: &LargeBinaryArray, sink: &mut Sink) -> Result<()> {
    let too_short = || Error::invalid(format!("a value is too short to be a {type_name}"));
    if type_name == STRING_PAIR {
        let stored = rewrite(pairs, |pair, stored| {
            let (time, rest) = split_time(pair)?;
            let text = rest.get(4..)?;
            stored.extend(time.to_be_bytes());
            stored.extend(i32::try_from(text.len()).ok()?.to_be_bytes());
            stored.extend_from_slice(text);
            Some(())
        });
        return write_plain(&stored.ok_or_else(too_short)?, sink);
    }

    let times = || {
        pairs
            .iter()
            .flatten()
            .filter_map(|pair| Some(split_time(pair)?.0))
    };
    let span = times().min().zip(times().max());
    let span = span.and_then(|(min, max)| Some((min, max.checked_sub(min)?)));
    let (base, range) = span.unwrap_or((0, i64::MAX));
    let time_bytes = if i32::try_from(range).is_ok() { 4 } else { 8 };
    let cells = rewrite(pairs, |pair, cell| {
        let (time, value) = split_time(pair)?;
        cell.extend(&(time - base).to_le_bytes()[..time_bytes]);
        cell.extend_from_slice(value);
        Some(())
    });
    let cells = cells.ok_or_else(too_short)?;

    sink.put(&[VERSION, if time_bytes == 4 { SHORT_TIMES } else { 0 }, 0, 0]);
    sink.put(&base.to_le_bytes());
    write_payload(sink, cells.offsets().inner().inner())?;
    write_payload(sink, cells.value_data())
}

fn write_payload(sink: &mut Sink, bytes: &[u8]) -> Result<()> {
    let (blocks, ends) = compress_pieces(Compression::Lz4, bytes)?;
    let index_bytes = 4 * (ends.len() + 1);
    sink.size_le(4 + index_bytes + 4 + blocks.len())?;
    sink.size_le(index_bytes)?;
    [0].into_iter()
        .chain(ends)
        .try_for_each(|end| sink.size_le(end))?;
    sink.size_le(blocks.len())?;
    sink.put(&blocks);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(time: i64, value: &[u8]) -> Option<Vec<u8>> {
        Some([&time.to_le_bytes(), value].concat())
    }

    fn stored_and_read(
        written_as: &str,
        read_as: &str,
        pairs: &[Option<Vec<u8>>],
    ) -> Vec<Option<Vec<u8>>> {
        let mut sink = Sink::new("c");
        write(written_as, &pairs.iter().cloned().collect(), &mut sink).unwrap();
        let mut column = open(Cursor::new(sink.bytes.into()), read_as, pairs.len()).unwrap();
        let found = column.read(0..pairs.len()).unwrap();
        found
            .as_binary::<i32>()
            .iter()
            .map(|pair| pair.map(Vec::from))
            .collect()
    }

    #[test]
    fn times_of_any_spread_survive() {
        let null_number = &[1];
        for times in [[5, 9], [-1, 1 << 40], [i64::MIN, i64::MAX]] {
            let pairs = [
                pair(times[0], null_number),
                None,
                pair(times[1], &[0, 1, 2, 3, 4]),
            ];
            let name = "serializablePairLongFloat";
            assert_eq!(stored_and_read(name, name, &pairs), pairs);
        }
    }

    #[test]
    fn only_the_new_layout_keeps_an_empty_string() {
        let pairs = [pair(1, b"\x01\0\0\0a"), None, pair(2, &[0xff; 4])];
        assert_eq!(
            stored_and_read("serializablePairLongLong", STRING_PAIR, &pairs),
            pairs
        );
        assert_eq!(
            stored_and_read(STRING_PAIR, STRING_PAIR, &pairs)[1..],
            [None, pair(2, &[0; 4])]
        );
    }
}
