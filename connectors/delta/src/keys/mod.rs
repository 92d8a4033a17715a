//! Options of Delta Lake tables.

pub mod dynamo_db;

use ovate_common::options::Side::Executors;
use ovate_common::options::{List, Text};

ovate_common::declare_options! {
    title: "Delta Lake",
    position: 800,
    introduction: "See [Delta Lake](delta.md).",

    /// The version to read. By default, the latest.
    VERSION: Option<u64> = Key::count("delta.version")
        .aliases(&["delta.versionAsOf", "versionAsOf"]).sent_to(Executors).job_may_set();

    /// Read the last version that was committed by this instant.
    TIMESTAMP: Option<Text> = Key::text("delta.timestamp")
        .aliases(&["delta.timestampAsOf", "timestampAsOf"]).sent_to(Executors).job_may_set();

    /// The columns that a new table is partitioned by.
    PARTITION_BY: List = Key::list("delta.partitionBy")
        .aliases(&["partitionBy"]).sent_to(Executors).job_may_set();

    /// Add the columns that the table lacks.
    MERGE_SCHEMA: bool = Key::flag("delta.mergeSchema")
        .default("false").aliases(&["mergeSchema"]).sent_to(Executors).job_may_set();

    /// Let an overwrite replace the table's columns and partitioning too.
    OVERWRITE_SCHEMA: bool = Key::flag("delta.overwriteSchema")
        .default("false").aliases(&["overwriteSchema"]).sent_to(Executors).job_may_set();

    /// What prevents conflicting commits on S3: `native` conditional writes, or `dynamodb`, also by
    /// the name of Delta's class. By default DynamoDB, if any of its options is given.
    LOG_STORE: Option<Text> = Key::text("delta.logStore")
        .aliases(&[
            "spark.delta.logStore.s3.impl",
            "spark.delta.logStore.s3a.impl",
            "spark.delta.logStore.s3n.impl",
            "spark.delta.logStore.class",
        ])
        .sent_to(Executors);
}
