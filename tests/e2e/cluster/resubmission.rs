//! Jobs that are sent again under their ids, and a record store that is slow.

use std::fs::{self, File};
use std::process::Command;

use serde_json::json;

use crate::harness::Process;
use crate::harness::cluster::{Build, Cluster, THREE_ROWS};

const APPEND: &str =
    "[[step]]\ncommand = 'write'\ninputs = ['in.csv']\ntable = 't'\nmode = 'append'\n";

fn cluster_with_input() -> Cluster {
    let mut cluster = Cluster::new(Build::Stock);
    cluster.add_executor(Build::Stock, &[]);
    fs::write(cluster.path("in.csv"), THREE_ROWS).unwrap();
    cluster
}

#[test]
fn a_job_that_wrote_and_read_succeeds_again_and_appends_once() {
    let mut cluster = cluster_with_input();
    let read = "[[step]]\ncommand = 'read'\ntable = 't'\noutput = 'out.csv'\n";
    fs::write(cluster.path("job.toml"), format!("{APPEND}{read}")).unwrap();
    let submit = ["submit", "job.toml", "--job-id", "nightly"];
    cluster.run(&submit).succeeded();
    let output = fs::read_to_string(cluster.path("out.csv")).unwrap();
    assert_eq!(output.lines().count(), 4);

    for restarts in [false, true] {
        if restarts {
            cluster.restart_coordinator();
        }
        let again = cluster.run(&submit).succeeded();
        let again = again.said(&["not run again", "rows are not kept"]);
        assert!(!again.stderr.contains("new id"), "{}", again.stderr);
        assert_eq!(fs::read_to_string(cluster.path("out.csv")).unwrap(), output);
        assert_eq!(cluster.count(), 3);
    }
}

#[test]
fn a_job_that_only_reads_gives_its_rows_again() {
    let cluster = cluster_with_input();
    let query = "SELECT count(*) AS n FROM 'in.csv'";
    for _ in 0..2 {
        let ran = cluster.run(&["sql", query, "--format", "jsonl", "--job-id", "count"]);
        assert_eq!(ran.rows(), [json!({"n": 3})]);
    }
    assert_eq!(cluster.run(&["jobs", "--format", "jsonl"]).rows().len(), 1);
}

#[test]
fn an_export_that_is_sent_again_is_not_repeated() {
    let cluster = cluster_with_input();
    let export = ["sql", "SELECT * FROM 'in.csv'", "--output", "out/"];
    let export = [&export[..], &["--mode", "append", "--job-id", "export"]].concat();
    cluster.run(&export).succeeded();
    cluster.run(&export).succeeded().said(&["not run again"]);
    let exported = cluster.run(&["sql", "SELECT * FROM 'out/'", "--format", "jsonl"]);
    assert_eq!(exported.rows().len(), 3);
}

#[test]
fn a_record_that_is_slow_to_store_delays_no_other_call() {
    let cluster = cluster_with_input();
    cluster.run(&["tables", "--job-id", "done"]).succeeded();
    // The record holds the query, and so it is larger than the pipe that takes its file's place.
    let query = format!("SELECT '{}'", "x".repeat(2 << 20));
    let job = format!("[[step]]\ncommand = 'sql'\nquery = \"{query}\"");
    fs::write(cluster.path("job.toml"), job).unwrap();
    let draft = cluster.path("ovate-warehouse/jobs/slow.draft");
    assert!(
        Command::new("mkfifo")
            .arg(&draft)
            .status()
            .unwrap()
            .success()
    );

    let submit = ["submit", "job.toml", "--detach", "--job-id", "slow"];
    let mut submitting = Process::start(&mut cluster.client(&submit));
    // This returns once the coordinator has begun to store the record.
    let pipe = File::open(&draft).unwrap();
    for call in [&["jobs", "status", "done"][..], &["jobs", "list"]] {
        assert!(Process::start(&mut cluster.client(call)).exit().success());
    }
    assert!(submitting.is_running());

    drop(pipe);
    assert!(!submitting.exit().success());
    assert!(submitting.log().contains("cannot keep job records"));
}
