//! This crate is internal to Ovate and changes without notice.

pub mod broker;
pub mod catalog;
