//! Connections that outlast a task or a step, counted by plugins that log each one to a file.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use ovate::plugin::object_store::local::LocalFileSystem;
use ovate::plugin::serde_json::{Map, Value, json};
use ovate::plugin::{
    AsyncConfigProvider, Connection, DatabaseResult, DeepStorage, Dialect, Error, Location,
    MetadataConnector, Result, Store, StoreSettings, Target, async_trait,
};
use ovate::{Ovate, Side};

use crate::harness::cluster::{Build, Cluster};

pub(super) fn with_counting_plugins(build: Ovate) -> Ovate {
    let connectors = ovate_datasource::catalog::builtin();
    let sqlite = Arc::clone(connectors.get("sqlite").unwrap());
    build
        .metadata_connector("counted", CountedCatalog(sqlite))
        .deep_storage(Side::Both, "counted", CountedStorage("counted"))
        .async_config_provider(Side::Both, "asyncFile", AsyncFile)
}

fn log(path: &str, line: &str) {
    let file = OpenOptions::new().create(true).append(true).open(path);
    let line = format!("{line}\n");
    file.unwrap().write_all(line.as_bytes()).unwrap();
}

fn logged(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    text.lines().map(Into::into).collect()
}

/// SQLite, which logs each connection to a file beside the database.
struct CountedCatalog(Arc<dyn MetadataConnector>);

#[async_trait]
impl MetadataConnector for CountedCatalog {
    fn dialect(&self) -> Dialect {
        self.0.dialect()
    }

    async fn connect(&self, target: &Target, create: bool) -> DatabaseResult<Box<dyn Connection>> {
        log(&format!("{}.log", target.database), "connect");
        self.0.connect(target, create).await
    }

    async fn lock(&self, connection: &mut dyn Connection, table: &str) -> DatabaseResult<()> {
        self.0.lock(connection, table).await
    }
}

/// Local files under a scheme. It logs `plugin.token` to `plugin.log` at each connection.
struct CountedStorage(&'static str);

impl DeepStorage for CountedStorage {
    fn schemes(&self) -> &[&str] {
        std::slice::from_ref(&self.0)
    }

    fn connect(&self, _: &Location, settings: &StoreSettings) -> Result<Store> {
        let token = settings.secret("plugin.token")?.unwrap_or_default();
        if let Some(path) = settings.options().get("plugin.log") {
            log(path, &token);
        }
        Ok(Store::new(LocalFileSystem::new()))
    }
}

struct AsyncFile;

#[async_trait]
impl AsyncConfigProvider for AsyncFile {
    async fn resolve(&self, spec: &Map<String, Value>, _: &str) -> Result<String> {
        let path = spec.get("path").and_then(Value::as_str);
        let path = path.ok_or_else(|| Error::usage("no path"))?;
        Ok(tokio::fs::read_to_string(path).await?)
    }
}

#[test]
fn an_executor_connects_once_for_a_plan_and_sees_a_rotated_secret_in_the_next() {
    let mut cluster = Cluster::new(Build::Custom);
    let (log, token) = (cluster.path("connections"), cluster.path("token"));
    let log_option = format!("plugin.log={}", log.display());
    cluster.add_executor(Build::Custom, &["-o", &log_option]);
    fs::create_dir(cluster.path("in")).unwrap();
    for n in 1..=8 {
        fs::write(cluster.path(&format!("in/{n}.csv")), format!("n\n{n}\n")).unwrap();
    }
    let folder = cluster.path("in").display().to_string();
    let query = format!("SELECT SUM(n) AS total FROM 'counted://host{folder}/'");
    let provider = json!({"type": "asyncFile", "path": token});
    let provider = format!("plugin.token={provider}");

    for secret in ["old", "rotated"] {
        fs::write(&token, secret).unwrap();
        let ran = cluster.run(&["sql", &query, "--format", "jsonl", "-o", &provider]);
        assert_eq!(ran.rows(), [json!({"total": 36})]);
    }
    assert_eq!(logged(&log), ["old", "rotated"]);
}

#[test]
fn a_coordinator_keeps_its_catalog_connection_between_jobs() {
    let mut cluster = Cluster::new(Build::Custom);
    cluster.add_executor(Build::Custom, &[]);
    let uri = format!("sqlite:{}", cluster.path("catalog.db").display());
    let uri = format!("metadata.connectUri={uri}");
    let segments = format!("local.storageDirectory={}", cluster.path("deep").display());
    fs::write(cluster.path("a.csv"), "ts,n\n2024-01-01,5\n").unwrap();
    let write = [
        "write", "a.csv", "--table", "t", "-o", &uri, "-o", &segments,
    ];
    cluster.run_in_process(&write).succeeded();

    let counted = "metadata.dbType=counted";
    for _ in 0..3 {
        let tables = cluster.run(&["tables", "--format", "jsonl", "-o", &uri, "-o", counted]);
        assert_eq!(tables.rows().len(), 1);
    }
    assert_eq!(logged(&cluster.path("catalog.db.log")), ["connect"]);
}

#[test]
fn a_build_with_two_claims_to_one_scheme_runs_no_command() {
    let build = Ovate::new().deep_storage(Side::Executors, "mine", CountedStorage("s3"));
    let code = build.run_with(["ovate", "completions", "bash"]);
    assert_eq!(code, ExitCode::FAILURE);
}
