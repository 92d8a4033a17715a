//! The stream of events to an attached job's caller.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::BoxStream;
use ovate_client::wire;
use ovate_common::Result;
use ovate_proto::job_event::Event;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_util::sync::CancellationToken;

/// How many batches may wait for a slow caller before the job waits too.
const BATCHES_AHEAD: usize = 2;

/// The sending end of the stream. Only rows and progress are subject to backpressure, so that a
/// job can end while its caller is not reading.
pub(super) struct Caller {
    events: mpsc::UnboundedSender<(Event, Option<OwnedSemaphorePermit>)>,
    capacity: Arc<Semaphore>,
    cancel: CancellationToken,
    missed_rows: bool,
}

impl Caller {
    /// Returns both ends of the stream. Dropping the receiving end cancels the job.
    pub(super) fn attach(cancel: &CancellationToken) -> (Self, BoxStream<'static, Event>) {
        let (events, receiver) = mpsc::unbounded_channel();
        let cancel_on_drop = cancel.clone().drop_guard();
        let receiver = UnboundedReceiverStream::new(receiver).map(move |(event, _permit)| {
            let _held = &cancel_on_drop;
            event
        });
        let caller = Self {
            events,
            capacity: Arc::new(Semaphore::new(BATCHES_AHEAD)),
            cancel: cancel.clone(),
            missed_rows: false,
        };
        (caller, receiver.boxed())
    }

    pub(super) async fn send(&mut self, event: Event) {
        let capacity = Arc::clone(&self.capacity);
        let permit = match event {
            Event::Ended(_) => None,
            _ if self.missed_rows => return,
            Event::Progress(_) => match capacity.try_acquire_owned() {
                Ok(permit) => Some(permit),
                Err(_) => return,
            },
            Event::Rows(_) => match self
                .cancel
                .run_until_cancelled(capacity.acquire_owned())
                .await
            {
                Some(Ok(permit)) => Some(permit),
                _ => {
                    self.missed_rows = true;
                    return;
                }
            },
            _ => None,
        };
        // If the caller has gone, the job is being cancelled already.
        let _ = self.events.send((event, permit));
    }

    /// Whether rows were dropped after a cancellation. The job must not pass for a success then.
    pub(super) fn missed_rows(&self) -> bool {
        self.missed_rows
    }
}

/// Encodes an event of the engine as the message that the client decodes.
pub(super) fn encode(event: ovate_common::Event) -> Result<Event> {
    use ovate_common::Event as Reported;
    Ok(match event {
        Reported::Warning(text) => Event::Warning(text),
        Reported::Progress { done, total } => {
            Event::Progress(ovate_proto::Progress { done, total })
        }
        Reported::Schema(schema) => wire::encode(ovate_client::Event::Schema(schema))?,
        Reported::Rows(rows) => wire::encode(ovate_client::Event::Rows(rows))?,
        Reported::Summary(summary) => Event::Summary(ovate_proto::Summary {
            message: summary.message,
            rows: summary.rows,
            segments: summary.segments,
        }),
    })
}
