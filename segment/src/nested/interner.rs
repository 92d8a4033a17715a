//! Gathers the distinct values of a column, and sorts them into its dictionaries.

use arrow::array::LargeStringArray;
use foldhash::HashMap;
use rayon::prelude::*;

use super::dictionaries::{Dictionaries, NULL_ID};
use super::type_set::{Scalar, TypeSet};
use super::value::Value;
use crate::codec::int_arrays::IntArrays;
use crate::java;

/// Gives each distinct value a provisional id, counting from 1 in the order that they come.
#[derive(Default)]
pub(super) struct Interner {
    strings: HashMap<Box<str>, u32>,
    longs: HashMap<i64, u32>,
    /// By their bits.
    doubles: HashMap<u64, u32>,
    arrays: HashMap<Box<[u32]>, u32>,
    count: u32,
    elements: Vec<u32>,
}

impl Interner {
    /// Adds a scalar or an array of scalars, and notes its type in `types`.
    pub(super) fn add(&mut self, value: Value<'_>, types: &mut TypeSet) -> u32 {
        let Value::Array(elements) = value else {
            let scalar = type_of(&value);
            scalar.inspect(|&scalar| types.add_scalar(scalar));
            return self.add_scalar(&value, scalar);
        };
        // All elements take the widest type among them.
        let element_type = elements
            .clone()
            .filter_map(|element| type_of(&element))
            .max();
        types.add_array(element_type);
        self.elements.clear();
        for element in elements {
            let id = self.add_scalar(&element, element_type);
            self.elements.push(id);
        }
        match self.arrays.get(self.elements.as_slice()) {
            Some(&id) => id,
            None => *self
                .arrays
                .entry(self.elements.as_slice().into())
                .or_insert(next(&mut self.count)),
        }
    }

    fn add_scalar(&mut self, value: &Value<'_>, as_type: Option<Scalar>) -> u32 {
        let new_id = || next(&mut self.count);
        let id = as_type.and_then(|as_type| {
            Some(match as_type {
                Scalar::Long => *self.longs.entry(value.as_long()?).or_insert_with(new_id),
                Scalar::Double => {
                    let double = value.as_double()?;
                    let bits = if double.is_nan() { f64::NAN } else { double }.to_bits();
                    *self.doubles.entry(bits).or_insert_with(new_id)
                }
                Scalar::String => {
                    let text = value.as_text()?;
                    match self.strings.get(&*text) {
                        Some(&id) => id,
                        None => *self.strings.entry(text.into()).or_insert_with(new_id),
                    }
                }
            })
        });
        id.unwrap_or(NULL_ID)
    }

    /// The dictionaries, and for each provisional id the id that they give its value.
    pub(super) fn finish(self) -> (Dictionaries, Vec<u32>) {
        let mut ids = Numbering {
            final_ids: vec![NULL_ID; self.count as usize + 1],
            count: 0,
        };
        let strings = ids.sort(self.strings, |a, b| {
            java::compare_utf16(a.as_bytes(), b.as_bytes())
        });
        let longs = ids.sort(self.longs, i64::cmp);
        let doubles = self
            .doubles
            .into_iter()
            .map(|(bits, id)| (f64::from_bits(bits), id));
        let doubles = ids.sort(doubles, f64::total_cmp);

        let mut arrays: Vec<_> = self.arrays.into_iter().collect();
        for element in arrays.iter_mut().flat_map(|(array, _)| array) {
            *element = ids.final_ids[*element as usize];
        }
        let mut sorted_arrays = IntArrays::default();
        ids.sort(arrays, Ord::cmp)
            .iter()
            .for_each(|array| sorted_arrays.push(array));

        let strings: LargeStringArray =
            [None].into_iter().chain(strings.iter().map(Some)).collect();
        let dictionaries = Dictionaries {
            strings,
            longs: longs.into(),
            doubles: doubles.into(),
            arrays: sorted_arrays,
        };
        (dictionaries, ids.final_ids)
    }
}

struct Numbering {
    final_ids: Vec<u32>,
    count: u32,
}

impl Numbering {
    /// Sorts values that come with their provisional ids, and gives them the next final ids.
    fn sort<T: Send>(
        &mut self,
        values: impl IntoIterator<Item = (T, u32)>,
        compare: impl Fn(&T, &T) -> std::cmp::Ordering + Sync,
    ) -> Vec<T> {
        let mut values: Vec<_> = values.into_iter().collect();
        values.par_sort_unstable_by(|a, b| compare(&a.0, &b.0));
        for (_, provisional) in &values {
            self.final_ids[*provisional as usize] = next(&mut self.count);
        }
        values.into_iter().map(|(value, _)| value).collect()
    }
}

fn next(count: &mut u32) -> u32 {
    *count += 1;
    *count
}

fn type_of(value: &Value<'_>) -> Option<Scalar> {
    match value {
        Value::Bool(_) | Value::Long(_) => Some(Scalar::Long),
        Value::Huge(_) | Value::Double(_) => Some(Scalar::Double),
        Value::Text(_) => Some(Scalar::String),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}
