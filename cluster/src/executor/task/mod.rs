//! Runs one task: under its job's name in the log, and stops its operators when it is cancelled.

use std::fmt;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::config::BALLISTA_JOB_NAME;
use ballista_core::execution_plans::ShuffleReaderExec;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::ShuffleWritePartition;
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{exec_err, internal_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, replace_children_if_necessary,
};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};
use ovate_executor::from_datafusion;
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, Span, info, info_span, warn};

use crate::failure::{as_transient, encode_failure, is_lost_shuffle_file};

/// Ballista's way to run a task, with a [`Task`] around it.
pub(super) struct TaskRunner {
    /// This executor, as errors name it.
    pub(super) address: Arc<str>,
}

impl ExecutionEngine for TaskRunner {
    fn create_query_stage_exec(
        &self,
        plan_id: JobId,
        stage: usize,
        task: usize,
        output_partitions: Vec<usize>,
        shuffle_writer: Arc<dyn ExecutionPlan>,
        work_dir: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let job = config
            .ballista_config()
            .settings()
            .get(BALLISTA_JOB_NAME)
            .cloned();
        let span = info_span!("task", job = %job.unwrap_or_default(), stage, task);
        let state = Arc::new(TaskState {
            span,
            ended: CancellationToken::new(),
            failure: OnceLock::new(),
        });
        let watched = |input: Arc<dyn ExecutionPlan>| -> Arc<dyn ExecutionPlan> {
            Arc::new(WatchedExec {
                input,
                state: Arc::clone(&state),
            })
        };
        // Both ends of the task's own operators: what feeds the writer, and the shuffle readers.
        let shuffle_writer = shuffle_writer
            .transform_up(|node| match node.is::<ShuffleReaderExec>() {
                true => Ok(Transformed::yes(watched(node))),
                false => Ok(Transformed::no(node)),
            })?
            .data;
        let inputs = shuffle_writer
            .children()
            .into_iter()
            .cloned()
            .map(watched)
            .collect();
        let inner = DefaultExecutionEngine::new().create_query_stage_exec(
            plan_id,
            stage,
            task,
            output_partitions,
            replace_children_if_necessary(shuffle_writer, inputs)?,
            work_dir,
            config,
        )?;
        let address = Arc::clone(&self.address);
        Ok(Arc::new(Task {
            inner,
            state,
            address,
        }))
    }
}

#[derive(Debug)]
struct TaskState {
    span: Span,
    ended: CancellationToken,
    /// The first error, before Ballista's writer or our operators turn it into text.
    failure: OnceLock<Arc<DataFusionError>>,
}

#[derive(Debug)]
struct Task {
    inner: Arc<dyn QueryStageExecutor>,
    state: Arc<TaskState>,
    address: Arc<str>,
}

impl Task {
    fn report(&self, error: DataFusionError) -> DataFusionError {
        let first = self.state.failure.get_or_init(|| Arc::new(error));
        let error = from_datafusion(first.into());
        warn!(%error, "task failed");
        // Ballista has the file made again if it gets its own error back.
        match is_lost_shuffle_file(first) {
            true => first.into(),
            false => encode_failure(&error.at(format_args!("executor {}", self.address))),
        }
    }
}

#[async_trait]
impl QueryStageExecutor for Task {
    async fn execute_query_stage(
        &self,
        task: usize,
        context: Arc<TaskContext>,
    ) -> Result<Vec<ShuffleWritePartition>> {
        // Ballista cancels a task by dropping this future, which alone would
        // leave the operators running on the tokio tasks that it has spawned.
        let _stop_operators = self.state.ended.drop_guard_ref();
        let run = async {
            info!("task started");
            let written = self.inner.execute_query_stage(task, context).await;
            written
                .inspect(|_| info!("task finished"))
                .map_err(|error| self.report(error))
        };
        run.instrument(self.state.span.clone()).await
    }

    /// Reports no metrics. The tasks of a union have different operators, and Ballista would drop
    /// the status of a task whose metrics differ from the first one's, and wait for it for ever.
    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        Vec::new()
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.inner, f)
    }
}

/// Passes its input on, notes its failure, and drops the input once the task has ended.
#[derive(Debug, Clone)]
struct WatchedExec {
    input: Arc<dyn ExecutionPlan>,
    state: Arc<TaskState>,
}

impl ExecutionPlan for WatchedExec {
    fn name(&self) -> &str {
        "WatchedExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(input) = children.pop() else {
            return internal_err!("WatchedExec needs an input");
        };
        Ok(Arc::new(Self {
            input,
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let state = Arc::clone(&self.state);
        let input = state
            .span
            .in_scope(|| self.input.execute(partition, context))?;
        let input = match self.input.is::<ShuffleReaderExec>() {
            true => input.map_err(as_transient).boxed(),
            false => input.boxed(),
        };
        let batches = stream::try_unfold((input, state), |(mut input, state)| {
            let span = state.span.clone();
            let next = async move {
                match state.ended.run_until_cancelled(input.next()).await {
                    Some(Some(Ok(batch))) => Ok(Some((batch, (input, state)))),
                    Some(Some(Err(error))) => {
                        Err(state.failure.get_or_init(|| Arc::new(error)).into())
                    }
                    Some(None) => Ok(None),
                    None => {
                        info!("task stopped");
                        exec_err!("the task was stopped")
                    }
                }
            };
            next.instrument(span)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

impl DisplayAs for WatchedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests;
