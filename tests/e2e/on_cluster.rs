//! The scenarios that run in process, once more on a cluster.
//!
//! A module takes part if it is listed here, and gets its sandboxes from `super::new_sandbox`.

#![allow(
    clippy::duplicate_mod,
    reason = "each module is compiled for both places"
)]

#[path = "folder_export.rs"]
mod folder_export;
#[path = "json.rs"]
mod json;
#[path = "modes.rs"]
mod modes;
#[path = "names.rs"]
mod names;
#[path = "partitioning.rs"]
mod partitioning;
#[path = "reading.rs"]
mod reading;
#[path = "reindexing.rs"]
mod reindexing;
#[path = "sketches.rs"]
mod sketches;

use crate::harness::{Sandbox, eventually};

fn new_sandbox() -> Sandbox {
    Sandbox::on_cluster()
}

#[test]
fn the_executor_does_the_work_of_these_scenarios() {
    let sandbox = new_sandbox();
    sandbox.events("in.csv", 1, 0..3);
    sandbox.write(&["in.csv"]).succeeded();
    let executor = sandbox.executor().unwrap();
    eventually("a task", || executor.lines("task finished").pop());
    assert_eq!(sandbox.ids(), [0, 1, 2]);
}
