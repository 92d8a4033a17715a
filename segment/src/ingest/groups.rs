//! Numbers the distinct combinations of time and dimensions, for the first stage of rollup.
//!
//! A row's key is a few 64-bit words: numbers as they are, everything else as an id. Rows that
//! only Druid's ordering calls equal, such as `[]` and `[null]`, stay apart until they are sorted.

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};
use arrow::row::{RowConverter, SortField};
use hashbrown::HashTable;
use std::hash::BuildHasher;

use crate::Result;
use crate::build::StringPool;

pub(super) struct Groups {
    columns: Vec<KeyColumn>,
    /// Words in a key.
    width: usize,
    /// Every group's key, end to end.
    keys: Vec<u64>,
    table: HashTable<u32>,
    seed: u64,
    value_bytes: usize,
}

struct KeyColumn {
    data_type: DataType,
    /// A number takes this whole word of the key.
    word: Option<usize>,
    /// The word and shift of a number's null flag, or of the id of any other value.
    half_word: (usize, u32),
    pool: StringPool,
    /// The value of each group.
    values: Vec<ArrayRef>,
}

impl Groups {
    /// For columns of these stored types.
    pub(super) fn new(data_types: impl IntoIterator<Item = DataType>) -> Self {
        let mut width = 0;
        let mut next_word = || {
            width += 1;
            width - 1
        };
        let mut half_empty = None;
        let columns = data_types.into_iter().map(|data_type| KeyColumn {
            word: data_type.is_numeric().then(&mut next_word),
            half_word: match half_empty.take() {
                Some(word) => (word, 32),
                None => (*half_empty.insert(next_word()), 0),
            },
            data_type,
            pool: StringPool::distinct(),
            values: Vec::new(),
        });
        Self {
            columns: columns.collect(),
            width,
            keys: Vec::new(),
            table: HashTable::new(),
            seed: foldhash::fast::RandomState::default().hash_one(0u8),
            value_bytes: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    pub(super) fn memory_used(&self) -> usize {
        let pools = self.columns.iter().map(|column| column.pool.memory_used());
        pools.sum::<usize>()
            + self.keys.capacity() * size_of::<u64>()
            + self.table.allocation_size()
            + self.value_bytes
    }

    /// The group of each row.
    pub(super) fn assign(&mut self, columns: &[ArrayRef]) -> Result<Vec<u32>> {
        let (width, seed) = (self.width, self.seed);
        let mut row_keys = vec![0; columns[0].len() * width];
        for (column, values) in self.columns.iter_mut().zip(columns) {
            column.fill(values, &mut row_keys, width)?;
        }

        let mut first_rows = Vec::new();
        let Self { keys, table, .. } = self;
        let group_of = |(row, key): (usize, &[u64])| {
            let key_of = |group: &u32| &keys[*group as usize * width..][..width];
            let same = |group: &u32| key_of(group).iter().zip(key).all(|(a, b)| a == b);
            let key_hash = hash(seed, key);
            if let Some(&group) = table.find(key_hash, same) {
                return group;
            }
            let group = table.len() as u32;
            table.insert_unique(key_hash, group, |group| hash(seed, key_of(group)));
            keys.extend_from_slice(key);
            first_rows.push(row as u32);
            group
        };
        let row_keys = row_keys.chunks_exact(width).enumerate();
        let groups = row_keys.map(group_of).collect();

        if !first_rows.is_empty() {
            let first_rows = UInt32Array::from(first_rows);
            for (column, values) in self.columns.iter_mut().zip(columns) {
                let values = cast(&take(values, &first_rows, None)?, &column.data_type)?;
                self.value_bytes += values.get_array_memory_size();
                column.values.push(values);
            }
        }
        Ok(groups)
    }

    /// The columns, with one row for each group. There must be a group.
    pub(super) fn finish(self) -> Result<Vec<ArrayRef>> {
        let join = |column: KeyColumn| {
            let parts: Vec<_> = column.values.iter().map(AsRef::as_ref).collect();
            Ok(concat(&parts)?)
        };
        self.columns.into_iter().map(join).collect()
    }
}

impl KeyColumn {
    fn fill(&mut self, values: &ArrayRef, keys: &mut [u64], width: usize) -> Result<()> {
        let (half_word, shift) = self.half_word;
        if let Some(word) = self.word {
            let slots = keys.chunks_exact_mut(width).map(|key| &mut key[word]);
            if let Some(longs) = values.as_primitive_opt::<Int64Type>() {
                slots.zip(longs.values()).for_each(|(s, v)| *s = *v as u64);
            } else if let Some(doubles) = values.as_primitive_opt::<Float64Type>() {
                slots
                    .zip(doubles.values())
                    .for_each(|(s, v)| *s = v.to_bits());
            } else {
                let floats = values.as_primitive::<Float32Type>().values();
                slots.zip(floats).for_each(|(s, v)| *s = v.to_bits().into());
            }
            for (row, valid) in values.nulls().into_iter().flatten().enumerate() {
                if !valid {
                    keys[row * width + word] = 0;
                    keys[row * width + half_word] |= 1 << shift;
                }
            }
            return Ok(());
        }

        let mut ids = Vec::with_capacity(values.len());
        if self.data_type == DataType::Utf8 {
            self.pool.add_all(values, &mut ids);
        } else {
            let converter = RowConverter::new(vec![SortField::new(self.data_type.clone())])?;
            let rows = converter.convert_columns(std::slice::from_ref(values))?;
            ids.extend(rows.iter().map(|row| self.pool.add(row.data())));
        }
        for (key, id) in keys.chunks_exact_mut(width).zip(ids) {
            key[half_word] |= u64::from(id) << shift;
        }
        Ok(())
    }
}

/// A folded multiply for each word.
fn hash(seed: u64, key: &[u64]) -> u64 {
    key.iter().fold(seed, |hash, word| {
        let product = u128::from(hash ^ word) * 0x9E37_79B9_7F4A_7C15;
        product as u64 ^ (product >> 64) as u64
    })
}
