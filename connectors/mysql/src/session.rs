//! One connection, set up the same way whatever the server's defaults are.

use std::time::Duration;

use futures::FutureExt;
use mysql_async::prelude::Queryable;
use mysql_async::{Conn, DriverError, IoError, Row, Value};
use ovate_common::Error;
use serde::{Deserialize, Serialize};

use crate::server::{Endpoint, Login, TlsMode};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// The server must wait for a slow reader of a stream, and for a job that loads for hours. It
/// must not wait long for a table's lock, since everyone else queues behind that wait.
const MYSQL_SETTINGS: &str = "SET NAMES utf8mb4, time_zone = '+00:00', \
    sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION', \
    sql_select_limit = 18446744073709551615, sql_auto_is_null = 0, sql_safe_updates = 0, \
    sql_notes = 1, sql_quote_show_create = 1, autocommit = 1, \
    net_write_timeout = 86400, wait_timeout = 86400, lock_wait_timeout = 120";

const SINGLESTORE_SETTINGS: [&str; 2] = [
    "SET NAMES utf8mb4",
    "SET sql_mode = 'STRICT_ALL_TABLES', sql_select_limit = 18446744073709551615, autocommit = 1",
];

/// The server's error numbers.
pub(crate) mod code {
    pub(crate) const ACCESS_DENIED: u16 = 1045;
    pub(crate) const TABLE_EXISTS: u16 = 1050;
    pub(crate) const DUPLICATE_KEY: u16 = 1062;
    pub(crate) const NO_SUCH_TABLE: u16 = 1146;
    /// Too many connections, a shutdown, a lock's time-out, a deadlock, and a killed connection.
    pub(crate) const PASSING: [u16; 5] = [1040, 1053, 1205, 1213, 1927];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Flavor {
    MariaDb,
    MySql,
    SingleStore,
}

impl Flavor {
    /// MySQL parses a number in JSON to a double, and not always to the nearest.
    pub(crate) fn rounds_numbers_in(self, sql_type: &str) -> bool {
        self == Self::MySql && sql_type == "json"
    }
}

/// A statement that failed.
#[derive(Debug)]
pub(crate) struct Failure(mysql_async::Error);

impl Failure {
    /// `None` if it was not the server that refused.
    pub(crate) fn code(&self) -> Option<u16> {
        match &self.0 {
            mysql_async::Error::Server(error) => Some(error.code),
            _ => None,
        }
    }

    /// The server's words, if it refused a value and not the statement.
    pub(crate) fn about_data(&self) -> Option<&str> {
        /// Truncated and incorrect values, and SingleStore's invalid JSON, have no class of their own.
        const UNCLASSED: [u16; 3] = [1265, 1366, 1844];
        match &self.0 {
            mysql_async::Error::Server(error)
                if ["22", "23"].iter().any(|it| error.state.starts_with(it))
                    || UNCLASSED.contains(&error.code) =>
            {
                Some(&error.message)
            }
            _ => None,
        }
    }
}

impl From<mysql_async::Error> for Failure {
    fn from(error: mysql_async::Error) -> Self {
        Self(error)
    }
}

impl From<Failure> for Error {
    fn from(Failure(error): Failure) -> Self {
        use mysql_async::Error::{Driver, Io, Server};
        match error {
            Server(error) => {
                let message = format!("{} (error {})", error.message, error.code);
                match code::PASSING.contains(&error.code) {
                    true => Self::transient(message),
                    false => Self::failed(message),
                }
            }
            Io(IoError::Io(error)) => Self::transient(format!("the connection failed: {error}")),
            Driver(DriverError::ConnectionClosed) => {
                Self::transient("the server closed the connection")
            }
            Driver(DriverError::NoClientSslFlagFromServer) => {
                Self::failed("the server has no TLS; turn it on, or lower `singlestore.sslMode`")
            }
            other => Self::failed(other),
        }
    }
}

pub(crate) struct Warning {
    pub(crate) code: u16,
    pub(crate) message: String,
}

/// An open connection. Dropping it closes it at once, even in the middle of a result.
pub(crate) struct Session {
    conn: Option<Conn>,
    pub(crate) flavor: Flavor,
}

impl Session {
    pub(crate) async fn open(endpoint: &Endpoint, login: &Login) -> Result<Self, Error> {
        let opened = tokio::time::timeout(CONNECT_TIMEOUT, Self::start(endpoint, login)).await;
        let opened = opened.map_err(|_| Error::transient("there is no answer; check the address"));
        let opened = opened.and_then(|it| {
            it.map_err(|failure| {
                let advice = match (failure.code(), login.password_withheld) {
                    (Some(code::ACCESS_DENIED), false) => "check the user and the password",
                    (Some(code::ACCESS_DENIED), true) => {
                        "`singlestore.password` goes only to the servers in \
                         `singlestore.ddlEndpoint` and `singlestore.dmlEndPoints`"
                    }
                    _ => return failure.into(),
                };
                Error::failed(format!("{}; {advice}", Error::from(failure)))
            })
        });
        opened.map_err(|error| error.at(format!("cannot connect to {endpoint}")))
    }

    async fn start(endpoint: &Endpoint, login: &Login) -> Result<Self, Failure> {
        let mode = login.tls.mode;
        let conn = match Conn::new(login.driver_options(endpoint, mode != TlsMode::Disable)).await {
            Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer))
                if mode == TlsMode::Prefer =>
            {
                Conn::new(login.driver_options(endpoint, false)).await?
            }
            conn => conn?,
        };
        let mut session = Self {
            conn: Some(conn),
            flavor: Flavor::MySql,
        };
        match session.run("SELECT @@memsql_version").await {
            Ok(_) => {
                session.flavor = Flavor::SingleStore;
                for statement in SINGLESTORE_SETTINGS {
                    session.run(statement).await?;
                }
            }
            Err(failure) if failure.code().is_some() => {
                session.run(MYSQL_SETTINGS).await?;
                let version = session.value("SELECT @@version").await?;
                if version.is_some_and(|it| it.contains("MariaDB")) {
                    session.flavor = Flavor::MariaDb;
                }
                session.keep_conditions_outside_of_groups().await?;
            }
            Err(failure) => return Err(failure),
        }
        Ok(session)
    }

    /// Moved below a `GROUP BY` that ignores letter case, a condition on bytes would split groups.
    async fn keep_conditions_outside_of_groups(&mut self) -> Result<(), Failure> {
        let switch = match self.flavor {
            Flavor::MariaDb => "condition_pushdown_for_derived",
            _ => "derived_condition_pushdown",
        };
        match self
            .run(&format!("SET optimizer_switch = '{switch}=off'"))
            .await
        {
            Err(failure) if failure.code().is_none() => Err(failure),
            // A server without the switch does not do it.
            _ => Ok(()),
        }
    }

    pub(crate) fn conn(&mut self) -> &mut Conn {
        self.conn.as_mut().expect("it is taken only on drop")
    }

    pub(crate) async fn is_alive(&mut self) -> bool {
        let ping = tokio::time::timeout(CONNECT_TIMEOUT, self.conn().ping());
        matches!(ping.await, Ok(Ok(())))
    }

    /// Runs a statement, and gives the number of rows that it changed.
    pub(crate) async fn run(&mut self, sql: &str) -> Result<u64, Failure> {
        self.conn().query_drop(sql).await?;
        Ok(self.conn().affected_rows())
    }

    /// Only one statement can be prepared. SingleStore may not prepare at all.
    pub(crate) async fn check_is_one_statement(&mut self, sql: &str) -> Result<(), Failure> {
        if self.flavor != Flavor::SingleStore {
            let statement = self.conn().prep(sql).await?;
            self.conn().close(statement).await?;
        }
        Ok(())
    }

    pub(crate) async fn rows(&mut self, sql: &str) -> Result<Vec<Record>, Failure> {
        let rows: Vec<Row> = self.conn().query(sql).await?;
        Ok(rows.into_iter().map(Record).collect())
    }

    /// The first value of the first row.
    pub(crate) async fn value(&mut self, sql: &str) -> Result<Option<String>, Failure> {
        Ok(self.rows(sql).await?.first().and_then(|row| row.at(0)))
    }

    /// The last statement's warnings about its rows. The server keeps only the first few.
    pub(crate) async fn complaints(&mut self) -> Result<Vec<Warning>, Failure> {
        /// Deprecated syntax, and a statement that is unsafe to replicate as text.
        const ABOUT_THE_STATEMENT: [u16; 3] = [1287, 1681, 1592];
        if self.conn().get_warnings() == 0 {
            return Ok(Vec::new());
        }
        let rows = self.rows("SHOW WARNINGS").await?;
        if rows.is_empty() {
            let message = "the server gave a warning; raise its `max_error_count` to see it".into();
            return Ok(vec![Warning { code: 0, message }]);
        }
        let warning = |row: &Record| Warning {
            code: row.get("Code").parse().unwrap_or_default(),
            message: row.get("Message"),
        };
        let warnings = rows.iter().map(warning);
        Ok(warnings
            .filter(|it| !ABOUT_THE_STATEMENT.contains(&it.code))
            .collect())
    }

    /// SingleStore keeps `TIMESTAMP` columns in its own zone, whatever a session asks for.
    pub(crate) async fn zone_warning(&mut self) -> Result<Option<String>, Failure> {
        const IS_UTC: &str = "SELECT UNIX_TIMESTAMP('2020-01-01 00:00:00') = 1577836800 \
                              AND UNIX_TIMESTAMP('2020-07-01 00:00:00') = 1593561600";
        let is_utc = self.value(IS_UTC).await?.is_some_and(|it| it == "1");
        Ok((!is_utc).then(|| {
            "the server's time zone is not UTC and cannot be changed, so its TIMESTAMP columns \
             are local times that are taken for UTC"
                .to_owned()
        }))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Left to itself, the driver would first fetch the rest of an unfinished result.
        if let Some(conn) = self.conn.take()
            && tokio::runtime::Handle::try_current().is_ok()
        {
            let _ = conn.disconnect().now_or_never();
        }
    }
}

/// A row of the server's own tables and listings.
pub(crate) struct Record(Row);

impl Record {
    pub(crate) fn at(&self, index: usize) -> Option<String> {
        match self.0.as_ref(index)? {
            Value::Bytes(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
            _ => None,
        }
    }

    /// Empty if it is null or missing.
    pub(crate) fn get(&self, column: &str) -> String {
        let mut columns = self.0.columns_ref().iter();
        let index = columns.position(|it| it.name_str().eq_ignore_ascii_case(column));
        index.and_then(|it| self.at(it)).unwrap_or_default()
    }
}
