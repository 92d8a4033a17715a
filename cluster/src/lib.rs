//! The two processes of a cluster, and all of Ovate's use of Ballista.
//!
//! [`run_coordinator`] serves the job service, the web page and Flight SQL, and schedules plans
//! on executors. [`run_executor`] joins a coordinator and runs its tasks.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

mod ballista;
mod executor;
mod failure;
mod keys;
mod net;
mod scheduler;
mod service;
mod threads;
mod tls;

pub use executor::{ExecutorConfig, run_executor};
pub use service::{CoordinatorConfig, JobLimits, run_coordinator};
pub use tls::NodeTls;
