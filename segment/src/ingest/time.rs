//! Each row's time: parsed, checked against the spec's intervals, and truncated.

use arrow::array::{Array, Int64Array, RecordBatch};
use arrow::buffer::BooleanBuffer;

use super::RejectedRow;
use super::coerce::{Source, holds_json};
use super::rows::input_column;
use crate::time::{Granularity, Interval, parse_instant};
use crate::{Layout, Result};

pub(super) struct TimeReader {
    missing_value: Option<i64>,
    /// Sorted, and apart from each other. If empty, all of time is wanted.
    intervals: Vec<Interval>,
}

impl TimeReader {
    pub(super) fn new(layout: &Layout) -> Result<Self> {
        let missing_value = layout.spec.timestamp_spec.missing_value.as_deref();
        let mut intervals = layout.intervals();
        intervals.sort();
        intervals.dedup_by(|next, kept| {
            let touches = next.start() <= kept.end();
            if touches {
                *kept = kept.span(*next);
            }
            touches
        });
        Ok(Self {
            missing_value: missing_value.map(parse_instant).transpose()?,
            intervals,
        })
    }

    /// The times in milliseconds, and the rows that have none. Those rows are null.
    pub(super) fn parse(
        &self,
        layout: &Layout,
        batch: &RecordBatch,
    ) -> Result<(Int64Array, Vec<RejectedRow>)> {
        let spec = &layout.spec.timestamp_spec;
        if !layout.sources.contains_key(&spec.column) {
            let times = std::iter::repeat_n(self.missing_value, batch.num_rows());
            return Ok((times.collect(), Vec::new()));
        }
        let (field, values) = input_column(layout, batch, &spec.column)?;
        let mut failures = Vec::new();
        let parsed = if holds_json(field) {
            let reject = &mut |row, reason| failures.push((row, reason));
            spec.format
                .to_millis(&Source::new(field, values)?.strings(reject)?)
        } else {
            spec.format.to_millis(values)
        };
        let parsed = parsed.map_err(|error| error.at(format_args!("column `{}`", spec.column)))?;
        failures.extend(parsed.failures);

        let mut times = parsed.millis;
        let fits = |time: &i64| Interval::ETERNITY.contains(*time);
        if times.null_count() > 0 || !times.values().iter().all(fits) {
            let mut filled: Vec<_> = times.iter().map(|t| t.or(self.missing_value)).collect();
            failures.iter().for_each(|&(row, _)| filled[row] = None);
            for (row, time) in filled.iter_mut().enumerate() {
                if time.take_if(|time| !fits(time)).is_some() {
                    failures.push((row, "the time is beyond the years that Druid holds".into()));
                } else if time.is_none() {
                    // A row that already failed keeps its first reason.
                    failures.push((row, "the row has no time".into()));
                }
            }
            times = filled.into();
        }
        let rejected = failures.into_iter().map(|(row, reason)| RejectedRow {
            row,
            reason: format!("column `{}`: {reason}", spec.column),
        });
        Ok((times, rejected.collect()))
    }

    /// The rows whose time is outside the spec's intervals.
    pub(super) fn outside(&self, times: &Int64Array) -> BooleanBuffer {
        if self.intervals.is_empty() {
            return BooleanBuffer::new_unset(times.len());
        }
        BooleanBuffer::collect_bool(times.len(), |row| {
            let time = times.value(row);
            let index = self.intervals.partition_point(|next| next.end() <= time);
            let inside = self.intervals.get(index).is_some_and(|i| i.contains(time));
            !inside && times.is_valid(row)
        })
    }
}

/// Truncates to the query granularity, but as in Druid never to before a row's own time chunk.
pub(super) fn truncate(layout: &Layout, times: Int64Array) -> Int64Array {
    let (precision, chunks) = (layout.query_granularity(), layout.segment_granularity());
    if *precision == Granularity::NONE || times.is_empty() {
        return times;
    }
    let mut truncated = times.values().to_vec();
    precision.truncate_all(&mut truncated);
    let mut chunk = chunks.bucket(times.value(0));
    for (truncated, &time) in truncated.iter_mut().zip(times.values()) {
        if *truncated != time {
            if !chunk.contains(time) {
                chunk = chunks.bucket(time);
            }
            *truncated = chunk.start().max(*truncated);
        }
    }
    truncated.into()
}
