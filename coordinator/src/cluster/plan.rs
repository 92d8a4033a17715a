//! One plan in the scheduler's hands, which Ballista calls a job.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ballista_core::JobId;
use ballista_core::serde::protobuf::failed_task::FailedReason;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::task_status::Status as TaskStatus;
use ballista_core::serde::protobuf::{JobStatus, PartitionLocation};
use ballista_scheduler::state::execution_graph::ExecutionGraph;
use ballista_scheduler::state::execution_stage::ExecutionStage;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::physical_plan::AsExecutionPlan;
use datafusion_proto::protobuf::PhysicalPlanNode;
use ovate_common::{Error, Result};
use ovate_executor::from_datafusion;
use ovate_executor::process::task_failure;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tracing::info;

use super::members::Member;
use super::{Cluster, EXECUTOR_WAIT, POLL_INTERVAL, lock, no_executor};
use crate::job::JobContext;

/// The units of progress in one stage.
const STAGE_WORK: u64 = 1000;

/// How far a plan has come.
#[derive(Clone)]
pub(super) enum Phase {
    Running,
    /// Its result is being read from these executors.
    Fetching(HashSet<String>),
}

/// A submitted plan. Dropping it stops its tasks and deletes its files.
pub(super) struct RunningPlan {
    cluster: Cluster,
    id: JobId,
    changes: mpsc::Receiver<JobStatus>,
}

impl RunningPlan {
    pub(super) async fn submit(
        cluster: &Cluster,
        plan: Arc<dyn ExecutionPlan>,
        config: SessionConfig,
        job: &JobContext,
    ) -> Result<Self> {
        let scheduler = &cluster.scheduler;
        // Ballista would find out later, and not say why.
        let codec = scheduler.state.codec.physical_extension_codec();
        PhysicalPlanNode::try_from_physical_plan(Arc::clone(&plan), codec).map_err(|error| {
            let cause = from_datafusion(error).to_string();
            let cause = cause.lines().next().unwrap_or_default();
            Error::failed(format!(
                "this query cannot be sent to executors: {cause}; run it without --coordinator"
            ))
        })?;

        let session = Arc::new(SessionContext::new_with_config(config));
        let (subscriber, changes) = mpsc::channel(64);
        let submitted = scheduler.submit_physical_plan(job.id(), session, plan, Some(subscriber));
        let id = submitted.await.map_err(Error::failed)?;
        info!(plan = %id, "plan submitted");
        lock(&cluster.plans).insert(id.clone(), Phase::Running);
        Ok(Self {
            cluster: cluster.clone(),
            id,
            changes,
        })
    }

    /// Waits for the last task, and returns where the parts of the result lie. `None` if work was
    /// lost with an executor.
    pub(super) async fn wait(
        &mut self,
        job: &JobContext,
    ) -> Result<Option<Vec<PartitionLocation>>> {
        let mut last_seen_an_executor = Instant::now();
        loop {
            // In this order, so that all which led up to the status has been looked at.
            let status = self.cluster.status(&self.id).await;
            if self.cluster.has_lost_work(&self.id).await {
                return Ok(None);
            }
            match status {
                Some(Status::Successful(success)) => {
                    let parts = success.partition_location;
                    let holders = parts.iter().filter_map(|part| part.executor_meta.as_ref());
                    let holders = holders.map(|executor| executor.id.clone()).collect();
                    lock(&self.cluster.plans).insert(self.id.clone(), Phase::Fetching(holders));
                    return Ok(Some(parts));
                }
                Some(Status::Failed(failure)) => {
                    let report = failure.error;
                    return Err(task_failure(&report).unwrap_or_else(|| Error::failed(report)));
                }
                _ => {}
            }
            if let Some((done, total)) = self.cluster.inspect(&self.id, progress).await {
                job.progress(done, total);
            }
            if !lock(&self.cluster.members).is_empty() {
                last_seen_an_executor = Instant::now();
            } else if last_seen_an_executor.elapsed() > EXECUTOR_WAIT {
                return Err(no_executor());
            }
            if let Ok(None) = timeout(POLL_INTERVAL, self.changes.recv()).await {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        }
    }
}

impl Drop for RunningPlan {
    fn drop(&mut self) {
        let (cluster, id) = (self.cluster.clone(), self.id.clone());
        lock(&cluster.plans).remove(&id);
        tokio::spawn(async move { cluster.discard(id).await });
    }
}

impl Cluster {
    /// Whether a plan would lose work if `executor` left now.
    pub(super) async fn needs(&self, executor: &str) -> bool {
        let others_can_go_on = !self.active_members().is_empty();
        let plans = lock(&self.plans).clone();
        for (id, phase) in plans {
            let needed = match phase {
                Phase::Fetching(holders) => holders.contains(executor),
                Phase::Running => {
                    let relies = |graph: &dyn ExecutionGraph| {
                        // With nobody to run the rest, finished tasks are not worth waiting with.
                        let keep_finished = others_can_go_on || graph.is_successful();
                        has_tasks_on(graph, executor, keep_finished)
                    };
                    // A plan without a graph is just starting or just ending.
                    self.inspect(&id, relies).await.unwrap_or(true)
                }
            };
            if needed {
                return true;
            }
        }
        false
    }

    /// Whether the plan relied on an executor that has gone, or on a file that could not be fetched.
    ///
    /// Ballista would mend such a plan, and wrongly: it reruns a whole stage, and keeps the output
    /// of the tasks that had finished as well, so that their rows count twice.
    async fn has_lost_work(&self, plan: &JobId) -> bool {
        let look = |graph: &dyn ExecutionGraph| {
            let members = lock(&self.members);
            let mut stages = graph.stages().values();
            stages.any(|stage| {
                attempt(stage) > 0 || tasks_of(stage).any(|task| is_lost(task, &members))
            })
        };
        match self.inspect(plan, look).await {
            Some(lost) => lost,
            None => {
                let ended = self.ended_plans.get_execution_graph(plan).await;
                ended.is_ok_and(|graph| graph.is_some_and(|graph| look(graph.as_ref())))
            }
        }
    }

    async fn status(&self, plan: &JobId) -> Option<Status> {
        let status = self.scheduler.state.task_manager.get_job_status(plan).await;
        status.ok()??.status
    }

    async fn inspect<T>(
        &self,
        plan: &JobId,
        look: impl FnOnce(&dyn ExecutionGraph) -> T,
    ) -> Option<T> {
        let running = self.scheduler.state.task_manager.get_running_job_cache();
        let graph = running.get(plan)?.execution_graph.read().await;
        Some(look(graph.as_ref()))
    }

    /// Cancels a plan if it has not ended, and has the executors delete its files.
    async fn discard(&self, plan: JobId) {
        // Ballista ignores a cancellation that comes while it is still cutting the plan into stages.
        for _ in 0..EXECUTOR_WAIT.div_duration_f32(POLL_INTERVAL) as u32 {
            match self.status(&plan).await {
                Some(Status::Successful(_) | Status::Failed(_)) => break,
                Some(Status::Running(_)) => drop(self.scheduler.cancel_job(plan.clone()).await),
                Some(Status::Queued(_)) | None => {}
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.scheduler
            .state
            .executor_manager
            .clean_up_job_data(plan);
    }
}

fn progress(graph: &dyn ExecutionGraph) -> (u64, u64) {
    let done = graph.stages().values().map(|stage| match stage {
        ExecutionStage::Successful(_) => STAGE_WORK,
        ExecutionStage::Running(stage) => {
            STAGE_WORK * stage.successful_tasks() as u64 / stage.partitions.max(1) as u64
        }
        _ => 0,
    });
    (done.sum(), STAGE_WORK * graph.stage_count() as u64)
}

fn attempt(stage: &ExecutionStage) -> usize {
    match stage {
        ExecutionStage::UnResolved(stage) => stage.stage_attempt_num,
        ExecutionStage::Resolved(stage) => stage.stage_attempt_num,
        ExecutionStage::Running(stage) => stage.stage_attempt_num,
        ExecutionStage::Successful(stage) => stage.stage_attempt_num,
        ExecutionStage::Failed(stage) => stage.stage_attempt_num,
    }
}

fn tasks_of(stage: &ExecutionStage) -> impl Iterator<Item = &TaskStatus> {
    let tasks = stage.task_infos().into_iter().flatten();
    tasks.map(|task| &task.task_status)
}

fn is_lost(task: &TaskStatus, members: &HashMap<String, Member>) -> bool {
    match task {
        TaskStatus::Running(task) => !members.contains_key(&task.executor_id),
        TaskStatus::Successful(task) => !members.contains_key(&task.executor_id),
        TaskStatus::Failed(task) => matches!(
            task.failed_reason,
            Some(FailedReason::ResultLost(_) | FailedReason::ExecutorLost(_))
        ),
    }
}

fn has_tasks_on(graph: &dyn ExecutionGraph, executor: &str, or_finished: bool) -> bool {
    let mut tasks = graph.stages().values().flat_map(tasks_of);
    tasks.any(|task| match task {
        TaskStatus::Running(task) => task.executor_id == executor,
        TaskStatus::Successful(task) => or_finished && task.executor_id == executor,
        TaskStatus::Failed(_) => false,
    })
}
