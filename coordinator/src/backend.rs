//! Where plans run: in this process, or on a cluster.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::{StreamExt, TryStreamExt};
use ovate_common::Result;
use ovate_executor::{Inventory, Worker, bytes_read, from_datafusion};
use tokio_util::task::AbortOnDropHandle;

use crate::job::JobContext;

/// Runs physical plans, and makes every choice that depends on where they run.
#[async_trait]
pub trait Backend: Send + Sync {
    /// Whether a write's tasks add their rows to shared segment builders. If not, a shuffle
    /// brings the rows of each shard to one task.
    fn shares_segment_builders(&self) -> bool;

    /// The size in bytes up to which one task reads all of a scan's segments, in time order.
    fn ordered_scan_bytes(&self) -> u64;

    /// Whether calls to a catalog that cannot be reached are retried for a while.
    fn waits_for_catalog(&self) -> bool;

    /// Whether executors are asked for the schema of a segment that this process cannot open.
    fn describes_segments_on_executors(&self) -> bool;

    /// Whether a write fails if this process cannot store the write's record in deep storage.
    fn requires_write_record(&self) -> bool;

    /// Whether an export to a local folder checks, with a probe file, that tasks see that folder.
    fn probes_local_folders(&self) -> bool;

    /// Whether a task may still write files after [`settle`](Self::settle) has returned.
    fn tasks_may_outlive_job(&self) -> bool;

    /// The worker that plan nodes are created with. On a cluster they run on another.
    fn worker(&self) -> &Arc<Worker>;

    /// The plugins of each live executor. Never empty: it waits for an executor, or fails.
    async fn executors(&self, job: &JobContext) -> Result<Vec<Inventory>>;

    /// The settings to plan with. `target_partitions` is how many tasks a stage should have.
    async fn session_config(&self) -> Result<SessionConfig>;

    /// Starts a plan, and tells `job` of its progress. Dropping the stream stops it.
    async fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<SendableRecordBatchStream>;

    /// Runs a plan whose result is small, and returns all of it.
    async fn collect(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<Vec<RecordBatch>> {
        let batches = self.execute(plan, session, job).await?;
        batches.try_collect().await.map_err(from_datafusion)
    }

    /// Waits for the tasks of stopped plans to end, where that can be known.
    async fn settle(&self) {}
}

/// Runs plans on this process's own threads.
pub struct InProcess {
    worker: Arc<Worker>,
    runtime: Arc<RuntimeEnv>,
}

impl InProcess {
    const PROGRESS_EVERY: Duration = Duration::from_millis(100);

    /// A backend within `worker`'s limits.
    pub fn new(worker: Arc<Worker>) -> Result<Self> {
        let mut runtime = RuntimeEnvBuilder::new().with_memory_limit(worker.query_memory(), 1.0);
        // Most jobs never spill, and may run where nothing can be written.
        if let Ok(folder) = ovate_storage::scratch::folder() {
            runtime = runtime.with_temp_file_path(folder);
        }
        let runtime = runtime.build_arc().map_err(from_datafusion)?;
        Ok(Self { worker, runtime })
    }
}

#[async_trait]
impl Backend for InProcess {
    fn shares_segment_builders(&self) -> bool {
        // A shuffle would copy each row twice, and expand every dictionary.
        true
    }

    fn ordered_scan_bytes(&self) -> u64 {
        // One task reads so little as quickly as several do.
        8 << 20
    }

    fn waits_for_catalog(&self) -> bool {
        // A user at a terminal wants the error at once.
        false
    }

    fn describes_segments_on_executors(&self) -> bool {
        false
    }

    fn requires_write_record(&self) -> bool {
        true
    }

    fn probes_local_folders(&self) -> bool {
        false
    }

    fn tasks_may_outlive_job(&self) -> bool {
        false
    }

    fn worker(&self) -> &Arc<Worker> {
        &self.worker
    }

    async fn executors(&self, _: &JobContext) -> Result<Vec<Inventory>> {
        Ok(vec![self.worker.plugins().inventory("this process")])
    }

    async fn session_config(&self) -> Result<SessionConfig> {
        Ok(SessionConfig::new().with_target_partitions(self.worker.threads()))
    }

    async fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<SendableRecordBatchStream> {
        let context = TaskContext::from(session).with_runtime(Arc::clone(&self.runtime));
        let rows = execute_stream(Arc::clone(&plan), Arc::new(context)).map_err(from_datafusion)?;
        let job = job.clone();
        let ticker = AbortOnDropHandle::new(tokio::spawn(async move {
            loop {
                tokio::time::sleep(Self::PROGRESS_EVERY).await;
                let (done, total) = bytes_read(&plan);
                job.progress(done, total);
            }
        }));
        let schema = rows.schema();
        let rows = rows.inspect(move |_| {
            let _lives_as_long_as_the_stream = &ticker;
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, rows)))
    }

    async fn settle(&self) {
        self.worker.idle().await;
    }
}
