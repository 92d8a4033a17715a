//! A spec's `tuningConfig`: the index spec, the partitioning, and much that only tunes Druid.

use ovate_common::Result;

use super::IngestionSpec;
use super::fields::Fields;
use crate::keys;

/// These share out Druid's memory, time and task slots.
const WITHOUT_BEARING: &[&str] = &[
    "type",
    "appendableIndexSpec",
    "awaitSegmentAvailabilityTimeoutMillis",
    "basePersistDirectory",
    "buildV9Directly",
    "chatHandlerNumRetries",
    "chatHandlerTimeout",
    "forceExtendableShardSpecs",
    "indexSpecForIntermediatePersists",
    "logParseExceptions",
    "maxAllowedLockCount",
    "maxBytesInMemory",
    "maxColumnsToMerge",
    "maxNumConcurrentSubTasks",
    "maxNumSegmentsToMerge",
    "maxNumSubTasks",
    "maxPendingPersists",
    "maxRetry",
    "maxRowsInMemory",
    "maxSavedParseExceptions",
    "maxTotalRows",
    "numPersistThreads",
    "publishTimeout",
    "pushTimeout",
    "reportParseExceptions",
    "rowFlushBoundary",
    "segmentWriteOutMediumFactory",
    "skipBytesInMemoryOverheadCheck",
    "splitHintSpec",
    "taskStatusCheckPeriodMs",
    "totalNumMergeTasks",
];

/// Druid's names for a segment's size in rows. A later one wins.
const SIZES: [&str; 4] = [
    "maxPartitionSize",
    "maxRowsPerSegment",
    "targetPartitionSize",
    "targetRowsPerSegment",
];

/// What Druid writes for a `maxParseExceptions` that was not set.
const UNLIMITED_PARSE_EXCEPTIONS: &str = "2147483647";

impl IngestionSpec {
    pub(super) fn read_tuning_config(&mut self, mut tuning: Fields) -> Result<()> {
        tuning.skip(WITHOUT_BEARING);
        self.stated_index_spec = tuning.take("indexSpec")?.unwrap_or_default();
        self.index_spec = serde_json::from_value(self.stated_index_spec.clone().into())
            .map_err(|error| tuning.wrong("indexSpec", error))?;
        if tuning
            .text("maxParseExceptions")?
            .is_some_and(|most| most != "0" && most != UNLIMITED_PARSE_EXCEPTIONS)
        {
            self.warn_idle(&tuning, "maxParseExceptions", "`writer.maxErrors`");
        }
        // Before `partitionsSpec`, its fields stood here, and perfect rollup meant hashing.
        let is_perfect = tuning.is_true("forceGuaranteedRollup")?;
        let mut partitions = tuning.object("partitionsSpec")?;
        if partitions.is_empty() {
            self.read_partitioning(&mut tuning, if is_perfect { "hashed" } else { "numbered" })?;
        } else {
            tuning.skip(&SIZES);
            tuning.skip(&["numShards", "partitionDimensions"]);
            let shard_type = match partitions.text("type")?.as_deref() {
                Some("dynamic") => "numbered",
                Some("hashed") | None => "hashed",
                Some("single_dim" | "dimension") => "single",
                Some("range") => "range",
                Some(other) => {
                    return Err(partitions.wrong(
                        "type",
                        format!(
                            "`{other}` is not supported; use dynamic, hashed, single_dim or range"
                        ),
                    ));
                }
            };
            self.read_partitioning(&mut partitions, shard_type)?;
            partitions.skip(&["maxTotalRows", "assumeGrouped"]);
            partitions.finish(&mut self.warnings)?;
        }
        tuning.finish(&mut self.warnings)
    }

    fn read_partitioning(&mut self, fields: &mut Fields, shard_type: &str) -> Result<()> {
        self.options
            .set(&keys::writer::SHARD_SPEC_TYPE, shard_type)?;
        let sizes = SIZES.map(|name| (name, keys::writer::TARGET_ROWS_PER_SEGMENT.name()));
        for (name, key) in sizes
            .into_iter()
            .chain([("numShards", keys::writer::NUM_SHARDS.name())])
        {
            // Druid writes -1 for a number that was not set.
            if let Some(number) = fields.text(name)?.filter(|number| number != "-1") {
                self.options
                    .set(key, number)
                    .map_err(|error| fields.wrong(name, error))?;
            }
        }
        let mut dimensions: Vec<String> = fields.take("partitionDimensions")?.unwrap_or_default();
        dimensions.extend(fields.text("partitionDimension")?);
        if !dimensions.is_empty() {
            self.options.set(
                &keys::writer::PARTITION_DIMENSIONS,
                serde_json::json!(dimensions).to_string(),
            )?;
        }
        match fields.text("partitionFunction")? {
            Some(name) if !name.eq_ignore_ascii_case("murmur3_32_abs") => Err(fields.wrong(
                "partitionFunction",
                format!("`{name}` is not supported; use murmur3_32_abs"),
            )),
            _ => Ok(()),
        }
    }
}
