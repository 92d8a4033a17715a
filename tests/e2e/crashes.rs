//! Real processes that race, are killed, or lose their catalog.

use std::fs;
use std::process::Child;
use std::time::Duration;

use crate::events::{ids, ids_below};
use crate::harness::{Ran, Sandbox};

const SEGMENTS: &str = "ovate-warehouse/segments";

fn start_hourly_write(sandbox: &Sandbox, file: &str, mode: &str) -> Child {
    let hourly = "writer.segmentGranularity=hour";
    let args = ["write", file, "--table", "t", "--mode", mode, "-o", hourly];
    sandbox.command(&args).spawn().unwrap()
}

fn finish(child: Child) -> Ran {
    child.wait_with_output().unwrap().into()
}

fn uploaded_segments(sandbox: &Sandbox) -> usize {
    let files = sandbox.files_in(&format!("{SEGMENTS}/t"));
    files
        .iter()
        .filter(|it| it.ends_with("version.bin"))
        .count()
}

/// Returns once deep storage holds this many segments, or the process has ended.
fn wait_for_uploads(sandbox: &Sandbox, child: &mut Child, segments: usize) {
    while uploaded_segments(sandbox) < segments && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[cfg(unix)]
fn signal(child: &Child, name: &str) {
    let mut kill = std::process::Command::new("sh");
    kill.args(["-c", &format!("kill -{name} {}", child.id())]);
    assert!(kill.status().unwrap().success());
}

#[test]
fn racing_writers_land_whole_or_are_refused_whole() {
    for mode in ["append", "error-if-exists", "overwrite"] {
        let sandbox = Sandbox::new();
        sandbox.events("a.csv", 1, 0..24);
        sandbox.events("b.csv", 1, 24..48);
        let racers = ["a.csv", "b.csv"].map(|file| start_hourly_write(&sandbox, file, mode));
        let [a, b] = racers.map(finish);
        let found = sandbox.ids();
        let (only_a, only_b) = (
            found == ids_below(24),
            found == (24..48).collect::<Vec<_>>(),
        );
        match (mode, a.code, b.code) {
            ("append", Some(0), Some(0)) => assert_eq!(found, ids_below(48)),
            ("overwrite", Some(0), Some(0)) => assert!(only_a || only_b, "{found:?}"),
            (_, Some(0), Some(1)) => assert!(only_a, "{mode}: {found:?}"),
            (_, Some(1), Some(0)) => assert!(only_b, "{mode}: {found:?}"),
            _ => panic!("{mode}: {a:?} {b:?}"),
        }
        assert_eq!(
            uploaded_segments(&sandbox),
            sandbox.payloads().len(),
            "{mode}"
        );
    }
}

#[test]
fn a_killed_write_leaves_the_old_rows_or_the_new_and_clean_takes_the_rest() {
    for uploads in [0, 1, 12, 24] {
        let sandbox = Sandbox::new();
        sandbox.events("old.csv", 1, 0..24);
        sandbox.events("new.csv", 1, 24..48);
        sandbox.write(&["old.csv"]).succeeded();
        let mut writer = start_hourly_write(&sandbox, "new.csv", "overwrite");
        wait_for_uploads(&sandbox, &mut writer, 1 + uploads);
        writer.kill().unwrap();
        finish(writer);

        let found = sandbox.ids();
        assert!(
            found == ids_below(24) || found == (24..48).collect::<Vec<_>>(),
            "{found:?}"
        );
        let files = sandbox.files_in(SEGMENTS);
        sandbox.ok(&["clean", "--table", "t"]);
        assert_eq!(sandbox.files_in(SEGMENTS), files, "a listing deleted files");
        sandbox.ok(&["clean", "--table", "t", "--delete"]);
        assert_eq!(uploaded_segments(&sandbox), sandbox.payloads().len());
        assert!(
            sandbox
                .files_in(&format!("{SEGMENTS}/intermediate_pushes"))
                .is_empty()
        );
        assert_eq!(sandbox.ids(), found);
    }
}

/// A write that cannot reach its commit, because the test holds the catalog's lock.
#[cfg(unix)]
#[tokio::test]
async fn clean_passes_over_a_running_write() {
    use sqlx::Connection;
    let sandbox = Sandbox::new();
    sandbox.events("old.csv", 2, 100..101);
    sandbox.events("new.csv", 1, 0..24);
    sandbox.write(&["old.csv"]).succeeded();
    let url = format!(
        "sqlite:{}",
        sandbox.path("ovate-warehouse/metadata.db").display()
    );
    let mut catalog = sqlx::SqliteConnection::connect(&url).await.unwrap();
    sqlx::raw_sql("BEGIN IMMEDIATE")
        .execute(&mut catalog)
        .await
        .unwrap();
    let mut writer = start_hourly_write(&sandbox, "new.csv", "append");
    wait_for_uploads(&sandbox, &mut writer, 25);
    signal(&writer, "STOP");
    catalog.close().await.unwrap();

    let cleaned = sandbox.run(&["clean", "--table", "t", "--delete"]);
    signal(&writer, "CONT");
    cleaned.succeeded().said(&["1 running write"]);
    finish(writer).succeeded();
    assert_eq!(sandbox.ids(), ids([0..24, 100..101]));
}

#[cfg(unix)]
#[test]
fn an_interrupted_write_removes_its_files() {
    let sandbox = Sandbox::new();
    let endless = "SELECT value AS ts FROM generate_series(1, 1000000000000)";
    let mut writer = sandbox
        .command(&["write", "--query", endless, "--table", "t"])
        .spawn()
        .unwrap();
    while sandbox.files_in(SEGMENTS).is_empty() && writer.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    signal(&writer, "INT");
    finish(writer).failed(1, &["cancelled"]);
    assert!(sandbox.files_in("ovate-warehouse").is_empty());
}

#[test]
fn clean_keeps_staged_and_foreign_files_and_those_whose_catalog_is_lost() {
    let sandbox = Sandbox::new();
    sandbox.events("a.csv", 1, 0..3);
    sandbox.write(&["a.csv"]).succeeded();
    let foreign = "t/2020-01-01T00:00:00.000Z_2020-01-02T00:00:00.000Z/v/0/0b6f7c5e-3f0c-4b0e-9d5a-1c2d3e4f5a6b";
    sandbox.file(&format!("{SEGMENTS}/{foreign}/index.zip"), "Druid's");
    let published = sandbox.files_in(SEGMENTS);
    let staged = sandbox.write(&["a.csv", "--stage"]).succeeded();
    let all = sandbox.files_in(SEGMENTS);
    fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();

    sandbox
        .ok(&["clean", "--table", "t", "--delete"])
        .said(&["1 staged write"]);
    assert_eq!(sandbox.files_in(SEGMENTS), all);
    sandbox.ok(&["clean", "--table", "t", "--delete", "--staged"]);
    assert_eq!(sandbox.files_in(SEGMENTS), published);
    sandbox
        .run_with_input(&["publish", "--table", "t"], staged.stdout)
        .failed(1, &["stage"]);
}

#[test]
fn recover_restores_our_rows_exactly_and_guesses_others_with_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.events("1.csv", 1, 0..24);
    sandbox.events("2.csv", 2, 100..124);
    let hashed = ["writer.shardSpecType=hashed", "writer.numShards=2"];
    sandbox
        .write(&[&["1.csv", "2.csv"], &hashed[..]].concat())
        .succeeded();
    sandbox
        .write(&[
            "1.csv",
            "--mode",
            "overwrite",
            "--interval",
            "2024-01-01/P2D",
        ])
        .succeeded();
    sandbox.write(&["2.csv", "--stage"]).succeeded();
    let payloads = sandbox.payloads();
    let recover = ["recover", "ovate-warehouse/segments/t", "--table", "t"];

    fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    sandbox.ok(&recover);
    assert_eq!(sandbox.payloads(), payloads);
    sandbox.ok(&recover).said(&["Restored 0"]);

    fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    fs::remove_dir_all(sandbox.path(&format!("{SEGMENTS}/.ovate"))).unwrap();
    sandbox.ok(&recover).said(&["cannot tell", "tombstone"]);
    assert_eq!(sandbox.ids(), ids([0..24, 100..124]));
}

/// The limit on a file's size stands in for a disk with no room.
#[cfg(unix)]
#[test]
fn a_full_disk_is_an_error_that_publishes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.events("old.csv", 1, 0..3);
    sandbox.events("new.csv", 1, 0..20_000);
    sandbox.write(&["old.csv"]).succeeded();
    let files = sandbox.files_in(SEGMENTS);
    let script =
        r#"trap '' XFSZ; ulimit -f 64; exec "$0" write new.csv --table t --mode overwrite"#;
    let mut shell = std::process::Command::new("sh");
    shell
        .args(["-c", script, env!("CARGO_BIN_EXE_ovate")])
        .current_dir(sandbox.path(""));
    Ran::from(shell.output().unwrap()).failed(1, &["too large"]);
    assert_eq!(sandbox.files_in(SEGMENTS), files);
    assert_eq!(sandbox.ids(), ids_below(3));
}
