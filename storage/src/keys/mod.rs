//! Options of deep storage: here those of every store, and a module for each kind.

pub mod allow;
pub mod azure;
pub mod compatible;
pub mod google;
pub mod hdfs;
pub mod s3;

use ovate_common::options::Side::Executors;
use ovate_common::options::{List, Seconds, Text};

ovate_common::declare_options! {
    title: "Storage",
    position: 500,
    introduction: "See [storage](storage.md). Hadoop's keys, here and below, may begin with \
        `spark.hadoop.`.",

    /// Where segments go: `local`, `s3`, `google`, `azure`, `hdfs`, or a registered store.
    DEEP_STORAGE_TYPE: Text = Key::text("writer.deepStorageType")
        .default("local").aliases(&["deepStorageType"]).sent_to(Executors);

    /// Where segments go on local storage. With the embedded catalog, `segments/` in the warehouse.
    LOCAL_STORAGE_DIRECTORY: Text = Key::path("local.storageDirectory")
        .default("/tmp/druid/localStorage")
        .aliases(&["writer.storageDirectory", "storageDirectory"]).sent_to(Executors);

    /// Where a copy of deep storage now lives: `OLD=NEW` pairs of paths or URLs with commas
    /// between, or a JSON object.
    PREFIX_MAP: List = Key::list("storage.prefixMap")
        .sent_to(Executors);

    /// Take what the options lack from each cloud's environment variables, profiles and machine
    /// roles.
    DISCOVER_CREDENTIALS: bool = Key::flag("storage.discoverCredentials")
        .default("true").sent_to(Executors);

    /// Also take storage settings from `core-site.xml` in `$HADOOP_CONF_DIR` and
    /// `spark-defaults.conf` in `$SPARK_CONF_DIR` or `$SPARK_HOME/conf`.
    USE_SPARK_CONF: bool = Key::flag("reader.useSparkConfForDeepStorage")
        .default("false").sent_to(Executors);

    /// How often a throttled or broken request is retried.
    MAX_RETRIES: u64 = Key::count("storage.maxRetries")
        .default("10").sent_to(Executors);

    /// How long one request may take.
    TIMEOUT: Seconds = Key::positive("storage.timeoutSeconds")
        .seconds().default("300").sent_to(Executors);

    /// Requests in flight for one file.
    CONCURRENCY: u64 = Key::positive("storage.concurrency")
        .default("4").sent_to(Executors);

    /// The bytes in one request of a transfer. S3 and Google need 5MiB or more.
    PART_SIZE: u64 = Key::size("storage.partSize")
        .default("8388608").sent_to(Executors);

    /// Where temporary files go. By default, the system's folder.
    TEMP_DIRECTORY: Option<Text> = Key::path("storage.tempDirectory")
        .aliases(&["temp_segment_dir"]).sent_to(Executors);

    /// A folder that keeps what was fetched of remote segments, from job to job.
    CACHE_DIRECTORY: Option<Text> = Key::path("storage.cacheDirectory")
        .sent_to(Executors);

    /// The most bytes that the cache keeps.
    CACHE_SIZE: u64 = Key::size("storage.cacheSize")
        .default("10737418240").sent_to(Executors);
}

ovate_common::ignore_options! {
    Key::ignored("fs.*", "it configures Hadoop's own client, which Ovate does not use"),
}
