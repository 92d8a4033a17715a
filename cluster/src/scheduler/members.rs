//! Executor membership: joining, reporting tasks and draining.

use std::collections::HashSet;
use std::net::SocketAddr;

use ballista_core::JobId;
use ballista_core::serde::protobuf::executor_grpc_client::ExecutorGrpcClient;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpc;
use ballista_core::serde::protobuf::{
    CancelTasksParams, ExecutorStoppedParams, TaskStatus, UpdateTaskStatusParams,
};
use ballista_core::serde::scheduler::{ExecutorData, ExecutorMetadata};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use ovate_executor::Inventory;
use ovate_proto::connection::root_cause;
use ovate_proto::members_server::Members;
use ovate_proto::{
    Announcement, DrainRequest, Drained, TaskName, TaskReceipt, TaskReport, Welcome,
};
use prost::Message;
use tokio_util::sync::CancellationToken;
use tonic::transport::Endpoint;
use tonic::{Request, Response, Status};
use tracing::info;

use super::{Cluster, POLL_INTERVAL, lock};
use crate::net::url_host;

type Reply<T> = Result<Response<T>, Status>;

/// An executor, as it announced itself and last reported.
#[derive(Debug, Clone)]
pub(super) struct Member {
    /// The address of its task server.
    pub(super) address: String,
    pub(super) slots: usize,
    /// Its plugins, and the name by which error messages call it.
    pub(super) plugins: Inventory,
    pub(super) running: HashSet<TaskName>,
    last_report: u64,
    pub(super) is_draining: bool,
    dismissed: CancellationToken,
}

impl Member {
    /// Whether it gets new tasks.
    pub(super) fn is_active(&self) -> bool {
        self.last_report > 0 && !self.is_draining
    }
}

impl Cluster {
    pub(super) fn active_members(&self) -> Vec<Member> {
        let members = lock(&self.members);
        let active = members.values().filter(|member| member.is_active());
        active.cloned().collect()
    }

    /// Disconnects every executor, so that each looks for the new leader.
    pub(crate) fn dismiss_members(&self) {
        for member in lock(&self.members).values() {
            member.dismissed.cancel();
        }
    }

    /// Calls the executor back as the scheduler will, so that a wrong address shows now.
    async fn call_back(&self, address: &str) -> Result<(), String> {
        let call = async {
            let endpoint = (self.dialler)(Endpoint::from_shared(format!("http://{address}"))?)?;
            let mut executor = ExecutorGrpcClient::new(endpoint.connect().await?);
            executor.cancel_tasks(CancelTasksParams::default()).await?;
            Ok::<_, Box<dyn std::error::Error + Send + Sync>>(())
        };
        call.await.map_err(|error| root_cause(&*error))
    }

    /// Keeps the `plans` that have ended, and whose files can be deleted.
    fn ended_among(&self, mut plans: Vec<String>) -> Vec<String> {
        // A plan may have tasks before its id has come back from the scheduler.
        if !self.submissions.is_empty() {
            return Vec::new();
        }
        let wanted = lock(&self.plans);
        plans.retain(|plan| !wanted.contains_key(&JobId::from(plan.clone())));
        plans
    }
}

#[tonic::async_trait]
impl Members for Cluster {
    type JoinStream = BoxStream<'static, Result<Welcome, Status>>;

    async fn join(&self, request: Request<Announcement>) -> Reply<Self::JoinStream> {
        let seen_from = request.remote_addr().as_ref().map(SocketAddr::ip);
        let seen_from = seen_from.map(url_host).unwrap_or_default();
        let announced = request.into_inner();
        let (id, slots) = (announced.executor_id, announced.slots);
        let plugins = serde_json::from_str::<Inventory>(&announced.plugins).ok();
        let Some(mut plugins) = plugins.filter(|_| announced.task_port != 0) else {
            return Err(Status::failed_precondition(
                "this executor is of another build than the coordinator; build both from the \
                 same source",
            ));
        };
        let host = announced.host.unwrap_or_else(|| seen_from.clone());
        let address = format!("{host}:{}", announced.task_port);
        self.call_back(&address).await.map_err(|cause| {
            Status::failed_precondition(format!(
                "the coordinator cannot reach this executor at {address}: {cause}; give --listen \
                 an address that it can reach, or --advertise the host by which it knows this \
                 machine"
            ))
        })?;

        let ports = (announced.task_port, announced.shuffle_port);
        let (metadata, capacity) = registration(id.clone(), slots, host, ports);
        let registered = self.executors.register_executor(metadata, capacity).await;
        registered.map_err(|error| Status::internal(error.to_string()))?;
        info!(executor = %id, %address, slots, "an executor joined");
        plugins.process = format!("the executor at {address}");
        let dismissed = CancellationToken::new();
        let member = Member {
            address,
            slots: slots as usize,
            plugins,
            running: HashSet::new(),
            last_report: 0,
            is_draining: false,
            dismissed: dismissed.clone(),
        };
        lock(&self.members).insert(id.clone(), member);

        let membership = Membership {
            cluster: self.clone(),
            id,
        };
        let until_either_hangs_up = async move {
            let _membership = membership;
            dismissed.cancelled().await;
            Err(Status::unavailable("this coordinator no longer leads"))
        };
        let welcome = stream::iter([Ok(Welcome { seen_from })]);
        let reply = welcome.chain(stream::once(until_either_hangs_up));
        Ok(Response::new(reply.boxed()))
    }

    async fn report(&self, request: Request<TaskReport>) -> Reply<TaskReceipt> {
        let report = request.into_inner();
        let executor_id = report.executor_id;
        let ended = report.ended.into_iter().map(TaskStatus::decode);
        let task_status = ended.collect::<Result<_, _>>();
        let task_status = task_status.map_err(|it| Status::invalid_argument(it.to_string()))?;
        // Ballista drops an executor that it could not send a task to.
        let is_registered = self
            .executors
            .get_executor_heartbeat(&executor_id)
            .is_some();
        let is_new = match lock(&self.members).get_mut(&executor_id) {
            Some(member) if is_registered => {
                member.running = report.running.into_iter().collect();
                let is_new = report.number > member.last_report;
                member.last_report = member.last_report.max(report.number);
                is_new
            }
            _ => return Err(Status::not_found("this executor is no member")),
        };
        // Ballista would count the output of a task twice if a report were repeated. Even an
        // empty list makes it schedule tasks.
        if is_new {
            let statuses = Request::new(UpdateTaskStatusParams {
                executor_id,
                task_status,
            });
            SchedulerGrpc::update_task_status(&self.scheduler, statuses).await?;
        }
        let ended_plans = self.ended_among(report.plans);
        Ok(Response::new(TaskReceipt { ended_plans }))
    }

    async fn drain(&self, request: Request<DrainRequest>) -> Reply<Drained> {
        let executor = request.into_inner().executor_id;
        if let Some(member) = lock(&self.members).get_mut(&executor) {
            member.is_draining = true;
        }
        info!(%executor, "an executor is draining");
        loop {
            // The first pause is for a task that was being handed to it just now.
            tokio::time::sleep(POLL_INTERVAL).await;
            if !self.needs(&executor).await {
                return Ok(Response::new(Drained {}));
            }
        }
    }
}

/// Builds Ballista's description of an executor.
pub(super) fn registration(
    id: String,
    slots: u32,
    host: String,
    (task_port, shuffle_port): (u32, u32),
) -> (ExecutorMetadata, ExecutorData) {
    let capacity = ExecutorData {
        executor_id: id.clone(),
        total_vcores: slots,
        available_vcores: slots,
    };
    let metadata = ExecutorMetadata {
        id,
        host,
        port: shuffle_port as u16,
        grpc_port: task_port as u16,
        specification: Default::default(),
        os_info: Default::default(),
    };
    (metadata, capacity)
}

/// Removes its executor from the cluster when dropped: when the executor's connection closes, or
/// stops answering pings.
struct Membership {
    cluster: Cluster,
    id: String,
}

impl Drop for Membership {
    fn drop(&mut self) {
        info!(executor = %self.id, "an executor left");
        lock(&self.cluster.members).remove(&self.id);
        let scheduler = self.cluster.scheduler.clone();
        let stopped = ExecutorStoppedParams {
            executor_id: self.id.clone(),
            reason: "its connection closed".into(),
        };
        tokio::spawn(async move { scheduler.executor_stopped(Request::new(stopped)).await });
    }
}
