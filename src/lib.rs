//! Ovate reads Apache Druid segments straight from deep storage, and writes new ones straight
//! into it.
//!
//! This library is what a custom build starts from: the whole command line, with plugins of your
//! own. To read and write segment files from a program, use `ovate-segment`; to submit jobs to a
//! cluster, `ovate-client`.
//!
//! ```no_run
//! use ovate::plugin::{ConfigProvider, Error, Result, serde_json};
//! use ovate::{Ovate, Side};
//!
//! /// Serves `{"type": "file", "path": "/run/secrets/database"}`.
//! struct FromFile;
//!
//! impl ConfigProvider for FromFile {
//!     fn resolve(&self, spec: &serde_json::Map<String, serde_json::Value>, _: &str) -> Result<String> {
//!         let path = spec.get("path").and_then(|path| path.as_str());
//!         Ok(std::fs::read_to_string(path.ok_or(Error::usage("give a `path`"))?)?)
//!     }
//! }
//!
//! fn main() -> std::process::ExitCode {
//!     Ovate::new().config_provider(Side::Coordinator, "file", FromFile).run()
//! }
//! ```

mod builder;
mod cli;
mod connectors;
mod keys;
pub mod plugin;

pub use builder::{Ovate, Side};
pub use ovate_segment::arrow;
