//! The commit protocol of every write: tasks store rows where no reader sees them, and the
//! coordinator then commits or aborts, once.

use async_trait::async_trait;
use ovate_common::{Error, Result, Summary};

use crate::context::Context;

/// The outcome of beginning a write.
pub enum Begun {
    /// The target is ready for rows.
    Pending(Box<dyn PendingWrite>),
    /// There is nothing to commit, as in a dry run.
    Done(Summary),
}

/// A write whose rows become visible all at once, or never.
#[async_trait]
pub trait PendingWrite: Send {
    /// Has the executors store the rows, and keeps their reports for the commit.
    ///
    /// A task may run twice, but only the reports of one attempt arrive. If the job is cancelled,
    /// this future is dropped.
    async fn store_rows(&mut self, context: &Context<'_>) -> Result<()>;

    /// Makes the stored rows visible. Cancelling the job does not interrupt it.
    ///
    /// It cleans up after its own failure, since only it knows whether the commit may have
    /// happened. If it certainly has not, [`abort_after`] does that.
    async fn commit(self: Box<Self>, context: &Context<'_>) -> Result<Summary>;

    /// Removes what was stored. An error is shown as a warning, so it says what remains.
    async fn abort(self: Box<Self>, context: &Context<'_>) -> Result<()>;
}

impl Begun {
    /// Returns the outcome of a write that `--mode ignore` skips.
    pub fn ignored(target: impl std::fmt::Display) -> Self {
        Self::Done(left_alone(target))
    }

    /// Stores the rows, and then commits, or aborts if that failed or was cancelled.
    pub(crate) async fn finish(self, context: &Context<'_>) -> Result<Summary> {
        let mut write = match self {
            Self::Pending(write) => write,
            Self::Done(summary) => return Ok(summary),
        };
        let stored = context.job.unless_cancelled(write.store_rows(context));
        match stored.await {
            Ok(()) => write.commit(context).await,
            Err(cause) => {
                context.backend.settle().await;
                Err(abort_after(context, write, cause).await)
            }
        }
    }
}

/// Aborts a write that is certainly not committed, and returns `cause`.
pub async fn abort_after(
    context: &Context<'_>,
    write: Box<dyn PendingWrite>,
    cause: Error,
) -> Error {
    if let Err(error) = write.abort(context).await {
        context.job.warn(error.to_string()).await;
    }
    cause
}

/// Returns the summary of an export that left its target as it was.
pub fn left_alone(target: impl std::fmt::Display) -> Summary {
    Summary::new(format!("Left {target} as it is"), 0)
}
