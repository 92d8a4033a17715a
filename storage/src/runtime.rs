//! The threads that drive storage connections.
//!
//! Decoding blocks on its reads. Connections live on threads of their own, so they make
//! progress however many other threads are blocked or busy.

use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use ovate_common::{Error, Result};
use tokio::runtime::{Builder, Handle, Runtime};

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    Builder::new_multi_thread()
        .worker_threads(cores.div_ceil(2))
        .thread_name("ovate-storage")
        .enable_all()
        .build()
        .expect("the system can start a thread")
});

pub(super) fn handle() -> &'static Handle {
    RUNTIME.handle()
}

/// Waits for a storage operation. Unlike tokio's own, it may be called on any thread.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let _entered = handle().enter();
    // Inside a task, tokio's budget would run out and never be renewed.
    let mut future = pin!(tokio::task::unconstrained(future));
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs blocking work off the async threads.
pub(super) async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::failed)?
}
