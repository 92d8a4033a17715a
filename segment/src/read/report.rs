//! What a segment holds, and where its bytes go.

use serde::Serialize;
use serde_json::Value;

use crate::time::Interval;
use crate::{BitmapType, ColumnType};

/// A description of a segment, from [`Segment::inspect`](crate::Segment::inspect).
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SegmentReport {
    /// 9 or 10.
    pub format_version: u32,
    /// The interval that the segment states.
    pub interval: Interval,
    /// The number of rows.
    pub rows: usize,
    /// The size in bytes, unzipped.
    pub size: u64,
    /// The kind of bitmap in its indexes.
    pub bitmap: BitmapType,
    /// The columns that the rows are sorted by.
    pub ordering: Vec<String>,
    /// `__time`, the dimensions and the metrics.
    pub columns: Vec<ColumnReport>,
    /// Pre-aggregated copies of the rows, which reads pass over.
    pub projections: Vec<ProjectionReport>,
    /// The stored aggregators, granularity and rollup flag, if any.
    pub metadata: Option<Value>,
}

/// A description of one column.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ColumnReport {
    /// The column's name.
    pub name: String,
    /// `time`, `dimension` or `metric`.
    pub role: &'static str,
    /// Its Druid type.
    #[serde(rename = "type")]
    pub column_type: ColumnType,
    /// Whether a row can hold several strings.
    pub multi_value: bool,
    /// The size of its dictionary, if it has one.
    pub cardinality: Option<usize>,
    /// Its stored size in bytes.
    pub size: u64,
    /// What those bytes hold.
    pub sections: Vec<SectionReport>,
    /// Why it cannot be read, if it cannot.
    pub problem: Option<String>,
}

/// A part of a column, such as its dictionary.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SectionReport {
    /// What the part holds.
    pub name: String,
    /// How it is stored, in a few words.
    pub encoding: String,
    /// Its size in bytes.
    pub size: u64,
}

impl SectionReport {
    pub(crate) fn new(name: &str, encoding: impl ToString, size: usize) -> Self {
        Self {
            name: name.to_owned(),
            encoding: encoding.to_string(),
            size: size as u64,
        }
    }
}

/// A description of one projection.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ProjectionReport {
    /// The projection's name.
    pub name: String,
    /// Its number of rows.
    pub rows: u64,
    /// Its size in bytes.
    pub size: u64,
}
