//! A running job's line to whoever started it.

use ovate_client::Event;
use ovate_common::{Error, ErrorKind, Result};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

/// The identity of a job, the way to stop it, and where its events go.
#[derive(Debug, Clone)]
pub struct JobContext {
    id: String,
    cancel: CancellationToken,
    events: mpsc::Sender<Event>,
}

impl JobContext {
    /// A job that waits whenever `events` is full, and stops if it is closed while rows remain.
    pub fn new(id: String, cancel: CancellationToken, events: mpsc::Sender<Event>) -> Self {
        Self { id, cancel, events }
    }

    /// The job's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Tells how far the step has come, unless the listener is busy.
    pub fn progress(&self, done: u64, total: u64) {
        let progress = ovate_client::Progress::new(done, total);
        let _ = self.events.try_send(Event::Progress(progress));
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

    pub(crate) async fn warn(&self, message: impl Into<String>) {
        self.tell(Event::Warning(message.into())).await;
    }

    /// Runs `work` until the job is cancelled. What must not stop half way, such as a
    /// publish, runs outside of this.
    pub(crate) async fn unless_cancelled<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        tokio::select! {
            biased;
            () = self.cancel.cancelled() => Err(Error::failed("the job was cancelled")),
            outcome = work => outcome,
        }
    }
}
