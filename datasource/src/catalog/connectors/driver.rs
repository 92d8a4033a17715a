//! A [`Connection`] over any of sqlx's drivers.

use std::borrow::Cow;

use async_trait::async_trait;
use futures::TryStreamExt;
use sqlx::error::DatabaseError as ServerError;
use sqlx::{
    AssertSqlSafe, ColumnIndex, Database, Decode, Encode, Executor, IntoArguments, Row as _, Type,
};

use crate::catalog::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Parameter, Row,
};

/// What tells one of sqlx's databases from another.
pub(super) trait Driver: Database {
    const BEGIN: &'static str;

    fn classify(error: &dyn ServerError) -> DatabaseErrorKind;

    /// The statement, with the driver's own marks for parameters.
    fn translate(sql: &str) -> Cow<'_, str> {
        sql.into()
    }
}

pub(super) struct DriverConnection<DB: Database>(pub(super) DB::Connection);

#[async_trait]
impl<DB> Connection for DriverConnection<DB>
where
    DB: Driver,
    DB::Arguments: IntoArguments<DB>,
    for<'a> &'a mut DB::Connection: Executor<'a, Database = DB>,
    for<'a> &'a str: Encode<'a, DB> + Type<DB>,
    for<'a> &'a [u8]: Encode<'a, DB> + Type<DB>,
    for<'a> Vec<u8>: Decode<'a, DB>,
    usize: ColumnIndex<DB::Row>,
{
    async fn run(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> DatabaseResult<Vec<Row>> {
        // The only text in a statement that comes from the user is a table's name, which is checked.
        let sql = AssertSqlSafe(DB::translate(sql).into_owned());
        let mut query = sqlx::query::<DB>(sql);
        for parameter in parameters {
            query = match *parameter {
                Parameter::Text(text) => query.bind(text),
                Parameter::Bytes(bytes) => query.bind(bytes),
            };
        }
        let rows = self.0.fetch(query);
        let cells = |row: DB::Row| {
            let cells = (0..row.len()).map(|column| row.try_get_unchecked(column));
            std::future::ready(cells.collect::<Result<Row, _>>())
        };
        rows.and_then(cells)
            .try_collect()
            .await
            .map_err(convert::<DB>)
    }

    async fn begin(&mut self) -> DatabaseResult<()> {
        // MySQL cannot prepare this statement.
        let begun = self.0.execute(sqlx::raw_sql(DB::BEGIN)).await;
        begun.map(drop).map_err(convert::<DB>)
    }

    async fn roll_back(&mut self) -> DatabaseResult<()> {
        // Nor this one.
        let undone = self.0.execute(sqlx::raw_sql("ROLLBACK")).await;
        undone.map(drop).map_err(convert::<DB>)
    }
}

pub(super) fn convert<DB: Driver>(error: sqlx::Error) -> DatabaseError {
    match error {
        sqlx::Error::Database(error) => DatabaseError::new(DB::classify(&*error), error.message()),
        // This is how rustls refuses a certificate.
        sqlx::Error::Io(error) if error.kind() == std::io::ErrorKind::InvalidData => {
            DatabaseError::new(DatabaseErrorKind::Tls, error)
        }
        sqlx::Error::Io(error) => DatabaseError::new(DatabaseErrorKind::Unreachable, error),
        sqlx::Error::Tls(error) => DatabaseError::new(DatabaseErrorKind::Tls, error),
        sqlx::Error::Protocol(_) => DatabaseError::new(
            DatabaseErrorKind::Unreachable,
            format_args!("the server does not speak {}'s protocol", DB::NAME),
        ),
        other => DatabaseError::new(DatabaseErrorKind::Other, other),
    }
}
