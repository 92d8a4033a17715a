//! Options of reads from a datasource.

use ovate_common::options::Side::Executors;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Reading",
    position: 300,
    introduction: "",

    /// The columns to read, in place of those found: `page STRING, added LONG, tags MULTI_VALUE`, a
    /// JSON object of names and types, or a Spark schema's JSON.
    SCHEMA: Option<Text> = Key::text("reader.schema")
        .sent_to(Executors).job_may_set();

    /// A JSON list of segment descriptors, read in place of the catalog's. One with
    /// `readIntervals`, as from `read --plan`, is read only within those intervals.
    SEGMENTS: Option<Text> = Key::text("reader.segments")
        .sent_to(Executors).job_may_set();

    /// The folder or URL that holds the datasource's folder, which is then read from its listing,
    /// with no catalog.
    INPUT_PATH: Option<Text> = Key::path("reader.inputPath")
        .aliases(&["input_path"]).sent_to(Executors).job_may_set();

    /// The first day or instant to read.
    START_DATE: Option<Text> = Key::text("reader.startDate")
        .aliases(&["start_date"]).sent_to(Executors).job_may_set();

    /// The first day or instant not to read.
    END_DATE: Option<Text> = Key::text("reader.endDate")
        .aliases(&["end_date"]).sent_to(Executors).job_may_set();

    /// The name of the time column in the result.
    TIMESTAMP_COLUMN: Text = Key::text("reader.timestampColumn")
        .default("__time").aliases(&["druid_timestamp"]).sent_to(Executors).job_may_set();

    /// The form of the time column: an Arrow `timestamp`, or any of `writer.timestampFormat`'s,
    /// where `auto` is `millis`.
    TIMESTAMP_FORMAT: Text = Key::text("reader.timestampFormat")
        .default("timestamp").spark_default("millis").sent_to(Executors).job_may_set();

    /// Read null as 0 or the empty string, as Druid did before 28.
    USE_DEFAULT_VALUE_FOR_NULL: bool = Key::flag("reader.useDefaultValueForNull")
        .default("false").spark_default("true").sent_to(Executors).job_may_set();

    /// Give complex values as Druid's queries do: a sketch as its estimate.
    FINALIZE: bool = Key::flag("reader.finalize")
        .default("false").sent_to(Executors).job_may_set();

    /// Give sketches in their compact form.
    USE_COMPACT_SKETCHES: bool = Key::flag("reader.useCompactSketches")
        .default("false").sent_to(Executors).job_may_set();

    /// Also read a version that lacks some of its partitions.
    ALLOW_INCOMPLETE_PARTITIONS: bool = Key::flag("reader.allowIncompletePartitions")
        .default("false").sent_to(Executors).job_may_set();

    /// Decode every row, and filter afterwards.
    DISABLE_PUSHDOWN: bool = Key::flag("reader.disablePushdown")
        .default("false").sent_to(Executors).job_may_set();

    /// Rows in one batch.
    BATCH_SIZE: u64 = Key::positive("reader.batchSize")
        .default("8192").spark_default("512").sent_to(Executors).job_may_set();
}

ovate_common::ignore_options! {
    Key::ignored("reader.deepStorageType", "each segment's load spec names its store"),
    Key::ignored("reader.vectorize", "reads are always vectorised"),
}
