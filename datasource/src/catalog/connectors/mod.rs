//! The databases that Ovate knows out of the box.

mod derby;
mod driver;
mod mysql;
mod postgres;
mod sqlite;
mod tls;

use std::sync::Arc;

use super::MetadataConnectors;

/// `postgresql`, `mysql`, `derby` and `sqlite`.
pub fn builtin() -> MetadataConnectors {
    let mut connectors = MetadataConnectors::new("metadata connector");
    connectors.register("postgresql", Arc::new(postgres::Postgres));
    connectors.register("mysql", Arc::new(mysql::MySql));
    connectors.register("derby", Arc::new(derby::Derby));
    connectors.register(super::target::SQLITE, Arc::new(sqlite::Sqlite));
    connectors
}
