//! Options of writes to a datasource.

use ovate_common::options::Side::Executors;
use ovate_common::options::{List, Text};

ovate_common::declare_options! {
    title: "Writing",
    position: 420,
    introduction: "An option wins over the same setting in a `--spec`. A spec keeps Druid's \
        defaults for what neither gives.",

    /// An append, a rewrite of a datasource from itself, and a write of an export take the
    /// [shape](shape.md) that the options leave open. False also turns off the checks of a changed
    /// shape.
    INHERIT: bool = Key::flag("writer.inherit").default("true").sent_to(Executors).job_may_set();

    /// The datasource whose [shape](shape.md) the write takes, where the options leave it open.
    LIKE: Option<Text> = Key::text("writer.like").sent_to(Executors).job_may_set();

    /// The input column with each row's time. By default `ts`, else the only one of `__time`,
    /// `timestamp` and `time`.
    TIMESTAMP_COLUMN: Option<Text> = Key::text("writer.timestampColumn")
        .spark_default("ts").sent_to(Executors).job_may_set();

    /// `auto`, `iso`, `posix`, `millis`, `micro`, `nano`, `ruby`, or a Joda pattern.
    TIMESTAMP_FORMAT: Text = Key::text("writer.timestampFormat")
        .default("auto").sent_to(Executors).job_may_set();

    /// A list of columns, or Druid's JSON list of dimension schemas. By default, every column that
    /// is not the time or a metric's input.
    DIMENSIONS: List = Key::list("writer.dimensions")
        .sent_to(Executors).job_may_set();

    /// Columns to leave out when `writer.dimensions` is not given.
    EXCLUDED_DIMENSIONS: List = Key::list("writer.excludedDimensions")
        .sent_to(Executors).job_may_set();

    /// Druid's `metricsSpec`: a JSON list of aggregators.
    METRICS: Option<Text> = Key::text("writer.metrics")
        .sent_to(Executors).job_may_set();

    /// The time chunks: a name, an ISO period, or Druid's JSON.
    SEGMENT_GRANULARITY: Text = Key::text("writer.segmentGranularity")
        .default("day").spark_default("all").sent_to(Executors).job_may_set();

    /// What each row's time is truncated to.
    QUERY_GRANULARITY: Text = Key::text("writer.queryGranularity")
        .default("none").sent_to(Executors).job_may_set();

    /// Merge rows with equal time and dimensions. By default, only when there are metrics.
    ROLL_UP_SEGMENTS: Option<bool> = Key::flag("writer.rollUpSegments")
        .spark_default("true").sent_to(Executors).job_may_set();

    /// Store null as Druid did before 28: as 0, or the same as the empty string.
    USE_DEFAULT_VALUE_FOR_NULL: bool = Key::flag("writer.useDefaultValueForNull")
        .default("false").spark_default("true").sent_to(Executors).job_may_set();

    /// Store sketches in their compact form.
    USE_COMPACT_SKETCHES: bool = Key::flag("writer.useCompactSketches")
        .default("false").sent_to(Executors).job_may_set();

    /// The segment format.
    FORMAT_VERSION: u64 = Key::number("writer.formatVersion", 9, 10)
        .default("9").sent_to(Executors).job_may_set();

    /// The segments' version. By default, the job's start as an ISO instant.
    /// It must not sort above the present instant, or Druid cannot write after it.
    VERSION: Option<Text> = Key::text("writer.version")
        .aliases(&["version"]).sent_to(Executors).job_may_set();

    /// `numbered`, `linear`, `hashed`, `single`, `range`, or a registered type.
    SHARD_SPEC_TYPE: Text = Key::text("writer.shardSpecType")
        .default("numbered").sent_to(Executors).job_may_set();

    /// The dimensions that place a row in a `hashed`, `single` or `range` shard.
    PARTITION_DIMENSIONS: List = Key::list("writer.partitionDimensions")
        .sent_to(Executors).job_may_set();

    /// Shards in each time chunk. By default, as many as its rows need.
    NUM_SHARDS: Option<u64> = Key::positive("writer.numShards")
        .sent_to(Executors).job_may_set();

    /// Rows in one segment.
    TARGET_ROWS_PER_SEGMENT: u64 = Key::positive("writer.targetRowsPerSegment")
        .default("5000000").sent_to(Executors).job_may_set();

    /// A JSON object from the number of each input file, or in PySpark each partition, to the
    /// fields of its shard spec.
    PARTITION_MAP: Option<Text> = Key::text("writer.partitionMap")
        .aliases(&["partitionMap"]).sent_to(Executors).job_may_set();

    /// Renumber each chunk's partitions from 0. By default, only without `writer.partitionMap`.
    RATIONALIZE_SEGMENTS: Option<bool> = Key::flag("writer.rationalizeSegments")
        .sent_to(Executors).job_may_set();

    /// Rows that one segment holds in memory before they spill to disk. By default, as many as
    /// `--memory` allows.
    ROWS_PER_PERSIST: Option<u64> = Key::positive("writer.rowsPerPersist")
        .spark_default("2000000").sent_to(Executors).job_may_set();

    /// How many bad rows to report, save and leave out before the job fails.
    MAX_ERRORS: u64 = Key::count("writer.maxErrors")
        .default("0").sent_to(Executors).job_may_set();

    /// The file in which bad rows are saved.
    ERRORS_FILE: Option<Text> = Key::path("writer.errorsFile")
        .sent_to(Executors).job_may_set();

    /// Store each segment as one `index.zip`. By default, everywhere but on local storage.
    ZIP: Option<bool> = Key::flag("writer.zip")
        .sent_to(Executors).job_may_set();
}
