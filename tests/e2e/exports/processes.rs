//! Real processes that export to a local folder, and overlap or are killed.

use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};

use serde_json::json;

use super::{assert_only_parts, names_in};
use crate::harness::{Ran, Sandbox};

const ENDLESS: &str = "SELECT value FROM generate_series(1, 1000000000000)";
const ONE_ROW: &str = "SELECT 1 AS value";

/// A process that is killed when this is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// A command whose temporary files go to `tmp`.
fn command(sandbox: &Sandbox, args: &[&str]) -> Command {
    let mut command = sandbox.command(args);
    command.env("TMPDIR", sandbox.path("tmp"));
    command
}

fn run(sandbox: &Sandbox, args: &[&str]) -> Ran {
    command(sandbox, args).output().unwrap().into()
}

/// Starts a command that never ends, and stops it once `folder` has a file with `name` in its name.
fn start(sandbox: &Sandbox, args: &[&str], folder: &str, name: &str) -> Running {
    let child = command(sandbox, args).stdin(Stdio::piped()).spawn();
    let mut running = Running(child.unwrap());
    let is_awaited = |file: &std::path::PathBuf| {
        // An empty draft may not be locked yet.
        let is_begun = folder == "tmp" || file.metadata().is_ok_and(|it| it.len() > 0);
        is_begun && file.file_name().unwrap().to_str().unwrap().contains(name)
    };
    while !sandbox.files_in(folder).iter().any(is_awaited) {
        assert!(running.0.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(1));
    }
    let stop = format!("kill -STOP {}", running.0.id());
    let stopped = Command::new("sh").args(["-c", &stop]).status();
    assert!(stopped.unwrap().success());
    running
}

#[test]
fn an_unfinished_export_is_never_read_and_is_removed_once_its_process_is_dead() {
    let sandbox = Sandbox::new();
    let export = ["sql", ENDLESS, "--output", "out/", "--format", "csv"];
    let running = start(&sandbox, &export, "out", "-draft-");
    let drafts = sandbox.files_in("out");
    for from in ["out/", "out/*", "out/**/*", drafts[0].to_str().unwrap()] {
        let read = sandbox.run(&["write", from, "--table", "t"]);
        read.failed(1, &["still running or was killed"]);
    }

    let overwrite = ["sql", ONE_ROW, "--output", "out/", "--mode", "overwrite"];
    run(&sandbox, &overwrite).succeeded();
    assert!(drafts.iter().all(|it| it.exists()));
    let read = sandbox.ok(&["sql", "SELECT * FROM 'out/*'", "--format", "jsonl"]);
    let rows = read.said(&["left out the files of an export"]).json_lines();
    assert_eq!(rows, [json!({"value": 1})]);

    drop(running);
    run(&sandbox, &overwrite).succeeded();
    assert_only_parts(&sandbox.path("out"));
    assert_eq!(names_in(&sandbox.path("tmp")), [""; 0]);
}

#[test]
fn the_draft_of_one_file_is_removed_once_its_process_is_dead() {
    let sandbox = Sandbox::new();
    let export = ["sql", ENDLESS, "--output", "out/a.csv"];
    let running = start(&sandbox, &export, "out", ".ovate-");
    sandbox.file("out/.ovate-config", "the user's");
    let next = ["sql", ONE_ROW, "--output", "out/b.csv"];
    run(&sandbox, &next).succeeded();
    assert_eq!(names_in(&sandbox.path("out")).len(), 3);
    drop(running);
    run(&sandbox, &next).succeeded();
    assert_eq!(names_in(&sandbox.path("out")), [".ovate-config", "b.csv"]);
}

#[test]
fn a_copy_of_standard_input_is_removed_once_its_process_is_dead() {
    let sandbox = Sandbox::new();
    let write = ["write", "-", "--table", "t"];
    let running = start(&sandbox, &write, "tmp", "standard input");
    run(&sandbox, &["sql", ONE_ROW]).succeeded();
    assert_eq!(sandbox.files_in("tmp").len(), 1);
    drop(running);
    run(&sandbox, &["sql", ONE_ROW]).succeeded();
    assert_eq!(names_in(&sandbox.path("tmp")), [""; 0]);
}

#[test]
fn a_part_that_a_shell_names_is_refused_while_its_export_commits() {
    let sandbox = Sandbox::new();
    let part = "out/part-00000-0123456789ab.csv";
    sandbox.file(part, "value\n1\n");
    let query = format!("SELECT * FROM '{part}'");
    assert_eq!(sandbox.sql(&query), [json!({"value": 1})]);
    let marker = r#"{"parts": 2, "replaces": []}"#;
    sandbox.file("out/_unfinished-0123456789ab-commit", marker);
    sandbox.run(&["sql", &query]).failed(1, &["was killed"]);
}

#[test]
fn drafts_without_a_lease_are_removed_when_old_and_the_users_files_never() {
    let sandbox = Sandbox::new();
    let uuid = "0f8fad5bd9cb469fa16570867728950e";
    let [old, recent] = ["0", "1"].map(|it| format!("_unfinished-{}-{uuid}", it.repeat(12)));
    let long_ago = SystemTime::now() - Duration::from_secs(2 * 24 * 60 * 60);
    for name in [&*old, "_unfinished-notes", "_SUCCESS"] {
        let file = File::open(sandbox.file(&format!("out/{name}"), "")).unwrap();
        file.set_modified(long_ago).unwrap();
    }
    sandbox.file(&format!("out/{recent}"), "");
    sandbox.ok(&["sql", ONE_ROW, "--output", "out/", "--mode", "overwrite"]);
    let mut names = names_in(&sandbox.path("out"));
    names.retain(|it| !it.starts_with("part-"));
    assert_eq!(names, ["_SUCCESS", &*recent, "_unfinished-notes"]);
}
