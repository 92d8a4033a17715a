//! Which executors there are, and what each holds.

use ballista_core::serde::protobuf::ExecutorStoppedParams;
use ballista_core::serde::protobuf::executor_status::Status as Heartbeat;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpc;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, future};
use ovate_executor::Inventory;
use ovate_proto::members_server::Members;
use ovate_proto::{Announcement, DrainRequest, Drained, Welcome};
use tonic::{Request, Response, Status};
use tracing::info;

use super::{Cluster, POLL_INTERVAL, lock};

/// An executor, as it announced itself.
#[derive(Debug, Clone)]
pub(super) struct Member {
    id: String,
    pub(super) slots: usize,
    plugins: Inventory,
}

impl Cluster {
    /// The members that get new tasks.
    pub(super) fn active_members(&self) -> Vec<Member> {
        let members = lock(&self.members);
        let active = members.values().filter(|member| self.is_active(&member.id));
        active.cloned().collect()
    }

    /// The plugins of each active member, under the name that messages give it.
    pub(super) async fn inventories(&self) -> Vec<Inventory> {
        let executors = &self.scheduler.state.executor_manager;
        let mut inventories = Vec::new();
        for Member {
            id, mut plugins, ..
        } in self.active_members()
        {
            if let Ok(place) = executors.get_executor_metadata(&id).await {
                plugins.process = format!("the executor at {}:{}", place.host, place.grpc_port);
                inventories.push(plugins);
            }
        }
        inventories
    }

    fn is_active(&self, executor: &str) -> bool {
        let heartbeat = self
            .scheduler
            .state
            .executor_manager
            .get_executor_hearbeat(executor);
        let status = heartbeat.and_then(|heartbeat| heartbeat.status?.status);
        matches!(status, Some(Heartbeat::Active(_)))
    }
}

#[tonic::async_trait]
impl Members for Cluster {
    type JoinStream = BoxStream<'static, Result<Welcome, Status>>;

    async fn join(
        &self,
        request: Request<Announcement>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let seen_from = request
            .remote_addr()
            .map(|address| address.ip().to_string());
        let seen_from = seen_from.unwrap_or_default();
        let Announcement {
            executor_id: id,
            slots,
            plugins,
        } = request.into_inner();
        let plugins = serde_json::from_str(&plugins).map_err(|error| {
            Status::failed_precondition(format!(
                "the coordinator cannot read this executor's list of plugins ({error}); \
                 build both from the same source"
            ))
        })?;
        info!(executor = %id, host = %seen_from, slots, "an executor joined");
        let member = Member {
            id: id.clone(),
            slots: slots as usize,
            plugins,
        };
        lock(&self.members).insert(id.clone(), member);

        let seat = Seat {
            cluster: self.clone(),
            id,
        };
        let until_it_hangs_up = async move {
            let _seat = seat;
            future::pending().await
        };
        let reply =
            stream::iter([Ok(Welcome { seen_from })]).chain(stream::once(until_it_hangs_up));
        Ok(Response::new(reply.boxed()))
    }

    async fn drain(&self, request: Request<DrainRequest>) -> Result<Response<Drained>, Status> {
        let executor = request.into_inner().executor_id;
        // It stays active until its next heartbeat says otherwise.
        while self.is_active(&executor) {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        info!(%executor, "an executor is draining");
        while self.needs(&executor).await {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(Response::new(Drained {}))
    }
}

/// A member's place, given up when its connection closes, for whatever reason.
struct Seat {
    cluster: Cluster,
    id: String,
}

impl Drop for Seat {
    fn drop(&mut self) {
        info!(executor = %self.id, "an executor left");
        lock(&self.cluster.members).remove(&self.id);
        let scheduler = self.cluster.scheduler.clone();
        let stopped = ExecutorStoppedParams {
            executor_id: self.id.clone(),
            reason: "its connection closed".into(),
        };
        // Ballista would otherwise wait for its heartbeats to time out.
        tokio::spawn(async move { scheduler.executor_stopped(Request::new(stopped)).await });
    }
}
