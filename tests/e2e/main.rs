//! End-to-end tests: each runs the `ovate` binary as a user would.
//!
//! They are one test binary, because each link of DataFusion is slow.

#![cfg_attr(not(feature = "cluster"), allow(dead_code, unused_imports))]

mod engine;
mod events;
mod harness;

mod catalogs;
mod cleaning;
#[cfg(feature = "cluster")]
mod cluster;
mod commands;
mod conditions;
mod corpus;
mod crashes;
#[cfg(feature = "delta")]
mod delta;
mod exactly_once;
mod exports;
mod extensions;
mod files;
mod folder_export;
mod json;
mod misleading_settings;
mod modes;
#[cfg(feature = "mysql")]
mod mysql;
mod names;
#[cfg(feature = "cluster")]
mod on_cluster;
#[cfg(all(feature = "cluster", feature = "delta", feature = "mysql"))]
mod options;
mod partitioning;
mod programs;
mod pushdown;
mod quickstart;
mod reading;
mod reindexing;
mod released;
mod segment_paths;
mod shape;
mod sketches;
mod specs;
mod staging;
mod storage;

/// The sandbox of the scenarios that `on_cluster` runs once more, on a cluster.
fn new_sandbox() -> harness::Sandbox {
    harness::Sandbox::new()
}
