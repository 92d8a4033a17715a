//! One session with a coordinator, from joining to leaving.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpcServer;
use ballista_executor::flight_service::BallistaFlightService;
use futures::StreamExt;
use ovate_common::{Error, ErrorKind, Result};
use ovate_executor::Worker;
use ovate_proto::connection::{
    MAX_MESSAGE_BYTES, PING_INTERVAL, PING_TIMEOUT, Versioned, root_cause,
};
use ovate_proto::coordinators::{Coordinators, NoLeader};
use ovate_proto::members_client::MembersClient;
use ovate_proto::{Announcement, DrainRequest, TaskReport, Welcome};
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::{Code, Status, Streaming};
use tracing::{info, warn};
use uuid::Uuid;

use super::tasks::Tasks;
use super::work_folder::WorkFolder;
use super::{ExecutorConfig, reporter};
use crate::net::{listen, url_host};
use crate::tls::{NodeTls, executor_dialler};

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// This process as one coordinator knows it. Its id and its shuffle files end with it.
pub(super) struct Session {
    id: String,
    members: MembersClient<Versioned>,
    /// The executor is a member for as long as this stays open.
    reply: Streaming<Welcome>,
    tasks: Tasks,
    /// The two servers and the reporter. If one ends, the session has.
    parts: JoinSet<()>,
}

/// What all the sessions of a process have in common.
pub(super) struct Process<'a> {
    pub(super) config: &'a ExecutorConfig,
    pub(super) coordinators: Coordinators,
    pub(super) worker: &'a Arc<Worker>,
    pub(super) threads: &'a Handle,
}

impl Process<'_> {
    /// Waits for a leader, announces the plugins, and starts to take tasks.
    pub(super) async fn join(&self) -> Result<Session> {
        // A taken port is reported now, and not when the coordinator comes up.
        listen(self.config.listen)?;
        let mut last_cause = String::new();
        loop {
            match self.try_to_join().await {
                Err(error) if error.kind() == ErrorKind::Transient => {
                    let (coordinator, cause) = (&self.coordinators, error.to_string());
                    if cause != last_cause {
                        warn!(%coordinator, %cause, "waiting for the coordinator");
                        last_cause = cause;
                    }
                }
                joined => return joined,
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    async fn try_to_join(&self) -> Result<Session> {
        let Self { config, worker, .. } = *self;
        let leader = self.coordinators.leader().await.map_err(|why| match why {
            NoLeader::Unreachable(cause) | NoLeader::Electing(cause) => Error::transient(cause),
            NoLeader::Denied(cause) | NoLeader::Incompatible(cause) => Error::failed(cause),
        })?;
        let (id, tls) = (Uuid::new_v4().to_string(), config.tls.as_ref());
        let folder = WorkFolder::new()?;
        let files = BallistaFlightService::new(folder.path().to_string_lossy().into_owned());
        let files = FlightServiceServer::new(files).max_encoding_message_size(MAX_MESSAGE_BYTES);
        let (threads, dialler) = (self.threads.clone(), executor_dialler(tls));
        let (tasks, statuses) = Tasks::new(id.clone(), worker, folder, threads, dialler)?;
        let launches =
            ExecutorGrpcServer::new(tasks.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);

        let (ip, mut parts) = (config.listen.ip(), JoinSet::new());
        let shuffle_address = SocketAddr::new(ip, config.shuffle_port);
        let own_host = (!ip.is_unspecified()).then(|| url_host(ip));
        let plugins = worker.plugins().inventory("an executor");
        let announcement = Announcement {
            executor_id: id.clone(),
            slots: worker.threads() as u32,
            plugins: serde_json::to_string(&plugins).map_err(Error::failed_from)?,
            host: config.advertise.clone().or(own_host),
            task_port: serve(&mut parts, config.listen, Routes::new(launches), tls)?.into(),
            shuffle_port: serve(&mut parts, shuffle_address, Routes::new(files), tls)?.into(),
        };

        let mut members = MembersClient::new(leader.channel);
        let joined = members.join(announcement.clone()).await;
        let mut reply = joined.map_err(refusal)?.into_inner();
        let welcome = reply.message().await.map_err(refusal)?;
        let host = announcement.host.or(welcome.map(|it| it.seen_from));
        let address = format!("{}:{}", host.unwrap_or_default(), announcement.task_port);
        tasks.set_address(&address);

        let handles = (
            id.clone(),
            members.clone(),
            tasks.clone(),
            self.coordinators.clone(),
        );
        let send = move |report| {
            let (executor_id, mut members, tasks, coordinators) = handles.clone();
            async move {
                let (running, plans) = tasks.tasks_and_plans();
                let report = TaskReport {
                    executor_id,
                    running,
                    plans,
                    ..report
                };
                let receipt = members.report(report).await?;
                coordinators.learn(receipt.metadata());
                let ended_plans = receipt.into_inner().ended_plans;
                ended_plans.iter().for_each(|plan| tasks.discard(plan));
                Ok(())
            }
        };
        parts.spawn(async move {
            let cause = root_cause(&reporter::report(statuses, send).await);
            warn!(%cause, "the coordinator takes no more reports");
        });

        let (coordinator, slots) = (leader.url, worker.threads());
        let shuffle_port = announcement.shuffle_port;
        info!(%coordinator, %address, shuffle_port, slots, "joined the cluster");
        Ok(Session {
            id,
            members,
            reply,
            tasks,
            parts,
        })
    }
}

impl Session {
    /// Returns when the coordinator has gone, or no longer counts on this executor.
    pub(super) async fn lost(&mut self) {
        tokio::select! {
            _ = self.reply.next() => {}
            _ = self.parts.join_next() => {}
        }
    }

    /// Takes no more tasks, and returns when no job needs those it has run.
    pub(super) async fn drain(&mut self) {
        let mut members = self.members.clone();
        let request = DrainRequest {
            executor_id: self.id.clone(),
        };
        tokio::select! {
            _ = members.drain(request) => {}
            () = self.lost() => {}
        }
    }

    /// Stops the tasks, frees the ports and deletes the files.
    pub(super) async fn close(mut self) {
        self.parts.shutdown().await;
        self.tasks.close();
    }
}

/// Starts a gRPC server in `parts`, and returns its port.
fn serve(
    parts: &mut JoinSet<()>,
    address: SocketAddr,
    routes: Routes,
    tls: Option<&NodeTls>,
) -> Result<u16> {
    let mut server = Server::builder()
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT));
    if let Some(tls) = tls {
        server = server.tls_config(tls.for_members_only()).map_err(|error| {
            let cause = root_cause(&error);
            Error::failed(format!("the certificates cannot be used: {cause}"))
        })?;
    }
    let incoming = listen(address)?;
    let port = incoming.local_addr()?.port();
    let serving = server.add_routes(routes).serve_with_incoming(incoming);
    parts.spawn(async move {
        if let Err(error) = serving.await {
            warn!(%address, cause = root_cause(&error), "a port has failed");
        }
    });
    Ok(port)
}

fn refusal(status: Status) -> Error {
    match status.code() {
        Code::FailedPrecondition | Code::Unauthenticated | Code::PermissionDenied => {
            Error::failed(status.message())
        }
        _ => Error::transient(root_cause(&status)),
    }
}
