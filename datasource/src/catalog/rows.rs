//! Turns the rows of Druid's tables into descriptors, pending ids and locks.

use std::borrow::Cow;

use ovate_common::{Error, Result};
use ovate_segment::time::{Interval, parse_instant};
use serde::de::DeserializeOwned;

use super::Row;
use crate::descriptor::DataSegment;
use crate::publication::{PendingSegment, TaskLock};

const ID: usize = 0;
const DATASOURCE: usize = 1;
const START: usize = 2;
const END: usize = 3;
const PAYLOAD: usize = 4;
const USED_MARK: usize = 5;

/// A datasource's segments, as one snapshot of the catalog has them.
#[derive(Debug, Clone, Default)]
pub struct Segments {
    /// Those that Druid serves, unless they are overshadowed or incomplete.
    pub used: Vec<DataSegment>,
    /// Those that are marked unused. Their files may still exist.
    pub unused: Vec<DataSegment>,
}

pub(super) fn segments(rows: Vec<Row>, table: &str, interval: Interval) -> Result<Segments> {
    let mut segments = Segments::default();
    for row in rows
        .into_iter()
        .filter(|row| is_wanted(row, table, interval))
    {
        let segment: DataSegment = payload(&row, PAYLOAD, "segment")?;
        if segment.interval.overlaps(interval) {
            match bytes(&row, USED_MARK) {
                b"u" => segments.used.push(segment),
                _ => segments.unused.push(segment),
            }
        }
    }
    Ok(segments)
}

pub(super) fn pending(
    rows: &[Row],
    table: &str,
    interval: Interval,
) -> Result<Vec<PendingSegment>> {
    let wanted = rows.iter().filter(|row| is_wanted(row, table, interval));
    wanted
        .map(|row| payload(row, PAYLOAD, "pending segment"))
        .collect()
}

pub(super) fn locks(rows: &[Row], unconfirmed_in: Option<&str>) -> Result<Vec<TaskLock>> {
    const LOCK_PAYLOAD: usize = 1;
    let lock = |row: &Row| {
        let task = text(row, ID).into_owned();
        Ok(TaskLock {
            task,
            unconfirmed_in: unconfirmed_in.map(Into::into),
            ..payload(row, LOCK_PAYLOAD, "the lock of task")?
        })
    };
    rows.iter()
        .filter(|row| !bytes(row, LOCK_PAYLOAD).is_empty())
        .map(lock)
        .collect()
}

/// SQL compares times only roughly, and may ignore a name's case or trailing spaces.
fn is_wanted(row: &Row, table: &str, interval: Interval) -> bool {
    let instant = |column| parse_instant(&text(row, column)).ok();
    text(row, DATASOURCE) == table
        && instant(START).is_none_or(|start| start < interval.end())
        && instant(END).is_none_or(|end| end > interval.start())
}

/// Does not quote the JSON parser on what it found: a load spec may hold a credential.
fn payload<T: DeserializeOwned>(row: &Row, column: usize, what: &str) -> Result<T> {
    serde_json::from_slice(bytes(row, column)).map_err(|error| {
        let complaint = error.to_string();
        let fault = match complaint.rsplit_once(", expected ") {
            Some((_, wanted)) => format!("expected {wanted}"),
            None => complaint,
        };
        Error::failed(format!(
            "{what} `{}` has a malformed payload: {fault}; fix or delete that row",
            text(row, ID)
        ))
    })
}

fn bytes(row: &Row, column: usize) -> &[u8] {
    row.get(column)
        .and_then(Option::as_deref)
        .unwrap_or_default()
}

pub(super) fn text(row: &Row, column: usize) -> Cow<'_, str> {
    String::from_utf8_lossy(bytes(row, column))
}
