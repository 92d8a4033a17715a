//! Jobs outlast the loss of an executor, of the catalog and of their coordinator.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::faults::{FAULTY, Gate};
use super::postgres::{POSTGRES, catalog_flags, new_base};
use crate::harness::cluster::{Build, Cluster, ENDLESS_QUERY, THREE_ROWS, start_executor};
use crate::harness::{Process, Ran, Relay, Towards, ascending, eventually, files_in};

const APPEND: [&str; 6] = ["write", "in.csv", "--table", "t", "--mode", "append"];
const APPEND_STEP: &str =
    "[[step]]\ncommand = 'write'\ninputs = ['in.csv']\ntable = 't'\nmode = 'append'\n";

#[test]
fn a_frozen_executor_is_given_up_and_joins_again_when_it_thaws() {
    let mut cluster = Cluster::new(Build::Custom);
    let gate = Gate::add_executor_to(&mut cluster);
    let mut write = Process::start(&mut cluster.hourly_write(&FAULTY));
    gate.wait_until_reached();
    cluster.executors[0].signal("STOP");
    cluster.add_executor(Build::Custom, &[]);
    assert!(write.exit().success());

    gate.open();
    cluster.executors[0].signal("CONT");
    let joins = || cluster.executors[0].lines("joined the cluster").len();
    eventually("it to join again", || (joins() == 2).then_some(()));
    cluster.assert_holds_druids_rows();
}

const ROWS: u64 = 400_000;

/// The values that a query on them prints, and how it ends, if its executor dies meanwhile.
fn lose_the_executor_while_reading(values: &str) -> (Vec<u64>, Ran) {
    let mut cluster = Cluster::new(Build::Stock);
    cluster.add_executor(Build::Stock, &[]);
    // Eight parts, of which the buffers on the way hold less than half.
    let query = format!("SELECT value, repeat('x', 200) FROM {values}");
    let mut client = cluster.client(&["sql", &query, "--format", "csv"]);
    let client = client.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut client = client.spawn().unwrap();
    let mut lines = BufReader::new(client.stdout.take().unwrap()).lines();
    lines.next().unwrap().unwrap();

    cluster.executors[0].kill();
    let home = cluster.path("executor-0");
    let orphans = files_in(&home);
    assert!(!orphans.is_empty());
    let _successor = start_executor(Build::Stock, &cluster.url, &home, &[]);

    let value = |line: String| line.split_once(',').unwrap().0.parse::<u64>().unwrap();
    let values = ascending(lines.map(|line| value(line.unwrap())));
    let ended = Ran::from(client.wait_with_output().unwrap());
    assert!(orphans.iter().all(|file| !file.exists()));
    (values, ended)
}

#[test]
fn a_result_goes_on_from_another_run_when_its_executor_dies() {
    let values = format!("generate_series(1, {ROWS}) GROUP BY value");
    let (values, ended) = lose_the_executor_while_reading(&values);
    assert!(ended.stderr.contains("was lost"));
    ended.succeeded();
    assert!(values.into_iter().eq(1..=ROWS));
}

#[test]
fn a_result_is_not_pieced_together_from_runs_that_differ() {
    // Each run has parts of the same sizes.
    let values = format!(
        "(SELECT value + CAST(random() * 9 AS BIGINT) AS value FROM generate_series(1, {ROWS}) \
         GROUP BY value)"
    );
    let (_, ended) = lose_the_executor_while_reading(&values);
    ended.failed(1, &["gave other rows"]);
}

#[test]
fn a_restarted_coordinator_goes_on_from_the_step_that_was_running() {
    for (signal, detach) in [("KILL", true), ("KILL", false), ("TERM", true)] {
        let mut cluster = Cluster::new(Build::Custom);
        let gate = Gate::add_executor_to(&mut cluster);
        fs::write(cluster.path("in.csv"), THREE_ROWS).unwrap();
        let stalls = "options = { writer.deepStorageType = 'faulty' }\n";
        let job = [APPEND_STEP, APPEND_STEP, stalls, APPEND_STEP].concat();
        fs::write(cluster.path("job.toml"), job).unwrap();
        let mut submit = cluster.client(&["submit", "job.toml", "--job-id", "three"]);
        let mut client = Process::start(submit.args(detach.then_some("--detach")));
        gate.wait_until_reached();

        cluster.coordinator.signal(signal);
        cluster.coordinator.exit();
        gate.open();
        cluster.restart_coordinator();
        assert!(client.exit().success());
        cluster.run(&["jobs", "watch", "three"]).succeeded();
        assert_eq!(cluster.count(), 9);
        assert_eq!(
            client.log().matches("Wrote 3 rows").count(),
            if detach { 0 } else { 3 }
        );
    }
}

#[test]
fn a_client_whose_coordinator_stays_down_says_how_to_learn_the_outcome() {
    let mut cluster = Cluster::of_two();
    let mut query = Process::start(&mut cluster.client(&["sql", ENDLESS_QUERY, "--job-id", "cut"]));
    cluster.coordinator.wait_for("plan submitted");
    cluster.coordinator.kill();
    assert_eq!(query.exit().code(), Some(1));
    assert!(query.log().contains("ovate jobs status cut"));
}

#[test]
fn the_records_of_the_first_release_open() {
    let mut cluster = Cluster::new(Build::Stock);
    // `JobRecord { status: { id, state, steps: ["sql"] } }`, running and succeeded.
    for (id, state) in [("a", 1), ("b", 2)] {
        let record = [
            b"\x0a\x0a\x0a\x01",
            id.as_bytes(),
            &[0x10, state],
            b"\x1a\x03sql",
        ];
        let file = cluster.path(&format!("ovate-warehouse/jobs/{id}.job"));
        fs::write(file, record.concat()).unwrap();
    }
    cluster.restart_coordinator();
    assert_eq!(cluster.status("b")["state"], "succeeded");
    let watch = cluster.run(&["jobs", "watch", "a"]);
    watch.failed(1, &["ovate segments", "submit it again"]);
}

/// With one executor, and three rows in `t`.
fn behind(relay: &Relay) -> Cluster {
    let flags = catalog_flags(&relay.address, &new_base());
    let flags: Vec<_> = flags.iter().map(String::as_str).collect();
    let mut cluster = Cluster::with(Build::Stock, &flags);
    cluster.add_executor(Build::Stock, &[]);
    fs::write(cluster.path("in.csv"), THREE_ROWS).unwrap();
    cluster.run(&APPEND).succeeded();
    cluster
}

#[test]
#[ignore = "needs PostgreSQL from `.ci/databases start`"]
fn a_write_waits_for_a_catalog_that_is_briefly_down() {
    let relay = Relay::to(POSTGRES);
    let cluster = behind(&relay);
    let mut write = None;
    relay.be_down_for(3, || {
        write = Some(Process::start(&mut cluster.client(&APPEND)))
    });
    assert!(write.unwrap().exit().success());

    // Now it goes down with the commit done and the answer on its way.
    let mut write = relay.hold(Towards::Client, "COMMIT", || {
        Process::start(&mut cluster.client(&APPEND))
    });
    relay.be_down_for(3, || relay.release(false));
    assert!(write.exit().success());
    assert_eq!(cluster.count(), 9);
}

#[test]
#[ignore = "needs PostgreSQL from `.ci/databases start`"]
fn an_append_lands_once_whichever_side_of_its_commit_the_coordinator_dies() {
    let relay = Relay::to(POSTGRES);
    let mut cluster = behind(&relay);
    for (towards, plans_after, rows) in [(Towards::Server, 1, 6), (Towards::Client, 0, 9)] {
        let mut write = relay.hold(towards, "COMMIT", || {
            Process::start(&mut cluster.client(&APPEND))
        });
        cluster.coordinator.kill();
        relay.release(false);
        cluster.restart_coordinator();
        assert!(write.exit().success());
        assert!(write.log().contains("Wrote 3 rows"));
        assert_eq!(
            cluster.coordinator.lines("plan submitted").len(),
            plans_after
        );
        assert_eq!(cluster.count(), rows);
    }
}

#[test]
#[ignore = "needs PostgreSQL from `.ci/databases start`"]
fn a_write_that_had_published_cannot_be_cancelled_after_a_restart() {
    let relay = Relay::to(POSTGRES);
    let mut cluster = behind(&relay);
    let mut write = relay.hold(Towards::Client, "COMMIT", || {
        Process::start(cluster.client(&APPEND).args(["--job-id", "late"]))
    });
    cluster.coordinator.kill();
    write.kill();
    relay.release(false);
    cluster.restart_coordinator();
    cluster
        .run(&["jobs", "cancel", "late"])
        .failed(1, &["succeeded"]);
    assert_eq!(cluster.count(), 6);
}
