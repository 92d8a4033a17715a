//! The bitmaps that Druid filters by: the rows of each value, and of each element of an array.

use super::dictionaries::{Dictionaries, NULL_ID};
use crate::codec::GenericIndexed;
use crate::codec::bitmap::{self, Postings};
use crate::{BitmapType, Error, Result};

/// The rows of each id below `cardinality`.
pub(super) fn value_postings(ids: &[u32], cardinality: usize) -> Postings {
    Postings::new(cardinality, ids.iter().copied().zip(0..))
}

/// The ids that occur as elements of the arrays among `ids`, and the rows of each.
pub(super) fn element_postings(ids: &[u32], dictionaries: &Dictionaries) -> (Vec<u32>, Postings) {
    postings_of_elements(ids, dictionaries, false)
}

fn postings_of_elements(
    ids: &[u32],
    dictionaries: &Dictionaries,
    with_scalars: bool,
) -> (Vec<u32>, Postings) {
    let (mut elements, mut rows, mut distinct) = (Vec::new(), Vec::new(), Vec::new());
    for (row, &id) in (0_u32..).zip(ids) {
        distinct.clear();
        match dictionaries.elements(id) {
            Some(own) => distinct.extend_from_slice(own),
            None => distinct.extend((with_scalars && id != NULL_ID).then_some(id)),
        }
        distinct.sort_unstable();
        distinct.dedup();
        elements.extend_from_slice(&distinct);
        rows.resize(elements.len(), row);
    }
    let dictionary = renumber(&mut elements, dictionaries.scalar_count());
    let postings = Postings::new(
        dictionary.len(),
        elements.iter().copied().zip(rows.iter().copied()),
    );
    (dictionary, postings)
}

/// Returns the distinct ids, all below `count`, in order, and replaces each by its place among them.
pub(super) fn renumber(ids: &mut [u32], count: usize) -> Vec<u32> {
    let mut present = vec![0_u64; count.div_ceil(64)];
    ids.iter()
        .for_each(|&id| present[id as usize / 64] |= 1 << (id % 64));

    let mut distinct = Vec::new();
    let mut before_word = Vec::with_capacity(present.len());
    for (word, &bits) in (0_u32..).zip(&present) {
        before_word.push(distinct.len() as u32);
        let mut bits = bits;
        while bits != 0 {
            distinct.push(word * 64 + bits.trailing_zeros());
            bits &= bits - 1;
        }
    }
    for id in ids {
        let word = *id as usize / 64;
        *id = before_word[word] + (present[word] & ((1 << (*id % 64)) - 1)).count_ones();
    }
    distinct
}

/// Checks that stored bitmaps, of a column of `rows` rows, hold exactly the expected rows.
pub(super) fn verify(
    stored: &GenericIndexed,
    kind: BitmapType,
    rows: usize,
    expected: &Postings,
) -> Result<()> {
    let count = expected.iter().len();
    if stored.len() != count {
        return Err(Error::corrupt(format!(
            "there are {} bitmaps for {count} values",
            stored.len()
        )));
    }
    for (id, (bitmap, expected)) in stored.iter().zip(expected.iter()).enumerate() {
        let (mut expected, mut agrees) = (expected.iter(), true);
        bitmap::for_each_row(kind, bitmap.unwrap_or_default(), rows, |row| {
            agrees &= expected.next() == Some(&(row as u32))
        })?;
        if !agrees || expected.next().is_some() {
            return Err(Error::corrupt(format!(
                "the bitmap of value {id} does not match the rows"
            )));
        }
    }
    Ok(())
}

/// Checks the stored ids and bitmaps of the elements of the arrays among `ids`.
pub(super) fn verify_elements(
    elements: &[u32],
    bitmaps: &GenericIndexed,
    kind: BitmapType,
    ids: &[u32],
    dictionaries: &Dictionaries,
) -> Result<()> {
    let check = |with_scalars| {
        let (expected, postings) = postings_of_elements(ids, dictionaries, with_scalars);
        if elements != expected {
            return Err(Error::corrupt(
                "the dictionary of elements does not match the arrays",
            ));
        }
        verify(bitmaps, kind, ids.len(), &postings)
    };
    // Druid 26 indexed a scalar as an array of one.
    check(false).or_else(|error| check(true).map_err(|_| error))
}
