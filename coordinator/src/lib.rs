//! Plans the steps of a job, has a [`Backend`] run the plans, and publishes what they wrote.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

mod backend;
mod context;
mod engine;
mod external;
mod job;
mod lookup;
mod needs;
mod plugins;
mod query;
mod steps;
mod table;
pub mod words;
mod write;

pub use backend::{Backend, InProcess};
pub use context::NAMESPACE;
pub use engine::Engine;
pub use job::{JobContext, Journal};
pub use lookup::Lookup;
pub use plugins::CoordinatorPlugins;
