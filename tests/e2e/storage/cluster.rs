//! Credentials on a cluster: where they are resolved, and where they are never seen.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::secrets::{PLACES, assert_no_secret, planted_options, query_on, quoting};
use super::server::Server;
use super::stores::SECRET;
use super::{Deep, Kind};
use crate::harness::{Process, Ran, Sandbox};

/// A coordinator and an executor that log all they can, and keep their files in the sandbox.
struct Pair {
    processes: [Process; 2],
    url: String,
}

impl Pair {
    fn start(sandbox: &Sandbox, executors_variables: &[(&str, &str)]) -> Self {
        let start = |args: &[&str], variables: &[(&str, &str)]| {
            let mut command = sandbox.command(args);
            command.args(["--log-format", "json", "--log-level", "trace"]);
            command.env("TMPDIR", sandbox.path(""));
            Process::start(command.envs(variables.iter().copied()))
        };
        let mut coordinator = start(&["coordinator", "--listen", "127.0.0.1:0"], &[]);
        let listening = coordinator.wait_for("listening");
        let url = listening["url"].as_str().unwrap().to_owned();
        let mut executor = start(&["executor", "--coordinator", &url], executors_variables);
        executor.wait_for("joined the cluster");
        let processes = [coordinator, executor];
        Self { processes, url }
    }

    fn run(&self, mut client: Command) -> Ran {
        client.args(["--coordinator", &self.url]);
        client.output().unwrap().into()
    }
}

#[test]
fn no_log_or_job_record_holds_a_secret() {
    let server = Server::start(|request| match request.line().contains("t.csv") {
        true => Vec::new(),
        false => quoting(403, request),
    });
    let sandbox = Sandbox::new();
    let mut options: Value = serde_json::from_str(&planted_options(&server)).unwrap();
    // A client refuses to send this one to a cluster without TLS.
    options.as_object_mut().unwrap().remove("cluster.token");
    let options = sandbox.file("options.json", options.to_string());
    let pair = Pair::start(&sandbox, &[]);
    sandbox.events("a.csv", 1, 0..3);
    let write = |store| {
        let mut client = sandbox.command(&["write", "a.csv", "--table", "t", "--mode", "append"]);
        client.args(["--config", "options.json", "-o", "s3.bucket=b", "-o", store]);
        pair.run(client)
    };
    let mut all = vec![
        write("writer.deepStorageType=local").succeeded(),
        write("writer.deepStorageType=s3").failed(1, &["access was refused"]),
    ];
    for place in PLACES {
        all.push(
            pair.run(sandbox.command(&query_on(place, &server)))
                .failed(1, &[]),
        );
    }
    let jobs = pair
        .run(sandbox.command(&["jobs", "--format", "jsonl"]))
        .succeeded();
    assert_eq!(jobs.json_lines().len(), all.len());
    assert!(sandbox.files_in("ovate-warehouse/jobs").len() >= all.len());
    for mut process in pair.processes {
        process.kill();
        assert_no_secret(process.log().as_bytes());
    }
    for ran in all.iter().chain([&jobs]) {
        assert_no_secret(&[&ran.stdout, ran.stderr.as_bytes()].concat());
    }
    for file in sandbox.files_in("").into_iter().filter(|it| *it != options) {
        assert_no_secret(&fs::read(file).unwrap());
    }
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn a_provider_is_resolved_by_the_executor_alone() {
    let deep = Deep::new(Kind::S3);
    let provider = json!({"type": "environment", "variable": "DEEP_SECRET"}).to_string();
    deep.connect(
        Kind::S3.port(),
        &[("s3.secretKey", &provider), ("table", "t")],
    );
    let pair = Pair::start(&deep.sandbox, &[("DEEP_SECRET", SECRET)]);
    let run = |args: &[&str]| pair.run(deep.command(args));
    deep.sandbox.events("a.csv", 1, 0..2);
    run(&["write", "a.csv"])
        .succeeded()
        .said(&["coordinator cannot record", "DEEP_SECRET"]);
    // The coordinator can open this one, which lacks a column of the other.
    deep.sandbox.file("b.csv", "ts,key\n2024-01-02,local\n");
    run(&[
        "write",
        "b.csv",
        "--mode",
        "append",
        "-o",
        "writer.deepStorageType=local",
    ])
    .succeeded();

    let query = "SELECT id, key FROM t ORDER BY __time";
    assert_eq!(
        run(&["sql", query, "--format", "csv"]).succeeded().text(),
        "id,key\n0,k0\n1,k1\n,local\n"
    );
    run(&["read", &deep.url("t")]).failed(1, &["s3.secretKey", "DEEP_SECRET"]);
}
