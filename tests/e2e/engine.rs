//! Runs a step in the test's own process, where a test can swap a plugin or the backend.

use std::sync::Arc;

use ovate_common::Result;
use ovate_common::options::Options;
use ovate_coordinator::{Backend, CoordinatorPlugins, Engine, InProcess, JobContext};
use ovate_executor::{ExecutorPlugins, Limits, STACK_BYTES, Worker};
use ovate_proto::Step;
use ovate_proto::step::Command;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::harness::Sandbox;

/// An engine on a sandbox's warehouse.
pub(crate) struct TestEngine {
    pub(crate) runtime: Runtime,
    engine: Arc<Engine>,
    folder: String,
}

/// A backend that runs two tasks in each stage.
pub(crate) fn two_threads(plugins: ExecutorPlugins) -> InProcess {
    let limits = Limits::new(std::num::NonZeroUsize::new(2), None);
    InProcess::new(Worker::new(plugins, Options::default(), limits)).unwrap()
}

impl TestEngine {
    pub(crate) fn new(
        sandbox: &Sandbox,
        mut plugins: CoordinatorPlugins,
        backend: impl Backend + 'static,
    ) -> Self {
        // The tests only read files, for which executors need no plugin.
        ovate_files::register(&mut plugins, &mut ExecutorPlugins::builtin());
        let warehouse = sandbox.path("ovate-warehouse");
        let engine = Engine::new(
            Arc::new(plugins),
            Options::default(),
            warehouse,
            Arc::new(backend),
        );
        let mut runtime = Builder::new_multi_thread();
        runtime.worker_threads(2).thread_stack_size(STACK_BYTES);
        Self {
            runtime: runtime.enable_all().build().unwrap(),
            engine: Arc::new(engine),
            folder: sandbox.path("").display().to_string(),
        }
    }

    pub(crate) fn start(
        &self,
        command: Command,
        options: &[(&str, &str)],
    ) -> JoinHandle<Result<()>> {
        let options = options
            .iter()
            .map(|&(key, value)| (key.into(), value.into()));
        let step = Step {
            command: Some(command),
            options: options.collect(),
            working_directory: self.folder.clone(),
        };
        let (events, mut received) = mpsc::channel(16);
        let job = JobContext::new("test".into(), CancellationToken::new(), events);
        let engine = Arc::clone(&self.engine);
        self.runtime
            .spawn(async move { while received.recv().await.is_some() {} });
        self.runtime
            .spawn(async move { engine.run(step, &job).await })
    }

    pub(crate) fn run(&self, command: Command, options: &[(&str, &str)]) -> Result<()> {
        self.runtime.block_on(self.start(command, options)).unwrap()
    }
}

#[track_caller]
pub(crate) fn assert_fails(outcome: Result<()>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}
