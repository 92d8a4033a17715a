//! Options of SingleStore and MySQL tables, named as in SingleStore's Spark connector.

pub(crate) mod pool;

use ovate_common::options::Side::{Coordinator, Executors};
use ovate_common::options::{List, Pattern, Text};

ovate_common::declare_options! {
    title: "SingleStore and MySQL",
    position: 700,
    introduction: "See [SingleStore and MySQL](mysql.md). These keys, and those of the pools, \
        may begin with `spark.datasource.`.",

    /// The master aggregator or primary server, as `host[:port]`, for a URL without a host.
    DDL_ENDPOINT: List = Key::list("singlestore.ddlEndpoint")
        .aliases(&["singlestore.clientEndpoint"]).may_hold_secret().sent_to(Executors);

    /// The aggregators or replicas that tasks are spread over, with commas between. By default,
    /// that one server.
    DML_ENDPOINTS: List = Key::list("singlestore.dmlEndPoints")
        .may_hold_secret().sent_to(Executors);

    /// The user to connect as.
    USER: Text = Key::text("singlestore.user")
        .default("root").sent_to(Executors).job_may_set();

    // The coordinator resolves this one, and sends it only with the tasks that connect.
    /// The password of `singlestore.user`.
    PASSWORD: Option<Text> = Key::secret("singlestore.password")
        .sent_to(Coordinator).job_may_set();

    /// The database, for a URL without one.
    DATABASE: Option<Text> = Key::text("singlestore.database")
        .sent_to(Executors).job_may_set();

    /// The table, as `name` or `database.name`, for a URL without one.
    DBTABLE: Option<Text> = Key::text("singlestore.dbtable")
        .aliases(&["singlestore.table"]).sent_to(Executors).job_may_set();

    /// A query for the server to run, read in place of a table.
    QUERY: Option<Text> = Key::text("singlestore.query")
        .sent_to(Executors).job_may_set();

    /// How much TLS to ask for. Only `verify-full` checks the server's certificate. By default
    /// `prefer`, or `verify-full` with `sslRootCert`.
    SSL_MODE: Option<Text> =
        Key::choice("singlestore.sslMode", &["disable", "prefer", "require", "verify-full"])
        .sent_to(Executors);

    /// A PEM file of authorities to trust, beside the public ones.
    SSL_ROOT_CERT: Option<Text> = Key::path("singlestore.sslRootCert")
        .aliases(&["singlestore.serverSslCert"]).sent_to(Executors);

    /// A PEM file with the client's certificate.
    SSL_CERT: Option<Text> = Key::path("singlestore.sslCert")
        .sent_to(Executors);

    /// A PEM file with the client certificate's private key.
    SSL_KEY: Option<Text> = Key::path("singlestore.sslKey")
        .sent_to(Executors);

    /// Fetch every row and column, and filter afterwards.
    DISABLE_PUSHDOWN: bool = Key::flag("singlestore.disablePushdown")
        .default("false").sent_to(Executors).job_may_set();

    /// What a read does with a date that the calendar lacks, such as `0000-00-00`.
    ZERO_DATE_TIME_BEHAVIOR: Text =
        Key::choice("singlestore.zeroDateTimeBehavior", &["exception", "convertToNull"])
        .default("exception").spark_default("convertToNull").sent_to(Executors).job_may_set();

    /// When a read is divided into [parts](mysql.md#parallel-reads).
    ENABLE_PARALLEL_READ: Text =
        Key::choice("singlestore.enableParallelRead", &["disabled", "automaticLite", "automatic", "forced"])
        .default("automaticLite").sent_to(Executors).job_may_set();

    /// Parts are always read as `ReadFromAggregators`. `ReadFromAggregatorsMaterialized` and
    /// `ReadFromLeaves` give a warning.
    PARALLEL_READ_FEATURES: List = Key::list("singlestore.parallelRead.Features")
        .default("ReadFromAggregators").sent_to(Executors).job_may_set();

    /// How many parts a parallel read has. With 0, one for each thread, and at least one for each
    /// endpoint.
    NUM_PARTITIONS: u64 = Key::count("singlestore.parallelRead.numPartitions")
        .default("0").sent_to(Executors).job_may_set();

    /// The most parts of a parallel read, or 0 for no limit.
    MAX_NUM_PARTITIONS: u64 = Key::count("singlestore.parallelRead.maxNumPartitions")
        .default("0").sent_to(Executors).job_may_set();

    /// Divide the rows by a hash, which evens out the parts and needs no key.
    REPARTITION: bool = Key::flag("singlestore.parallelRead.repartition")
        .default("false").sent_to(Executors).job_may_set();

    /// The columns to hash. By default the primary key, or else all.
    REPARTITION_COLUMNS: Option<Text> = Key::text("singlestore.parallelRead.repartition.columns")
        .sent_to(Executors).job_may_set();

    /// What `--mode overwrite` replaces: the table, its rows, or the rows with the same key.
    OVERWRITE_BEHAVIOR: Text =
        Key::choice("singlestore.overwriteBehavior", &["dropAndCreate", "truncate", "merge"])
        .default("dropAndCreate").sent_to(Executors).job_may_set();

    /// The older way to say `overwriteBehavior=truncate`.
    TRUNCATE: bool = Key::flag("singlestore.truncate")
        .default("false").sent_to(Executors).job_may_set();

    /// Short for `singlestore.tableKey.primary`.
    TABLE_KEY: Option<Text> = Key::text("singlestore.tableKey")
        .sent_to(Executors).job_may_set();

    /// The columns of a key of a new table. `*` is `primary`, `unique`, `key`, `shard` or
    /// `columnstore`, and then perhaps `.NAME`.
    TYPED_TABLE_KEY: Pattern = Key::text("singlestore.tableKey.*")
        .pattern().sent_to(Executors).job_may_set();

    /// On SingleStore, make a new table a rowstore.
    CREATE_ROWSTORE_TABLE: bool = Key::flag("singlestore.createRowstoreTable")
        .default("false").sent_to(Executors).job_may_set();

    /// What follows `ON DUPLICATE KEY UPDATE`, as in `hits = hits + VALUES(hits)`.
    ON_DUPLICATE_KEY_SQL: Option<Text> = Key::text("singlestore.onDuplicateKeySQL")
        .sent_to(Executors).job_may_set();

    /// The most rows that one statement loads.
    INSERT_BATCH_SIZE: u64 = Key::positive("singlestore.insertBatchSize")
        .default("10000").sent_to(Executors).job_may_set();

    /// Bad rows are left out and reported, until there are this many and the job fails. With 0, the
    /// first one fails it.
    MAX_ERRORS: u64 = Key::count("singlestore.maxErrors")
        .default("0").sent_to(Executors).job_may_set();

    /// `CSV` is `LOAD DATA LOCAL`, and so is `Avro`, with a warning. `Insert` sends `INSERT`
    /// statements.
    LOAD_DATA_FORMAT: Text = Key::choice("singlestore.loadDataFormat", &["CSV", "Avro", "Insert"])
        .default("CSV").sent_to(Executors).job_may_set();

    /// On SingleStore, how `LOAD DATA` is compressed.
    LOAD_DATA_COMPRESSION: Text =
        Key::choice("singlestore.loadDataCompression", &["GZip", "LZ4", "Skip"])
        .default("GZip").sent_to(Executors).job_may_set();
}

ovate_common::ignore_options! {
    Key::ignored(
        "singlestore.parallelRead.tableCreationTimeoutMS",
        "parallel reads make no result table, so none is waited for",
    ),
    Key::ignored(
        "singlestore.parallelRead.materializedTableCreationTimeoutMS",
        "parallel reads make no result table, so none is waited for",
    ),
}
