//! The connection to a coordinator.

use std::error::Error as _;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use ovate_proto::connection::{self, MAX_MESSAGE_BYTES, StateVersion, Versioned, root_cause};
use ovate_proto::jobs_client::JobsClient;
use ovate_proto::{GreetRequest, JobRequest, ListRequest};
use tonic::{Code, Response, Status};

use crate::{Error, ErrorKind, Event, Job, JobState, JobStatus, Result, Summary, wire};

/// How long something that accepts the connection has to prove that it is a coordinator.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection to a coordinator. Clones share it.
#[derive(Debug, Clone)]
pub struct Client {
    jobs: JobsClient<Versioned>,
    url: String,
}

impl Client {
    /// Connects to the coordinator at `http://HOST:PORT`, and checks that its version fits.
    pub async fn connect(url: &str) -> Result<Self> {
        let endpoint =
            connection::endpoint(url).map_err(|why| Error::new(ErrorKind::Usage, why))?;
        let jobs = JobsClient::with_interceptor(endpoint.connect_lazy(), StateVersion)
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
        let client = Self {
            jobs,
            url: connection::url(&endpoint),
        };

        let mut jobs = client.jobs();
        let cause = match tokio::time::timeout(GREETING_TIMEOUT, jobs.greet(GreetRequest {})).await
        {
            Ok(Ok(_)) => return Ok(client),
            Ok(Err(status)) if status.code() == Code::FailedPrecondition => {
                return Err(client.error(&status));
            }
            Ok(Err(status)) if status.code() == Code::Unavailable => root_cause(&status),
            Ok(Err(_)) => "something else answers there".to_owned(),
            Err(_) => format!("no answer in {} seconds", GREETING_TIMEOUT.as_secs()),
        };
        Err(Error::new(
            ErrorKind::Unreachable,
            format!(
                "cannot reach a coordinator at {}: {cause}; check that `ovate coordinator` runs \
                 there, and its --listen address",
                client.url
            ),
        ))
    }

    /// Runs a job attached: its events come back, and dropping them cancels it.
    pub async fn run(&self, job: impl Into<Job>) -> Result<Events> {
        let Job(submission) = job.into();
        let id = submission.id.clone();
        let messages = self.answer(self.jobs().run(submission).await)?;
        let state = (messages, self.clone(), id.clone());
        let events = stream::try_unfold(state, |(mut messages, client, id)| async move {
            let message = loop {
                match messages.message().await {
                    // An event that is newer than this client is skipped.
                    Ok(Some(message)) => match message.event {
                        Some(event) => break event,
                        None => continue,
                    },
                    Ok(None) => return Err(client.cut_off(&id, "it closed the connection")),
                    Err(status) => return Err(client.cut_off(&id, &root_cause(&status))),
                }
            };
            Ok(wire::decode(message)?.map(|event| (event, (messages, client, id))))
        });
        Ok(Events {
            id,
            events: events.boxed(),
        })
    }

    /// Starts a job that goes on without this client. Any rows that it returns are dropped.
    pub async fn submit(&self, job: impl Into<Job>) -> Result<JobStatus> {
        let status = self.answer(self.jobs().submit(job.into().0).await);
        status.map(JobStatus::from_wire)
    }

    /// Where a job stands now.
    pub async fn status(&self, id: &str) -> Result<JobStatus> {
        let status = self.answer(self.jobs().status(request(id)).await);
        status.map(JobStatus::from_wire)
    }

    /// A job's status, now and as it changes. The stream ends with the job.
    pub async fn watch(
        &self,
        id: &str,
    ) -> Result<impl Stream<Item = Result<JobStatus>> + Send + Unpin + use<>> {
        let updates = self.answer(self.jobs().watch(request(id)).await)?;
        let (client, id) = (self.clone(), id.to_owned());
        Ok(updates
            .map_ok(JobStatus::from_wire)
            .map_err(move |status| client.cut_off(&id, &root_cause(&status))))
    }

    /// Waits for a job to end. If it failed, the status says so: that is no error of this call.
    pub async fn wait(&self, id: &str) -> Result<JobStatus> {
        let mut updates = self.watch(id).await?;
        while let Some(status) = updates.try_next().await? {
            if status.state != JobState::Running {
                return Ok(status);
            }
        }
        Err(self.cut_off(id, "it closed the connection"))
    }

    /// Up to `limit` jobs, the newest first, without their warnings and summaries. 0 lists all.
    pub async fn list(&self, limit: u32) -> Result<Vec<JobStatus>> {
        let list = self.answer(self.jobs().list(ListRequest { limit }).await)?;
        Ok(list.jobs.into_iter().map(JobStatus::from_wire).collect())
    }

    /// Stops a job, and tells how it ended: one that had already published has succeeded.
    pub async fn cancel(&self, id: &str) -> Result<JobStatus> {
        let status = self.answer(self.jobs().cancel(request(id)).await);
        status.map(JobStatus::from_wire)
    }

    fn jobs(&self) -> JobsClient<Versioned> {
        self.jobs.clone()
    }

    fn answer<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        response
            .map(Response::into_inner)
            .map_err(|status| self.error(&status))
    }

    fn error(&self, status: &Status) -> Error {
        // Only a status that was made on this side has a source.
        if status.source().is_some() || status.code() == Code::Unavailable {
            let cause = root_cause(status);
            let message = format!("cannot reach the coordinator at {}: {cause}", self.url);
            return Error::new(ErrorKind::Unreachable, message);
        }
        let kind = match status.code() {
            Code::InvalidArgument | Code::AlreadyExists => ErrorKind::Usage,
            Code::FailedPrecondition => ErrorKind::Incompatible,
            Code::NotFound => ErrorKind::UnknownJob,
            _ => ErrorKind::Failed,
        };
        Error::new(kind, status.message())
    }

    fn cut_off(&self, id: &str, cause: &str) -> Error {
        let url = &self.url;
        Error::new(
            ErrorKind::Unreachable,
            format!(
                "lost the coordinator at {url}: {cause}; once it is back, `ovate jobs status {id}` \
                 tells how the job ended"
            ),
        )
    }
}

fn request(id: &str) -> JobRequest {
    JobRequest { id: id.to_owned() }
}

/// The events of an attached job, as a [`Stream`]. It ends without an error only if the job
/// has succeeded, and dropping it earlier cancels the job.
#[must_use = "dropping the events cancels the job"]
pub struct Events {
    id: String,
    events: BoxStream<'static, Result<Event>>,
}

impl Events {
    /// The job's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Waits for the job to succeed, and returns each step's summary. Other events are dropped.
    pub async fn finish(mut self) -> Result<Vec<Summary>> {
        let mut summaries = Vec::new();
        while let Some(event) = self.try_next().await? {
            if let Event::Summary(summary) = event {
                summaries.push(summary);
            }
        }
        Ok(summaries)
    }
}

impl Stream for Events {
    type Item = Result<Event>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.events.poll_next_unpin(cx)
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events")
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}
