//! Writes one segment into a folder.
#![allow(dead_code)]

use std::path::Path;

use serde_json::Value;

use crate::column::ColumnData;
use crate::time::{Granularity, Interval};
use crate::{IndexSpec, Result};

/// Everything about a segment but the values of its columns.
pub(crate) struct SegmentWriter<'a> {
    pub(crate) spec: &'a IndexSpec,
    pub(crate) interval: Interval,
    pub(crate) rows: usize,
    /// `__time` and the dimensions, in the order that the rows are sorted by.
    pub(crate) ordering: Vec<String>,
    /// The dimensions to store, without `__time`.
    pub(crate) dimensions: Vec<String>,
    pub(crate) metrics: Vec<String>,
    /// The JSON of each metric's combining aggregator.
    pub(crate) aggregators: Vec<Value>,
    pub(crate) timestamp_spec: Value,
    pub(crate) query_granularity: Granularity,
    pub(crate) rollup: bool,
}

impl SegmentWriter<'_> {
    /// Writes the segment and returns its size in bytes.
    ///
    /// `column` is asked once for `__time`, each metric and each dimension, from several threads.
    pub(crate) fn write(
        &self,
        _folder: &Path,
        _column: impl Fn(&str) -> Result<ColumnData> + Sync,
    ) -> Result<u64> {
        Err(crate::Error::unsupported("writing"))
    }
}
