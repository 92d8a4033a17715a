//! Planning, publishing, and the coordinator process with its job service.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

mod backend;
mod cluster;
mod context;
mod engine;
mod external;
mod job;
mod needs;
mod plugins;
mod query;
pub mod service;
mod steps;
mod table;
mod words;
mod write;

pub use backend::{Backend, InProcess};
pub use engine::Engine;
pub use job::JobContext;
pub use plugins::CoordinatorPlugins;
