//! Which part of its time chunk a segment is.
//!
//! | `type` | Its number | Size of the core set |
//! |---|---|---|
//! | `none` | always 0 | |
//! | `linear` | `partitionNum` | |
//! | `numbered`, `hashed`, `tombstone` | `partitionNum` | `partitions` |
//! | `single`, `range` | `partitionNum` | `numCorePartitions`; absent or -1 if unknown |
//! | `numbered_overwrite` | `partitionId` | |
//!
//! Defined by the subclasses of Druid's `ShardSpec`. A type from an extension is read by whichever
//! of these fields it has.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::TOMBSTONE;

const PARTITION: &str = "partitionNum";
const CORE_FIELDS: [&str; 2] = ["partitions", "numCorePartitions"];
const COUNTING_FIELDS: [&str; 7] = [
    PARTITION,
    "partitions",
    "partitionId",
    "startRootPartitionId",
    "endRootPartitionId",
    "minorVersion",
    "atomicUpdateGroupSize",
];

/// A shard spec of any type, with every field that it came with.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub struct ShardSpec(Map<String, Value>);

impl ShardSpec {
    /// A shard spec with only its `type` and `partitionNum`.
    pub fn new(kind: &str, partition: u32) -> Self {
        Self(Map::new())
            .with("type", kind)
            .with(PARTITION, partition)
    }

    /// Partition `partition` of a set that is complete once the first `core` exist.
    pub fn numbered(partition: u32, core: u32) -> Self {
        Self::new("numbered", partition).with("partitions", core)
    }

    pub(super) fn tombstone() -> Self {
        Self::new(TOMBSTONE, 0).with("partitions", 0)
    }

    /// Sets a field.
    #[must_use]
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.0.insert(field.to_owned(), value.into());
        self
    }

    /// The `type`.
    pub fn kind(&self) -> &str {
        self.get("type").and_then(Value::as_str).unwrap_or_default()
    }

    /// A field, unless it is absent or null.
    pub fn get(&self, field: &str) -> Option<&Value> {
        self.0.get(field).filter(|value| !value.is_null())
    }

    /// A field that counts something. Like Druid, this takes digits in a string too.
    pub fn number(&self, field: &str) -> Option<u32> {
        match self.get(field)? {
            Value::String(digits) => digits.parse().ok(),
            value => value.as_u64()?.try_into().ok(),
        }
    }

    /// The number that ends the segment's id.
    pub fn partition(&self) -> u32 {
        match self.kind() {
            "none" | TOMBSTONE => None,
            "numbered_overwrite" => self.number("partitionId"),
            _ => self.number(PARTITION),
        }
        .unwrap_or(0)
    }

    /// How many partitions must exist before any is visible. `None` for old range shards, whose
    /// boundaries have to join up instead.
    pub fn core_partitions(&self) -> Option<u32> {
        let stated = CORE_FIELDS.iter().find_map(|field| self.number(field));
        match self.kind() {
            "single" | "range" => self.number("numCorePartitions"),
            _ => stated.or(Some(0)),
        }
    }

    /// The same bucket or range, as another member of another set.
    #[must_use]
    pub fn renumbered(&self, partition: u32, core: u32) -> Self {
        let core_field = match self.kind() {
            "none" => return Self::numbered(partition, core),
            "numbered" | "hashed" => Some("partitions"),
            "single" | "range" => Some("numCorePartitions"),
            _ => CORE_FIELDS.into_iter().find(|f| self.0.contains_key(*f)),
        };
        let mut spec = self.clone();
        if self.kind() == "hashed" {
            // These default to the two numbers that are about to change.
            let (bucket, buckets) = self.hash_bucket();
            spec = spec.with("bucketId", bucket).with("numBuckets", buckets);
        }
        if let Some(field) = core_field {
            spec = spec.with(field, core);
        }
        spec.with(PARTITION, partition)
    }

    /// A hashed shard's bucket, and how many buckets there are.
    pub(crate) fn hash_bucket(&self) -> (u32, u32) {
        let bucket = self.number("bucketId").unwrap_or(self.partition());
        let buckets = self.number("numBuckets").or(self.core_partitions());
        (bucket, buckets.unwrap_or(0))
    }
}

impl Default for ShardSpec {
    fn default() -> Self {
        Self::numbered(0, 1)
    }
}

impl TryFrom<Map<String, Value>> for ShardSpec {
    type Error = String;

    fn try_from(fields: Map<String, Value>) -> Result<Self, String> {
        let spec = Self(fields);
        if spec.kind().is_empty() {
            return Err("the shard spec has no `type`".to_owned());
        }
        for field in COUNTING_FIELDS {
            if let (Some(value), None) = (spec.get(field), spec.number(field)) {
                return Err(format!(
                    "the shard spec's `{field}` is {value}, not a whole number from 0"
                ));
            }
        }
        Ok(spec)
    }
}
