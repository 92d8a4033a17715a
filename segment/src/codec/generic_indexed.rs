//! A list of byte strings with random access: Druid's `GenericIndexed`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 1 |
//! | sorted | 1 | 1 if the items can be searched |
//! | size | 4 | The bytes that follow |
//! | count | 4 | |
//! | ends | 4 each | Where each item ends, from the start of the first |
//! | items | | Each is a 4-byte marker, -1 for null, and then its bytes |
//!
//! A list past 2 GiB has version 2, and after `sorted` only these:
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | shift | 4 | Each file `<name>_value_<n>` holds `2^shift` items |
//! | count | 4 | |
//! | name | 4 + length | `<name>_header` holds the ends, little-endian and each within its file |

use std::ops::Range;

use bytes::Bytes;

use super::prefetch::{LOOK_AHEAD, prefetch};
use super::{ByteOrder, Cursor, Sink, java_int};
use crate::{Error, Result};

const ONE_FILE: u8 = 1;
const MANY_FILES: u8 = 2;
const MARKER_BYTES: usize = 4;
const NULL_MARKER: [u8; MARKER_BYTES] = [0xff; MARKER_BYTES];
/// A shift at which every list fits one file.
const MAX_SHIFT: usize = 31;

/// Whether `size` bytes are exactly one list of `count` items, judged by its header and its last
/// offset. `fetch` gives up to a number of bytes from an offset.
pub(crate) fn fills(
    size: u64,
    count: usize,
    fetch: impl Fn(u64, u64) -> Result<Bytes>,
) -> Result<bool> {
    const HEADER_BYTES: u64 = 10;
    let int_at = |bytes: &[u8], at: usize| {
        let word = bytes.get(at..)?.first_chunk::<4>()?;
        Some(u64::from(u32::from_be_bytes(*word)))
    };
    let (header, count) = (fetch(0, HEADER_BYTES + 4)?, count as u64);
    if int_at(&header, 6) != Some(count) {
        return Ok(false);
    }
    Ok(match header[..2] {
        [ONE_FILE, 0 | 1] if int_at(&header, 2) == Some(size - 6) => {
            let items_start = HEADER_BYTES + 4 * count;
            let last_end = int_at(&fetch(items_start - 4, 4)?, 0);
            last_end.is_some_and(|end| items_start + end == size)
        }
        [MANY_FILES, 0 | 1] => {
            int_at(&header, 10).is_some_and(|name_len| HEADER_BYTES + 4 + name_len == size)
        }
        _ => false,
    })
}

/// A list whose offsets have all been checked.
#[derive(Clone)]
pub(crate) struct GenericIndexed {
    ends: Bytes,
    order: ByteOrder,
    files: Vec<Bytes>,
    shift: usize,
    longest: usize,
}

impl GenericIndexed {
    pub(crate) fn read(cursor: &mut Cursor, what: &str) -> Result<Self> {
        let start = cursor.clone();
        let version = cursor.version(&[ONE_FILE, MANY_FILES], what)?;
        cursor.u8(what)?;
        let list = if version == ONE_FILE {
            let mut body = cursor.sized(what)?;
            let count = body.size(what)?;
            let ends = body.bytes(count.saturating_mul(4), what)?;
            Self::checked(ends, ByteOrder::Big, vec![body.rest()], MAX_SHIFT)
        } else {
            let shift = cursor.size(what)?.min(MAX_SHIFT);
            let count = cursor.size(what)?;
            let name_len = cursor.size(what)?;
            let name = cursor.text(name_len, what)?;
            let ends = cursor
                .sibling(&header_name(&name))?
                .bytes(count.saturating_mul(4), what)?;
            let files = (0..count.div_ceil(1 << shift))
                .map(|file| Ok(cursor.sibling(&values_name(&name, file))?.rest()))
                .collect::<Result<_>>()?;
            Self::checked(ends, ByteOrder::Little, files, shift)
        };
        list.ok_or_else(|| start.corrupt(format_args!("{what} has an offset out of range")))
    }

    fn checked(ends: Bytes, order: ByteOrder, files: Vec<Bytes>, shift: usize) -> Option<Self> {
        let mut longest = 0;
        for (ends, file) in ends.as_chunks().0.chunks(1 << shift).zip(&files) {
            let mut start = 0;
            for &end in ends {
                let end = order.u32(end) as usize;
                longest = longest.max(end.checked_sub(start + MARKER_BYTES)?);
                start = end;
            }
            if start > file.len() {
                return None;
            }
        }
        Some(Self {
            ends,
            order,
            files,
            shift,
            longest,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len() / 4
    }

    /// The length of the longest item.
    pub(crate) fn longest(&self) -> usize {
        self.longest
    }

    /// The bytes of all items together, and a little more.
    pub(crate) fn value_bytes(&self) -> usize {
        self.files.iter().map(Bytes::len).sum()
    }

    /// The item at `index`, which the caller has checked against [`Self::len`]; `None` is null.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&[u8]> {
        let ends = self.ends.as_chunks().0;
        let first_in_file = index & ((1 << self.shift) - 1) == 0;
        let start = if first_in_file {
            0
        } else {
            self.order.u32(ends[index - 1]) as usize
        };
        let item = &self.files[index >> self.shift][start..self.order.u32(ends[index]) as usize];
        (item != NULL_MARKER).then(|| &item[MARKER_BYTES..])
    }

    /// Where the items at `indexes` lie in the list's file, if it has just one. Null is empty.
    pub(crate) fn spans(&self, indexes: &[u32]) -> Option<(&[u8], Vec<Range<u32>>)> {
        let ([file], ByteOrder::Big) = (&self.files[..], self.order) else {
            return None;
        };
        let ends = self.ends.as_chunks().0;
        let end = |index: usize| u32::from_be_bytes(ends[index]);
        let spans = indexes.iter().enumerate().map(|(row, &index)| {
            if let Some(&later) = indexes.get(row + LOOK_AHEAD) {
                prefetch(&self.ends, later as usize * 4);
            }
            let start = (index as usize).checked_sub(1).map_or(0, end);
            start + MARKER_BYTES as u32..end(index as usize)
        });
        Some((file, spans.collect()))
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        (0..self.len()).map(|index| self.get(index))
    }
}

/// Writes `items` as they are. `name` names the files of a list past 2 GiB.
pub(crate) fn write<'a>(
    sink: &mut Sink,
    name: &str,
    sorted: bool,
    items: impl ExactSizeIterator<Item = Option<&'a [u8]>>,
) -> Result<()> {
    let mut writer = GenericIndexedWriter::new(sink, sorted, items.len());
    items.for_each(|item| writer.push(item));
    writer.finish(name)
}

/// Encodes items straight into a sink, which is why their number must be known beforehand.
pub(crate) struct GenericIndexedWriter<'a> {
    sink: &'a mut Sink,
    /// Where the list starts in the sink.
    start: usize,
    /// Where its first item starts.
    items_start: usize,
    ends: Vec<usize>,
}

impl<'a> GenericIndexedWriter<'a> {
    pub(crate) fn new(sink: &'a mut Sink, sorted: bool, count: usize) -> Self {
        let start = sink.bytes.len();
        sink.put(&[ONE_FILE, u8::from(sorted)]);
        let items_start = sink.bytes.len() + 4 * (count + 2);
        sink.bytes.resize(items_start, 0);
        Self {
            sink,
            start,
            items_start,
            ends: Vec::with_capacity(count),
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, item: Option<&[u8]>) {
        match item {
            Some(item) => self.push_with(|bytes| bytes.extend_from_slice(item)),
            None => {
                self.sink.put(&NULL_MARKER);
                self.ends.push(self.sink.bytes.len() - self.items_start);
            }
        }
    }

    /// Adds the item that `encode` appends.
    #[inline]
    pub(crate) fn push_with<T>(&mut self, encode: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        self.sink.put(&[0; MARKER_BYTES]);
        let result = encode(&mut self.sink.bytes);
        self.ends.push(self.sink.bytes.len() - self.items_start);
        result
    }

    pub(crate) fn finish(self, name: &str) -> Result<()> {
        let header = self.start + 2..self.items_start;
        assert_eq!(
            header.len(),
            4 * (self.ends.len() + 2),
            "the promised count was wrong"
        );
        if self.sink.bytes.len() - self.start > self.sink.list_limit {
            return self.spread_over_files(name);
        }
        let size = self.sink.bytes.len() - header.start - 4;
        let fields = [size, self.ends.len()].into_iter().chain(self.ends);
        for (slot, field) in self.sink.bytes[header]
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(fields)
        {
            *slot = (field as u32).to_be_bytes();
        }
        Ok(())
    }

    fn spread_over_files(self, name: &str) -> Result<()> {
        let Self {
            sink,
            start,
            items_start,
            ends,
        } = self;
        let spans = |shift: usize| {
            ends.chunks(1 << shift).scan(0, |file_start, ends| {
                Some((std::mem::replace(file_start, ends[ends.len() - 1]), ends))
            })
        };
        let fits = |&shift: &usize| {
            spans(shift).all(|(start, ends)| ends[ends.len() - 1] - start <= sink.list_limit)
        };
        // Druid computes `1 << shift` in an int, so 31 would overflow.
        let shift = (0..MAX_SHIFT).rev().find(fits);
        let shift = shift.ok_or_else(|| Error::invalid("one value is past Druid's 2 GiB limit"))?;

        let items = &sink.bytes[items_start..];
        let mut header = Vec::with_capacity(ends.len() * 4);
        for (file, (start, ends)) in spans(shift).enumerate() {
            let values = items[start..ends[ends.len() - 1]].to_vec();
            sink.siblings.push((values_name(name, file), values));
            for end in ends {
                header.extend(java_int(end - start)?.to_le_bytes());
            }
        }
        sink.siblings.push((header_name(name), header));

        sink.bytes[start] = MANY_FILES;
        sink.bytes.truncate(start + 2);
        sink.size(shift)?;
        sink.size(ends.len())?;
        sink.size(name.len())?;
        sink.put(name.as_bytes());
        Ok(())
    }
}

fn header_name(name: &str) -> String {
    format!("{name}_header")
}

fn values_name(name: &str, file: usize) -> String {
    format!("{name}_value_{file}")
}
