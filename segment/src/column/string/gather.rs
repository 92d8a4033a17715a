//! Turns dictionary ids into Arrow strings.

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

    /// The values of `ids`, which are all in the dictionary. Null comes as the empty string.
    pub(super) fn gather(&self, ids: &[u32], nulls: Option<NullBuffer>) -> Result<StringArray> {
        let Some(slots) = &self.slots else {
            // Looking all of them up before copying any lets the cache misses overlap.
            let values = ids
                .iter()
                .map(|&id| self.values.get(id as usize).unwrap_or_default());
            let values: Vec<&[u8]> = values.collect();
            let bytes = values.iter().map(|value| value.len()).sum();
            limits::check("the size of a row's text", bytes, limits::VALUE_BYTES)?;
            return concatenate(values.into_iter(), bytes, nulls);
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

    /// The whole dictionary, with the empty string for null; `None` if Arrow cannot hold it.
    pub(super) fn all(&self) -> Option<Result<StringArray>> {
        let bytes = self.values.value_bytes();
        let values = self.values.iter().map(Option::unwrap_or_default);
        i32::try_from(bytes)
            .is_ok()
            .then(|| concatenate(values, bytes, None))
    }
}

fn concatenate<'a>(
    values: impl ExactSizeIterator<Item = &'a [u8]>,
    capacity: usize,
    nulls: Option<NullBuffer>,
) -> Result<StringArray> {
    let mut bytes = Vec::with_capacity(capacity);
    let mut offsets = Vec::with_capacity(values.len() + 1);
    offsets.push(0);
    offsets.extend(values.map(|value| {
        bytes.extend_from_slice(value);
        bytes.len() as i32
    }));
    finish(offsets, bytes, nulls)
}

fn finish(offsets: Vec<i32>, bytes: Vec<u8>, nulls: Option<NullBuffer>) -> Result<StringArray> {
    StringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls)
        .map_err(|_| Error::corrupt("a value in the dictionary is not UTF-8"))
}
