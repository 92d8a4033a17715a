//! A string column in memory: a pool, and each row's ids.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, Int32Array, ListArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};

use super::dictionary::{Ranking, gather};
use super::pool::{NULL, StringPool};
use crate::column::StringData;
use crate::{Error, Result};

/// What a pool's entry takes while it is sorted: its key twice, its rank, and its id.
const SORTING_BYTES: usize = 40;

pub(super) struct Strings {
    pool: StringPool,
    ids: Vec<u32>,
    /// If rows are lists: row `r` is `ids[offsets[r]..offsets[r + 1]]`.
    offsets: Option<Vec<usize>>,
    ranking: OnceLock<Ranking>,
}

impl Strings {
    pub(super) fn new(lists: bool) -> Self {
        Self {
            pool: StringPool::for_sorting(),
            ids: Vec::new(),
            offsets: lists.then(|| vec![0]),
            ranking: OnceLock::new(),
        }
    }

    pub(super) fn push(&mut self, values: &dyn Array) -> Result<()> {
        let Some(offsets) = &mut self.offsets else {
            self.pool.add_all(values, &mut self.ids);
            return Ok(());
        };
        let lists = values.as_list::<i32>();
        let ends = lists.value_offsets();
        let (first, count) = (ends[0], ends[lists.len()] - ends[0]);
        if self.ids.len() + lists.len() + count as usize > i32::MAX as usize {
            return Err(too_many_values());
        }
        let mut ids = Vec::new();
        let strings = lists.values().slice(first as usize, count as usize);
        self.pool.add_all(&strings, &mut ids);
        for (row, ends) in ends.windows(2).enumerate() {
            self.ids.extend_from_slice(match lists.is_valid(row) {
                true => &ids[(ends[0] - first) as usize..(ends[1] - first) as usize],
                false => &[NULL],
            });
            offsets.push(self.ids.len());
        }
        Ok(())
    }

    /// No more rows will come.
    pub(super) fn close(&mut self) {
        self.pool.close();
    }

    pub(super) fn memory_used(&self) -> usize {
        self.pool.memory_used()
            + self.pool.len() * SORTING_BYTES
            + size_of_val(self.ids.as_slice())
            + self.offsets.as_deref().map_or(0, size_of_val)
    }

    pub(super) fn has_lists(&self) -> bool {
        self.offsets.is_some()
    }

    pub(super) fn row(&self, row: u32) -> &[u32] {
        let row = row as usize;
        match &self.offsets {
            Some(offsets) => &self.ids[offsets[row]..offsets[row + 1]],
            None => std::slice::from_ref(&self.ids[row]),
        }
    }

    /// The bytes of a row's values.
    pub(super) fn row_bytes(&self, row: u32) -> usize {
        let values = self.row(row).iter();
        values
            .map(|&id| size_of::<i64>() + self.pool.get(id).len())
            .sum()
    }

    pub(super) fn has_values(&self, rows: &[u32]) -> bool {
        let mut values = rows.iter().flat_map(|&row| self.row(row));
        values.any(|&id| id != NULL)
    }

    fn ranking(&self) -> &Ranking {
        self.ranking.get_or_init(|| Ranking::of(&self.pool))
    }

    /// For each of `rows`, a number that orders it as Druid does. Lists compare value by value,
    /// and `[]` equals `[null]`.
    pub(super) fn ranks(&self, rows: &[u32]) -> Vec<u32> {
        let ranks = &self.ranking().ranks;
        if self.offsets.is_none() {
            let ids = rows.iter().map(|&row| self.ids[row as usize]);
            return ids.map(|id| ranks[id as usize]).collect();
        }
        let values = |index: u32| {
            let ids = Some(self.row(rows[index as usize])).filter(|ids| **ids != [NULL]);
            ids.unwrap_or_default().iter().map(|&id| ranks[id as usize])
        };
        let mut order: Vec<_> = (0..rows.len() as u32).collect();
        order.sort_unstable_by(|&a, &b| values(a).cmp(values(b)));
        let mut row_ranks = vec![0; rows.len()];
        for (rank, equal) in order.chunk_by(|&a, &b| values(a).eq(values(b))).enumerate() {
            for &index in equal {
                row_ranks[index as usize] = rank as u32;
            }
        }
        row_ranks
    }

    /// The ids of `rows` end to end, and where each row starts if they are lists.
    fn select(&self, rows: &[u32]) -> (Vec<u32>, Option<OffsetBuffer<i32>>) {
        if self.offsets.is_none() {
            return (rows.iter().map(|&r| self.ids[r as usize]).collect(), None);
        }
        let lists = rows.iter().map(|&row| self.row(row));
        let offsets = OffsetBuffer::from_lengths(lists.clone().map(<[u32]>::len));
        (lists.flatten().copied().collect(), Some(offsets))
    }

    /// Rows in a form that [`push`](Self::push) takes.
    pub(super) fn to_arrow(&self, rows: &[u32]) -> Result<ArrayRef> {
        let (ids, offsets) = self.select(rows);
        let strings = self.values_of(ids)?;
        let Some(offsets) = offsets else {
            return Ok(strings);
        };
        let field = Arc::new(Field::new_list_field(strings.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(field, offsets, strings, None)?))
    }

    /// A small pool goes along as a dictionary, which saves looking every row up again.
    fn values_of(&self, ids: Vec<u32>) -> Result<ArrayRef> {
        if self.pool.memory_used() > size_of_val(ids.as_slice()) {
            return Ok(Arc::new(gather(&self.pool, &ids)?));
        }
        let entries = gather(&self.pool, &Vec::from_iter(0..self.pool.len() as u32))?;
        let keys = Int32Array::from_iter_values(ids.into_iter().map(|id| id as i32));
        Ok(Arc::new(DictionaryArray::try_new(
            keys,
            cast(&entries, &DataType::Utf8)?,
        )?))
    }

    /// Rows as a segment's column, with a dictionary of just their values. As in Druid, it is
    /// multi-value only if a row has several.
    pub(super) fn to_data(&self, rows: &[u32], bitmap_index: bool) -> Result<StringData> {
        let lengths = || rows.iter().map(|&row| self.row(row).len());
        let has_empty_rows = self.has_lists() && lengths().any(|length| length == 0);
        let (mut ids, offsets) = if self.has_lists() && lengths().all(|length| length <= 1) {
            let only = |&row: &u32| self.row(row).first().copied().unwrap_or(NULL);
            (rows.iter().map(only).collect(), None)
        } else {
            self.select(rows)
        };

        let ranking = self.ranking();
        // First whether a rank is used, then its position in the dictionary.
        let mut positions = vec![0u32; ranking.ids.len()];
        positions[0] = has_empty_rows.into();
        for id in &mut ids {
            *id = ranking.ranks[*id as usize];
            positions[*id as usize] = 1;
        }
        let mut used = Vec::with_capacity(positions.len());
        for (position, &id) in positions.iter_mut().zip(&ranking.ids) {
            if std::mem::replace(position, used.len() as u32) == 1 {
                used.push(id);
            }
        }
        ids.iter_mut().for_each(|id| *id = positions[*id as usize]);

        Ok(StringData {
            dictionary: gather(&self.pool, &used)?,
            ids,
            offsets: offsets.map(|ends| ends.iter().map(|&end| end as u32).collect()),
            bitmap_index,
        })
    }
}

fn too_many_values() -> Error {
    Error::invalid(
        "a multi-value column has over two billion values; write smaller segments, with less memory",
    )
}
