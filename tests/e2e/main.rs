//! End-to-end tests: each runs the `ovate` binary as a user would.
//!
//! They are one test binary, because each link of DataFusion is slow.

mod engine;
mod events;
mod harness;

mod catalogs;
mod cleaning;
mod cluster;
mod commands;
mod conditions;
mod corpus;
mod crashes;
mod delta;
mod exactly_once;
mod extensions;
mod files;
mod json;
mod modes;
mod mysql;
mod partitioning;
mod programs;
mod pushdown;
mod quickstart;
mod reading;
mod reindexing;
mod released;
mod segment_paths;
mod sketches;
mod specs;
mod staging;
mod storage;
