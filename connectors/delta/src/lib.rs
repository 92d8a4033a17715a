//! Delta Lake tables, read and written through `delta_kernel` over Ovate's own storage.
//!
//! Everything outside `connector` blocks. This crate is internal to Ovate and changes without notice. Use
//! `ovate`, `ovate-client` or `ovate-segment`.

mod condition;
mod connector;
mod engine;
pub mod keys;
mod log_store;
mod parquet_file;
mod scan;
mod split;
mod table;
mod types;
mod write;

pub use condition::Condition;
pub use connector::register;
pub use scan::read;
pub use table::Table;
pub use write::{Commit, FilePlan, FileWriter, Output, WrittenFile};
