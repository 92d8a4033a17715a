//! Apache Druid's segment format, to and from Arrow.

mod aggregate;
mod build;
#[allow(dead_code, unused_imports)]
mod codec;
mod column;
mod column_type;
mod container;
mod error;
mod index_spec;
mod ingest;
#[doc(hidden)]
pub mod java;
#[allow(dead_code)]
mod limits;
#[doc(hidden)]
pub mod nested;
mod predicate;
mod read;
mod schema;
mod schema_merger;
#[doc(hidden)]
pub mod sketch;
pub mod time;
mod write;

pub use arrow;

pub use aggregate::{Accumulator, Aggregator, ComplexType, Extensions};
pub use build::{BuiltSegment, SegmentBuilder};
pub use column_type::{ColumnType, DRUID_TYPE_KEY, TIME_COLUMN, time_field};
pub use container::{ByteSource, SegmentFiles, zip_folder};
pub use error::{Error, ErrorKind, Result};
pub use index_spec::{
    BitmapType, Compression, FormatVersion, IndexSpec, LongEncoding, StringEncoding,
};
pub use ingest::{Ingester, InputRows, RejectedRow, Rejects};
pub use predicate::Predicate;
pub use read::{
    Batches, ColumnReport, ProjectionReport, ReadOptions, SectionReport, Segment, SegmentReport,
};
pub use schema::{
    AggregatorSpec, DataSchema, DimensionSpec, DimensionType, DimensionsSpec, GranularitySpec,
    Layout, MultiValueHandling, TimestampSpec,
};
pub use schema_merger::SchemaMerger;
