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
mod jobs;
mod load;
mod mysql;
pub(crate) mod plugins;
mod postgres;
mod recovery;
mod released;
mod resubmission;
mod results;
mod reuse;
mod scaling;
mod security;
mod web;
