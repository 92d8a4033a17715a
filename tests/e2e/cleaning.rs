//! `clean` beside publishers, and on writes whose outcome is unsure.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use ovate::plugin::{
    Connection, DatabaseResult, DeepStorage, Dialect, Error, LoadSpec, Location, MetadataConnector,
    Result, SegmentConventions, Store, StoreSettings, Target,
};
use ovate_coordinator::CoordinatorPlugins;
use ovate_executor::ExecutorPlugins;
use ovate_proto::step::Command;
use ovate_proto::{Clean, Mode, Publish, Recover, Write};
use serde_json::{Value, json};
use tokio::sync::Notify;

use crate::engine::{TestEngine, assert_fails, two_threads};
use crate::events::ids;
use crate::harness::Sandbox;

const SEGMENTS: &str = "ovate-warehouse/segments/t";
const RECORDS: &str = "ovate-warehouse/segments/.ovate/t";
const CLEAN: [&str; 4] = ["clean", "--table", "t", "--delete"];
const CLEAN_STAGED: [&str; 5] = ["clean", "--table", "t", "--delete", "--staged"];

/// SQLite, which pauses once just before it takes the publishing lock.
struct PausingSqlite {
    inner: Arc<dyn MetadataConnector>,
    has_paused: AtomicBool,
    paused: Notify,
    resumed: Notify,
}

#[async_trait]
impl MetadataConnector for PausingSqlite {
    fn dialect(&self) -> Dialect {
        self.inner.dialect()
    }

    /// Only a connection that is about to take the lock may create the database.
    async fn connect(&self, target: &Target, create: bool) -> DatabaseResult<Box<dyn Connection>> {
        if create && !self.has_paused.swap(true, Ordering::SeqCst) {
            self.paused.notify_one();
            self.resumed.notified().await;
        }
        self.inner.connect(target, create).await
    }

    async fn lock(&self, connection: &mut dyn Connection, table: &str) -> DatabaseResult<()> {
        self.inner.lock(connection, table).await
    }
}

/// Runs `command`, and calls `meanwhile` while the command waits for the publishing lock.
fn race(sandbox: &Sandbox, command: Command, meanwhile: impl FnOnce()) -> Result<()> {
    let mut plugins = CoordinatorPlugins::builtin();
    let sqlite = Arc::new(PausingSqlite {
        inner: Arc::clone(plugins.catalogs.get("sqlite").unwrap()),
        has_paused: AtomicBool::new(false),
        paused: Notify::new(),
        resumed: Notify::new(),
    });
    plugins.catalogs.register("sqlite", sqlite.clone());
    let engine = TestEngine::new(sandbox, plugins, two_threads(ExecutorPlugins::builtin()));
    let mut step = engine.start(command, &[]);
    engine.runtime.block_on(async {
        tokio::select! {
            () = sqlite.paused.notified() => {}
            outcome = &mut step => panic!("the step never took the lock: {outcome:?}"),
        }
    });
    meanwhile();
    sqlite.resumed.notify_one();
    engine.runtime.block_on(step).unwrap()
}

/// A datasource with id 0 on day 1, and files with id 1 on that day and id 2 on the next.
fn with_one_row() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.events("0.csv", 1, 0..1);
    sandbox.events("1.csv", 1, 1..2);
    sandbox.events("2.csv", 2, 2..3);
    sandbox.write(&["0.csv"]).succeeded();
    // Leaves the next write's record as the only one.
    fs::remove_dir_all(sandbox.path(RECORDS)).unwrap();
    sandbox
}

fn record_file(sandbox: &Sandbox) -> PathBuf {
    let [file] = sandbox.files_in(RECORDS).try_into().unwrap();
    file
}

fn edit_record(sandbox: &Sandbox, changes: Value) {
    let file = record_file(sandbox);
    let mut record: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    for (field, value) in changes.as_object().unwrap() {
        record[field] = value.clone();
    }
    fs::write(file, record.to_string()).unwrap();
}

/// Appends `2.csv`, and takes the write back to just before its commit. The rows that it would
/// commit are in the table `uncommitted`.
fn append_up_to_the_commit(sandbox: &Sandbox) {
    sandbox.write(&["2.csv", "--mode", "append"]).succeeded();
    sandbox.in_catalog(
        "CREATE TABLE uncommitted AS SELECT * FROM druid_segments WHERE start >= '2024-01-02';
         DELETE FROM druid_segments WHERE start >= '2024-01-02'",
    );
    edit_record(sandbox, json!({"state": "publishing", "ended": true}));
}

fn stage(sandbox: &Sandbox, files: &[&str]) -> Vec<String> {
    let staged = sandbox.write(&[files, &["--stage"]].concat()).succeeded();
    staged.text().lines().map(str::to_owned).collect()
}

fn publish(descriptors: &[String], mode: Mode) -> Command {
    Command::Publish(Publish {
        table: Some("t".into()),
        descriptors: descriptors.to_vec(),
        mode: mode.into(),
        ..Publish::default()
    })
}

fn clean(staged: bool) -> Command {
    Command::Clean(Clean {
        table: Some("t".into()),
        delete: true,
        staged,
        ..Clean::default()
    })
}

fn write(file: &str, mode: Mode) -> Command {
    Command::Write(Write {
        inputs: vec![file.into()],
        table: Some("t".into()),
        mode: mode.into(),
        ..Write::default()
    })
}

#[test]
fn publish_is_refused_if_clean_gets_the_lock_first() {
    let sandbox = with_one_row();
    let staged = stage(&sandbox, &["1.csv"]);
    let outcome = race(&sandbox, publish(&staged, Mode::Overwrite), || {
        sandbox.ok(&CLEAN_STAGED).said(&["Deleted"]);
    });
    assert_fails(outcome, "has given up these segments");
    assert_eq!(sandbox.ids(), [0]);
}

#[test]
fn publish_is_refused_the_rest_of_a_write_that_clean_cut_short() {
    let sandbox = with_one_row();
    let staged = stage(&sandbox, &["1.csv", "2.csv"]);
    let append = ["publish", "--table", "t", "--mode", "append"];
    sandbox.run_with_input(&append, &staged[0]).succeeded();
    let outcome = race(&sandbox, publish(&staged[1..], Mode::Append), || {
        sandbox.ok(&CLEAN_STAGED).said(&["Deleted"]);
    });
    assert_fails(outcome, "has given up these segments");
    assert_eq!(sandbox.ids(), [0, 1]);
}

#[test]
fn clean_keeps_the_files_if_publish_gets_the_lock_first() {
    let sandbox = with_one_row();
    let staged = stage(&sandbox, &["1.csv"]);
    let outcome = race(&sandbox, clean(true), || {
        let overwrite = ["publish", "--table", "t", "--mode", "overwrite"];
        sandbox.run_with_input(&overwrite, &staged[0]).succeeded();
    });
    outcome.unwrap();
    assert_eq!(sandbox.ids(), [1]);
}

#[test]
fn clean_waits_for_the_commit_of_a_dead_writer() {
    let sandbox = with_one_row();
    append_up_to_the_commit(&sandbox);
    let outcome = race(&sandbox, clean(false), || {
        sandbox.in_catalog("INSERT INTO druid_segments SELECT * FROM uncommitted");
    });
    outcome.unwrap();
    assert_eq!(sandbox.ids(), ids([0..1, 2..3]));
}

#[test]
fn a_silent_writer_that_wakes_and_stores_its_record_again_publishes_nothing() {
    let sandbox = with_one_row();
    let outcome = race(&sandbox, write("1.csv", Mode::Overwrite), || {
        let file = record_file(&sandbox);
        let late_heartbeat = fs::read(&file).unwrap();
        edit_record(&sandbox, json!({"lock": null}));
        sandbox.ok(&CLEAN).said(&["1 running write"]);
        let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
        let record = File::options().write(true).open(&file).unwrap();
        record.set_modified(an_hour_ago).unwrap();
        sandbox.ok(&CLEAN).said(&["Deleted"]);
        fs::write(file, late_heartbeat).unwrap();
    });
    assert_fails(outcome, "has given up these segments");
    assert_eq!(sandbox.ids(), [0]);
}

#[test]
fn recover_restores_nothing_that_clean_gave_up_meanwhile() {
    let sandbox = with_one_row();
    append_up_to_the_commit(&sandbox);
    let recover = Command::Recover(Recover {
        source: SEGMENTS.into(),
        table: Some("t".into()),
        ..Recover::default()
    });
    let outcome = race(&sandbox, recover, || {
        sandbox.ok(&CLEAN).said(&["Deleted"]);
    });
    assert_fails(outcome, "nothing is restored");
    assert_eq!(sandbox.ids(), [0]);
}

#[cfg(unix)]
#[test]
fn clean_knows_that_a_write_has_ended_when_its_lock_file_is_gone() {
    let sandbox = with_one_row();
    let published = sandbox.files_in(SEGMENTS);
    append_up_to_the_commit(&sandbox);
    edit_record(&sandbox, json!({"ended": false}));
    sandbox.ok(&CLEAN).said(&["Deleted"]);
    assert_eq!(sandbox.files_in(SEGMENTS), published);
}

#[test]
fn clean_keeps_a_write_that_may_be_in_another_catalog() {
    let sandbox = with_one_row();
    append_up_to_the_commit(&sandbox);
    let files = sandbox.files_in(SEGMENTS);
    let elsewhere = [
        "-o",
        "metadata.connectUri=sqlite:other.db",
        "-o",
        "local.storageDirectory=ovate-warehouse/segments",
    ];
    sandbox.ok(&[&CLEAN[..], &elsewhere].concat()).said(&[
        "published into",
        "metadata.db",
        "1 doubtful write",
    ]);
    assert_eq!(sandbox.files_in(SEGMENTS), files);
}

#[test]
fn clean_keeps_the_files_of_an_unused_row_in_another_datasource() {
    let sandbox = with_one_row();
    append_up_to_the_commit(&sandbox);
    sandbox.in_catalog(
        "UPDATE uncommitted SET dataSource = 'renamed', used = false;
         INSERT INTO druid_segments SELECT * FROM uncommitted",
    );
    let files = sandbox.files_in(SEGMENTS);
    sandbox.ok(&CLEAN);
    assert_eq!(sandbox.files_in(SEGMENTS), files);
}

/// Local files, with load specs that hide the path and end in a uuid of their own.
struct TenantStorage;

impl DeepStorage for TenantStorage {
    fn schemes(&self) -> &[&str] {
        &[]
    }

    fn connect(&self, location: &Location, _: &StoreSettings) -> Result<Store> {
        Err(Error::failed(format!("{location} is a local path")))
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for TenantStorage {
    fn load_spec_type(&self) -> &str {
        "tenant"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        Location::from_path(settings.options().require("local.storageDirectory")?)
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        LoadSpec::new("tenant")
            .with(
                "reversed",
                location.to_string().chars().rev().collect::<String>(),
            )
            .with("tenant", "0f8fad5b-d9cb-469f-a165-70867728950e")
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Location::from_path(
            load_spec
                .text("reversed")?
                .chars()
                .rev()
                .collect::<String>(),
        )
    }
}

#[test]
fn clean_keeps_the_published_files_of_a_plugins_storage() {
    let sandbox = Sandbox::new();
    sandbox.events("0.csv", 1, 0..1);
    let (mut planning, mut running) = (CoordinatorPlugins::builtin(), ExecutorPlugins::builtin());
    planning
        .storages
        .register("tenant", Arc::new(TenantStorage));
    running.storages.register("tenant", Arc::new(TenantStorage));
    let engine = TestEngine::new(&sandbox, planning, two_threads(running));
    let options = [("writer.deepStorageType", "tenant"), ("writer.zip", "true")];
    engine.run(write("0.csv", Mode::Append), &options).unwrap();
    let files = sandbox.files_in(SEGMENTS);
    assert_eq!(files.len(), 1);

    engine.run(clean(true), &options).unwrap();
    assert_eq!(sandbox.files_in(SEGMENTS), files);
    sandbox
        .ok(&CLEAN)
        .said(&["`tenant` load specs", "1 doubtful write"]);
    assert_eq!(sandbox.files_in(SEGMENTS), files);
}
