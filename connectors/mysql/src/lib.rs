//! Reads and writes SingleStore and MySQL tables.
//!
//! The coordinator resolves an [`Address`], and plans with a [`Source`] or an [`Export`]. What
//! those give it, a [`Scan`] or a [`Load`], travels to the executors and runs there.
//!
//! This crate is internal to Ovate and changes without notice.

mod address;
mod connector;
mod keys;
mod pool;
mod read;
mod server;
mod session;
mod sql;
mod write;

pub use address::Address;
pub use connector::register;
pub use pool::{Client, Pools};
pub use read::{Comparison, Filter, Literal, Part, Pushdown, Rows, Scan, Source};
pub use write::{Export, Load, Loaded, Loader, Written};
