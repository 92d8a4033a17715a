//! From input rows to stored form: typed, truncated in time, and partly rolled up.

pub(crate) mod coerce;
mod dimension;
mod groups;
pub(crate) mod nulls;
pub(crate) mod number;
mod rows;
mod time;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, filter};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

pub use rows::InputRows;

use crate::aggregate::Measure;
use crate::schema::Metric;
use crate::{Accumulator, ColumnType, ComplexType, Extensions, Layout, Result};
use groups::Groups;
use time::TimeReader;

/// Rollup hands over its groups and starts afresh when they hold this many bytes.
const ROLLUP_BYTES: usize = 32 << 20;

/// The rows of one batch that were left out.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "rejected rows are in no segment"]
pub struct Rejects {
    /// In row order, each row once.
    pub bad_rows: Vec<RejectedRow>,
    /// How many rows lay outside the spec's `intervals`.
    pub outside_intervals: usize,
}

/// A row with a value that cannot be stored.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RejectedRow {
    /// Its index in the batch.
    pub row: usize,
    /// The column, and what is wrong with its value.
    pub reason: String,
}

/// Turns input rows into stored form, for a [`SegmentBuilder`](crate::SegmentBuilder).
///
/// With rollup it merges the equal rows that it sees close together, and leaves the rest to the
/// builder. So any number of ingesters can feed one builder.
pub struct Ingester {
    layout: Layout,
    stored_schema: SchemaRef,
    time: TimeReader,
    measures: Vec<Measure>,
    /// One for each measure, with the state of every group in `groups`.
    accumulators: Vec<Box<dyn Accumulator>>,
    /// For each metric that is copied and not aggregated, its type, if that is registered.
    copied_types: Vec<Option<Arc<dyn ComplexType>>>,
    groups: Option<Groups>,
    ready: Vec<RecordBatch>,
}

/// What one metric takes from a batch.
struct MetricInput {
    values: Vec<ArrayRef>,
    /// The rows that pass its filters, if it has any.
    matches: Option<BooleanBuffer>,
}

impl Ingester {
    /// Fails if an aggregator is not registered, or refuses its settings.
    pub fn new(layout: &Layout, extensions: &Extensions) -> Result<Self> {
        let measures = Measure::all(layout, extensions)?;
        let accumulators = measures.iter().map(Measure::accumulator);
        let copied = layout.metrics[measures.len()..].iter();
        let copied_types = copied.map(|metric| match &metric.column_type {
            ColumnType::Complex(name) => extensions.complex_type(name).cloned(),
            _ => None,
        });
        Ok(Self {
            copied_types: copied_types.collect(),
            layout: layout.clone(),
            stored_schema: layout.stored_schema(),
            time: TimeReader::new(layout)?,
            accumulators: accumulators.collect::<Result<_>>()?,
            measures,
            groups: None,
            ready: Vec::new(),
        })
    }

    /// Takes rows that have at least the layout's [input columns](Layout::input_columns).
    pub fn push(&mut self, batch: &RecordBatch) -> Result<Rejects> {
        let (times, mut bad_rows) = self.time.parse(&self.layout, batch)?;
        let outside = self.time.outside(&times);

        let format = self.layout.spec.input_format.as_ref();
        let converted = format.map(|it| it.times_as_numbers(batch)).transpose()?;
        let batch = converted.as_ref().unwrap_or(batch);
        let mut rows = InputRows::new(&self.layout, batch, times.clone());
        let dimensions = self.layout.dimensions.iter();
        let dimensions = dimensions.map(|column| dimension::read(column, &self.layout, &mut rows));
        let dimensions = dimensions.collect::<Result<Vec<_>>>()?;
        let metrics = self.read_metrics(&mut rows)?;
        let copied = self.read_copied(&mut rows)?;

        bad_rows.append(&mut rows.rejected);
        bad_rows.retain(|bad| bad.row < outside.len() && !outside.value(bad.row));
        bad_rows.sort_by_key(|bad| bad.row);
        bad_rows.dedup_by_key(|bad| bad.row);
        let mut kept = BooleanBufferBuilder::new(outside.len());
        kept.append_buffer(&!&outside);
        bad_rows.iter().for_each(|bad| kept.set_bit(bad.row, false));
        let kept = kept.finish();

        if kept.count_set_bits() > 0 {
            let times = select(&[Arc::new(times)], &kept)?;
            let times = time::truncate(&self.layout, times[0].to_data().into());
            let mut keys: Vec<ArrayRef> = vec![Arc::new(times)];
            keys.extend(select(&dimensions, &kept)?);
            self.add(keys, &metrics, select(&copied, &kept)?, &kept)?;
        }
        Ok(Rejects {
            bad_rows,
            outside_intervals: outside.count_set_bits(),
        })
    }

    /// The stored-form rows that are ready. Call it after each [`push`](Self::push).
    pub fn take_ready(&mut self) -> Vec<RecordBatch> {
        std::mem::take(&mut self.ready)
    }

    /// The stored-form rows that remain.
    pub fn finish(mut self) -> Result<Vec<RecordBatch>> {
        self.flush_groups()?;
        Ok(self.ready)
    }

    /// Roughly the bytes that rollup holds. They stay within a few dozen MiB.
    pub fn memory_used(&self) -> usize {
        let metrics = self.accumulators.iter().map(|state| state.memory_used());
        metrics.sum::<usize>() + self.groups.as_ref().map_or(0, Groups::memory_used)
    }

    fn read_metrics(&self, rows: &mut InputRows) -> Result<Vec<MetricInput>> {
        let read = |(measure, accumulator): (&Measure, &dyn Accumulator)| {
            let matches = measure.matches(rows)?;
            let earlier = std::mem::take(&mut rows.rejected);
            let values = measure.read(accumulator, rows)?;
            // A value that the filter hides is never looked at, so it cannot be bad.
            if let Some(matches) = &matches {
                let is_seen = |bad: &RejectedRow| bad.row < matches.len() && matches.value(bad.row);
                rows.rejected.retain(is_seen);
            }
            rows.rejected.splice(..0, earlier);
            Ok(MetricInput { values, matches })
        };
        let accumulators = self.accumulators.iter().map(AsRef::as_ref);
        self.measures.iter().zip(accumulators).map(read).collect()
    }

    /// Druid would load a segment with a damaged sketch, and then fail the queries that reach it.
    fn read_copied(&self, rows: &mut InputRows) -> Result<Vec<ArrayRef>> {
        let read = |(metric, complex_type): (&Metric, &Option<Arc<dyn ComplexType>>)| {
            rows.convert(&metric.name, |source, reject| {
                let values = source.to_type(&metric.column_type, reject)?;
                if let (Some(complex_type), Some(stored)) = (complex_type, values.as_binary_opt())
                    && complex_type.finalize(stored).is_err()
                {
                    for row in 0..stored.len() {
                        if let Err(error) = complex_type.finalize(&stored.slice(row, 1)) {
                            reject(row, error.to_string());
                        }
                    }
                }
                Ok(values)
            })
        };
        let copied = self.layout.metrics[self.measures.len()..].iter();
        copied.zip(&self.copied_types).map(read).collect()
    }

    /// `keys` and `copied` hold only the `kept` rows; `metrics` still hold all.
    fn add(
        &mut self,
        keys: Vec<ArrayRef>,
        metrics: &[MetricInput],
        copied: Vec<ArrayRef>,
        kept: &BooleanBuffer,
    ) -> Result<()> {
        if !self.layout.rollup() {
            let count = keys[0].len();
            self.update(metrics, kept, &Vec::from_iter(0..count as u32), count)?;
            return self.emit(keys, copied);
        }
        let groups = self.groups.get_or_insert_with(|| {
            let dimensions = self.layout.dimensions.iter();
            let types = dimensions.map(|dimension| dimension.field().data_type().clone());
            Groups::new([DataType::Int64].into_iter().chain(types))
        });
        let row_groups = groups.assign(&keys)?;
        let count = groups.len();
        self.update(metrics, kept, &row_groups, count)?;
        if self.memory_used() > ROLLUP_BYTES {
            self.flush_groups()?;
        }
        Ok(())
    }

    fn update(
        &mut self,
        metrics: &[MetricInput],
        kept: &BooleanBuffer,
        groups: &[u32],
        group_count: usize,
    ) -> Result<()> {
        let states = self.measures.iter().zip(&mut self.accumulators);
        for ((measure, accumulator), input) in states.zip(metrics) {
            let updated = match &input.matches {
                None => accumulator.update(&select(&input.values, kept)?, groups, group_count),
                Some(matches) => {
                    let rows = kept.set_indices().zip(groups);
                    let matching = rows.filter(|(row, _)| matches.value(*row));
                    let groups: Vec<_> = matching.map(|(_, group)| *group).collect();
                    let values = select(&input.values, &(kept & matches))?;
                    accumulator.update(&values, &groups, group_count)
                }
            };
            updated.map_err(|error| measure.locate(error))?;
        }
        Ok(())
    }

    fn flush_groups(&mut self) -> Result<()> {
        match self.groups.take() {
            Some(groups) => self.emit(groups.finish()?, Vec::new()),
            None => Ok(()),
        }
    }

    /// Makes a batch of the keys and of what the accumulators hold, which empties them.
    fn emit(&mut self, mut columns: Vec<ArrayRef>, copied: Vec<ArrayRef>) -> Result<()> {
        let count = columns[0].len();
        columns[0] = cast(&columns[0], self.stored_schema.field(0).data_type())?;
        for (measure, accumulator) in self.measures.iter().zip(&mut self.accumulators) {
            let full = std::mem::replace(accumulator, measure.accumulator()?);
            columns.push(measure.finish(full, count)?);
        }
        columns.extend(copied);
        let fields = self.stored_schema.fields().iter().zip(&columns);
        let fields = fields
            .map(|(field, values)| Field::clone(field).with_data_type(values.data_type().clone()));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        self.ready.push(RecordBatch::try_new(schema, columns)?);
        Ok(())
    }
}

fn select(columns: &[ArrayRef], rows: &BooleanBuffer) -> Result<Vec<ArrayRef>> {
    if rows.count_set_bits() == rows.len() {
        return Ok(columns.to_vec());
    }
    let rows = BooleanArray::new(rows.clone(), None);
    let selected = columns.iter().map(|column| Ok(filter(column, &rows)?));
    selected.collect()
}
