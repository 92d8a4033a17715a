//! Executors come and go.

use super::faults::{FAULTY, Gate};
use crate::harness::cluster::{Build, Cluster, start_executor};
use crate::harness::{Process, eventually, files_in, free_address};

#[test]
fn an_executor_waits_for_its_coordinator_and_outlasts_its_restart() {
    let (address, home) = (free_address(), tempfile::tempdir().unwrap());
    let mut executor = start_executor(Build::Stock, &address, home.path(), &[]);
    executor.wait_for("waiting for the coordinator");

    let mut cluster = Cluster::at(&address, Build::Stock);
    cluster.write_hourly(&[]).succeeded();
    cluster.restart_coordinator();
    cluster.assert_holds_druids_rows();
    assert_eq!(executor.lines("joined the cluster").len(), 2);
}

#[test]
fn a_job_waits_for_its_first_executor() {
    let mut cluster = Cluster::new(Build::Stock);
    let mut query = Process::start(&mut cluster.client(&["sql", "SELECT 1"]));
    eventually("a warning", || {
        query.log().contains("no executor").then_some(())
    });

    cluster.add_executor(Build::Stock, &[]);
    assert!(query.exit().success());
}

#[test]
fn an_executor_that_joins_during_a_job_gets_work() {
    let mut cluster = Cluster::new(Build::Custom);
    let gate = Gate::add_executor_to(&mut cluster);
    let mut write = Process::start(&mut cluster.hourly_write(&FAULTY));
    gate.wait_until_reached();

    cluster.add_executor(Build::Custom, &[]);
    cluster.executors[1].wait_for("task finished");
    gate.open();
    assert!(write.exit().success());
    cluster.assert_holds_druids_rows();
}

#[test]
fn sigterm_drains_an_executor_without_losing_its_work() {
    let mut cluster = Cluster::new(Build::Custom);
    let leavers_gate = Gate::add_executor_to(&mut cluster);
    let mut write = Process::start(&mut cluster.hourly_write(&FAULTY));
    leavers_gate.wait_until_reached();
    let stayers_gate = Gate::add_executor_to(&mut cluster);
    stayers_gate.wait_until_reached();

    // The leaver is in the middle of a task, and holds all the shuffle files.
    let mut leaver = cluster.executors.remove(0);
    leaver.signal("TERM");
    cluster.coordinator.wait_for("an executor is draining");
    let started = leaver.lines("task started").len();
    leavers_gate.open();
    eventually("its task", || {
        (leaver.lines("task finished").len() == started).then_some(())
    });
    stayers_gate.open();

    assert!(write.exit().success());
    assert!(leaver.exit().success());
    assert_eq!(leaver.lines("task started").len(), started);
    let stayers_tasks = cluster.executors[0].lines("task started");
    assert!(
        stayers_tasks.iter().all(|line| line["span"]["stage"] == 2),
        "the input was read again"
    );
    assert!(files_in(&cluster.path("executor-0")).is_empty());
    cluster.assert_holds_druids_rows();
}

#[test]
fn idle_processes_stop_on_sigterm() {
    let mut cluster = Cluster::of_two();
    cluster.executors[0].signal("TERM");
    assert!(cluster.executors[0].exit().success());
    cluster.run(&["sql", "SELECT 1"]).succeeded();

    cluster.coordinator.signal("TERM");
    assert!(cluster.coordinator.exit().success());
    cluster.executors[1].wait_for("waiting for the coordinator");
    cluster.executors[1].signal("TERM");
    assert!(cluster.executors[1].exit().success());
}
