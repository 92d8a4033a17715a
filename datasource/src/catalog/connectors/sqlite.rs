//! SQLite: the embedded warehouse's catalog.

use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use sqlx::ConnectOptions;
use sqlx::error::DatabaseError as ServerError;
use sqlx::sqlite::SqliteConnectOptions;

use super::driver::{Driver, DriverConnection, convert};
use crate::catalog::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Dialect, MetadataConnector,
    Target,
};

/// How long to wait for another process's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(120);

pub(super) struct Sqlite;

#[async_trait]
impl MetadataConnector for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect {
            first_row_only: "LIMIT 1",
            serial: "INTEGER",
            ..Dialect::STANDARD
        }
    }

    async fn connect(&self, target: &Target, create: bool) -> DatabaseResult<Box<dyn Connection>> {
        let failed = |error| DatabaseError::new(DatabaseErrorKind::Other, error);
        // Being absolute, the path cannot be taken for one of SQLite's special names.
        let path = std::path::absolute(&target.database).map_err(failed)?;
        if create {
            let folder = path.parent().unwrap_or(Path::new("/"));
            tokio::fs::create_dir_all(folder).await.map_err(failed)?;
        } else if !tokio::fs::try_exists(&path).await.map_err(failed)? {
            return Err(DatabaseError::new(
                DatabaseErrorKind::Missing,
                "there is no such file",
            ));
        }
        // Not read-only even for a read, which may have to roll back what a killed writer left.
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(create)
            .busy_timeout(BUSY_TIMEOUT)
            .disable_statement_logging();
        let connection = options.connect().await.map_err(convert::<sqlx::Sqlite>)?;
        Ok(Box::new(DriverConnection::<sqlx::Sqlite>(connection)))
    }

    /// `BEGIN IMMEDIATE` has already shut out every other writer.
    async fn lock(&self, _: &mut dyn Connection, _: &str) -> DatabaseResult<()> {
        Ok(())
    }
}

impl Driver for sqlx::Sqlite {
    const BEGIN: &'static str = "BEGIN IMMEDIATE";

    fn classify(error: &dyn ServerError) -> DatabaseErrorKind {
        // SQLite has no code of its own for a missing table or column.
        match error.message().starts_with("no such ") {
            true => DatabaseErrorKind::Missing,
            false => DatabaseErrorKind::Other,
        }
    }
}
