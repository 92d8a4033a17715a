//! Turns dictionary ids into Arrow strings.

use std::ops::Range;

use arrow::array::StringArray;
use arrow::buffer::{NullBuffer, OffsetBuffer};

use crate::codec::GenericIndexed;
use crate::{Error, Result, limits};

/// A value this short is copied as one fixed-size move rather than by a call to `memcpy`.
const SLOT_BYTES: usize = 32;
/// Few enough slots to stay in the processor's cache.
const MAX_SLOTS: usize = 4096;

/// A dictionary that is ready for many lookups.
pub(super) struct Gatherer {
    pub(super) values: GenericIndexed,
    /// The values of a small dictionary, padded, with their lengths.
    slots: Option<Vec<([u8; SLOT_BYTES], u32)>>,
}

impl Gatherer {
    pub(super) fn new(values: GenericIndexed) -> Self {
        let slots = (values.len() <= MAX_SLOTS && values.longest() <= SLOT_BYTES).then(|| {
            let slots = values.iter().map(Option::unwrap_or_default).map(|value| {
                let mut slot = [0; SLOT_BYTES];
                slot[..value.len()].copy_from_slice(value);
                (slot, value.len() as u32)
            });
            slots.collect()
        });
        Self { values, slots }
    }

    /// Lookups all over a mapped file wait for its small pages to be translated. The heap has
    /// large ones, so a copy pays for itself if much of a large dictionary is wanted.
    pub(super) fn expect(&mut self, lookups: usize) {
        const WORTH_COPYING: Range<usize> = 4 << 20..256 << 20;
        if lookups > self.values.len() / 2 && WORTH_COPYING.contains(&self.values.value_bytes()) {
            self.values.copy_to_heap();
        }
    }

    /// The values of `ids`, which are all in the dictionary. Null comes as the empty string.
    pub(super) fn gather(&self, ids: &[u32], nulls: Option<NullBuffer>) -> Result<StringArray> {
        let Some(slots) = &self.slots else {
            return self.gather_scattered(ids, nulls);
        };
        let most = ids.len() * self.values.longest();
        limits::check("the size of a row's text", most, limits::VALUE_BYTES)?;
        let mut bytes = vec![0; most + SLOT_BYTES];
        let mut offsets = vec![0; ids.len() + 1];
        let mut end = 0;
        for (offset, &id) in offsets[1..].iter_mut().zip(ids) {
            let (slot, len) = &slots[id as usize];
            bytes[end..end + SLOT_BYTES].copy_from_slice(slot);
            end += *len as usize;
            *offset = end as i32;
        }
        bytes.truncate(end);
        finish(offsets, bytes, nulls)
    }

    /// Each value is likely to miss the cache. The misses overlap, because all places are looked
    /// up before any value is, and a short value is copied without a branch on its length.
    fn gather_scattered(&self, ids: &[u32], nulls: Option<NullBuffer>) -> Result<StringArray> {
        const MOVE_BYTES: usize = 48;
        let mut total = 0;
        let mut offsets = Vec::with_capacity(ids.len() + 1);
        offsets.push(0);
        let locate = |&id: &u32| {
            let (file, span) = self.values.locate(id as usize);
            total += span.len();
            offsets.push(total as i32);
            &file[span.start..]
        };
        let tails: Vec<&[u8]> = ids.iter().map(locate).collect();
        limits::check("the size of a row's text", total, limits::VALUE_BYTES)?;

        let mut bytes = vec![0; total + MOVE_BYTES];
        for (tail, ends) in tails.iter().zip(offsets.windows(2)) {
            let (start, len) = (ends[0] as usize, (ends[1] - ends[0]) as usize);
            match tail.first_chunk::<MOVE_BYTES>() {
                Some(padded) if len <= MOVE_BYTES => {
                    bytes[start..start + MOVE_BYTES].copy_from_slice(padded)
                }
                _ => bytes[start..start + len].copy_from_slice(&tail[..len]),
            }
        }
        bytes.truncate(total);
        finish(offsets, bytes, nulls)
    }

    /// The whole dictionary, with the empty string for null; `None` if Arrow cannot hold it.
    pub(super) fn all(&self) -> Option<Result<StringArray>> {
        let bytes = self.values.value_bytes();
        let values = self.values.iter().map(Option::unwrap_or_default);
        i32::try_from(bytes)
            .is_ok()
            .then(|| concatenate(values, bytes))
    }
}

fn concatenate<'a>(
    values: impl ExactSizeIterator<Item = &'a [u8]>,
    capacity: usize,
) -> Result<StringArray> {
    let mut bytes = Vec::with_capacity(capacity);
    let mut offsets = Vec::with_capacity(values.len() + 1);
    offsets.push(0);
    offsets.extend(values.map(|value| {
        bytes.extend_from_slice(value);
        bytes.len() as i32
    }));
    finish(offsets, bytes, None)
}

fn finish(offsets: Vec<i32>, bytes: Vec<u8>, nulls: Option<NullBuffer>) -> Result<StringArray> {
    StringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls)
        .map_err(|_| Error::corrupt("a value in the dictionary is not UTF-8"))
}
