//! What the catalog says about one segment: the `payload` of a row of `druid_segments`.
//!
//! Defined by Druid's `DataSegment`. Fields that Ovate does not know survive a read and a rewrite.

mod shard_spec;

use ovate_segment::time::{Interval, format_instant};
pub use ovate_storage::LoadSpec;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};
pub use shard_spec::ShardSpec;

/// One segment's identity, place and columns.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "Payload")]
pub struct DataSegment {
    /// The datasource.
    pub table: String,
    /// The time chunk. It holds every row, and may be wider than the file's own interval.
    pub interval: Interval,
    /// The highest version wins, compared as text.
    pub version: String,
    /// Where the files are.
    pub load_spec: LoadSpec,
    /// The dimensions' names, as far as the payload tells: it cannot hold a name with a comma.
    pub dimensions: Vec<String>,
    /// The metrics' names, with the same limit.
    pub metrics: Vec<String>,
    /// Which part of the time chunk this is.
    pub shard_spec: ShardSpec,
    /// The segment format: 9 or 10.
    pub binary_version: Option<u32>,
    /// Bytes, unzipped.
    pub size: u64,
    /// The row count, which only recent writers record.
    pub total_rows: Option<u64>,
    /// Every other field of the payload.
    pub other: Map<String, Value>,
}

impl DataSegment {
    /// The only segment of its chunk, with no columns or size yet.
    pub fn new(
        table: impl Into<String>,
        interval: Interval,
        version: impl Into<String>,
        load_spec: LoadSpec,
    ) -> Self {
        Self {
            table: table.into(),
            interval,
            version: version.into(),
            load_spec,
            dimensions: Vec::new(),
            metrics: Vec::new(),
            shard_spec: ShardSpec::default(),
            binary_version: Some(9),
            size: 0,
            total_rows: None,
            other: Map::new(),
        }
    }

    /// A segment without a file, which hides the older versions of `interval`.
    pub fn tombstone(table: &str, interval: Interval, version: &str) -> Self {
        Self {
            shard_spec: ShardSpec::tombstone(),
            size: 1,
            ..Self::new(table, interval, version, LoadSpec::new(TOMBSTONE))
        }
    }

    /// Druid's segment id.
    pub fn id(&self) -> String {
        let start = format_instant(self.interval.start());
        let end = format_instant(self.interval.end());
        let chunk = format!("{}_{start}_{end}_{}", self.table, self.version);
        match self.shard_spec.partition() {
            0 => chunk,
            partition => format!("{chunk}_{partition}"),
        }
    }

    /// Whether this hides older data and holds none.
    pub fn is_tombstone(&self) -> bool {
        self.load_spec.kind() == TOMBSTONE || self.shard_spec.kind() == TOMBSTONE
    }

    /// A copy for `reader.segments`, of which only the rows in `intervals` are read.
    #[must_use]
    pub fn with_read_intervals(&self, intervals: &[Interval]) -> Self {
        let mut copy = self.clone();
        let texts = intervals.iter().map(ToString::to_string);
        copy.other.insert(READ_INTERVALS.into(), texts.collect());
        copy
    }

    /// The times to read when this is given in `reader.segments`: those marked, or else all.
    pub fn read_intervals(&self) -> serde_json::Result<Vec<Interval>> {
        let marked = self.other.get(READ_INTERVALS);
        marked.map_or(Ok(vec![self.interval]), Vec::deserialize)
    }
}

/// Our own field, which Druid's descriptors do not have.
const READ_INTERVALS: &str = "readIntervals";

const TOMBSTONE: &str = "tombstone";

/// A [`DataSegment`] as Druid spells it.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a segment's descriptor")]
struct Payload {
    data_source: String,
    interval: Interval,
    version: String,
    #[serde(default)]
    load_spec: Option<LoadSpec>,
    #[serde(default)]
    dimensions: NameList,
    #[serde(default)]
    metrics: NameList,
    #[serde(default)]
    shard_spec: Option<ShardSpec>,
    #[serde(default)]
    binary_version: Option<u32>,
    #[serde(default)]
    size: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    total_rows: Option<u64>,
    /// Written for people; like Druid, we derive the id from the other fields.
    #[serde(default)]
    identifier: Value,
    #[serde(flatten)]
    other: Map<String, Value>,
}

impl From<Payload> for DataSegment {
    fn from(payload: Payload) -> Self {
        Self {
            table: payload.data_source,
            interval: payload.interval,
            version: payload.version,
            load_spec: payload.load_spec.unwrap_or_default(),
            dimensions: payload.dimensions.0,
            metrics: payload.metrics.0,
            shard_spec: payload.shard_spec.unwrap_or_default(),
            binary_version: payload.binary_version,
            size: payload.size,
            total_rows: payload.total_rows,
            other: payload.other,
        }
    }
}

impl Serialize for DataSegment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let segment = self.clone();
        let payload = Payload {
            data_source: segment.table,
            interval: segment.interval,
            version: segment.version,
            load_spec: Some(segment.load_spec),
            dimensions: NameList(segment.dimensions),
            metrics: NameList(segment.metrics),
            shard_spec: Some(segment.shard_spec),
            binary_version: segment.binary_version,
            size: segment.size,
            total_rows: segment.total_rows,
            identifier: self.id().into(),
            other: segment.other,
        };
        payload.serialize(serializer)
    }
}

/// Names joined by commas, unescaped. Descriptors written by hand often use an array instead.
#[derive(Default)]
struct NameList(Vec<String>);

impl Serialize for NameList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.join(","))
    }
}

impl<'de> Deserialize<'de> for NameList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected column names joined by commas")]
        enum Spelling {
            Joined(String),
            Listed(Vec<String>),
        }
        Ok(Self(match Option::deserialize(deserializer)? {
            None => Vec::new(),
            Some(Spelling::Listed(names)) => names,
            Some(Spelling::Joined(names)) => names
                .split(',')
                .filter(|name| !name.is_empty())
                .map(str::to_owned)
                .collect(),
        }))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const DAY: &str = "2024-01-01T00:00:00.000Z/2024-01-02T00:00:00.000Z";

    #[test]
    fn unknown_fields_and_shard_types_survive_a_rewrite() {
        let payload = json!({
            "dataSource": "t", "interval": DAY, "version": "v",
            "loadSpec": {"type": "oss_zip", "bucket": "b", "key": "k"},
            "dimensions": "a,b", "metrics": "",
            "shardSpec": {"type": "dim_value_set", "partitionNum": 2, "partitions": 3, "values": {"a": ["x"]}},
            "binaryVersion": 9, "size": 7,
            "identifier": "t_2024-01-01T00:00:00.000Z_2024-01-02T00:00:00.000Z_v_2",
            "lastCompactionState": {"indexSpec": null}, "projections": "p",
        });
        let segment: DataSegment = serde_json::from_value(payload.clone()).unwrap();
        assert_eq!(segment.dimensions, ["a", "b"]);
        assert_eq!(segment.shard_spec.core_partitions(), Some(3));
        assert_eq!(serde_json::to_value(&segment).unwrap(), payload);
    }

    #[test]
    fn a_missing_shard_spec_is_the_only_partition() {
        let payload =
            json!({"dataSource": "t", "interval": DAY, "version": "v", "identifier": "x"});
        let segment: DataSegment = serde_json::from_value(payload).unwrap();
        assert_eq!(segment.shard_spec, ShardSpec::numbered(0, 1));
        assert!(segment.id().ends_with("Z_v"));
    }

    #[test]
    fn rejects_a_negative_partition() {
        let spec = json!({"type": "numbered", "partitionNum": -1});
        let error = serde_json::from_value::<ShardSpec>(spec).unwrap_err();
        assert!(
            error.to_string().contains("`partitionNum` is -1"),
            "{error}"
        );
    }
}
