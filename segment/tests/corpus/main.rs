//! Tests against what Druid itself wrote and answered.

mod building;
mod format;
mod sketches;
