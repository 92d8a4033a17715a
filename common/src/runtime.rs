//! The runtime that drives storage connections, and the bridges between blocking and async code.
//!
//! Decoders block on their reads. Connections run on threads of their own, so they make progress
//! however many other threads are blocked or busy.

use std::cell::Cell;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use tokio::runtime::{Builder, Handle, Runtime, RuntimeFlavor};
use tokio::task::JoinError;

use crate::{Error, ErrorKind, Result};

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    Builder::new_multi_thread()
        .worker_threads(cores.div_ceil(2))
        .thread_name("ovate-storage")
        .enable_all()
        .build()
        .expect("the system can start a thread")
});

thread_local! {
    /// The number of [`block_on`] calls on this thread's stack.
    static BLOCK_ON_DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// Returns the storage runtime, which starts on first use.
pub fn handle() -> &'static Handle {
    RUNTIME.handle()
}

/// Blocks this thread until `future` completes.
///
/// Unlike tokio's and futures' functions of this name, it may be called on any thread, and nested.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let _entered = handle().enter();
    let _depth = DepthGuard::enter();
    // Inside a task, tokio's budget would run out and never be renewed.
    let mut future = pin!(tokio::task::unconstrained(future));
    let parker = Arc::new(Parker {
        thread: thread::current(),
        is_woken: AtomicBool::new(false),
    });
    let waker = Waker::from(Arc::clone(&parker));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        while !parker.is_woken.swap(false, Ordering::Acquire) {
            thread::park();
        }
    }
}

/// Runs blocking `work` on this thread, after moving the thread's async tasks to another.
///
/// Prefer [`unblock`] in async code: this still stalls the calling task. Unlike tokio's function of
/// this name, it does not panic on a single-threaded runtime, where it just runs `work`.
pub fn block_in_place<T>(work: impl FnOnce() -> T) -> T {
    // Inside `block_on`, the current handle says nothing about the runtime that owns this thread.
    let can_move_tasks = BLOCK_ON_DEPTH.get() == 0
        && Handle::try_current().is_ok_and(|it| it.runtime_flavor() == RuntimeFlavor::MultiThread);
    match can_move_tasks {
        true => tokio::task::block_in_place(work),
        false => work(),
    }
}

/// Runs blocking `work` on a blocking thread of the current runtime.
pub async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
}

impl From<JoinError> for Error {
    fn from(source: JoinError) -> Self {
        match source.is_cancelled() {
            true => Self::from_source(ErrorKind::Cancelled, source),
            false => Self::from_source(ErrorKind::Failed, source),
        }
    }
}

struct Parker {
    thread: Thread,
    /// A nested [`block_on`] may consume the thread's park token, so each call has its own flag.
    is_woken: AtomicBool,
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

struct DepthGuard;

impl DepthGuard {
    fn enter() -> Self {
        BLOCK_ON_DEPTH.set(BLOCK_ON_DEPTH.get() + 1);
        Self
    }
}

impl Drop for DepthGuard {
    fn drop(&mut self) {
        BLOCK_ON_DEPTH.set(BLOCK_ON_DEPTH.get() - 1);
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use super::*;

    /// Wakes itself and returns `Pending` once, running `before_pending` in between.
    fn yield_once(before_pending: impl Fn()) -> impl Future<Output = usize> {
        let mut polls = 0;
        poll_fn(move |context| {
            polls += 1;
            if polls > 1 {
                return Poll::Ready(polls);
            }
            context.waker().wake_by_ref();
            before_pending();
            Poll::Pending
        })
    }

    #[test]
    fn a_nested_block_on_does_not_swallow_the_outer_wakeup() {
        let nested = || assert_eq!(block_on(yield_once(|| {})), 2);
        assert_eq!(block_on(yield_once(nested)), 2);
    }

    #[tokio::test]
    async fn block_in_place_works_on_a_single_threaded_runtime() {
        assert_eq!(block_in_place(|| 1), 1);
        assert_eq!(block_on(async { block_in_place(|| 2) }), 2);
    }
}
