//! Sorts a pool's strings in UTF-16 order, eleven bytes at a time, and merges its repeats.

use arrow::array::{LargeBinaryArray, LargeStringArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};

use super::keys::{self, Keyed, equal_runs, index_of, key_of, keyed};
use super::pool::{NULL, StringPool};
use crate::Result;
use crate::java::utf16_rank;

/// A key is this many bytes of a string, then one that counts the bytes left, up to one more.
const PREFIX: usize = 11;

/// Where each string of a pool stands among the distinct ones. Null has rank 0.
pub(super) struct Ranking {
    /// By id.
    pub(super) ranks: Vec<u32>,
    /// An id for each rank.
    pub(super) ids: Vec<u32>,
}

impl Ranking {
    pub(super) fn of(pool: &StringPool) -> Self {
        let ids = NULL + 1..pool.len() as u32;
        let mut items: Vec<_> = ids.map(|id| prefix_at(pool, id, 0)).collect();
        let mut scratch = Vec::new();
        keys::sort(&mut items, &mut scratch);
        scratch = Vec::new();

        let mut ranking = Self {
            ranks: vec![0; pool.len()],
            ids: Vec::with_capacity(pool.len()),
        };
        ranking.ids.push(NULL);
        // Stretches of `items` that are sorted by their prefix at a depth; the leftmost is last.
        let mut pending = vec![(0..items.len(), 0)];
        while let Some((stretch, depth)) = pending.pop() {
            let mut start = stretch.start;
            let unresolved = equal_runs(&items[stretch.clone()]).find_map(|run| {
                if run.len() > 1 && usize::from(key_of(run[0]) as u8) > PREFIX {
                    return Some(start..start + run.len());
                }
                ranking.push(run);
                start += run.len();
                None
            });
            if let Some(run) = unresolved {
                for item in &mut items[run.clone()] {
                    *item = prefix_at(pool, index_of(*item), depth + PREFIX);
                }
                keys::sort(&mut items[run.clone()], &mut scratch);
                if run.end < stretch.end {
                    pending.push((run.end..stretch.end, depth));
                }
                pending.push((run, depth + PREFIX));
            }
        }
        ranking
    }

    /// Gives the next rank to equal strings.
    fn push(&mut self, equal: &[Keyed]) {
        for item in equal {
            self.ranks[index_of(*item) as usize] = self.ids.len() as u32;
        }
        self.ids.push(index_of(equal[0]));
    }
}

fn prefix_at(pool: &StringPool, id: u32, depth: usize) -> Keyed {
    const HIGH_BITS: u128 = u128::from_ne_bytes([0x80; 16]);
    let (length, tail) = pool.get_with_tail(id);
    let (left, tail) = (length - depth, &tail[depth..]);
    let bytes = tail.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..tail.len()].copy_from_slice(tail);
        padded
    });
    let mut prefix = u128::from_be_bytes(bytes) & !(u128::MAX >> (8 * left.min(PREFIX)));
    if prefix & HIGH_BITS != 0 {
        prefix = u128::from_be_bytes(prefix.to_be_bytes().map(utf16_rank));
    }
    keyed(prefix >> 32 | left.min(PREFIX + 1) as u128, id)
}

/// The strings of some ids, as an array.
pub(super) fn gather(pool: &StringPool, ids: &[u32]) -> Result<LargeStringArray> {
    let offsets = OffsetBuffer::from_lengths(ids.iter().map(|&id| pool.get(id).len()));
    let mut bytes = Vec::with_capacity(offsets[ids.len()] as usize);
    for &id in ids {
        bytes.extend_from_slice(pool.get(id));
    }
    let nulls = ids.contains(&NULL);
    let nulls = nulls.then(|| NullBuffer::from_iter(ids.iter().map(|&id| id != NULL)));
    let bytes = LargeBinaryArray::try_new(offsets, bytes.into(), nulls)?;
    Ok(LargeStringArray::try_from_binary(bytes)?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn sorts_as_java_does(
            strings in prop::collection::vec("(aaaaaaaaaa){0,2}[\\x00a\u{e9}\u{fffd}\u{1f600}]{0,4}", 0..60)
        ) {
            let mut pool = StringPool::for_sorting();
            pool.close();
            let ids: Vec<_> = strings.iter().map(|text| pool.add(text.as_bytes())).collect();
            let mut expected = strings.clone();
            expected.sort_by_key(|text| text.encode_utf16().collect::<Vec<_>>());
            expected.dedup();

            let ranking = Ranking::of(&pool);
            let sorted = gather(&pool, &ranking.ids).unwrap();
            prop_assert_eq!(sorted.iter().flatten().collect::<Vec<_>>(), expected);
            for (text, id) in strings.iter().zip(ids) {
                prop_assert_eq!(sorted.value(ranking.ranks[id as usize] as usize), text);
            }
        }
    }
}
