//! PostgreSQL.

use std::borrow::Cow;

use async_trait::async_trait;
use sqlx::ConnectOptions;
use sqlx::error::DatabaseError as ServerError;
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::driver::{Driver, DriverConnection, convert};
use super::tls::{Tls, TlsMode, flag};
use crate::catalog::{
    Connection, DatabaseErrorKind, DatabaseResult, Dialect, MetadataConnector, Target,
};

/// The key of the advisory lock that every Ovate takes to publish: "ovate" in ASCII.
const LOCK_KEY: i64 = 0x6F_76_61_74_65;

pub(super) struct Postgres;

#[async_trait]
impl MetadataConnector for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect {
            blob: "BYTEA",
            serial: "BIGSERIAL",
            ..Dialect::STANDARD
        }
    }

    fn parameters(&self) -> &[&str] {
        &[
            "applicationname",
            "currentschema",
            "ssl",
            "sslcert",
            "sslfactory",
            "sslkey",
            "sslmode",
            "sslrootcert",
            "usessl",
        ]
    }

    async fn connect(&self, target: &Target, _create: bool) -> DatabaseResult<Box<dyn Connection>> {
        let tls = Tls::of(target)?;
        let mut options = PgConnectOptions::new_without_pgpass()
            .host(&target.host)
            .port(target.port.unwrap_or(5432))
            .application_name(target.parameter("applicationname").unwrap_or("ovate"))
            .ssl_mode(ssl_mode(target, &tls))
            // Connection poolers refuse startup settings that they do not know.
            .extra_float_digits(None)
            .disable_statement_logging();
        if !target.database.is_empty() {
            options = options.database(&target.database);
        }
        if let Some(user) = &target.user {
            options = options.username(user);
        }
        if let Some(password) = &target.password {
            options = options.password(password);
        }
        if let Some(schema) = target.parameter("currentschema") {
            // Druid's default, `public`, must not hide a schema that is named after the user.
            if schema != "public" {
                options = options.options([("search_path", schema)]);
            }
        }
        if let Some(path) = tls.root_certificate {
            options = options.ssl_root_cert(path);
        }
        if let Some(path) = tls.certificate {
            options = options.ssl_client_cert(path);
        }
        if let Some(path) = tls.key {
            options = options.ssl_client_key(path);
        }
        let connection = options.connect().await.map_err(convert::<sqlx::Postgres>)?;
        Ok(Box::new(DriverConnection::<sqlx::Postgres>(connection)))
    }

    async fn lock(&self, connection: &mut dyn Connection, _: &str) -> DatabaseResult<()> {
        // The server takes the lock back from a process that freezes while it holds it.
        let limit = "SELECT set_config('idle_in_transaction_session_timeout', '60s', true)";
        connection.run(limit, &[]).await?;
        let sql = format!("SELECT CAST(pg_advisory_xact_lock({LOCK_KEY}) AS TEXT)");
        connection.run(&sql, &[]).await.map(drop)
    }
}

/// As in the JDBC driver, `ssl=true` verifies the host unless `sslfactory` says otherwise.
fn ssl_mode(target: &Target, tls: &Tls) -> PgSslMode {
    let factory = target.parameter("sslfactory").unwrap_or_default();
    let implied = match flag(target, "usessl").or(flag(target, "ssl")) {
        Some(true) if factory.ends_with("NonValidatingFactory") => TlsMode::Required,
        Some(true) => TlsMode::VerifyHost,
        _ => TlsMode::Preferred,
    };
    match tls.mode.unwrap_or(implied) {
        TlsMode::Off => PgSslMode::Disable,
        TlsMode::Preferred => PgSslMode::Prefer,
        TlsMode::Required => PgSslMode::Require,
        TlsMode::VerifyAuthority => PgSslMode::VerifyCa,
        TlsMode::VerifyHost => PgSslMode::VerifyFull,
    }
}

impl Driver for sqlx::Postgres {
    /// At any stricter level, the snapshot would be taken before the wait for the lock.
    const BEGIN: &'static str = "BEGIN ISOLATION LEVEL READ COMMITTED";

    fn classify(error: &dyn ServerError) -> DatabaseErrorKind {
        match error.code().as_deref().unwrap_or_default() {
            // Database, schema, table and column.
            "3D000" | "3F000" | "42P01" | "42703" => DatabaseErrorKind::Missing,
            "28000" | "28P01" => DatabaseErrorKind::Login,
            "42501" => DatabaseErrorKind::Forbidden,
            code if code.starts_with("08") || code.starts_with("57P") => {
                DatabaseErrorKind::Unreachable
            }
            _ => DatabaseErrorKind::Other,
        }
    }

    fn translate(sql: &str) -> Cow<'_, str> {
        let numbered = sql
            .split('?')
            .enumerate()
            .map(|(number, text)| match number {
                0 => text.to_owned(),
                _ => format!("${number}{text}"),
            });
        numbered.collect::<String>().into()
    }
}
