//! Derby's network server, which Druid's quickstart runs inside its coordinator.

use async_trait::async_trait;
use ovate_derby::{Client, Error, Login};

use super::tls::flag;
use crate::catalog::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Dialect, MetadataConnector,
    Parameter, Row, Target,
};

pub(super) struct Derby;

#[async_trait]
impl MetadataConnector for Derby {
    fn dialect(&self) -> Dialect {
        Dialect::STANDARD
    }

    /// Druid's URIs all say `create=true`, but it is `metadata.createTables` that lets us create.
    fn parameters(&self) -> &[&str] {
        &["create", "ssl"]
    }

    async fn connect(&self, target: &Target, create: bool) -> DatabaseResult<Box<dyn Connection>> {
        let is_on = |name, off: &[&str]| {
            target
                .parameter(name)
                .is_some_and(|value| !off.contains(&value))
        };
        if is_on("ssl", &["off"])
            || is_on("sslmode", &["disable", "prefer"])
            || flag(target, "usessl") == Some(true)
        {
            return Err(Error::Unsupported("TLS").into());
        }
        let attributes = if create { ";create=true" } else { "" };
        let login = Login {
            database: &format!("{}{attributes}", target.database),
            user: target
                .user
                .as_deref()
                .filter(|user| !user.is_empty())
                .unwrap_or("APP"),
            password: target
                .password
                .as_deref()
                .filter(|password| !password.is_empty()),
        };
        Ok(Box::new(DerbyConnection {
            client: Client::connect(&target.host, target.port.unwrap_or(1527), login).await?,
            in_transaction: false,
        }))
    }

    /// Derby has no advisory locks, so Druid too waits for the moment that this takes.
    async fn lock(
        &self,
        connection: &mut dyn Connection,
        segments_table: &str,
    ) -> DatabaseResult<()> {
        let sql = format!("LOCK TABLE {segments_table} IN EXCLUSIVE MODE");
        connection.run(&sql, &[]).await.map(drop)
    }
}

struct DerbyConnection {
    client: Client,
    in_transaction: bool,
}

#[async_trait]
impl Connection for DerbyConnection {
    async fn run(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> DatabaseResult<Vec<Row>> {
        let parameters = parameters.iter().map(|parameter| match *parameter {
            Parameter::Text(text) => ovate_derby::Parameter::Text(text),
            Parameter::Bytes(bytes) => ovate_derby::Parameter::Bytes(bytes),
        });
        let parameters: Vec<_> = parameters.collect();
        let rows = if sql.starts_with("SELECT") || sql.starts_with("VALUES") {
            self.client.query(sql, &parameters).await?
        } else {
            self.client.execute(sql, &parameters).await?;
            Vec::new()
        };
        // The server never commits by itself.
        if !self.in_transaction {
            self.client.commit().await?;
        }
        Ok(rows)
    }

    async fn begin(&mut self) -> DatabaseResult<()> {
        self.in_transaction = true;
        Ok(())
    }

    async fn commit(&mut self) -> DatabaseResult<()> {
        self.in_transaction = false;
        Ok(self.client.commit().await?)
    }

    async fn roll_back(&mut self) -> DatabaseResult<()> {
        self.in_transaction = false;
        Ok(self.client.roll_back().await?)
    }
}

impl From<Error> for DatabaseError {
    fn from(error: Error) -> Self {
        let kind = match &error {
            Error::Io(_) | Error::Protocol(_) => DatabaseErrorKind::Unreachable,
            Error::Login => DatabaseErrorKind::Login,
            Error::NoSuchDatabase => DatabaseErrorKind::Missing,
            Error::Unsupported(_) => DatabaseErrorKind::Other,
            Error::Sql { state, .. } => match state.as_str() {
                // Column, table and schema.
                "42X04" | "42X05" | "42Y07" => DatabaseErrorKind::Missing,
                "25502" | "42500" | "42502" => DatabaseErrorKind::Forbidden,
                _ => DatabaseErrorKind::Other,
            },
        };
        Self::new(kind, error)
    }
}
