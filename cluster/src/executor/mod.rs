//! The executor process: it joins a coordinator and runs the tasks that it is sent.
//!
//! Ballista's own entry point has no TLS, gives up when its scheduler restarts, and
//! takes its shuffle files with it on SIGTERM. So the process is put together here
//! from Ballista's parts, anew for each session with a coordinator.

mod reporter;
mod session;
mod task;
mod tasks;
mod work_folder;

use std::net::SocketAddr;
use std::sync::Arc;

use ovate_common::certs::Role;
use ovate_common::{Error, Result};
use ovate_executor::Worker;
use ovate_proto::coordinators::Coordinators;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use self::session::Process;
use crate::threads::WorkThreads;
use crate::tls::NodeTls;

/// Where an executor listens, and whom it serves.
pub struct ExecutorConfig {
    /// The URLs of the coordinators, with commas between.
    pub coordinators: String,
    /// The address of the task server. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// The port, at the same address, that serves shuffle files and results.
    pub shuffle_port: u16,
    /// The host by which the others reach this process, as a URL would have it.
    pub advertise: Option<String>,
    /// The certificates. Without them, nothing is encrypted and nobody is checked.
    pub tls: Option<NodeTls>,
}

/// Serves the coordinator until `stop` is cancelled and no job needs this process.
///
/// It waits for a coordinator that is not up yet, and joins again after a restart.
pub async fn run_executor(
    config: &ExecutorConfig,
    worker: &Arc<Worker>,
    stop: CancellationToken,
) -> Result<()> {
    let tls = config
        .tls
        .as_ref()
        .map(|tls| tls.towards(Role::Coordinator));
    let threads = WorkThreads::new(worker.threads())?;
    let process = Process {
        config,
        coordinators: Coordinators::new(&config.coordinators, tls, None).map_err(Error::usage)?,
        worker,
        threads: threads.handle(),
    };
    loop {
        let Some(joined) = stop.run_until_cancelled(process.join()).await else {
            return Ok(());
        };
        let mut session = joined?;
        if stop.run_until_cancelled(session.lost()).await.is_some() {
            warn!("lost the coordinator");
            session.close().await;
            continue;
        }
        info!("draining: no new tasks are taken");
        session.drain().await;
        session.close().await;
        info!("drained");
        return Ok(());
    }
}
