//! Decides which rows a read returns, before any of its columns is decoded.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use arrow::array::{AsArray, BooleanBufferBuilder};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::Int64Type;

use super::{ReadOptions, Segment, filter};
use crate::column::{ColumnReader, StoredColumn, in_column};
use crate::time::Interval;
use crate::{Error, Result, TIME_COLUMN};

const SCAN_ROWS: usize = 8192;

/// The columns that a read has fetched, so that it fetches none twice.
pub(super) struct Readers<'a> {
    pub(super) segment: &'a Segment,
    open: HashMap<&'a str, Box<dyn ColumnReader>>,
}

impl<'a> Readers<'a> {
    pub(super) fn new(segment: &'a Segment) -> Self {
        Self {
            segment,
            open: HashMap::new(),
        }
    }

    pub(super) fn get(&mut self, column: &'a StoredColumn) -> Result<&mut dyn ColumnReader> {
        Ok(match self.open.entry(&column.name) {
            Entry::Occupied(entry) => entry.into_mut().as_mut(),
            Entry::Vacant(entry) => entry.insert(self.segment.open_column(column)?).as_mut(),
        })
    }

    pub(super) fn take(&mut self, column: &StoredColumn) -> Result<Box<dyn ColumnReader>> {
        self.open
            .remove(&*column.name)
            .map_or_else(|| self.segment.open_column(column), Ok)
    }
}

/// A range of rows, and perhaps a bit for each of them.
pub(super) struct Selection {
    pub(super) rows: Range<usize>,
    pub(super) mask: Option<BooleanBuffer>,
}

impl Selection {
    pub(super) fn new(readers: &mut Readers<'_>, options: &ReadOptions) -> Result<Self> {
        let segment = readers.segment;
        let mut selection = match options.intervals.as_deref() {
            Some(wanted)
                if !wanted
                    .iter()
                    .any(|wanted| wanted.encloses(segment.interval())) =>
            {
                let sorted = segment
                    .contents
                    .ordering()
                    .first()
                    .is_some_and(|name| name == TIME_COLUMN);
                let times = readers.get(segment.time_column())?;
                let clip = if sorted { Self::search } else { Self::scan };
                clip(times, wanted).map_err(|error| in_column(error, TIME_COLUMN))?
            }
            _ => Self {
                rows: 0..segment.num_rows(),
                mask: None,
            },
        };
        if let Some(predicate) = &options.predicate
            && !selection.rows.is_empty()
        {
            let possible =
                filter::possible_rows(readers, options, predicate, selection.rows.clone())?;
            selection.mask = Some(
                selection
                    .mask
                    .map_or_else(|| possible.clone(), |mask| &mask & &possible),
            );
        }
        Ok(selection)
    }

    /// In a segment that is sorted by time, each interval is a range of rows.
    fn search(times: &mut dyn ColumnReader, wanted: &[Interval]) -> Result<Self> {
        let mut ranges = Vec::new();
        for interval in wanted {
            ranges.push(
                first_row_from(times, interval.start())?..first_row_from(times, interval.end())?,
            );
        }
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        let start = ranges.first().map_or(0, |range| range.start);
        let rows = start..ranges.iter().map(|range| range.end).max().unwrap_or(0);
        let mask = (ranges.len() > 1).then(|| {
            let mut mask = BooleanBufferBuilder::new(rows.len());
            for range in ranges {
                mask.append_n((range.start - start).saturating_sub(mask.len()), false);
                mask.append_n((range.end - start).saturating_sub(mask.len()), true);
            }
            mask.finish()
        });
        Ok(Self { rows, mask })
    }

    fn scan(times: &mut dyn ColumnReader, wanted: &[Interval]) -> Result<Self> {
        let rows = 0..times.len();
        let mut mask = BooleanBufferBuilder::new(rows.len());
        for start in rows.clone().step_by(SCAN_ROWS) {
            for &time in &read_times(times, start..rows.end.min(start + SCAN_ROWS))? {
                mask.append(wanted.iter().any(|interval| interval.contains(time)));
            }
        }
        Ok(Self {
            rows,
            mask: Some(mask.finish()),
        })
    }

    pub(super) fn count(&self) -> usize {
        self.mask
            .as_ref()
            .map_or(self.rows.len(), BooleanBuffer::count_set_bits)
    }
}

pub(super) fn read_times(
    times: &mut dyn ColumnReader,
    rows: Range<usize>,
) -> Result<ScalarBuffer<i64>> {
    let times = times.read(rows)?;
    let times = times.as_primitive_opt::<Int64Type>();
    Ok(times
        .ok_or_else(|| Error::corrupt("it does not hold longs"))?
        .values()
        .clone())
}

fn first_row_from(times: &mut dyn ColumnReader, time: i64) -> Result<usize> {
    let (mut low, mut high) = (0, times.len());
    while low < high {
        let middle = low.midpoint(high);
        if read_times(times, middle..middle + 1)?[0] < time {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    Ok(low)
}
