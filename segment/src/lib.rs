//! Apache Druid's segment format, to and from Arrow.

mod error;
pub mod time;

pub use arrow;

pub use error::{Error, ErrorKind, Result};
