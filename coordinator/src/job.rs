//! A running job's line to whoever started it.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::{Error, ErrorKind, Event, Result};
use ovate_proto::Commit;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

/// Where a job that may be run again notes how far it came.
#[async_trait]
pub trait Journal: Debug + Send + Sync {
    /// Notes durably that the step is about to commit. Fails on a coordinator that no longer leads.
    async fn begin(&self, commit: Commit) -> Result<()>;
}

/// The identity of a job, the way to stop it, and where its events go.
#[derive(Debug, Clone)]
pub struct JobContext {
    id: String,
    cancel: CancellationToken,
    events: mpsc::Sender<Event>,
    journal: Option<Arc<dyn Journal>>,
}

impl JobContext {
    /// A job that waits whenever `events` is full, and stops if it is closed while rows remain.
    pub fn new(id: String, cancel: CancellationToken, events: mpsc::Sender<Event>) -> Self {
        Self {
            id,
            cancel,
            events,
            journal: None,
        }
    }

    /// Has each commit noted in `journal` first, so that an interrupted job can be resumed.
    #[must_use]
    pub fn with_journal(mut self, journal: Arc<dyn Journal>) -> Self {
        self.journal = Some(journal);
        self
    }

    /// The job's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Tells how far the step has come, unless the listener is busy.
    pub fn progress(&self, done: u64, total: u64) {
        let _ = self.events.try_send(Event::Progress { done, total });
    }

    /// Sends part of the result, which must arrive.
    pub(crate) async fn send(&self, event: Event) -> Result<()> {
        let sent = self.events.send(event).await;
        sent.map_err(|_| Error::new(ErrorKind::OutputClosed, "nobody reads the job's result"))
    }

    /// Sends news that does not decide the job's outcome.
    pub(crate) async fn tell(&self, event: Event) {
        let _ = self.events.send(event).await;
    }

    /// Sends the user a warning.
    pub async fn warn(&self, message: impl Into<String>) {
        self.tell(Event::Warning(message.into())).await;
    }

    /// Call this right before changing anything outside the catalog. A step that is interrupted
    /// from here on is never run again.
    pub async fn may_commit(&self) -> Result<()> {
        self.begin(Commit::default()).await
    }

    pub(crate) async fn begin(&self, commit: Commit) -> Result<()> {
        match &self.journal {
            Some(journal) => journal.begin(commit).await,
            None => Ok(()),
        }
    }

    /// Runs `work` until the job is cancelled. What must not stop half way, such as a
    /// publish, runs outside of this.
    pub async fn unless_cancelled<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            () = self.cancel.cancelled() => Err(Error::cancelled("the job was cancelled")),
            outcome = work => outcome,
        }
    }
}
