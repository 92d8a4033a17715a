//! The traits that plugins implement, and the types in their signatures.

pub use async_trait::async_trait;
pub use ovate_common::options::Options;
pub use ovate_common::provider::{AsyncConfigProvider, ConfigProvider};
pub use ovate_common::{Error, ErrorKind, Result};
pub use ovate_datasource::catalog::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Dialect, MetadataConnector,
    Parameter, Row, Target,
};
pub use ovate_datasource::descriptor::{LoadSpec, ShardSpec};
pub use ovate_datasource::shard::{
    Buckets, ChunkSurvey, Domain, PartitionMapEntry, ShardRequest, ShardType, Survey,
};
/// Aggregators and complex types belong to the segment format, and use its `Error`.
pub use ovate_segment as segment;
pub use ovate_storage::{
    DeepStorage, Location, PathLayout, SegmentConventions, Store, StoreSettings,
};
pub use {object_store, serde_json};
