//! A coordinator and its executors, as real processes on loopback.

mod access;
#[cfg(feature = "etcd")]
mod compose;
mod delta;
#[cfg(feature = "etcd")]
mod failover;
mod failures;
mod faults;
mod flight_sql;
mod harness;
mod jobs;
mod load;
mod mysql;
mod plugins;
mod recovery;
mod relay;
mod released;
mod resubmission;
mod results;
mod reuse;
mod scaling;
mod security;
mod web;
