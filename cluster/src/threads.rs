//! A runtime for planning and tasks, apart from the one that serves the network.

use ovate_common::Result;
use ovate_executor::STACK_BYTES;
use tokio::runtime::{Builder, Handle, Runtime};

/// A separate runtime, so that however busy it is, pings are answered and leases renewed.
pub(crate) struct WorkThreads {
    runtime: Option<Runtime>,
    handle: Handle,
}

impl WorkThreads {
    /// Starts a runtime with `threads` worker threads.
    pub(crate) fn new(threads: usize) -> Result<Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads)
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    /// The handle with which to spawn on this runtime.
    pub(crate) fn handle(&self) -> &Handle {
        &self.handle
    }
}

impl Drop for WorkThreads {
    fn drop(&mut self) {
        // A plain drop would block, which tokio forbids here.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
