//! Strings in one buffer, known by id, so that rows carry four bytes in place of each.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, DictionaryArray, GenericStringArray, OffsetSizeTrait,
};
use arrow::datatypes::Int32Type;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::growth::make_room;

/// The id of null.
pub(super) const NULL: u32 = 0;

/// After this many strings, a pool may judge them too varied to be worth looking up.
const TRIAL_LENGTH: usize = 1 << 15;

/// A dictionary's entry that no row has used yet.
const UNSEEN: u32 = u32::MAX;

pub(crate) struct StringPool {
    bytes: Vec<u8>,
    /// Id `i` is `bytes[offsets[i]..offsets[i + 1]]`.
    offsets: Vec<usize>,
    /// Finds a string's id. Without it every string is taken as new.
    table: Option<HashTable<u32>>,
    hasher: foldhash::fast::RandomState,
    allows_repeats: bool,
    lookups: usize,
    /// The Arrow dictionary last seen, and the id of each of its entries.
    dictionary: Option<(ArrayRef, Vec<u32>)>,
}

impl StringPool {
    /// A pool in which equal strings have one id.
    pub(crate) fn distinct() -> Self {
        Self {
            bytes: Vec::new(),
            offsets: vec![0, 0],
            table: Some(HashTable::new()),
            hasher: Default::default(),
            allows_repeats: false,
            lookups: 0,
            dictionary: None,
        }
    }

    /// A pool that stops looking for repeats if it finds few. Sorting finds them anyway.
    pub(super) fn for_sorting() -> Self {
        Self {
            allows_repeats: true,
            ..Self::distinct()
        }
    }

    /// The number of ids, null's included.
    pub(super) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub(super) fn get(&self, id: u32) -> &[u8] {
        &self.bytes[self.offsets[id as usize]..self.offsets[id as usize + 1]]
    }

    /// The length of a string, and the buffer from its start on, for reads of a fixed width.
    pub(super) fn get_with_tail(&self, id: u32) -> (usize, &[u8]) {
        let start = self.offsets[id as usize];
        (self.offsets[id as usize + 1] - start, &self.bytes[start..])
    }

    pub(crate) fn memory_used(&self) -> usize {
        self.bytes.len()
            + size_of_val(self.offsets.as_slice())
            + self.table.as_ref().map_or(0, HashTable::allocation_size)
    }

    /// Frees what only adding needs.
    pub(super) fn close(&mut self) {
        self.table = None;
        self.dictionary = None;
    }

    pub(crate) fn add(&mut self, value: &[u8]) -> u32 {
        let new_id = self.len() as u32;
        if let Some(table) = &mut self.table {
            self.lookups += 1;
            let (bytes, offsets) = (&self.bytes, &self.offsets);
            let get = |id: &u32| &bytes[offsets[*id as usize]..offsets[*id as usize + 1]];
            let rehash = |id: &u32| self.hasher.hash_one(get(id));
            match table.entry(self.hasher.hash_one(value), |id| get(id) == value, rehash) {
                Entry::Occupied(entry) => return *entry.get(),
                Entry::Vacant(entry) => entry.insert(new_id),
            };
            let mostly_new = table.len() >= TRIAL_LENGTH && table.len() > self.lookups / 10 * 9;
            if self.allows_repeats && mostly_new {
                self.table = None;
            }
        }
        make_room(&mut self.bytes, value.len());
        self.bytes.extend_from_slice(value);
        self.offsets.push(self.bytes.len());
        new_id
    }

    /// Appends the id of each row of a `Utf8`, `LargeUtf8` or `Dictionary(Int32, Utf8)` array.
    pub(crate) fn add_all(&mut self, strings: &dyn Array, ids: &mut Vec<u32>) {
        make_room(ids, strings.len());
        make_room(&mut self.offsets, strings.len());
        if let Some(encoded) = strings.as_dictionary_opt() {
            self.add_encoded(encoded, ids);
        } else if let Some(large) = strings.as_string_opt::<i64>() {
            self.add_plain(large, ids);
        } else {
            self.add_plain(strings.as_string::<i32>(), ids);
        }
    }

    fn add_optional(&mut self, value: Option<&str>) -> u32 {
        value.map_or(NULL, |value| self.add(value.as_bytes()))
    }

    fn add_plain<O: OffsetSizeTrait>(
        &mut self,
        strings: &GenericStringArray<O>,
        ids: &mut Vec<u32>,
    ) {
        if self.table.is_some() || strings.null_count() > 0 {
            return ids.extend(strings.iter().map(|value| self.add_optional(value)));
        }
        let ends = strings.value_offsets();
        let (first, last) = (ends[0].as_usize(), ends[strings.len()].as_usize());
        let (base, first_id) = (self.bytes.len(), self.len() as u32);
        make_room(&mut self.bytes, last - first);
        self.bytes
            .extend_from_slice(&strings.value_data()[first..last]);
        let ends = ends[1..].iter().map(|end| base + end.as_usize() - first);
        self.offsets.extend(ends);
        ids.extend(first_id..self.len() as u32);
    }

    fn add_encoded(&mut self, encoded: &DictionaryArray<Int32Type>, ids: &mut Vec<u32>) {
        let values = encoded.values();
        let strings = values.as_string::<i32>();
        let entry = |key: i32| {
            strings
                .is_valid(key as usize)
                .then(|| strings.value(key as usize))
        };
        let is_same = |(last, _): &(ArrayRef, _)| {
            Arc::ptr_eq(last, values) || last.to_data().ptr_eq(&values.to_data())
        };
        let mut known = match self.dictionary.take().filter(is_same) {
            Some((_, known)) => known,
            // A few rows cut from a batch must not pay for, or keep, all of its dictionary.
            None if values.len() > encoded.len().saturating_mul(16) => {
                let keys = encoded.keys().iter();
                return ids.extend(keys.map(|key| self.add_optional(key.and_then(entry))));
            }
            None => vec![UNSEEN; values.len()],
        };
        let mut id_of = |key: i32| {
            let id = &mut known[key as usize];
            if *id == UNSEEN {
                *id = self.add_optional(entry(key));
            }
            *id
        };
        if encoded.keys().null_count() == 0 {
            ids.extend(encoded.keys().values().iter().map(|&key| id_of(key)));
        } else {
            ids.extend(
                encoded
                    .keys()
                    .iter()
                    .map(|key| key.map_or(NULL, &mut id_of)),
            );
        }
        self.dictionary = Some((values.clone(), known));
    }
}
