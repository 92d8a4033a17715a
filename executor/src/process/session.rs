//! One spell of membership in a cluster, from joining to leaving.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::RuntimeProducer;
use ballista_core::error::BallistaError;
use ballista_core::registry::BallistaFunctionRegistry;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec};
use ballista_core::utils::{GrpcServerConfig, create_grpc_server, create_grpc_server_incoming};
use ballista_executor::executor::Executor;
use ballista_executor::executor_process::{ExecutorProcessConfig, structure_executor_metadata};
use ballista_executor::executor_server::{self, TERMINATING};
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::metrics::{ExecutorMetricCollectionPolicy, LoggingMetricsCollector};
use ballista_executor::shutdown::ShutdownNotifier;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::StreamExt;
use ovate_common::{Error, Result};
use ovate_proto::connection::{self, MAX_MESSAGE_BYTES, StateVersion, Versioned, root_cause};
use ovate_proto::members_client::MembersClient;
use ovate_proto::{Announcement, DrainRequest, Welcome};
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};
use tracing::{info, warn};
use uuid::Uuid;

use super::task::TaskRunner;
use super::{ExecutorConfig, for_cluster};
use crate::{PlanCodec, Worker, from_datafusion};

const RETRY_INTERVAL: Duration = Duration::from_millis(250);
const HEARTBEAT_SECONDS: u64 = 1;

type Server = JoinHandle<Result<(), BallistaError>>;

/// This process as one coordinator knows it. Its id and its shuffle files end with it.
pub(super) struct Session {
    membership: Membership,
    task_server: Server,
    shuffle_server: Server,
    shutdown: ShutdownNotifier,
    /// Ballista's scheduler asks here for an executor to stop.
    evicted: mpsc::Receiver<bool>,
    _work_dir: TempDir,
}

impl Session {
    /// Waits for the coordinator, announces the plugins, and starts to take tasks.
    pub(super) async fn join(config: &ExecutorConfig, worker: &Arc<Worker>) -> Result<Self> {
        // A taken port is reported now, and not when the coordinator comes up.
        free_port(config.listen)?;
        let membership = Membership::wait_for(config, worker).await?;
        let host = match &config.advertise {
            Some(host) => host.clone(),
            None if config.listen.ip().is_unspecified() => url_host(membership.seen_from),
            None => url_host(config.listen.ip()),
        };
        let work_dir = tempfile::Builder::new().prefix("ovate-executor-").tempdir();
        let work_dir = work_dir.map_err(|error| {
            Error::failed(format!(
                "cannot make a folder for shuffle files: {error}; check TMPDIR"
            ))
        })?;
        let shuffle_address = SocketAddr::new(config.listen.ip(), config.shuffle_port);
        let (shuffle_server, shuffle_port) = serve_shuffle_files(shuffle_address, &work_dir)?;

        let coordinator = config.coordinator.clone();
        let settings = Arc::new(ExecutorProcessConfig {
            executor_id: membership.id.clone(),
            bind_host: url_host(config.listen.ip()),
            grpc_port: free_port(config.listen)?,
            port: shuffle_port,
            external_host: Some(host.clone()),
            grpc_max_decoding_message_size: MAX_MESSAGE_BYTES as u32,
            grpc_max_encoding_message_size: MAX_MESSAGE_BYTES as u32,
            executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
            metric_collection_policy: ExecutorMetricCollectionPolicy::Off,
            // Task statuses go the way we came, so that the coordinator need not know its own name.
            override_create_grpc_client_endpoint: Some(Arc::new(move |_| Ok(coordinator.clone()))),
            ..ExecutorProcessConfig::default()
        });
        let address = format!("{host}:{}", settings.grpc_port);
        let executor = Executor::new(
            structure_executor_metadata(&settings, worker.threads() as u32),
            &work_dir.path().to_string_lossy(),
            runtime(worker, &work_dir)?,
            Arc::new(|| for_cluster(SessionConfig::new())),
            Arc::new(functions()?),
            Arc::new(LoggingMetricsCollector::default()),
            worker.threads(),
            Arc::new(TaskRunner {
                address: address.as_str().into(),
            }),
        );
        let codec: BallistaCodec = BallistaCodec::new(
            Arc::new(BallistaLogicalExtensionCodec::default()),
            Arc::new(PlanCodec::new(Arc::clone(worker))),
        );
        let shutdown = ShutdownNotifier::new();
        let (evict, evicted) = mpsc::channel(1);
        let task_server = executor_server::startup(
            SchedulerGrpcClient::new(membership.channel.clone()),
            Arc::clone(&settings),
            Arc::new(executor),
            codec,
            evict,
            &shutdown,
            settings.health.clone(),
        )
        .await
        .map_err(|error| refused(error, &address))?;

        let coordinator = connection::url(&config.coordinator);
        info!(%coordinator, %address, slots = worker.threads(), "joined the cluster");
        Ok(Self {
            membership,
            task_server,
            shuffle_server,
            shutdown,
            evicted,
            _work_dir: work_dir,
        })
    }

    /// Returns when the coordinator has gone, or no longer counts on this executor.
    pub(super) async fn lost(&mut self) {
        let mut heartbeats_failed = self.shutdown.subscribe_for_shutdown();
        tokio::select! {
            _ = self.membership.reply.next() => {}
            _ = self.evicted.recv() => {}
            () = heartbeats_failed.recv() => {}
        }
    }

    /// Takes no more tasks, and returns when no job needs those it has run.
    pub(super) async fn drain(&mut self) {
        TERMINATING.store(true, Ordering::Release);
        let mut members = members(&self.membership.channel);
        let request = DrainRequest {
            executor_id: self.membership.id.clone(),
        };
        tokio::select! {
            _ = members.drain(request) => {}
            () = self.lost() => {}
        }
    }

    /// Stops the tasks and frees the ports.
    pub(super) async fn close(self) {
        // It fails only if Ballista has stopped by itself.
        let _ = self.shutdown.notify_shutdown.send(());
        for server in [self.task_server, self.shuffle_server] {
            server.abort();
            let _ = server.await;
        }
    }
}

/// The call that keeps this executor on the coordinator's list.
struct Membership {
    id: String,
    channel: Channel,
    reply: Streaming<Welcome>,
    seen_from: IpAddr,
}

impl Membership {
    async fn wait_for(config: &ExecutorConfig, worker: &Arc<Worker>) -> Result<Self> {
        let plugins = worker.plugins().inventory("an executor");
        let plugins = serde_json::to_string(&plugins).map_err(Error::failed)?;
        let coordinator = connection::url(&config.coordinator);
        let mut last_cause = String::new();
        loop {
            let announcement = Announcement {
                executor_id: Uuid::new_v4().to_string(),
                slots: worker.threads() as u32,
                plugins: plugins.clone(),
            };
            match Self::announce(config.coordinator.connect_lazy(), announcement).await {
                Ok(membership) => return Ok(membership),
                Err(status) if status.code() == Code::FailedPrecondition => {
                    return Err(Error::failed(status.message()));
                }
                Err(status) => {
                    let cause = root_cause(&status);
                    if cause != last_cause {
                        warn!(%coordinator, %cause, "waiting for the coordinator");
                        last_cause = cause;
                    }
                }
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    async fn announce(channel: Channel, announcement: Announcement) -> Result<Self, Status> {
        let id = announcement.executor_id.clone();
        let mut reply = members(&channel).join(announcement).await?.into_inner();
        let welcome = reply.message().await?;
        let seen_from = welcome.and_then(|welcome| welcome.seen_from.parse().ok());
        let seen_from = seen_from.ok_or_else(|| Status::unavailable("it sent no welcome"))?;
        Ok(Self {
            id,
            channel,
            reply,
            seen_from,
        })
    }
}

fn members(channel: &Channel) -> MembersClient<Versioned> {
    MembersClient::with_interceptor(channel.clone(), StateVersion)
}

fn serve_shuffle_files(address: SocketAddr, folder: &TempDir) -> Result<(Server, u16)> {
    let settings = GrpcServerConfig::default();
    let incoming = create_grpc_server_incoming(address, &settings)
        .map_err(|error| cannot_listen(address, error))?;
    let port = incoming.local_addr()?.port();
    let files = BallistaFlightService::new(folder.path().to_string_lossy().into_owned());
    let service = FlightServiceServer::new(files).max_encoding_message_size(MAX_MESSAGE_BYTES);
    let serving = create_grpc_server(&settings)
        .add_service(service)
        .serve_with_incoming(incoming);
    Ok((tokio::spawn(async { Ok(serving.await?) }), port))
}

fn functions() -> Result<BallistaFunctionRegistry> {
    let mut session = SessionContext::new().state();
    crate::functions::register_all(&mut session).map_err(from_datafusion)?;
    Ok(BallistaFunctionRegistry::from(&session))
}

/// The memory and the spill folder that all tasks share.
fn runtime(worker: &Worker, work_dir: &TempDir) -> Result<RuntimeProducer> {
    let runtime = RuntimeEnvBuilder::new()
        .with_temp_file_path(work_dir.path())
        .with_memory_pool(Arc::new(FairSpillPool::new(worker.query_memory())))
        .build_arc()
        .map_err(from_datafusion)?;
    Ok(Arc::new(move |_| Ok(Arc::clone(&runtime))))
}

/// The address's port, or for port 0 one that is free now: Ballista binds by number.
fn free_port(address: SocketAddr) -> Result<u16> {
    let listener = TcpListener::bind(address).map_err(|error| cannot_listen(address, error))?;
    Ok(listener.local_addr()?.port())
}

fn cannot_listen(address: SocketAddr, cause: impl std::fmt::Display) -> Error {
    Error::failed(format!(
        "cannot listen on {address}: {cause}; choose another address or port"
    ))
}

fn refused(error: BallistaError, address: &str) -> Error {
    match error {
        BallistaError::GrpcError(status) if status.message().contains("could not connect") => {
            Error::failed(format!(
                "the coordinator cannot reach this executor at {address}; give --listen an address \
                 that it can reach, or --advertise the host by which it knows this machine"
            ))
        }
        other => Error::transient(format!("cannot join the cluster: {other}")),
    }
}

fn url_host(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => format!("[{address}]"),
    }
}
