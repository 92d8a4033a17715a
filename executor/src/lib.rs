//! The operators that read and write rows, and the SQL functions.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

mod codec;
mod failure;
pub mod functions;
mod node;
pub mod operators;
mod plugins;
pub mod records;
mod task;
mod worker;

pub use codec::{PlanCodec, labelled, schema as schema_serde};
pub use failure::{UnknownColumn, from_datafusion, no_such_column, to_datafusion};
pub use node::{OperatorExec, bytes_read};
pub use plugins::{ExecutorPlugins, Inventory, SplitReader, TableBatches};
pub use task::{Input, Task};
pub use worker::{Limits, STACK_BYTES, Worker};
