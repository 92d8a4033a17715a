//! DataFusion's two kinds of accumulator, over the sketches of groups.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BinaryArray, BooleanArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options, filter};
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result as SqlResult;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use ovate_segment::Result;
use ovate_segment::sketch::{Kind, RawForm, SketchGroups, read_strictly};

use super::aggregate::Plan;
use super::failure;

/// How the arguments of a batch become the input of a sketch.
struct Input {
    kind: Kind,
    form: RawForm,
    field: FieldRef,
    metrics: usize,
}

impl Input {
    /// Adds the rows that `keep` selects; `group_of` maps a row to its group.
    fn add(
        &self,
        groups: &mut dyn SketchGroups,
        arguments: &[ArrayRef],
        keep: Option<&BooleanArray>,
        group_of: impl Fn(usize) -> usize,
    ) -> Result<()> {
        let kept = |column: &ArrayRef| {
            keep.map_or_else(|| Ok(column.clone()), |keep| filter(column, keep))
        };
        let mut columns = read_strictly(self.kind, self.form, &self.field, &kept(&arguments[0])?)?;
        let strictly = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        for metric in &arguments[1..=self.metrics] {
            columns.push(cast_with_options(
                &kept(metric)?,
                &DataType::Float64,
                &strictly,
            )?);
        }
        let id = |row| group_of(row) as u32;
        let ids: Vec<u32> = match keep {
            None => (0..arguments[0].len()).map(id).collect(),
            Some(keep) => (keep.iter().enumerate())
                .filter(|(_, keep)| *keep == Some(true))
                .map(|(row, _)| id(row))
                .collect(),
        };
        groups.add(&columns, &ids)
    }
}

/// The state of an aggregate under `GROUP BY`.
pub(super) struct ManyGroups {
    function: String,
    input: Input,
    plan: Plan,
}

impl ManyGroups {
    pub(super) fn new(function: &str, fields: &[FieldRef], plan: Plan) -> Self {
        let input = Input {
            kind: plan.kind,
            form: plan.form,
            field: fields[0].clone(),
            metrics: plan.metrics,
        };
        Self {
            function: function.to_owned(),
            input,
            plan,
        }
    }

    fn named<T>(&self, result: Result<T>) -> SqlResult<T> {
        result.map_err(|error| failure(&self.function, error))
    }

    fn take(&mut self, emit: EmitTo) -> SqlResult<BinaryArray> {
        let taken = self.plan.groups.take(match emit {
            EmitTo::All => usize::MAX,
            EmitTo::First(count) => count,
        });
        self.named(taken)
    }
}

impl GroupsAccumulator for ManyGroups {
    fn update_batch(
        &mut self,
        arguments: &[ArrayRef],
        groups: &[usize],
        keep: Option<&BooleanArray>,
        group_count: usize,
    ) -> SqlResult<()> {
        self.plan.groups.grow(group_count);
        let added = self
            .input
            .add(self.plan.groups.as_mut(), arguments, keep, |row| {
                groups[row]
            });
        self.named(added)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> SqlResult<()> {
        self.plan.groups.grow(group_count);
        let ids: Vec<u32> = groups.iter().map(|&group| group as u32).collect();
        let merged = self.plan.groups.merge(states[0].as_binary(), &ids);
        self.named(merged)
    }

    fn state(&mut self, emit: EmitTo) -> SqlResult<Vec<ArrayRef>> {
        Ok(vec![Arc::new(self.take(emit)?)])
    }

    fn evaluate(&mut self, emit: EmitTo) -> SqlResult<ArrayRef> {
        let sketches = self.take(emit)?;
        self.named((self.plan.finish)(sketches))
    }

    fn convert_to_state(
        &self,
        arguments: &[ArrayRef],
        keep: Option<&BooleanArray>,
    ) -> SqlResult<Vec<ArrayRef>> {
        let (mut singles, rows) = (self.plan.groups.emptied(), arguments[0].len());
        singles.grow(rows);
        self.named(self.input.add(singles.as_mut(), arguments, keep, |row| row))?;
        Ok(vec![Arc::new(self.named(singles.take(rows))?)])
    }

    fn size(&self) -> usize {
        self.plan.groups.memory_used()
    }
}

/// The state of an aggregate over all rows, or over a window.
pub(super) struct OneGroup(ManyGroups);

impl OneGroup {
    pub(super) fn new(mut groups: ManyGroups) -> Self {
        groups.plan.groups.grow(1);
        Self(groups)
    }
}

impl fmt::Debug for OneGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OneGroup").field(&self.0.function).finish()
    }
}

impl Accumulator for OneGroup {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> SqlResult<()> {
        self.0
            .update_batch(arguments, &vec![0; arguments[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> SqlResult<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> SqlResult<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::Binary(Some(self.0.plan.groups.peek(0)))])
    }

    /// A window asks again after each row, so the sketch is kept.
    fn evaluate(&mut self) -> SqlResult<ScalarValue> {
        let sketch = BinaryArray::from_iter_values([self.0.plan.groups.peek(0)]);
        ScalarValue::try_from_array(&self.0.named((self.0.plan.finish)(sketch))?, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.size()
    }
}
