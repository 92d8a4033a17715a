//! The coordinator process: the job service, and the scheduler on the same port.

mod caller;
mod grpc;
mod jobs;
mod records;
mod submission;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_executor::Worker;
use ovate_proto::connection::{MAX_MESSAGE_BYTES, PING_INTERVAL, PING_TIMEOUT, root_cause};
use ovate_proto::jobs_server::JobsServer;
use ovate_proto::members_server::MembersServer;
use tokio_util::sync::CancellationToken;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tracing::{info, warn};

use self::grpc::{JobService, admit_client, admit_executor};
use self::jobs::Jobs;
use self::records::Records;
use crate::cluster::Cluster;
use crate::{CoordinatorPlugins, Engine};

/// How long a stopping coordinator stays up, for its last answers to arrive.
const LINGER: Duration = Duration::from_millis(200);

/// Where a coordinator listens, and what it works with.
#[derive(Debug, Clone)]
pub struct CoordinatorConfig {
    /// For clients and executors alike. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// Holds the job records, and the embedded catalog and storage if they are in use.
    pub warehouse: PathBuf,
    /// The options of every job that does not set them itself.
    pub options: Options,
}

/// Serves until `stop` is cancelled. Jobs that are running then are stopped, and fail.
pub async fn serve(
    config: CoordinatorConfig,
    plugins: Arc<CoordinatorPlugins>,
    worker: Arc<Worker>,
    stop: CancellationToken,
) -> Result<()> {
    let CoordinatorConfig {
        listen,
        warehouse,
        options,
    } = config;
    let incoming = TcpIncoming::bind(listen).map_err(|error| {
        Error::failed(format!(
            "cannot listen on {listen}: {error}; choose another --listen"
        ))
    })?;
    let address = incoming.local_addr()?;

    let records = Records::open(&warehouse)?;
    let cluster = Cluster::start(worker).await?;
    let engine = Engine::new(plugins, options, warehouse, Arc::new(cluster.clone()));
    let jobs = Arc::new(Jobs::restore(engine, records, stop.clone()).await?);

    let job_service =
        JobsServer::new(JobService(Arc::clone(&jobs))).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let server = Server::builder()
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT))
        .add_service(InterceptedService::new(job_service, admit_client))
        .add_service(MembersServer::with_interceptor(
            cluster.clone(),
            admit_executor,
        ))
        .add_service(cluster.scheduler_service())
        .serve_with_incoming(incoming.with_nodelay(Some(true)));

    if !address.ip().is_loopback() {
        warn!("there is no authentication: whoever reaches {address} can run jobs");
    }
    info!(url = %format_args!("http://{address}"), "listening");
    let stopped = async {
        stop.cancelled().await;
        info!("stopping");
        jobs.all_ended().await;
        tokio::time::sleep(LINGER).await;
    };
    tokio::select! {
        served = server => served.map_err(|error| Error::failed(root_cause(&error))),
        () = stopped => Ok(()),
    }
}
