//! Stored-form rows in memory, and their order.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray};
use arrow::datatypes::{ArrowPrimitiveType, DataType, Float32Type, Float64Type, Int64Type};

use super::column::{Column, ColumnBuffer, Selection};
use super::keys::{self, equal_runs, index_of, keyed};
use super::shape::Shape;
use crate::{Error, Result, nested};

/// What a row takes while rows are sorted: its key twice, its place, and a rank.
const SORTING_BYTES: usize = 40;

/// Rows are numbered in 32 bits, with room for the rows that rollup adds.
const MAX_ROWS: usize = i32::MAX as usize;

pub(super) struct TableBuffer {
    columns: Vec<ColumnBuffer>,
    rows: usize,
}

impl TableBuffer {
    pub(super) fn new(shape: &Shape) -> Self {
        let columns = (0..shape.column_count()).map(|column| shape.buffer(column));
        Self {
            columns: columns.collect(),
            rows: 0,
        }
    }

    pub(super) fn push(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let rows = self.rows + columns[0].len();
        if rows > MAX_ROWS {
            return Err(Error::invalid(
                "over two billion rows of one time chunk are in memory; lower the memory limit",
            ));
        }
        for (buffer, values) in self.columns.iter_mut().zip(columns) {
            buffer.push(values)?;
        }
        self.rows = rows;
        Ok(())
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    /// The bytes held, and those that sorting will need.
    pub(super) fn memory_used(&self) -> usize {
        let columns = self.columns.iter().map(ColumnBuffer::memory_used);
        columns.sum::<usize>() + self.rows * SORTING_BYTES
    }

    /// Sorts as Druid does; equal rows stay in the order they came. There must be a row.
    ///
    /// Each key column only sorts the rows that the ones before it left tied, so the last columns
    /// of a wide table are rarely looked at.
    pub(super) fn sort(self, shape: &Shape) -> Result<SortedTable> {
        let columns = self.columns.into_iter().map(ColumnBuffer::finish);
        let mut table = SortedTable {
            columns: columns.collect::<Result<_>>()?,
            order: (0..self.rows as u32).collect(),
            ties: Vec::from_iter(Some(0..self.rows as u32).filter(|all| all.len() > 1)),
        };
        for &column in &shape.sort_order {
            if !table.ties.is_empty() {
                table.break_ties_by_column(shape, column)?;
            }
        }
        Ok(table)
    }
}

pub(super) struct SortedTable {
    pub(super) columns: Vec<Column>,
    /// Row numbers, sorted.
    pub(super) order: Vec<u32>,
    /// The stretches of `order` whose rows, two or more, agree on time and every dimension.
    pub(super) ties: Vec<Range<u32>>,
}

impl SortedTable {
    /// Every row in order, with no rollup.
    pub(super) fn into_rows(self) -> Vec<Selection> {
        let order = arrow::buffer::ScalarBuffer::from(self.order);
        let columns = self.columns.iter();
        columns.map(|column| column.select(order.clone())).collect()
    }

    /// Keeps the first `len` rows, which must not end inside a tie.
    pub(super) fn truncate(&mut self, len: usize) {
        self.order.truncate(len);
        self.ties.retain(|tie| tie.end as usize <= len);
    }

    pub(super) fn rows_in(&self, tie: &Range<u32>) -> &[u32] {
        &self.order[tie.start as usize..tie.end as usize]
    }

    pub(super) fn tied_rows(&self, ties: &[Range<u32>]) -> Vec<u32> {
        let mut rows = Vec::with_capacity(ties.iter().map(Range::len).sum());
        for tie in ties {
            rows.extend_from_slice(self.rows_in(tie));
        }
        rows
    }

    fn break_ties_by_column(&mut self, shape: &Shape, index: usize) -> Result<()> {
        let column = self.columns[index].clone();
        let ranks = match &column {
            Column::Strings(strings) => strings.ranks(&self.tied_rows(&self.ties)),
            Column::Array(values) if !values.data_type().is_numeric() => {
                let tied = column.select(self.tied_rows(&self.ties)).to_arrow()?;
                nested::ranks(shape.field(index), &tied)?
            }
            Column::Array(numbers) => {
                self.break_ties_by_numbers(numbers);
                return Ok(());
            }
        };
        let mut ranks = ranks.into_iter();
        self.break_ties(|_| ranks.next().unwrap_or_default().into());
        Ok(())
    }

    fn break_ties_by_numbers(&mut self, numbers: &ArrayRef) {
        match numbers.data_type() {
            DataType::Float32 => {
                self.break_ties(number_key(numbers.as_primitive::<Float32Type>(), |value| {
                    double_order(value.into())
                }));
            }
            DataType::Float64 => {
                self.break_ties(number_key(
                    numbers.as_primitive::<Float64Type>(),
                    double_order,
                ));
            }
            _ => self.break_ties(number_key(numbers.as_primitive::<Int64Type>(), |value| {
                value.abs_diff(i64::MIN)
            })),
        }
    }

    /// `key` is called once for each tied row, in order.
    fn break_ties(&mut self, mut key: impl FnMut(u32) -> u128) {
        let (mut items, mut scratch) = (Vec::new(), Vec::new());
        for tie in std::mem::take(&mut self.ties) {
            let rows = &mut self.order[tie.start as usize..tie.end as usize];
            items.clear();
            items.extend(rows.iter().map(|&row| keyed(key(row), row)));
            keys::sort(&mut items, &mut scratch);
            for (row, item) in rows.iter_mut().zip(&items) {
                *row = index_of(*item);
            }
            let mut start = tie.start;
            for run in equal_runs(&items) {
                let end = start + run.len() as u32;
                if run.len() > 1 {
                    self.ties.push(start..end);
                }
                start = end;
            }
        }
    }
}

/// Nulls come first.
fn number_key<T: ArrowPrimitiveType>(
    numbers: &PrimitiveArray<T>,
    order: impl Fn(T::Native) -> u64,
) -> impl Fn(u32) -> u128 {
    move |row| match numbers.is_valid(row as usize) {
        true => 1 << 64 | u128::from(order(numbers.value(row as usize))),
        false => 0,
    }
}

/// Java's `Double.compare`: -0 before 0, and every NaN equal and last.
fn double_order(value: f64) -> u64 {
    match value {
        _ if value.is_nan() => u64::MAX,
        _ if value.is_sign_negative() => !value.to_bits(),
        _ => value.to_bits() | 1 << 63,
    }
}
