//! Runs plans on executors, through an embedded Ballista scheduler.

mod digest;
mod execution;
mod graph;
mod members;
mod overview;
mod part;
mod plan;
mod slots;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::extension::{EndpointOverrideFn, SessionConfigExt};
use ballista_scheduler::cluster::{BallistaCluster, ClusterState, JobState};
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::create_scheduler;
use ballista_scheduler::scheduler_server::SchedulerServer;
use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use futures::TryStreamExt;
use ovate_common::{Error, Result};
use ovate_coordinator::{Backend, JobContext};
use ovate_executor::{Inventory, Worker, to_datafusion};
use ovate_proto::connection::MAX_MESSAGE_BYTES;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

use self::execution::Execution;
use self::members::Member;
pub(crate) use self::overview::ExecutorOverview;
use self::plan::Phase;
use self::slots::FreeSlots;
use crate::ballista::{for_cluster, plan_codec};
use crate::tls::{NodeTls, executor_dialler};

type Scheduler = SchedulerServer<LogicalPlanNode, PhysicalPlanNode>;

/// How long a job waits while the cluster has no executor.
const EXECUTOR_WAIT: Duration = Duration::from_secs(30);

/// How often the scheduler's state is polled. Its own notifications can be dropped.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A stage has more tasks than the cluster has slots, so that slow tasks even out and an
/// executor that joins finds some left.
const TASKS_PER_SLOT: usize = 4;

/// Turns off the timeouts of Ballista's that [`members`] and [`plan`] replace.
const NEVER_SECONDS: u64 = 10 * 365 * 24 * 60 * 60;

/// The executors, and the plans that they are running. Clones share them.
#[derive(Clone)]
pub(crate) struct Cluster {
    scheduler: Scheduler,
    worker: Arc<Worker>,
    dialler: EndpointOverrideFn,
    executors: Arc<dyn ClusterState>,
    members: Arc<Mutex<HashMap<String, Member>>>,
    plans: Arc<Mutex<HashMap<JobId, Phase>>>,
    /// Counts the plans that are being submitted, and are not in `plans` yet.
    submissions: TaskTracker,
    ended_plans: Arc<dyn JobState>,
}

impl Cluster {
    /// Starts the scheduler. Plan nodes are created with `worker`, but never run on it.
    ///
    /// Ballista's own service is not served: executors report through [`members`].
    pub(crate) async fn start(worker: Arc<Worker>, tls: Option<NodeTls>) -> Result<Self> {
        let (members, dialler) = (Arc::default(), executor_dialler(tls.as_ref()));
        let free_slots = Arc::new(FreeSlots(Arc::clone(&members)));
        let config = SchedulerConfig {
            task_distribution: TaskDistributionPolicy::Custom(free_slots),
            override_physical_codec: Some(plan_codec(&worker)),
            override_create_grpc_client_endpoint: Some(Arc::clone(&dialler)),
            grpc_client_max_message_size: MAX_MESSAGE_BYTES as u32,
            executor_timeout_seconds: NEVER_SECONDS,
            no_executors_grace_period_seconds: NEVER_SECONDS,
            executor_termination_grace_period: 0,
            stage_max_failures: 8,
            // A result is deleted when it has been read, however long that takes.
            finished_job_data_clean_up_interval_seconds: 0,
            finished_job_state_clean_up_interval_seconds: 60,
            ..SchedulerConfig::default()
        };
        let state = BallistaCluster::new_from_config(&config)
            .await
            .map_err(Error::failed_from)?;
        Ok(Self {
            executors: state.cluster_state(),
            ended_plans: state.job_state(),
            scheduler: create_scheduler(state, Arc::new(config))
                .await
                .map_err(Error::failed_from)?,
            worker,
            dialler,
            members,
            plans: Arc::default(),
            submissions: TaskTracker::new(),
        })
    }

    async fn run(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<Execution> {
        // The name travels with each task, for the executors' logs.
        let config = session.copied_config().with_ballista_job_name(job.id());
        Execution::run(self, plan, config, job).await
    }
}

#[async_trait]
impl Backend for Cluster {
    fn shares_segment_builders(&self) -> bool {
        false
    }

    fn ordered_scan_bytes(&self) -> u64 {
        0
    }

    fn waits_for_catalog(&self) -> bool {
        true
    }

    fn describes_segments_on_executors(&self) -> bool {
        // They may have credentials, plugins or mounts that the coordinator lacks.
        true
    }

    fn requires_write_record(&self) -> bool {
        // Only executors need the right to write to deep storage.
        false
    }

    fn probes_local_folders(&self) -> bool {
        true
    }

    fn tasks_may_outlive_job(&self) -> bool {
        true
    }

    fn worker(&self) -> &Arc<Worker> {
        &self.worker
    }

    async fn executors(&self, job: &JobContext) -> Result<Vec<Inventory>> {
        let deadline = Instant::now() + EXECUTOR_WAIT;
        if self.active_members().is_empty() {
            job.warn("the cluster has no executor; waiting for one")
                .await;
        }
        while Instant::now() < deadline {
            let members = self.active_members();
            if !members.is_empty() {
                return Ok(members.into_iter().map(|it| it.plugins).collect());
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Err(no_executor())
    }

    async fn session_config(&self) -> Result<SessionConfig> {
        let slots: usize = self
            .active_members()
            .iter()
            .map(|member| member.slots)
            .sum();
        let tasks = slots.max(2) * TASKS_PER_SLOT;
        Ok(for_cluster(SessionConfig::new()).with_target_partitions(tasks))
    }

    async fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<SendableRecordBatchStream> {
        let schema = plan.schema();
        let rows = self.run(plan, session, job).await?.stream();
        let rows = RecordBatchStreamAdapter::new(schema, rows.map_err(to_datafusion));
        Ok(Box::pin(rows))
    }

    async fn collect(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<Vec<RecordBatch>> {
        self.run(plan, session, job).await?.collect().await
    }
}

fn no_executor() -> Error {
    Error::failed(format!(
        "the cluster has had no executor for {} seconds; start one with \
         `ovate executor --coordinator URL`",
        EXECUTOR_WAIT.as_secs()
    ))
}

/// No code panics while it holds one of these locks, and each change under them is one call.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use ballista_scheduler::state::task_builder::restrict_plan_to_partitions;
    use datafusion::arrow::datatypes::SchemaRef;
    use datafusion::execution::TaskContext;
    use datafusion::physical_plan::collect;
    use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
    use ovate_executor::records;

    use super::*;

    #[derive(Debug)]
    struct OneBatch(RecordBatch);

    impl PartitionStream for OneBatch {
        fn schema(&self) -> &SchemaRef {
            self.0.schema_ref()
        }

        fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
            let batches = futures::stream::iter([Ok(self.0.clone())]);
            Box::pin(RecordBatchStreamAdapter::new(self.0.schema(), batches))
        }
    }

    /// What the task for the leaf's second partition would read.
    async fn second_task_reads(leaf: Arc<dyn ExecutionPlan>) -> Vec<u32> {
        let task = restrict_plan_to_partitions(leaf, &[1]).unwrap();
        let batches = collect(task, Arc::default()).await.unwrap();
        let mut work: Vec<u32> = batches
            .iter()
            .flat_map(|it| records::decode(it).unwrap())
            .collect();
        work.sort_unstable();
        work
    }

    #[tokio::test]
    async fn every_task_would_read_all_of_a_custom_leaf_so_work_is_dealt_in_a_table() {
        let work = [10, 20, 30];
        let batches = work.map(|item| records::encode(&[item]).unwrap());
        let schema = batches[0].schema();
        let partitions = batches.map(|it| Arc::new(OneBatch(it)) as Arc<dyn PartitionStream>);
        let custom = StreamingTableExec::try_new(schema, partitions.into(), None, [], false, None);
        assert_eq!(second_task_reads(Arc::new(custom.unwrap())).await, work);

        let dealt = records::distribute(&work, 3, |_| 1).unwrap();
        assert_eq!(second_task_reads(dealt).await, [20]);
    }
}
