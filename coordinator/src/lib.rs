//! Plans the steps of a job, has a [`Backend`] run the plans, and publishes what they wrote.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

mod backend;
pub mod commit;
pub mod connector;
mod context;
mod engine;
mod job;
mod lookup;
mod needs;
mod nodes;
mod plugins;
mod query;
mod services;
mod steps;
mod table;
#[cfg(test)]
mod testing;
pub mod words;
mod write;

pub use backend::{Backend, InProcess};
pub use context::{Context, NAMESPACE};
pub use engine::Engine;
pub use job::{JobContext, Journal};
pub use lookup::Lookup;
pub use needs::Plugin;
pub use nodes::NodeMaker;
pub use plugins::CoordinatorPlugins;
