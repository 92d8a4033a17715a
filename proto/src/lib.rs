//! The messages of Ovate's job service, generated from the `.proto` files beside this crate.
//! The feature `grpc` adds the services, their connections, and the search for the leader.
//!
//! The `.proto` files are a stable interface. This crate is internal to Ovate and changes
//! without notice: use `ovate-client`.

#[cfg(feature = "grpc")]
pub mod connection;
#[cfg(feature = "grpc")]
pub mod coordinators;

use std::fmt;

#[allow(missing_docs, clippy::large_enum_variant)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/ovate.v1.rs"));
}

pub use generated::*;

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step")
            .field("options", &self.options.keys())
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for IngestionSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IngestionSpec")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
