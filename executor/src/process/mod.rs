//! The executor process: it joins a coordinator and runs the tasks that it is sent.
//!
//! Ballista's own entry point gives up when its scheduler restarts, and takes
//! its shuffle files with it on SIGTERM. So the process is put together here
//! from Ballista's parts, anew for each [`Session`] with a coordinator.

mod failure;
mod session;
mod task;

use std::net::SocketAddr;
use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use datafusion::prelude::SessionConfig;
use ovate_common::Result;
use ovate_proto::connection::MAX_MESSAGE_BYTES;
use tokio_util::sync::CancellationToken;
use tonic::transport::Endpoint;
use tracing::{info, warn};

pub use self::failure::task_failure;
use self::session::Session;
use crate::Worker;

/// Where an executor listens, and whom it serves.
#[derive(Debug, Clone)]
pub struct ExecutorConfig {
    /// The coordinator to join.
    pub coordinator: Endpoint,
    /// Where tasks arrive. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// The port, at the same address, that serves shuffle files and results.
    pub shuffle_port: u16,
    /// The host by which the others reach this process, as a URL would have it.
    pub advertise: Option<String>,
}

/// Serves the coordinator until `stop` is cancelled and no job needs this process.
///
/// It waits for a coordinator that is not up yet, and joins again after a restart.
pub async fn run(
    config: &ExecutorConfig,
    worker: &Arc<Worker>,
    stop: CancellationToken,
) -> Result<()> {
    loop {
        let Some(joined) = stop
            .run_until_cancelled(Session::join(config, worker))
            .await
        else {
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

/// The settings that Ballista needs on both sides, on top of `config`.
pub fn for_cluster(config: SessionConfig) -> SessionConfig {
    config
        .upgrade_for_ballista()
        .with_ballista_grpc_client_max_message_size(MAX_MESSAGE_BYTES)
        // A task of several partitions would hold all its slots until the slowest ends.
        .set_usize("ballista.scheduler.max_partitions_per_task", 1)
}
