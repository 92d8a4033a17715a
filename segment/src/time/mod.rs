//! Time as Druid counts it: milliseconds since 1970, intervals and granularities.

mod calendar;
mod granularity;
mod interval;
mod iso;
mod period;
mod scanner;
mod zone;

pub use granularity::Granularity;
pub use interval::Interval;
pub use iso::{format_instant, parse_instant};
