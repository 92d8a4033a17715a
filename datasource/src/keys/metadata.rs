//! Options of the metadata database.

use ovate_common::options::Side::Coordinator;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Metadata database",
    position: 200,
    introduction: "With none of these, the catalog is the SQLite file in `--warehouse`.",

    /// `postgresql`, `mysql`, `derby`, `sqlite`, or a registered connector.
    DB_TYPE: Option<Text> = Key::text("metadata.dbType")
        .sent_to(Coordinator);

    /// The JDBC URI, as Druid has it, or `sqlite:PATH`.
    CONNECT_URI: Option<Text> = Key::database_uri("metadata.connectUri")
        .sent_to(Coordinator);

    /// The server, if there is no URI.
    HOST: Text = Key::text("metadata.host")
        .default("localhost").sent_to(Coordinator);

    /// The server's port. Derby's is 1527.
    PORT: Option<u16> = Key::port("metadata.port")
        .sent_to(Coordinator);

    /// The user to connect as.
    USER: Option<Text> = Key::text("metadata.user")
        .sent_to(Coordinator);

    /// The password of `metadata.user`.
    PASSWORD: Option<Text> = Key::secret("metadata.password")
        .sent_to(Coordinator);

    /// Pool settings, as a JSON object or `key=value` pairs.
    DBCP_PROPERTIES: Option<Text> = Key::text("metadata.dbcpProperties")
        .may_hold_secret().sent_to(Coordinator);

    /// The prefix of the names of Druid's tables.
    BASE_NAME: Text = Key::text("metadata.baseName")
        .default("druid").sent_to(Coordinator);

    /// The segments table, if it is not named after `metadata.baseName`.
    SEGMENTS_TABLE: Option<Text> = Key::text("metadata.segmentsTable")
        .sent_to(Coordinator);

    /// The pending segments table, if it is not named after `metadata.baseName`.
    PENDING_SEGMENTS_TABLE: Option<Text> = Key::text("metadata.pendingSegmentsTable")
        .sent_to(Coordinator);

    /// The task locks table, if it is not named after `metadata.baseName`.
    TASK_LOCK_TABLE: Option<Text> = Key::text("metadata.taskLockTable")
        .sent_to(Coordinator);

    /// The tasks table, which tells whether a lock's task still runs. Set it if
    /// `metadata.taskLockTable` is set.
    TASKS_TABLE: Option<Text> = Key::text("metadata.tasksTable")
        .sent_to(Coordinator);

    /// The PostgreSQL schema that holds the tables.
    SCHEMA: Option<Text> = Key::text("metadata.schema")
        .sent_to(Coordinator);

    /// Lets the first write create the tables, in a database that has no segments table.
    CREATE_TABLES: bool = Key::flag("metadata.createTables")
        .default("false").sent_to(Coordinator);

    /// `disable`, `prefer`, `require`, `verify-ca` or `verify-full`. It wins over the URI; see
    /// [Catalogs](catalogs.md#tls).
    SSL_MODE: Option<Text> = Key::text("metadata.sslMode")
        .sent_to(Coordinator);

    /// Without `metadata.sslMode`, true means `verify-full` on PostgreSQL and `require` on MySQL.
    USE_SSL: Option<bool> = Key::flag("metadata.useSsl")
        .sent_to(Coordinator);

    /// Without `metadata.sslMode`, true means `verify-ca` on MySQL.
    VERIFY_SERVER_CERTIFICATE: Option<bool> = Key::flag("metadata.verifyServerCertificate")
        .sent_to(Coordinator);

    /// A PEM file of authorities to trust, beside the system's.
    SSL_ROOT_CERT: Option<Text> = Key::path("metadata.sslRootCert")
        .sent_to(Coordinator);

    /// A PEM file with the client's certificate.
    SSL_CERT: Option<Text> = Key::path("metadata.sslCert")
        .sent_to(Coordinator);

    /// A PEM file with the client certificate's private key.
    SSL_KEY: Option<Text> = Key::path("metadata.sslKey")
        .sent_to(Coordinator);
}
