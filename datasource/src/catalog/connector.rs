//! What a kind of metadata database must provide: connections, a lock, and a few words of its SQL.

use std::fmt;

use async_trait::async_trait;
use ovate_common::Registry;

use super::Target;

/// The metadata connectors of this process, by `metadata.dbType`.
pub type MetadataConnectors = Registry<dyn MetadataConnector>;

/// A kind of SQL database that holds Druid's tables. Register it on the coordinator.
#[async_trait]
pub trait MetadataConnector: Send + Sync {
    /// How its SQL is spelt.
    fn dialect(&self) -> Dialect;

    /// The parameters of `metadata.connectUri` that it heeds, in lower case. Others get a warning.
    fn parameters(&self) -> &[&str] {
        &[]
    }

    /// Opens a connection. The database itself may be created only if `create` is set; otherwise
    /// its absence is [`Missing`](DatabaseErrorKind::Missing).
    async fn connect(&self, target: &Target, create: bool) -> DatabaseResult<Box<dyn Connection>>;

    /// Waits until no other Ovate is publishing into `segments_table`, and keeps them out until
    /// this connection, which has begun a transaction, is closed.
    async fn lock(
        &self,
        connection: &mut dyn Connection,
        segments_table: &str,
    ) -> DatabaseResult<()>;
}

/// One connection. Outside a transaction, each statement commits by itself. Dropping it rolls back.
#[async_trait]
pub trait Connection: Send {
    /// Runs a statement with a `?` for each parameter, and returns its rows, if it has any.
    async fn run(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> DatabaseResult<Vec<Row>>;

    /// Begins a transaction whose statements see all that was committed before the lock was taken.
    async fn begin(&mut self) -> DatabaseResult<()>;

    /// Commits it.
    async fn commit(&mut self) -> DatabaseResult<()> {
        self.run("COMMIT", &[]).await.map(drop)
    }

    /// Undoes it.
    async fn roll_back(&mut self) -> DatabaseResult<()> {
        self.run("ROLLBACK", &[]).await.map(drop)
    }
}

/// The value of a `?`.
#[derive(Debug, Clone, Copy)]
pub enum Parameter<'a> {
    /// For a `VARCHAR` column.
    Text(&'a str),
    /// For a payload.
    Bytes(&'a [u8]),
}

/// The bytes of each column, or null. The catalog selects only text, as UTF-8, and payloads.
pub type Row = Vec<Option<Vec<u8>>>;

/// The words in which databases differ.
#[derive(Debug, Clone, Copy)]
pub struct Dialect {
    /// The column `end`, quoted.
    pub end: &'static str,
    /// Ends a query that wants one row.
    pub first_row_only: &'static str,
    /// A query that shows a connection to be alive.
    pub ping: &'static str,
    /// The type of payloads.
    pub blob: &'static str,
    /// The type of a key that counts up by itself.
    pub serial: &'static str,
    /// Ends `CREATE TABLE`.
    pub table_options: &'static str,
}

impl Dialect {
    /// Standard SQL.
    pub const STANDARD: Self = Self {
        end: "\"end\"",
        first_row_only: "FETCH FIRST 1 ROWS ONLY",
        ping: "VALUES ('x')",
        blob: "BLOB",
        serial: "BIGINT GENERATED ALWAYS AS IDENTITY",
        table_options: "",
    };
}

/// A result whose error comes from a database.
pub type DatabaseResult<T> = Result<T, DatabaseError>;

/// What the catalog tells apart among a database's failures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DatabaseErrorKind {
    /// There is no such database, table or column.
    Missing,
    /// The server does not accept the user or the password.
    Login,
    /// The user may not do this.
    Forbidden,
    /// There is no connection, or no longer one.
    Unreachable,
    /// The transaction lost to another, and may be run again.
    Conflict,
    /// The connection could not be secured.
    Tls,
    /// The options cannot be used.
    Settings,
    /// Anything else.
    Other,
}

/// A database's failure. Its message must hold no secret.
#[derive(Debug, Clone)]
pub struct DatabaseError {
    /// Its kind.
    pub kind: DatabaseErrorKind,
    /// What the database or its driver said.
    pub message: String,
}

impl DatabaseError {
    /// An error of any kind.
    pub fn new(kind: DatabaseErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self { kind, message }
    }

    pub(super) fn is_missing(&self) -> bool {
        self.kind == DatabaseErrorKind::Missing
    }
}
