//! How a time chunk is split into segments, and which of them a query can skip.
//!
//! A write lays out each chunk's [`Buckets`] on the coordinator, places rows into them on the
//! executors, and turns the buckets that got rows into shard specs.

mod columns;
mod domain;
mod hashed;
mod numbered;
mod partition_map;
mod range;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, SchemaRef};
pub use domain::Domain;
use ovate_common::{Error, Registry, Result, nearest};
pub use partition_map::PartitionMapEntry;
use serde::{Deserialize, Serialize};

use crate::descriptor::ShardSpec;

/// The shard types of this process, by the `type` of their specs.
pub type ShardTypes = Registry<dyn ShardType>;

/// `numbered`, `linear`, `hashed`, `single` and `range`.
pub fn builtin() -> ShardTypes {
    let mut types = ShardTypes::new("shard spec type");
    types.register("numbered", Arc::new(numbered::Numbered));
    types.register("linear", Arc::new(numbered::Linear));
    types.register("hashed", Arc::new(hashed::Hashed));
    types.register("single", Arc::new(range::Ranges::Single));
    types.register("range", Arc::new(range::Ranges::Tuple));
    types
}

/// A way to split a time chunk. Register it on the coordinator and on the executors.
///
/// Only [`specs`](Self::specs) is required. The defaults spread rows evenly, keep together those
/// that roll up, and never prune.
pub trait ShardType: Send + Sync {
    /// Checks the request, and says what [`lay_out`](Self::lay_out) must know about each chunk.
    fn survey(&self, request: &ShardRequest) -> Result<Survey> {
        request.partition_fields()?;
        Ok(Survey::Nothing)
    }

    /// Chooses one chunk's buckets.
    fn lay_out(&self, request: &ShardRequest, _chunk: &ChunkSurvey) -> Result<Buckets> {
        let count = request.num_shards.unwrap_or(1);
        Ok(Buckets::new(count, request.key_dimensions()))
    }

    /// The bucket of each row of one chunk. Rows are as stored: `__time` is already truncated.
    fn place(&self, buckets: &Buckets, rows: &RecordBatch) -> Result<Vec<u32>> {
        numbered::spread(buckets, rows)
    }

    /// The specs of a complete set, numbered from 0 without gaps.
    ///
    /// `filled` has the bucket of each segment, ascending. It lacks the empty buckets, and repeats
    /// one that was cut into several segments.
    fn specs(&self, buckets: &Buckets, filled: &[u32]) -> Vec<ShardSpec>;

    /// The spec that one entry of `writer.partitionMap` describes.
    fn spec_from_map(&self, _entry: &PartitionMapEntry) -> Result<ShardSpec> {
        Err(Error::usage(
            "this shard spec type does not take `writer.partitionMap`",
        ))
    }

    /// False only if the segment holds no row inside `domain`.
    fn may_hold(&self, _spec: &ShardSpec, _domain: &Domain) -> bool {
        true
    }

    /// The columns that [`first_misplaced`](Self::first_misplaced) looks at.
    fn checked_columns(&self, _spec: &ShardSpec) -> Vec<String> {
        Vec::new()
    }

    /// The first row that does not belong under `spec`. An absent column counts as null.
    fn first_misplaced(&self, _spec: &ShardSpec, _rows: &RecordBatch) -> Result<Option<usize>> {
        Ok(None)
    }
}

/// How the user wants a write to be split.
#[derive(Debug, Clone)]
pub struct ShardRequest {
    /// The columns as they are stored.
    pub schema: SchemaRef,
    /// Which of them are dimensions.
    pub dimensions: Vec<String>,
    /// `writer.partitionDimensions`.
    pub partition_dimensions: Vec<String>,
    /// `writer.numShards`.
    pub num_shards: Option<u32>,
    /// `writer.targetRowsPerSegment`.
    pub target_rows: u64,
}

impl ShardRequest {
    /// The partition dimensions' fields, or an error if one is not a dimension.
    pub fn partition_fields(&self) -> Result<Vec<&Field>> {
        let field = |name: &String| match self.schema.field_with_name(name) {
            Ok(field) if self.dimensions.contains(name) => Ok(field),
            _ => {
                let hint = match nearest(name, self.dimensions.iter().map(String::as_str)) {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => format!("the dimensions are {}", self.dimensions.join(", ")),
                };
                Err(Error::usage(format!(
                    "rows cannot be partitioned by `{name}`, which is not a dimension; {hint}"
                )))
            }
        };
        self.partition_dimensions.iter().map(field).collect()
    }

    /// How many buckets a chunk of `rows` rows gets.
    pub fn bucket_count(&self, rows: u64) -> u32 {
        let by_size = rows.div_ceil(self.target_rows.max(1));
        let by_size = u32::try_from(by_size).unwrap_or(u32::MAX);
        self.num_shards.unwrap_or(by_size).max(1)
    }

    /// The partition dimensions or, if there are none, all that can be hashed. JSON cannot: values
    /// that roll up together may be spelt differently.
    fn key_dimensions(&self) -> Vec<String> {
        if !self.partition_dimensions.is_empty() {
            return self.partition_dimensions.clone();
        }
        let fields = self.schema.fields().iter();
        fields
            .filter(|field| self.dimensions.contains(field.name()) && columns::is_hashable(field))
            .map(|field| field.name().clone())
            .collect()
    }
}

/// What must be known about a chunk before it is laid out. All but the first cost a pass over the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Survey {
    /// Nothing: every chunk is laid out alike.
    Nothing,
    /// Its row count.
    RowCount,
    /// Its row count, and a sample of its partition dimensions.
    Sample,
}

/// What was learnt about one chunk.
#[derive(Debug, Clone, Default)]
pub struct ChunkSurvey {
    /// How many rows it has.
    pub rows: u64,
    /// Rows picked evenly from it, with at least the partition dimensions.
    pub sample: Vec<RecordBatch>,
}

/// One chunk's buckets. They travel from the coordinator to the executors.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Buckets {
    /// How many there are; at least one.
    pub count: u32,
    /// The dimensions that decide a row's bucket.
    pub dimensions: Vec<String>,
    /// Whatever else the shard type needs, such as range boundaries.
    pub details: serde_json::Value,
}

impl Buckets {
    /// Buckets with no further details.
    pub fn new(count: u32, dimensions: Vec<String>) -> Self {
        Self {
            count: count.max(1),
            dimensions,
            details: serde_json::Value::Null,
        }
    }
}

/// The strings of a JSON array in a shard spec.
fn names(list: Option<&serde_json::Value>) -> Vec<String> {
    let items = list.and_then(|list| list.as_array()).into_iter().flatten();
    items
        .filter_map(|item| Some(item.as_str()?.to_owned()))
        .collect()
}
