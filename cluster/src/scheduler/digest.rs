//! Tells whether two runs gave the same rows, in whatever order and batches.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::hash_utils::{QualityRandomState, create_hashes};
use uuid::Uuid;

#[derive(Default)]
pub(super) struct Digest(AtomicU64);

impl Digest {
    pub(super) fn add(&self, rows: &RecordBatch) {
        let mut hashes = vec![0; rows.num_rows()];
        let sum = match create_hashes(rows.columns(), &QualityRandomState::default(), &mut hashes) {
            Ok(hashes) => hashes.iter().map(scramble).fold(0, u64::wrapping_add),
            // Rows that cannot be hashed equal no others.
            Err(_) => Uuid::new_v4().as_u64_pair().1,
        };
        self.0.fetch_add(sum, Relaxed);
    }
}

/// A row's hash may be linear in its columns', and then a sum would not see values change rows.
fn scramble(hash: &u64) -> u64 {
    std::hash::BuildHasher::hash_one(&QualityRandomState::default(), hash)
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        self.0.load(Relaxed) == other.0.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};

    use super::*;

    fn of(batches: &[(Vec<i64>, Vec<&str>)]) -> Digest {
        let digest = Digest::default();
        for (numbers, texts) in batches.iter().cloned() {
            let numbers: ArrayRef = Arc::new(Int64Array::from(numbers));
            let texts: ArrayRef = Arc::new(StringArray::from(texts));
            digest.add(&RecordBatch::try_from_iter([("n", numbers), ("t", texts)]).unwrap());
        }
        digest
    }

    #[test]
    fn only_the_rows_count() {
        let rows = of(&[(vec![1, 2], vec!["a", "b"])]);
        assert!(rows == of(&[(vec![2], vec!["b"]), (vec![1], vec!["a"])]));
        assert!(rows != of(&[(vec![1, 2], vec!["b", "a"])]));
        assert!(rows != of(&[(vec![1, 2, 2], vec!["a", "b", "b"])]));
    }
}
