//! The tasks of one session, behind the service on which Ballista's scheduler sends them.
//!
//! Ballista's own server has no TLS, and drops a status that it cannot deliver.

use std::collections::{HashMap, HashSet};
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use ballista_core::error::BallistaError;
use ballista_core::extension::{EndpointOverrideFn, SessionConfigExt};
use ballista_core::registry::BallistaFunctionRegistry;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpc;
use ballista_core::serde::protobuf::task_status::Status as Outcome;
use ballista_core::serde::protobuf::{
    CancelTasksParams, CancelTasksResult, LaunchMultiTaskParams, LaunchMultiTaskResult,
    LaunchTaskParams, LaunchTaskResult, MultiTaskDefinition, RemoveJobDataParams,
    RemoveJobDataResult, ShuffleWritePartition, StopExecutorParams, StopExecutorResult,
    SuccessfulTask, TaskStatus,
};
use ballista_core::serde::scheduler::from_proto::get_task_definition_vec;
use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec};
use ballista_executor::execution_engine::ExecutionEngine;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::FutureExt;
use ovate_common::{Error, Result};
use ovate_executor::{Worker, from_datafusion, functions};
use ovate_proto::TaskName;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};

use super::task::TaskRunner;
use super::work_folder::WorkFolder;
use crate::ballista::{for_cluster, plan_codec};
use crate::failure::encode_failure;

type Reply<T> = Result<Response<T>, Status>;

/// A session's tasks. Clones share them.
#[derive(Clone)]
pub(super) struct Tasks(Arc<Shared>);

struct Shared {
    executor_id: String,
    address: OnceLock<Arc<str>>,
    folder: WorkFolder,
    threads: Handle,
    codec: BallistaCodec,
    functions: BallistaFunctionRegistry,
    /// The memory and the spill folder that all tasks share.
    runtime: Arc<RuntimeEnv>,
    dialler: EndpointOverrideFn,
    next_serial: AtomicUsize,
    held: Mutex<Held>,
    ended: mpsc::UnboundedSender<TaskStatus>,
    closed: CancellationToken,
}

#[derive(Default)]
struct Held {
    running: HashMap<usize, (TaskName, CancellationToken)>,
    plans: HashSet<String>,
}

impl Tasks {
    /// Also returns a channel that gets the status of each task as it ends.
    pub(super) fn new(
        executor_id: String,
        worker: &Arc<Worker>,
        folder: WorkFolder,
        threads: Handle,
        dialler: EndpointOverrideFn,
    ) -> Result<(Self, mpsc::UnboundedReceiver<TaskStatus>)> {
        let mut session = SessionContext::new().state();
        functions::register_all(&mut session).map_err(from_datafusion)?;
        let runtime = RuntimeEnvBuilder::new()
            .with_temp_file_path(folder.path())
            .with_memory_pool(Arc::new(FairSpillPool::new(worker.query_memory())))
            .build_arc()
            .map_err(from_datafusion)?;
        let (ended, statuses) = mpsc::unbounded_channel();
        let shared = Shared {
            executor_id,
            address: OnceLock::new(),
            folder,
            threads,
            codec: BallistaCodec::new(
                Arc::new(BallistaLogicalExtensionCodec::default()),
                plan_codec(worker),
            ),
            functions: BallistaFunctionRegistry::from(&session),
            runtime,
            dialler,
            next_serial: AtomicUsize::new(0),
            held: Mutex::default(),
            ended,
            closed: CancellationToken::new(),
        };
        Ok((Self(Arc::new(shared)), statuses))
    }

    /// Sets how errors name this executor.
    pub(super) fn set_address(&self, address: &str) {
        self.0.address.get_or_init(|| address.into());
    }

    /// The running tasks, and the plans that have tasks or files here.
    pub(super) fn tasks_and_plans(&self) -> (Vec<TaskName>, Vec<String>) {
        let held = self.held();
        let running = held.running.values().map(|(name, _)| name.clone());
        (running.collect(), held.plans.iter().cloned().collect())
    }

    /// Stops a plan's tasks and deletes its files. A task that is still stopping may write more,
    /// so until the last has ended the plan is still reported.
    pub(super) fn discard(&self, plan: &str) {
        let was_running = self.cancel(|task| task.plan == plan);
        // Only a name that came with a task becomes a path.
        let is_known = match was_running {
            true => self.held().plans.contains(plan),
            false => self.held().plans.remove(plan),
        };
        if is_known {
            let files = self.0.folder.path().join(plan);
            tokio::task::spawn_blocking(|| std::fs::remove_dir_all(files));
        }
    }

    pub(super) fn close(&self) {
        self.0.closed.cancel();
        // A connection that is still open may hold this value until the process ends.
        self.0.folder.remove();
    }

    /// Cancels the matching tasks. Returns true if any matched.
    fn cancel(&self, matches: impl Fn(&TaskName) -> bool) -> bool {
        let held = self.held();
        let matching = held.running.values().filter(|(name, _)| matches(name));
        matching.map(|(_, cancel)| cancel.cancel()).count() > 0
    }

    /// Starts the one task in `definition`.
    fn start(&self, task: u32, definition: MultiTaskDefinition) {
        let serial = self.0.next_serial.fetch_add(1, Ordering::Relaxed);
        let name = TaskName {
            plan: definition.job_id.clone(),
            stage: definition.stage_id,
            task,
        };
        let mut status = TaskStatus {
            job_id: name.plan.clone(),
            stage_id: name.stage,
            stage_attempt_num: definition.stage_attempt_num,
            task_id: task,
            ..TaskStatus::default()
        };
        let cancel = self.0.closed.child_token();
        let mut held = self.held();
        held.plans.insert(name.plan.clone());
        held.running.insert(serial, (name, cancel.clone()));

        let tasks = self.clone();
        self.0.threads.spawn(async move {
            let run = AssertUnwindSafe(tasks.0.run(definition)).catch_unwind();
            let written = match cancel.run_until_cancelled(run).await {
                Some(Ok(written)) => written,
                Some(Err(_)) => Err(tasks.0.failure("a task panicked; its log says where")),
                None => Err(BallistaError::Cancelled),
            };
            status.status = Some(match written {
                Ok(partitions) => Outcome::Successful(SuccessfulTask {
                    executor_id: tasks.0.executor_id.clone(),
                    partitions,
                    ..SuccessfulTask::default()
                }),
                Err(error) => Outcome::Failed(error.into()),
            });
            tasks.held().running.remove(&serial);
            // Nobody listens once the session has ended.
            let _ = tasks.0.ended.send(status);
        });
    }

    fn held(&self) -> MutexGuard<'_, Held> {
        self.0.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Shared {
    async fn run(
        &self,
        definition: MultiTaskDefinition,
    ) -> Result<Vec<ShuffleWritePartition>, BallistaError> {
        let (functions, runtime) = (&self.functions, Arc::clone(&self.runtime));
        let decoded = get_task_definition_vec(
            definition,
            Arc::new(move |_| Ok(Arc::clone(&runtime))),
            for_cluster(SessionConfig::new()),
            functions.scalar_functions.clone(),
            functions.aggregate_functions.clone(),
            functions.window_functions.clone(),
            functions.higher_order_functions.clone(),
            self.codec.clone(),
        );
        // prost's error has no kind, and DataFusion passes on only its text.
        let task = decoded.map_err(|error| match error.to_string() {
            cause if cause.contains("recursion limit") => self.failure(
                "the query is nested too deeply for a cluster; flatten it, or run it without \
                 --coordinator",
            ),
            cause => self.failure(format_args!("cannot read its task: {cause}")),
        })?;
        let task = task.into_iter().next().ok_or(BallistaError::Cancelled)?;
        let file_id = file_id(task.stage_attempt_num, task.task_id);
        let dialler = Arc::clone(&self.dialler);
        let config = task
            .session_config
            .with_ballista_override_create_grpc_client_endpoint(dialler);
        let runner = TaskRunner {
            address: self.address(),
        };
        let stage = runner.create_query_stage_exec(
            task.job_id,
            task.stage_id,
            file_id,
            task.global_output_partition_ids,
            task.plan,
            &self.folder.path().to_string_lossy(),
            &config,
        )?;
        let context = TaskContext::new(
            Some(file_id.to_string()),
            task.session_id,
            config,
            functions.scalar_functions.clone(),
            functions.higher_order_functions.clone(),
            functions.aggregate_functions.clone(),
            functions.window_functions.clone(),
            Arc::clone(&self.runtime),
        );
        Ok(stage
            .execute_query_stage(file_id, Arc::new(context))
            .await?)
    }

    fn address(&self) -> Arc<str> {
        self.address.get().cloned().unwrap_or_default()
    }

    fn failure(&self, message: impl std::fmt::Display) -> BallistaError {
        let place = format!("executor {}", self.address());
        encode_failure(&Error::failed(message).at(place)).into()
    }
}

/// The id in a task's file names. No other task of the stage may have it, on any executor: a
/// reader takes a local file of the right name for the one that it was to fetch. Ballista's own
/// number starts from 0 at each attempt, while a task of the attempt before may still be writing.
fn file_id(stage_attempt: usize, task: usize) -> usize {
    stage_attempt << 24 | task
}

#[tonic::async_trait]
impl ExecutorGrpc for Tasks {
    async fn launch_multi_task(
        &self,
        request: Request<LaunchMultiTaskParams>,
    ) -> Reply<LaunchMultiTaskResult> {
        for mut definition in request.into_inner().multi_tasks {
            for id in std::mem::take(&mut definition.task_ids) {
                let task = id.task_id;
                let alone = MultiTaskDefinition {
                    task_ids: vec![id],
                    ..definition.clone()
                };
                self.start(task, alone);
            }
        }
        Ok(Response::new(LaunchMultiTaskResult::default()))
    }

    async fn cancel_tasks(&self, request: Request<CancelTasksParams>) -> Reply<CancelTasksResult> {
        for info in request.into_inner().task_infos {
            self.cancel(|it| {
                (&it.plan, it.stage, it.task) == (&info.job_id, info.stage_id, info.task_id)
            });
        }
        Ok(Response::new(CancelTasksResult { cancelled: true }))
    }

    /// The files of single stages go with the rest, when the result has been read.
    async fn remove_job_data(
        &self,
        request: Request<RemoveJobDataParams>,
    ) -> Reply<RemoveJobDataResult> {
        let request = request.into_inner();
        if request.remove_stage_ids.is_empty() {
            self.discard(&request.job_id);
        }
        Ok(Response::new(RemoveJobDataResult {}))
    }

    async fn launch_task(&self, _: Request<LaunchTaskParams>) -> Reply<LaunchTaskResult> {
        Err(Status::unimplemented("tasks come in batches"))
    }

    async fn stop_executor(&self, _: Request<StopExecutorParams>) -> Reply<StopExecutorResult> {
        Err(Status::unimplemented("an executor stops on a signal"))
    }
}
