//! The base of Ovate's other crates: errors, options, registries and config providers.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

pub mod certs;
pub mod database_url;
mod error;
mod event;
pub mod keys;
mod mode;
pub mod options;
pub mod provider;
pub mod runtime;
pub mod text;
mod type_map;

pub use error::{Error, ErrorKind, Result, nearest};
pub use event::{Event, Summary};
pub use mode::Mode;
pub use ovate_segment::registry::{Registry, same_name};
pub use type_map::TypeMap;
