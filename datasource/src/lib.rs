//! Druid's table model: descriptors, shards, the timeline, specs, publishing and catalogs.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

#[cfg(feature = "clients")]
pub mod broker;
#[cfg(feature = "clients")]
pub mod catalog;
pub mod descriptor;
pub mod keys;
pub mod kill_risk;
pub mod ledger;
pub mod listing;
pub mod publication;
pub mod settings;
pub mod shape;
pub mod shard;
pub mod spec;
mod tag;
pub mod timeline;

pub use tag::WriteTag;
