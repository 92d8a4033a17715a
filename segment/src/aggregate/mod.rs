//! Metrics: the plugin traits, their registry, and the aggregators that are not sketches.

mod extensions;
mod filter;
mod first_last;
mod measure;
mod numeric;
mod plugin;

pub use extensions::Extensions;
pub(crate) use filter::Filter;
pub(crate) use measure::Measure;
pub use plugin::{Accumulator, Aggregator, ComplexType};
