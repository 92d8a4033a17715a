//! Merges the tied rows of a sorted table. A row that ties with no other is left as it is.

use arrow::array::ArrayRef;
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::Field;

use super::column::{Column, Selection, join, widen};
use super::shape::Shape;
use super::table::SortedTable;
use crate::Result;
use crate::aggregate::Measure;

/// So many groups are merged at a time, since each may unpack a large sketch.
const GROUPS_AT_ONCE: usize = 1024;

impl SortedTable {
    /// The rows as a segment stores them: rolled up, if the layout says so.
    pub(super) fn into_final_rows(self, shape: &Shape) -> Result<Vec<Selection>> {
        if !shape.layout.rollup() || self.ties.is_empty() {
            return Ok(self.into_rows());
        }
        let first_rows = self.one_of_each(0, |_, rows| rows[0]);
        // A metric's merged values are put before its own, so that one list selects from both.
        let merged_rows = self.one_of_each(self.ties.len() as u32, |tie, _| tie as u32);

        let roll_up = |(index, column): (usize, &Column)| {
            Ok(match (column, shape.measure(index)) {
                (Column::Array(values), Some(measure)) => {
                    let mut chunks = self.merge(column, measure, shape.field(index))?;
                    chunks.push(values.clone());
                    Column::Array(join(&chunks)?).select(merged_rows.clone())
                }
                // As in Druid, where `[]` and `[null]` meet, the first one stays.
                _ => column.select(first_rows.clone()),
            })
        };
        self.columns.iter().enumerate().map(roll_up).collect()
    }

    /// The order, with each tie replaced by the row that `choose` gives for its index and rows.
    /// The other rows' numbers are raised by `offset`.
    fn one_of_each(&self, offset: u32, choose: impl Fn(usize, &[u32]) -> u32) -> ScalarBuffer<u32> {
        let raise = |row: &u32| row + offset;
        let mut rows = Vec::new();
        let mut start = 0;
        for (index, tie) in self.ties.iter().enumerate() {
            rows.extend(self.order[start..tie.start as usize].iter().map(raise));
            rows.push(choose(index, self.rows_in(tie)));
            start = tie.end as usize;
        }
        rows.extend(self.order[start..].iter().map(raise));
        rows.into()
    }

    /// A metric's value for each tie, in chunks.
    fn merge(&self, column: &Column, measure: &Measure, field: &Field) -> Result<Vec<ArrayRef>> {
        let chunks = self.ties.chunks(GROUPS_AT_ONCE).map(|ties| {
            let values = column.select(self.tied_rows(ties)).to_arrow()?;
            let values = cast(&values, field.data_type())?;
            let groups = (0..).zip(ties);
            let groups = groups.flat_map(|(group, tie)| std::iter::repeat_n(group, tie.len()));
            widen(&measure.merge(&values, &groups.collect::<Vec<_>>(), ties.len())?)
        });
        chunks.collect()
    }
}
