//! MySQL and MariaDB.

use async_trait::async_trait;
use sqlx::ConnectOptions;
use sqlx::error::DatabaseError as ServerError;
use sqlx::mysql::{MySqlConnectOptions, MySqlDatabaseError, MySqlSslMode};

use super::driver::{Driver, DriverConnection, convert};
use super::tls::{Tls, TlsMode, flag};
use crate::catalog::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Dialect, MetadataConnector,
    Target,
};

/// Lock names are shared by a server's databases, and hold at most 64 characters.
const LOCK: &str = "SELECT CAST(GET_LOCK(LEFT(CONCAT('ovate.', DATABASE()), 64), 300) AS CHAR)";

pub(super) struct MySql;

#[async_trait]
impl MetadataConnector for MySql {
    fn dialect(&self) -> Dialect {
        Dialect {
            end: "`end`",
            first_row_only: "LIMIT 1",
            ping: "SELECT 'x'",
            blob: "LONGBLOB",
            serial: "BIGINT AUTO_INCREMENT",
            table_options: "ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin",
        }
    }

    /// The first four ask for what is always so.
    fn parameters(&self) -> &[&str] {
        &[
            "allowpublickeyretrieval",
            "characterencoding",
            "servertimezone",
            "useunicode",
            "requiressl",
            "serversslcert",
            "sslcert",
            "sslkey",
            "sslmode",
            "sslrootcert",
            "usessl",
            "verifyservercertificate",
        ]
    }

    async fn connect(&self, target: &Target, _create: bool) -> DatabaseResult<Box<dyn Connection>> {
        if target.database.is_empty() {
            let message = "`metadata.connectUri` must name a database after the host";
            return Err(DatabaseError::new(DatabaseErrorKind::Settings, message));
        }
        let tls = Tls::of(target)?;
        let mut options = MySqlConnectOptions::new()
            .host(&target.host)
            .port(target.port.unwrap_or(3306))
            .database(&target.database)
            .ssl_mode(ssl_mode(target, &tls))
            .disable_statement_logging();
        if let Some(user) = &target.user {
            options = options.username(user);
        }
        if let Some(password) = target
            .password
            .as_ref()
            .filter(|password| !password.is_empty())
        {
            options = options.password(password);
        }
        if let Some(path) = tls.root_certificate {
            options = options.ssl_ca(path);
        }
        if let Some(path) = tls.certificate {
            options = options.ssl_client_cert(path);
        }
        if let Some(path) = tls.key {
            options = options.ssl_client_key(path);
        }
        let connection = options.connect().await.map_err(convert::<sqlx::MySql>)?;
        Ok(Box::new(DriverConnection::<sqlx::MySql>(connection)))
    }

    async fn lock(&self, connection: &mut dyn Connection, _: &str) -> DatabaseResult<()> {
        // The server takes the lock back from a process that freezes while it holds it.
        connection.run("SET SESSION wait_timeout = 60", &[]).await?;
        match connection.run(LOCK, &[]).await? == [[Some(b"1".to_vec())]] {
            true => Ok(()),
            false => Err(DatabaseError::new(
                DatabaseErrorKind::Other,
                "another Ovate has been publishing for five minutes; try again when it has ended",
            )),
        }
    }
}

/// Connector/J's older flags count only where `sslMode` is not given.
fn ssl_mode(target: &Target, tls: &Tls) -> MySqlSslMode {
    let is_set = |name| flag(target, name) == Some(true);
    let implied = match flag(target, "usessl") {
        Some(false) => TlsMode::Off,
        _ if is_set("verifyservercertificate") => TlsMode::VerifyAuthority,
        _ if is_set("usessl") || is_set("requiressl") => TlsMode::Required,
        _ => TlsMode::Preferred,
    };
    match tls.mode.unwrap_or(implied) {
        TlsMode::Off => MySqlSslMode::Disabled,
        TlsMode::Preferred => MySqlSslMode::Preferred,
        TlsMode::Required => MySqlSslMode::Required,
        TlsMode::VerifyAuthority => MySqlSslMode::VerifyCa,
        TlsMode::VerifyHost => MySqlSslMode::VerifyIdentity,
    }
}

impl Driver for sqlx::MySql {
    /// InnoDB takes the snapshot at the first read of a table, which comes after the lock.
    const BEGIN: &'static str = "START TRANSACTION";

    fn classify(error: &dyn ServerError) -> DatabaseErrorKind {
        let error = error.as_error().downcast_ref::<MySqlDatabaseError>();
        match error.map(MySqlDatabaseError::number) {
            // Database, column and table.
            Some(1049 | 1054 | 1146) => DatabaseErrorKind::Missing,
            Some(1045 | 1698) => DatabaseErrorKind::Login,
            Some(1044 | 1142 | 1143) => DatabaseErrorKind::Forbidden,
            // The second comes when another first writer adds its index meanwhile.
            Some(1213 | 1412) => DatabaseErrorKind::Conflict,
            _ => DatabaseErrorKind::Other,
        }
    }
}
