//! A set of Druid's tables for one test, made and read with plain SQL.

use std::path::{Path, PathBuf};

use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Mode, Result};
use ovate_datasource::catalog::{self, Catalog, Connection, MetadataConnectors, Parameter, Target};
use ovate_datasource::descriptor::{DataSegment, LoadSpec, ShardSpec};
use ovate_datasource::publication::Publication;
use ovate_segment::time::Interval;
use tempfile::TempDir;
use tokio::sync::{Mutex, MutexGuard};
use uuid::Uuid;

pub(crate) const PASSWORD: &str = "ovate-test-secret";
pub(crate) const DAY: &str = "2024-01-01T00:00:00.000Z/2024-01-02T00:00:00.000Z";

/// Derby's own dictionary can deadlock when several sessions create tables.
static DERBY: Mutex<()> = Mutex::const_new(());

pub(crate) struct Database {
    pub(crate) kind: String,
    pub(crate) target: Target,
    /// The test's own `metadata.baseName`.
    pub(crate) base: String,
    connection: Box<dyn Connection>,
    _folder: TempDir,
    _turn: Option<MutexGuard<'static, ()>>,
}

impl Database {
    /// With no tables.
    pub(crate) async fn empty(kind: &str) -> Self {
        let turn = match kind {
            "derby" => Some(DERBY.lock().await),
            _ => None,
        };
        let folder = TempDir::new().unwrap();
        let mut target = Target::default();
        target.host = "127.0.0.1".to_owned();
        (target.user, target.password) = (Some("ovate".to_owned()), Some(PASSWORD.to_owned()));
        (target.port, target.database) = match kind {
            "postgresql" => (Some(15432), "postgres".to_owned()),
            "mysql" => (Some(13306), "ovate".to_owned()),
            "derby" => (Some(11527), "var/druid/metadata.db".to_owned()),
            _ => (
                None,
                folder.path().join("metadata.db").display().to_string(),
            ),
        };
        let connector = catalog::builtin().get(kind).unwrap().clone();
        // Derby looks for a table in the schema of whoever asks.
        let schema = if kind == "derby" { "ovate." } else { "" };
        Self {
            kind: kind.to_owned(),
            connection: connector.connect(&target, true).await.unwrap(),
            target,
            base: format!("{schema}t{:08x}", Uuid::new_v4().as_fields().0),
            _folder: folder,
            _turn: turn,
        }
    }

    /// With the tables that Druid creates since version 28.
    pub(crate) async fn new(kind: &str) -> Self {
        Self::with_tables(kind, ", used_status_last_updated VARCHAR(255) NOT NULL").await
    }

    /// With the tables of Druid 25, and `later_columns` for segments.
    pub(crate) async fn with_tables(kind: &str, later_columns: &str) -> Self {
        let mut database = Self::empty(kind).await;
        let (blob, collation) = match kind {
            "postgresql" => ("BYTEA", ""),
            "mysql" => ("LONGBLOB", "CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"),
            _ => ("BLOB", ""),
        };
        let shared = format!(
            "id VARCHAR(255) NOT NULL, dataSource VARCHAR(255) {collation} NOT NULL, start VARCHAR(255) NOT NULL, \"end\" VARCHAR(255) NOT NULL, payload {blob} NOT NULL"
        );
        for table in [
            format!(
                "@_segments ({shared}, created_date VARCHAR(255) NOT NULL, partitioned BOOLEAN NOT NULL, version VARCHAR(255) NOT NULL, used BOOLEAN NOT NULL{later_columns}, PRIMARY KEY (id))"
            ),
            format!("@_pendingSegments ({shared}, PRIMARY KEY (id))"),
            format!("@_tasklocks (id BIGINT, task_id VARCHAR(255), lock_payload {blob})"),
        ] {
            database.run(&format!("CREATE TABLE {table}"), &[]).await;
        }
        database
    }

    /// Runs SQL in which `@_` begins a table's name, and returns each row's columns joined by `|`.
    pub(crate) async fn run(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> Vec<String> {
        let quote = if self.kind == "mysql" { "`" } else { "\"" };
        let sql = sql
            .replace("@_", &format!("{}_", self.base))
            .replace('"', quote);
        let rows = self.connection.run(&sql, parameters).await.unwrap();
        let text = |cell: Option<Vec<u8>>| String::from_utf8(cell.unwrap_or_default()).unwrap();
        rows.into_iter()
            .map(|row| row.into_iter().map(text).collect::<Vec<_>>().join("|"))
            .collect()
    }

    /// Inserts a row as Druid would, whatever its payload.
    pub(crate) async fn insert(&mut self, id: &str, interval: &str, used: bool, payload: &str) {
        let sql = format!(
            "INSERT INTO @_segments (id, dataSource, start, \"end\", payload, used, created_date, partitioned, version, used_status_last_updated) VALUES (?, 'wiki', ?, ?, ?, {used}, '', true, 'v', '')"
        );
        let (start, end) = interval.split_once('/').unwrap();
        let texts = [id, start, end].map(Parameter::Text);
        self.run(
            &sql,
            &[&texts[..], &[Parameter::Bytes(payload.as_bytes())]].concat(),
        )
        .await;
    }

    pub(crate) async fn ids(&mut self) -> Vec<String> {
        let mut ids = self.run("SELECT id FROM @_segments", &[]).await;
        ids.sort();
        ids
    }

    pub(crate) fn uri(&self) -> String {
        let Target { host, database, .. } = &self.target;
        match self.target.port {
            Some(port) => format!("jdbc:{}://{host}:{port}/{database}", self.kind),
            None => format!("sqlite:{database}"),
        }
    }

    pub(crate) fn catalog(&self) -> Catalog {
        self.catalog_with(&[])
    }

    pub(crate) fn catalog_with(&self, options: &[(&str, &str)]) -> Catalog {
        self.catalog_through(&catalog::builtin(), options)
    }

    pub(crate) fn catalog_through(
        &self,
        connectors: &MetadataConnectors,
        options: &[(&str, &str)],
    ) -> Catalog {
        let uri = self.uri();
        let own = [
            ("metadata.connectUri", uri.as_str()),
            ("metadata.user", "ovate"),
            ("metadata.password", PASSWORD),
            ("metadata.baseName", &self.base),
        ];
        let options = Options::from_pairs(own.iter().chain(options).copied()).unwrap();
        Catalog::new(
            connectors,
            &options,
            Path::new("unused"),
            &ConfigProviders::builtin(),
        )
        .unwrap()
    }
}

pub(crate) fn catalog_of(options: &[(&str, &str)], warehouse: &Path) -> Result<Catalog> {
    let options = Options::from_pairs(options.iter().copied())?;
    Catalog::new(
        &catalog::builtin(),
        &options,
        warehouse,
        &ConfigProviders::builtin(),
    )
}

/// A file that `.ci/databases` made.
pub(crate) fn certificate(name: &str) -> String {
    let home = std::env::var_os("OVATE_TEST_DATABASES");
    let home = home.map_or("/var/tmp/ovate-test-databases".into(), PathBuf::from);
    home.join(name).display().to_string()
}

/// `count` new files for one day of the datasource `wiki`.
pub(crate) fn write(mode: Mode, version: &str, count: u32) -> Publication {
    let member = |partition| {
        let file = LoadSpec::new("local").with("path", Uuid::new_v4().to_string());
        DataSegment {
            shard_spec: ShardSpec::numbered(partition, count),
            ..DataSegment::new("wiki", DAY.parse().unwrap(), version, file)
        }
    };
    Publication::new("wiki", mode, version, (0..count).map(member).collect())
}

/// The version and partition of each visible segment of `wiki`.
pub(crate) async fn visible(catalog: &Catalog) -> Vec<String> {
    let timeline = catalog
        .timeline("wiki", Interval::ETERNITY, false)
        .await
        .unwrap();
    let parts = timeline.visible(Interval::ETERNITY).unwrap().into_iter();
    parts
        .map(|part| {
            format!(
                "{} {}",
                part.segment.version,
                part.segment.shard_spec.partition()
            )
        })
        .collect()
}

/// Asserts an error whose message holds `words`, and no password.
#[track_caller]
pub(crate) fn assert_fails<T: std::fmt::Debug>(result: Result<T>, words: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
    assert!(!message.contains("secret"), "{message}");
}
