//! One plan that has been submitted to the scheduler. Ballista calls it a job.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use ballista_core::JobId;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::{JobStatus, PartitionId, PartitionLocation, PartitionStats};
use ballista_scheduler::state::execution_graph::ExecutionGraph;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::physical_plan::AsExecutionPlan;
use datafusion_proto::protobuf::PhysicalPlanNode;
use ovate_common::{Error, Result};
use ovate_coordinator::JobContext;
use ovate_executor::from_datafusion;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tracing::info;

use super::{Cluster, EXECUTOR_WAIT, POLL_INTERVAL, graph, lock, no_executor};
use crate::failure::task_failure;

/// How often one task may lose its executor. A task that loses more is probably killing them.
const MOST_LOSSES: usize = 6;

/// How long the scheduler may wait for a task that no executor knows of.
const STALL_LIMIT: Duration = Duration::from_secs(20);

/// How a plan has ended, unless it has failed.
pub(super) enum Ending {
    /// The parts of the result, in order.
    Finished(Vec<PartitionLocation>),
    /// The whole plan must run again, for this reason.
    Restart(&'static str),
}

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
        let _in_flight = cluster.submissions.token();
        let submitted = scheduler.submit_physical_plan(job.id(), session, plan, Some(subscriber));
        let id = submitted.await.map_err(Error::failed_from)?;
        info!(plan = %id, "plan submitted");
        lock(&cluster.plans).insert(id.clone(), Phase::Running);
        Ok(Self {
            cluster: cluster.clone(),
            id,
            changes,
        })
    }

    /// Waits for the last task. Meanwhile Ballista has the work of lost executors done again.
    pub(super) async fn wait(&mut self, job: &JobContext) -> Result<Ending> {
        let (cluster, id) = (&self.cluster, &self.id);
        let mut last_seen_an_executor = Instant::now();
        let (mut watchdog, mut losses_told) = (Watchdog::default(), 0);
        loop {
            match cluster.status(id).await {
                Some(Status::Successful(success)) => {
                    return self.finished(&success.partition_location).await;
                }
                Some(Status::Failed(failure)) => return Err(explain(failure.error)),
                _ => {}
            }
            let look = |graph: &dyn ExecutionGraph| {
                let (done, total) = graph::progress(graph);
                job.progress(done, total);
                let losses = graph::losses(graph);
                let is_sound = losses == 0 || graph::is_sound(graph);
                (losses, is_sound, cluster.unknown_work(graph))
            };
            if let Some((losses, is_sound, unknown)) = cluster.inspect(id, look).await {
                if losses > MOST_LOSSES {
                    return Err(Error::failed(format!(
                        "one task has lost its executor {losses} times; look in the executors' \
                         logs, and check their memory"
                    )));
                } else if !is_sound {
                    return Ok(Ending::Restart(LOST_MID_PLAN));
                } else if watchdog.has_stalled(unknown, Instant::now()) {
                    return Ok(Ending::Restart("a task went missing"));
                } else if losses > losses_told {
                    losses_told = losses;
                    job.warn("an executor was lost, so its work is done again")
                        .await;
                }
            }
            if !lock(&cluster.members).is_empty() {
                last_seen_an_executor = Instant::now();
            } else if last_seen_an_executor.elapsed() > EXECUTOR_WAIT {
                return Err(no_executor());
            }
            if let Ok(None) = timeout(POLL_INTERVAL, self.changes.recv()).await {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        }
    }

    /// Finds the parts of the result. `listed` includes those of lost attempts, so it is used only
    /// for the executors' addresses.
    async fn finished(&self, listed: &[PartitionLocation]) -> Result<Ending> {
        let executors = listed.iter().filter_map(|it| it.executor_meta.as_ref());
        let executors: HashMap<_, _> = executors.map(|it| (it.id.as_str(), it)).collect();
        let look = |graph: &dyn ExecutionGraph| {
            let mut outputs: Vec<_> = graph::result(graph).collect();
            outputs
                .sort_by_key(|(_, it)| (it.file.partition_id, &it.task.global_input_partition_ids));
            let filled = outputs.into_iter().filter(|(_, it)| it.file.num_rows > 0);
            let parts = filled.map(|(stage, it)| PartitionLocation {
                map_partition_id: it.task.task_id as u32,
                partition_id: Some(PartitionId {
                    job_id: self.id.clone().into(),
                    stage_id: stage as u32,
                    partition_id: it.file.partition_id as u32,
                }),
                executor_meta: executors.get(it.executor).copied().cloned(),
                partition_stats: Some(PartitionStats {
                    num_rows: it.file.num_rows as i64,
                    ..PartitionStats::default()
                }),
                file_id: it.file.file_id,
                is_sort_shuffle: it.file.is_sort_shuffle,
            });
            graph::is_sound(graph).then(|| parts.collect::<Vec<_>>())
        };
        let parts = loop {
            if let Some(parts) = self.cluster.inspect(&self.id, look).await {
                break parts;
            }
            // Between the list of running plans and that of ended ones, an older copy is found.
            let ended = self.cluster.ended_plans.get_execution_graph(&self.id).await;
            match ended.map_err(Error::failed_from)? {
                Some(graph) if graph.is_successful() => break look(graph.as_ref()),
                Some(_) => tokio::time::sleep(POLL_INTERVAL / 10).await,
                None => return Ok(Ending::Restart("the scheduler forgot the result")),
            }
        };
        let Some(parts) = parts else {
            return Ok(Ending::Restart(LOST_MID_PLAN));
        };
        let holders = parts.iter().filter_map(|part| part.executor_meta.as_ref());
        let holders = holders.map(|executor| executor.id.clone()).collect();
        lock(&self.cluster.plans).insert(self.id.clone(), Phase::Fetching(holders));
        Ok(Ending::Finished(parts))
    }
}

const LOST_MID_PLAN: &str = "an executor was lost";

/// Turns the report of a failed plan into an error. Ballista reports a failure only as text, so
/// only the text tells a failed shuffle fetch from other failures.
fn explain(report: String) -> Error {
    task_failure(&report).unwrap_or_else(|| match report.to_lowercase().contains("fetch") {
        true => Error::failed(format!(
            "executors cannot fetch each other's files; check that they reach each other's \
             --shuffle-port: {report}"
        )),
        false => Error::failed(report),
    })
}

/// Notices work that the scheduler waits for and no executor is doing.
#[derive(Default)]
struct Watchdog {
    since: HashMap<String, Instant>,
}

impl Watchdog {
    fn has_stalled(&mut self, unknown: Vec<String>, now: Instant) -> bool {
        let dated = unknown.into_iter().map(|work| {
            let since = self.since.get(&work).copied().unwrap_or(now);
            (work, since)
        });
        self.since = dated.collect();
        self.since.values().any(|since| now - *since > STALL_LIMIT)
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
                        // The output of finished tasks is of no use if no executor is left to
                        // run the rest.
                        let keep_finished = others_can_go_on || graph.is_successful();
                        graph::has_tasks_on(graph, executor, keep_finished)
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

    /// Names the running tasks that their executors do not report, or the stage at which a plan
    /// with no tasks is stuck.
    fn unknown_work(&self, graph: &dyn ExecutionGraph) -> Vec<String> {
        let running = graph::running(graph);
        if running.is_empty() && graph.available_tasks() == 0 {
            return vec![format!("the stage after {}", graph.completed_stages())];
        }
        let members = lock(&self.members);
        let unknown = running.iter().filter(|(executor, task)| {
            members
                .get(executor)
                .is_none_or(|it| !it.running.contains(task))
        });
        unknown.map(|task| format!("{task:?}")).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_work_that_stays_unknown_is_a_stall() {
        let (mut watchdog, start) = (Watchdog::default(), Instant::now());
        let mut look = |work: &[&str], limits: f32| {
            let work = work.iter().map(|it| it.to_string()).collect();
            watchdog.has_stalled(work, start + STALL_LIMIT.mul_f32(limits))
        };
        assert!(!look(&["a"], 0.0));
        assert!(!look(&["b"], 0.9));
        assert!(!look(&["a", "b"], 1.8));
        assert!(look(&["b"], 2.0));
    }
}
