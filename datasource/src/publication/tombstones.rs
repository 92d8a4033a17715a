//! Cuts the old data that an overwrite empties into the intervals of its tombstones.

use ovate_segment::time::{Granularity, Interval};

/// A stretch of more time chunks than this, such as all time, gets a single tombstone.
const MOST_CHUNKS: usize = 100_000;

/// The tombstones that cover `stretches`, which are in order and lie in `gap`.
///
/// As in Druid there is one for each time chunk, because a later append must take the interval
/// that is visible, even a tombstone's. Without `chunks` there is one for each stretch.
pub(super) fn intervals(
    stretches: impl Iterator<Item = Interval>,
    gap: Interval,
    chunks: Option<&Granularity>,
) -> Vec<Interval> {
    let chunks = chunks.filter(|it| **it != Granularity::ALL);
    let (mut tombstones, mut covered_until) = (Vec::new(), gap.start());
    for stretch in stretches {
        let buckets = chunks.iter().flat_map(|it| it.buckets(stretch));
        let mut pieces: Vec<_> = buckets.take(MOST_CHUNKS + 1).collect();
        if pieces.is_empty() || pieces.len() > MOST_CHUNKS {
            pieces = vec![stretch];
        }
        for piece in pieces {
            let (start, end) = (piece.start().max(covered_until), piece.end().min(gap.end()));
            if start < end {
                tombstones.extend(Interval::new(start, end));
                covered_until = end;
            }
        }
    }
    tombstones
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours((start, end): (i64, i64)) -> Interval {
        Interval::new(start * 3_600_000, end * 3_600_000).unwrap()
    }

    #[test]
    fn each_chunk_with_old_data_gets_one_tombstone_inside_the_gap() {
        let old = [(12, 13), (30, 31), (32, 33), (72, 130)].map(hours);
        let cut = intervals(old.into_iter(), hours((12, 130)), Some(&Granularity::DAY));
        let days = [(12, 24), (24, 48), (72, 96), (96, 120), (120, 130)];
        assert_eq!(cut, days.map(hours));
        assert_eq!(intervals(old.into_iter(), hours((12, 130)), None), old);
    }

    #[test]
    fn all_time_is_not_cut() {
        let all = Interval::ETERNITY;
        let cut = intervals([all].into_iter(), all, Some(&Granularity::DAY));
        assert_eq!(cut, [all]);
    }
}
