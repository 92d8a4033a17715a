//! Checks everything about a segment that Druid relies on.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type, UInt32Type};

use super::Segment;
use super::batches::COLUMN_BYTES;
use super::selection::read_times;
use crate::column::{ColumnReader, StoredColumn, in_column};
use crate::java::compare_doubles;
use crate::time::format_instant;
use crate::{ColumnType, Error, Result, TIME_COLUMN};

const SCAN_ROWS: usize = 8192;

pub(super) fn verify(segment: &Segment) -> Result<()> {
    let columns = segment.contents.columns.iter();
    for column in columns.filter(|column| !column.has_unknown_layout()) {
        let mut reader = segment.open_column(column)?;
        decode_all(&mut *reader).map_err(|error| in_column(error, &column.name))?;
    }
    verify_times(segment).map_err(|error| in_column(error, TIME_COLUMN))?;
    verify_order(segment)
}

fn decode_all(reader: &mut dyn ColumnReader) -> Result<()> {
    let mut start = 0;
    while start < reader.len() {
        let rows = start..reader.len().min(start + SCAN_ROWS);
        let end = start + reader.rows_within(rows, COLUMN_BYTES)?.max(1);
        reader.read(start..end)?;
        start = end;
    }
    reader.verify()
}

fn verify_times(segment: &Segment) -> Result<()> {
    let (interval, rows) = (segment.interval(), segment.num_rows());
    let mut reader = segment.open_column(segment.time_column())?;
    for start in (0..rows).step_by(SCAN_ROWS) {
        let times = read_times(&mut *reader, start..rows.min(start + SCAN_ROWS))?;
        if let Some(offset) = times.iter().position(|&time| !interval.contains(time)) {
            let (row, time) = (start + offset, format_instant(times[offset]));
            return Err(Error::corrupt(format!(
                "row {row} has the time {time}, outside {interval}"
            )));
        }
    }
    Ok(())
}

/// Checks the stated order as far as the first column of lists or JSON, for which Druid's own order
/// depends on how the rows were merged.
fn verify_order(segment: &Segment) -> Result<()> {
    let ordering = segment.contents.ordering();
    let keys = ordering
        .iter()
        .filter_map(|name| segment.column(name))
        .filter(|key| !key.is_null());
    let mut readers = Vec::new();
    for key in keys.take_while(|key| has_plain_order(key)) {
        readers.push((&key.name, segment.open_column(key)?));
    }
    let rows = segment.num_rows();
    for start in (0..rows.saturating_sub(1)).step_by(SCAN_ROWS) {
        let window = start..rows.min(start + SCAN_ROWS + 1);
        // The rows that no column so far has put before the next one.
        let mut tied = Vec::from_iter(0..window.len() - 1);
        for (name, reader) in &mut readers {
            let keys =
                read_keys(&mut **reader, window.clone()).map_err(|error| in_column(error, name))?;
            if let Some(row) = tied
                .iter()
                .find(|&&row| compare_with_next(&keys, row).is_gt())
            {
                let (first, second) = (start + row, start + row + 1);
                return Err(in_column(
                    Error::corrupt(format!("rows {first} and {second} are out of order")),
                    name,
                ));
            }
            tied.retain(|&row| compare_with_next(&keys, row).is_eq());
            if tied.is_empty() {
                break;
            }
        }
    }
    Ok(())
}

fn has_plain_order(column: &StoredColumn) -> bool {
    let scalar = column.column_type.is_numeric() || column.column_type == ColumnType::String;
    scalar && !column.is_multi_value() && !column.descriptor.is_nested()
}

/// Ids stand in for strings, since the dictionary is in order.
fn read_keys(reader: &mut dyn ColumnReader, rows: Range<usize>) -> Result<ArrayRef> {
    match reader.as_strings() {
        Some(strings) => Ok(Arc::new(UInt32Array::from(strings.ids(rows)?))),
        None => reader.read(rows),
    }
}

fn compare_with_next(keys: &dyn Array, row: usize) -> Ordering {
    let rows = [row, row + 1];
    let [valid, next_valid] = rows.map(|row| keys.is_valid(row));
    if !(valid && next_valid) {
        return valid.cmp(&next_valid);
    }
    let [key, next] = match keys.data_type() {
        DataType::Float32 => {
            rows.map(|row| f64::from(keys.as_primitive::<Float32Type>().value(row)))
        }
        DataType::Float64 => rows.map(|row| keys.as_primitive::<Float64Type>().value(row)),
        DataType::UInt32 => rows.map(|row| f64::from(keys.as_primitive::<UInt32Type>().value(row))),
        _ => {
            let longs = keys.as_primitive::<Int64Type>();
            return longs.value(row).cmp(&longs.value(row + 1));
        }
    };
    compare_doubles(key, next)
}
