//! The options of datasources, and of the Druid services that know them.

pub mod broker;
pub mod index_spec;
pub mod input;
pub mod metadata;
pub mod reader;
pub mod spec_defaults;
pub mod writer;
