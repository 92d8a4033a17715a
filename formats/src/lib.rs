//! Readers and writers of CSV, JSON, Parquet and Arrow files, to and from Arrow batches.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

pub mod input;
pub mod keys;
pub mod output;
mod shape_label;
