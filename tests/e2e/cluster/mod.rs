//! A coordinator and its executors, as real processes on loopback.

mod compose;
mod failures;
mod faults;
mod harness;
mod jobs;
mod plugins;
mod results;
mod scaling;
