//! A metric together with its registered aggregator. It holds plugins to their word, and names
//! the metric in every error.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::buffer::BooleanBuffer;
use serde_json::Value;

use crate::{Accumulator, Aggregator, AggregatorSpec, Extensions, InputRows, Layout};
use crate::{ColumnType, Error, Result};

#[derive(Clone)]
pub(crate) struct Measure {
    spec: AggregatorSpec,
    aggregator: Arc<dyn Aggregator>,
    stored_type: ColumnType,
}

impl Measure {
    /// The aggregated metrics of a layout, which come before the copied ones.
    pub(crate) fn all(layout: &Layout, extensions: &Extensions) -> Result<Vec<Self>> {
        let aggregated = layout.aggregators().iter().zip(&layout.metrics);
        let measures = aggregated.map(|(spec, metric)| {
            Ok(Self {
                spec: spec.clone(),
                aggregator: extensions.aggregator(spec.kind())?.clone(),
                stored_type: metric.column_type.clone(),
            })
        });
        measures.collect()
    }

    pub(crate) fn locate(&self, error: Error) -> Error {
        error.at(format_args!("metric `{}`", self.spec.name()))
    }

    pub(crate) fn accumulator(&self) -> Result<Box<dyn Accumulator>> {
        let accumulator = self.aggregator.accumulator(&self.spec);
        accumulator.map_err(|error| self.locate(error))
    }

    pub(crate) fn combining_spec(&self) -> Result<Value> {
        let combining = self.aggregator.combining_spec(&self.spec);
        combining.map_err(|error| self.locate(error))
    }

    /// The rows that pass every filter around the aggregator, if there are filters.
    pub(crate) fn matches(&self, rows: &InputRows) -> Result<Option<BooleanBuffer>> {
        let mut all: Option<BooleanBuffer> = None;
        for filter in self.spec.filters() {
            let matches = filter.matches(rows).map_err(|error| self.locate(error))?;
            all = Some(all.map_or_else(|| matches.clone(), |all| &all & &matches));
        }
        Ok(all)
    }

    pub(crate) fn read(
        &self,
        accumulator: &dyn Accumulator,
        rows: &mut InputRows,
    ) -> Result<Vec<ArrayRef>> {
        let values = accumulator.read(rows).map_err(|e| self.locate(e))?;
        if values.iter().any(|array| array.len() != rows.num_rows()) {
            return Err(self.broken("`read` must return one value for each row".into()));
        }
        Ok(values)
    }

    pub(crate) fn finish(
        &self,
        accumulator: Box<dyn Accumulator>,
        count: usize,
    ) -> Result<ArrayRef> {
        let values = accumulator.finish(count).map_err(|e| self.locate(e))?;
        let wanted = self.stored_type.data_type();
        if values.len() != count || *values.data_type() != wanted {
            return Err(self.broken(format!(
                "`finish` must return {count} values of {wanted}, not {} of {}",
                values.len(),
                values.data_type()
            )));
        }
        Ok(values)
    }

    /// Merges stored values into one for each group.
    pub(crate) fn merge(
        &self,
        stored: &ArrayRef,
        groups: &[u32],
        count: usize,
    ) -> Result<ArrayRef> {
        let mut accumulator = self.accumulator()?;
        let merged = accumulator.merge(stored, groups, count);
        merged.map_err(|error| self.locate(error))?;
        self.finish(accumulator, count)
    }

    fn broken(&self, rule: String) -> Error {
        let kind = self.spec.kind();
        self.locate(Error::invalid(format!(
            "in the aggregator `{kind}`, {rule}"
        )))
    }
}
