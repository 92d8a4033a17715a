//! Time as Druid counts it: milliseconds since 1970, intervals, granularities and timestamp formats.

mod calendar;
mod column;
mod format;
mod granularity;
mod interval;
mod iso;
mod pattern;
mod period;
mod scanner;
mod spelling;
#[cfg(test)]
mod tests;
mod zone;

pub use column::ParsedTimes;
pub use format::TimestampFormat;
pub use granularity::Granularity;
pub use interval::Interval;
pub use iso::{format_instant, parse_instant};
pub use spelling::DateOrder;
