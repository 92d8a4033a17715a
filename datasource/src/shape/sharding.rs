//! How the time chunks of a datasource are divided into segments.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::WriteSpec;
use crate::descriptor::DataSegment;
use crate::settings::Partitioning;

/// The shard type of a [`Shape`](super::Shape), and the size of its shards.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Sharding {
    /// The registered name of the shard spec type.
    pub shard_type: String,
    /// The dimensions that place a row.
    pub dimensions: Vec<String>,
    /// The shards in each chunk.
    pub num_shards: Option<u32>,
    /// The rows in one segment.
    pub target_rows: Option<u64>,
    /// Whether the two numbers were asked for. If not, they are what the segments came to.
    pub is_stated: bool,
}

impl Sharding {
    /// The sharding of a segment's time chunk. `spec` comes from its write's record.
    pub fn of_segment(segment: &DataSegment, spec: Option<&WriteSpec>) -> Self {
        let shard = &segment.shard_spec;
        let shard_type = match shard.kind() {
            "none" | "numbered_overwrite" => "numbered",
            other => other,
        };
        if let Some(spec) =
            spec.filter(|it| it.sharding.shard_type.eq_ignore_ascii_case(shard_type))
        {
            return spec.sharding.clone();
        }
        let dimensions = ["partitionDimensions", "dimensions", "dimension"];
        let dimensions = match dimensions.iter().find_map(|key| shard.get(key)) {
            Some(Value::String(name)) => vec![name.clone()],
            Some(names) => Vec::deserialize(names).unwrap_or_default(),
            None => Vec::new(),
        };
        let mut sharding = Self {
            shard_type: shard_type.to_owned(),
            dimensions,
            ..Self::default()
        };
        let compacted = segment.other.get("lastCompactionState");
        if let Some(stated) = compacted.and_then(|it| it["partitionsSpec"].as_object()) {
            let number = |key: &str| stated.get(key)?.as_u64().filter(|it| *it > 0);
            sharding.num_shards = number("numShards").and_then(|it| it.try_into().ok());
            sharding.target_rows = number("targetRowsPerSegment")
                .or(number("maxRowsPerSegment"))
                .filter(|it| *it < i32::MAX as u64);
            sharding.is_stated = true;
        } else if shard_type == "hashed" {
            sharding.num_shards = Some(shard.hash_bucket().1).filter(|it| *it > 0);
        } else if matches!(shard_type, "single" | "range") && shard.core_partitions() > Some(1) {
            sharding.target_rows = segment.total_rows.filter(|it| *it > 0);
        }
        sharding
    }

    pub(super) fn of_write(partitioning: &Partitioning) -> Self {
        Self {
            shard_type: partitioning.shard_type.clone(),
            dimensions: partitioning.dimensions.clone(),
            num_shards: partitioning.num_shards,
            target_rows: Some(partitioning.target_rows),
            is_stated: true,
        }
    }

    /// Whether rows are placed by the same rule, however large the shards are.
    pub(super) fn places_like(&self, other: &Self) -> bool {
        self.shard_type.eq_ignore_ascii_case(&other.shard_type)
            && self.dimensions == other.dimensions
    }

    /// The sharding that serves for all of `found`, which has the newest first.
    ///
    /// Druid appends numbered shards to chunks of any type, so another type wins over them.
    pub(super) fn common(found: &[&Self]) -> Option<Self> {
        let chosen = found.iter().find(|it| it.shard_type != "numbered");
        let mut chosen = (**chosen.or(found.first())?).clone();
        let alike: Vec<_> = found.iter().filter(|it| it.places_like(&chosen)).collect();
        if !chosen.is_stated {
            let count = chosen.num_shards;
            chosen.num_shards = count.filter(|_| alike.iter().all(|it| it.num_shards == count));
            chosen.target_rows = alike.iter().filter_map(|it| it.target_rows).max();
        }
        Some(chosen)
    }
}

/// Such as "range by country, city".
impl fmt::Display for Sharding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shard_type)?;
        match self.dimensions.is_empty() {
            true => Ok(()),
            false => write!(f, " by {}", self.dimensions.join(", ")),
        }
    }
}
