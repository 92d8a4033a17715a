//! `numbered` and `linear` shards, which promise nothing about the rows they hold.

use std::hash::BuildHasher;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};
use foldhash::quality::FixedState;
use ovate_common::Result;

use super::columns::{TextColumn, times};
use super::{Buckets, PartitionMapEntry, ShardType};
use crate::descriptor::ShardSpec;

/// A set that becomes visible once all its members exist.
pub(super) struct Numbered;

impl ShardType for Numbered {
    fn specs(&self, _buckets: &Buckets, filled: &[u32]) -> Vec<ShardSpec> {
        let core = filled.len() as u32;
        (0..core).map(|n| ShardSpec::numbered(n, core)).collect()
    }

    fn spec_from_map(&self, entry: &PartitionMapEntry) -> Result<ShardSpec> {
        entry.allow_only(&[])?;
        let core = entry.core_partitions()?.unwrap_or(1);
        Ok(ShardSpec::numbered(entry.partition()?, core))
    }
}

/// A set whose members are visible one by one.
pub(super) struct Linear;

impl ShardType for Linear {
    fn specs(&self, _buckets: &Buckets, filled: &[u32]) -> Vec<ShardSpec> {
        let partitions = 0..filled.len() as u32;
        partitions.map(|n| ShardSpec::new("linear", n)).collect()
    }

    fn spec_from_map(&self, entry: &PartitionMapEntry) -> Result<ShardSpec> {
        entry.allow_only(&[])?;
        Ok(ShardSpec::new("linear", entry.partition()?))
    }
}

/// Spreads rows by a hash of their time and dimensions, so that rows which roll up meet.
pub(super) fn spread(buckets: &Buckets, rows: &RecordBatch) -> Result<Vec<u32>> {
    if buckets.count <= 1 {
        return Ok(vec![0; rows.num_rows()]);
    }
    let mut hashes: Vec<u64> = times(rows)?.into_iter().map(hash).collect();
    for column in buckets
        .dimensions
        .iter()
        .filter_map(|name| rows.column_by_name(name))
    {
        mix_column(&mut hashes, column)?;
    }
    let count = u64::from(buckets.count);
    Ok(hashes.iter().map(|hash| (hash % count) as u32).collect())
}

fn mix_column(hashes: &mut [u64], column: &ArrayRef) -> Result<()> {
    match column.data_type() {
        DataType::Int64 => mix(hashes, column.as_primitive::<Int64Type>()),
        DataType::Float32 => {
            let floats = column.as_primitive::<Float32Type>().iter();
            mix(hashes, floats.map(|float| float.map(f32::to_bits)));
        }
        DataType::Float64 => {
            let doubles = column.as_primitive::<Float64Type>().iter();
            mix(hashes, doubles.map(|double| double.map(f64::to_bits)));
        }
        _ => {
            let texts = TextColumn::new(column)?;
            let in_any_order = |row| texts.values(row).map(hash).fold(0, u64::wrapping_add);
            mix(hashes, (0..column.len()).map(in_any_order));
        }
    }
    Ok(())
}

fn mix<T: std::hash::Hash>(hashes: &mut [u64], values: impl IntoIterator<Item = T>) {
    for (so_far, value) in hashes.iter_mut().zip(values) {
        *so_far = hash((*so_far, value));
    }
}

/// The same in every process of one build.
fn hash(value: impl std::hash::Hash) -> u64 {
    FixedState::default().hash_one(value)
}
