//! The one sort behind both rows and dictionaries: of 96-bit keys, each packed with an index.

/// A key in the high 96 bits, and an index in the low 32. Equal keys keep the indexes' order.
pub(super) type Keyed = u128;

const INDEX_BITS: u32 = 32;
const RADIX_BITS: u32 = 11;
/// Below this length a comparison sort beats another distribution pass.
const SHORT: usize = 1024;

pub(super) fn keyed(key: u128, index: u32) -> Keyed {
    key << INDEX_BITS | u128::from(index)
}

pub(super) fn key_of(item: Keyed) -> u128 {
    item >> INDEX_BITS
}

pub(super) fn index_of(item: Keyed) -> u32 {
    item as u32
}

/// The runs of equal keys in sorted items.
pub(super) fn equal_runs(items: &[Keyed]) -> impl Iterator<Item = &[Keyed]> {
    items.chunk_by(|a, b| key_of(*a) == key_of(*b))
}

/// Sorts by distributing on the highest bits in which the keys differ, so that a column of few
/// values takes a single pass.
pub(super) fn sort(items: &mut [Keyed], scratch: &mut Vec<Keyed>) {
    if items.len() < SHORT {
        return items.sort_unstable();
    }
    if items.is_sorted() {
        return;
    }
    let differing = items.iter().fold(0, |bits, item| bits | (item ^ items[0]));
    let shift = (Keyed::BITS - differing.leading_zeros()).saturating_sub(RADIX_BITS);
    let bucket_of = |item: Keyed| (item >> shift) as usize % (1 << RADIX_BITS);

    let mut cursors = vec![0; 1 << RADIX_BITS];
    items.iter().for_each(|item| cursors[bucket_of(*item)] += 1);
    let mut start = 0;
    for cursor in &mut cursors {
        start += std::mem::replace(cursor, start);
    }
    scratch.clear();
    scratch.extend_from_slice(items);
    for &item in scratch.iter() {
        let cursor = &mut cursors[bucket_of(item)];
        items[*cursor] = item;
        *cursor += 1;
    }

    let mut start = 0;
    for end in cursors {
        sort(&mut items[start..end], scratch);
        start = end;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_sort_at_every_key_width() {
        let mut random = fastrand::Rng::with_seed(1);
        for bits in [0, 1, 7, 12, 40, 64, 96] {
            let key = |index| keyed(random.u128(..1 << bits), index);
            let mut items: Vec<_> = (0..5000).map(key).collect();
            let mut expected = items.clone();
            expected.sort();
            sort(&mut items, &mut Vec::new());
            assert_eq!(items, expected, "{bits} bits");
        }
    }
}
