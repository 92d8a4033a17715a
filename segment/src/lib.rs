//! Apache Druid's segment format, to and from Arrow.
//!
//! [`Segment`] reads a segment. To write one, resolve a [`DataSchema`] against the input's columns,
//! pass the rows through an [`Ingester`], and give each time chunk's rows to a [`SegmentBuilder`].
//! All of it blocks, and parallel work runs on rayon's global pool.
//!
//! ```
//! use ovate_segment::arrow::{array::record_batch, datatypes as arrow_schema};
//! use ovate_segment::*;
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let temporary = tempfile::tempdir()?;
//! # let folder = temporary.path().to_owned();
//! let edits = record_batch!(
//!     ("ts", Utf8, ["2024-02-29T10:15:00Z", "2024-02-29T10:20:00Z", "2024-02-29T10:45:00Z"]),
//!     ("page", Utf8, ["Oak", "Ash", "Oak"]),
//!     ("added", Int64, [5, 1, 7])
//! )?;
//! let schema: DataSchema = serde_json::from_str(r#"{
//!     "timestampSpec": {"column": "ts"},
//!     "metricsSpec": [{"type": "longSum", "name": "added", "fieldName": "added"}],
//!     "granularitySpec": {"queryGranularity": "hour"}
//! }"#)?;
//! let extensions = Extensions::builtin();
//! let layout = schema.resolve(&edits.schema(), &extensions.stored_types())?;
//!
//! // Write.
//! let mut ingester = Ingester::new(&layout, &extensions)?;
//! assert!(ingester.push(&edits)?.bad_rows.is_empty());
//! let mut builder = SegmentBuilder::new(&layout, &extensions, "2024-02-29/2024-03-01".parse()?)?;
//! for rows in ingester.finish()? {
//!     builder.push(&rows)?;
//! }
//! builder.finish(&IndexSpec::default(), 5_000_000, || Ok(folder.clone()))?;
//!
//! // Read.
//! let segment = Segment::open(&folder)?;
//! let expected = record_batch!(("page", Utf8, ["Ash", "Oak"]), ("added", Int64, [1, 12]))?;
//! let batches = segment.read(&ReadOptions::new(expected.schema()))?;
//! assert_eq!(batches.collect::<Result<Vec<_>>>()?, [expected]);
//! # Ok(())
//! # }
//! ```

mod aggregate;
mod build;
mod codec;
mod column;
mod column_type;
mod container;
mod error;
mod index_spec;
mod ingest;
#[doc(hidden)]
pub mod java;
mod limits;
#[doc(hidden)]
pub mod nested;
mod predicate;
mod read;
#[doc(hidden)]
pub mod registry;
mod schema;
mod schema_merger;
#[doc(hidden)]
pub mod sketch;
pub mod time;
mod write;

pub use arrow;

pub use aggregate::{Accumulator, Aggregator, ComplexType, Extensions};
pub use build::{BuiltSegment, SegmentBuilder};
pub use column_type::{
    ColumnType, DRUID_AGGREGATOR_KEY, DRUID_SHAPE_KEY, DRUID_TYPE_KEY, TIME_COLUMN, time_field,
};
pub use container::{ByteSource, SegmentFiles, zip_folder};
pub use error::{Error, ErrorKind, Result};
pub use index_spec::{
    BitmapType, Compression, FormatVersion, IndexSpec, LongEncoding, StringEncoding,
};
pub use ingest::{Ingester, InputRows, RejectedRow, Rejects};
pub use predicate::Predicate;
#[doc(hidden)]
pub use read::stored;
pub use read::{
    Batches, ColumnReport, ProjectionReport, ReadOptions, SectionReport, Segment, SegmentReport,
    unreadable_columns,
};
pub use schema::{
    AggregatorSpec, DataSchema, DimensionSpec, DimensionType, DimensionsSpec, GranularitySpec,
    InputFormat, Layout, MultiValueHandling, TimestampSpec,
};
pub use schema_merger::SchemaMerger;
