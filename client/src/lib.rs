//! Submits jobs to an Ovate coordinator.

mod event;

pub use arrow;

pub use event::{Event, Progress, Summary};
