//! What all the tasks of one process share: plugins, options, threads and memory.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use ovate_common::options::Options;
use ovate_common::{Error, Result, TypeMap};
use ovate_storage::{Location, Storage, StoragePool};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use crate::plugins::ExecutorPlugins;

/// Stack size of the threads that plan and run queries: enough for the deepest query allowed.
/// Pages that are never touched cost no memory.
pub const STACK_BYTES: usize = 64 << 20;

/// How much of its machine a process may use.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// How many threads compute at once.
    pub threads: usize,
    /// The bytes past which work spills to disk.
    pub memory: usize,
}

impl Limits {
    /// By default, every core and half of the memory.
    pub fn new(threads: Option<NonZeroUsize>, memory: Option<u64>) -> Self {
        let threads = threads.or_else(|| std::thread::available_parallelism().ok());
        let memory = memory.unwrap_or_else(|| machine_memory().unwrap_or(8 << 30) / 2);
        Self {
            threads: threads.map_or(1, NonZeroUsize::get),
            memory: usize::try_from(memory).unwrap_or(usize::MAX),
        }
    }
}

/// On Linux, the machine's memory or the container's limit, whichever is less.
fn machine_memory() -> Option<u64> {
    let first_number = |path| {
        let text = std::fs::read_to_string(path).ok()?;
        text.split_whitespace()
            .find_map(|it| it.parse::<u64>().ok())
    };
    let limits = [
        first_number("/proc/meminfo").map(|kibibytes| kibibytes * 1024),
        first_number("/sys/fs/cgroup/memory.max"),
        first_number("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
    ];
    limits.into_iter().flatten().min()
}

/// The state that all tasks of a process share.
pub struct Worker {
    plugins: ExecutorPlugins,
    options: Options,
    storages: StoragePool,
    limits: Limits,
    /// Whether tasks check that a plan's local paths exist on this machine.
    checks_local_paths: bool,
    threads: Semaphore,
    /// Has a token for each running task.
    pub(crate) tasks: TaskTracker,
    /// Has a token for each writer that buffers rows for segments.
    pub writers: TaskTracker,
    state: TypeMap,
}

impl Worker {
    /// Creates the worker for jobs that run in this process. A job's options win over `options`.
    pub fn new(plugins: ExecutorPlugins, options: Options, limits: Limits) -> Arc<Self> {
        Arc::new(Self::build(plugins, options, limits))
    }

    /// A worker for plans from another process, whose local paths it checks before using them.
    pub fn checking_local_paths(
        plugins: ExecutorPlugins,
        options: Options,
        limits: Limits,
    ) -> Arc<Self> {
        Arc::new(Self {
            checks_local_paths: true,
            ..Self::build(plugins, options, limits)
        })
    }

    fn build(plugins: ExecutorPlugins, options: Options, limits: Limits) -> Self {
        let tasks = TaskTracker::new();
        // Lets `wait` return whenever no task runs; tasks can still be added.
        tasks.close();
        Self {
            checks_local_paths: false,
            storages: StoragePool::new(&plugins.storages, &plugins.providers),
            plugins,
            options,
            limits,
            threads: Semaphore::new(limits.threads),
            tasks,
            writers: TaskTracker::new(),
            state: TypeMap::default(),
        }
    }

    /// The registries.
    pub fn plugins(&self) -> &ExecutorPlugins {
        &self.plugins
    }

    /// How many threads compute at once.
    pub fn threads(&self) -> usize {
        self.limits.threads
    }

    /// The bytes that sorts, joins, aggregates and shuffles may hold together.
    pub fn query_memory(&self) -> usize {
        // Below this DataFusion cannot even spill.
        (self.limits.memory / 2).max(64 << 20)
    }

    /// Returns deep storage with a job's options over this process's own.
    pub fn storage(&self, job: &Options) -> Storage {
        let options = self.options.clone().overlay(job);
        Storage::new(&self.plugins.storages, &options, &self.plugins.providers)
    }

    /// Returns deep storage for one task, shared with the other tasks of its `session`.
    pub(crate) fn task_storage(&self, session: &str, job: &Options) -> Storage {
        let options = self.options.clone().overlay(job);
        self.storages.get(session, &options)
    }

    /// Returns state that a connector keeps for as long as this process runs.
    pub fn state<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.state.get()
    }

    /// Returns once no task runs.
    pub async fn idle(&self) {
        self.tasks.wait().await;
    }

    /// On a cluster, fails if `file` is a local path that does not exist here.
    pub fn must_see(&self, file: &Location, named: &Location) -> Result<()> {
        match file.as_path().map(Path::try_exists) {
            Some(Ok(false)) if self.checks_local_paths => Err(Error::failed(format!(
                "this executor cannot see {named}; unless it has been deleted, mount it at the \
                 same path on every machine, or use a URL"
            ))),
            _ => Ok(()),
        }
    }

    /// Returns the memory budget of each active writer, in bytes.
    pub fn writer_memory(&self) -> usize {
        self.limits.memory / 2 / self.writers.len().max(1)
    }

    /// Runs blocking work as soon as one of the process's threads is free.
    pub async fn compute<T>(&self, work: impl FnOnce() -> T) -> T {
        let _thread = self.threads.acquire().await;
        tokio::task::block_in_place(work)
    }
}
