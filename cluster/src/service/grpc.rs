//! The job service's calls, and who may make them.

use std::cmp::Reverse;
use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};
use ovate_common::ErrorKind;
use ovate_proto::connection::{VERSION, VERSION_HEADER};
use ovate_proto::job_event::Event;
use ovate_proto::{
    Failure, GreetRequest, Greeting, JobEvent, JobList, JobRequest, JobState, JobStatus,
    ListRequest, Submission, jobs_server,
};
use tonic::{Request, Response, Status};

use super::jobs::{Accepted, Job, Jobs};
use super::submission::is_read_only;

type Reply<T> = Result<Response<T>, Status>;

/// Admits a client of the same or an older major and minor version. An older coordinator would
/// ignore, in silence, the fields that a newer client has.
pub(super) fn admit_client(request: Request<()>) -> Result<Request<()>, Status> {
    let release = |version: &str| -> Option<(u32, u32)> {
        let mut numbers = version.split('.').map(|number| number.parse().ok());
        Some((numbers.next()??, numbers.next()??))
    };
    match version_of(&request) {
        theirs if release(theirs).is_some_and(|it| Some(it) <= release(VERSION)) => Ok(request),
        theirs => Err(incompatible("client", theirs)),
    }
}

/// Admits an executor of exactly this version: plans travel in no stable form.
pub(super) fn admit_executor(request: Request<()>) -> Result<Request<()>, Status> {
    match version_of(&request) {
        VERSION => Ok(request),
        theirs => Err(incompatible("executor", theirs)),
    }
}

fn version_of(request: &Request<()>) -> &str {
    let header = request.metadata().get(VERSION_HEADER);
    header
        .and_then(|value| value.to_str().ok())
        .unwrap_or("unknown")
}

fn incompatible(caller: &str, version: &str) -> Status {
    Status::failed_precondition(format!(
        "this {caller} is of version {version}, and the coordinator of version {VERSION}; \
         use Ovate {VERSION} for both"
    ))
}

pub(super) struct JobService(pub(super) Arc<Jobs>);

impl JobService {
    async fn accept(&self, submission: Submission, attached: bool) -> Result<Accepted, Status> {
        let accepted = self.0.accept(submission, attached).await;
        accepted.map_err(|error| match error.kind() {
            _ if self.0.is_stopping() => stopping(),
            ErrorKind::Usage => Status::invalid_argument(error.to_string()),
            ErrorKind::Transient => Status::resource_exhausted(error.to_string()),
            _ => Status::internal(error.to_string()),
        })
    }

    fn find(&self, id: &str) -> Result<Job, Status> {
        self.0.get(id).ok_or_else(|| {
            Status::not_found(format!(
                "the coordinator has no job `{id}`; `ovate jobs` lists them"
            ))
        })
    }
}

#[tonic::async_trait]
impl jobs_server::Jobs for JobService {
    type RunStream = BoxStream<'static, Result<JobEvent, Status>>;
    type WatchStream = BoxStream<'static, Result<JobStatus, Status>>;

    async fn greet(&self, _: Request<GreetRequest>) -> Reply<Greeting> {
        Ok(Response::new(Greeting {
            version: VERSION.into(),
        }))
    }

    async fn run(&self, request: Request<Submission>) -> Reply<Self::RunStream> {
        let submission = request.into_inner();
        let had = submission.resume_after;
        if had.is_some() {
            self.find(&submission.id)?;
        }
        let read_only = submission.steps.iter().map(is_read_only).collect();
        let Accepted { job, events } = self.accept(submission, true).await?;
        let events = events.unwrap_or_else(|| {
            replay(job, had, read_only)
                .take_until(self.0.stopped())
                .boxed()
        });
        Ok(Response::new(
            events
                .map(|event| Ok(JobEvent { event: Some(event) }))
                .boxed(),
        ))
    }

    async fn submit(&self, request: Request<Submission>) -> Reply<JobStatus> {
        let accepted = self.accept(request.into_inner(), false).await?;
        Ok(Response::new(accepted.job.status()))
    }

    async fn watch(&self, request: Request<JobRequest>) -> Reply<Self::WatchStream> {
        let job = self.find(&request.get_ref().id)?;
        let statuses = statuses(&job).take_until(self.0.stopped());
        Ok(Response::new(statuses.map(Ok).boxed()))
    }

    async fn status(&self, request: Request<JobRequest>) -> Reply<JobStatus> {
        Ok(Response::new(self.find(&request.get_ref().id)?.status()))
    }

    async fn list(&self, request: Request<ListRequest>) -> Reply<JobList> {
        let brief = |job: &Job| JobStatus {
            warnings: Vec::new(),
            summaries: Vec::new(),
            ..job.status()
        };
        let mut jobs: Vec<_> = self.0.all().iter().map(brief).collect();
        jobs.sort_by_key(|job| Reverse(job.submitted_at));
        if let limit @ 1.. = request.into_inner().limit {
            jobs.truncate(limit as usize);
        }
        Ok(Response::new(JobList { jobs }))
    }

    async fn cancel(&self, request: Request<JobRequest>) -> Reply<JobStatus> {
        let job = self.find(&request.get_ref().id)?;
        job.cancel();
        tokio::select! {
            status = ended(&job) => Ok(Response::new(status)),
            () = self.0.stopped() => Err(stopping()),
        }
    }
}

fn stopping() -> Status {
    Status::unavailable("the coordinator is stopping, or no longer leads")
}

/// The job's status now and after each change, up to its last.
fn statuses(job: &Job) -> impl Stream<Item = JobStatus> + use<> {
    let mut changes = job.changes();
    changes.mark_changed();
    stream::unfold(Some(changes), |changes| async {
        let mut changes = changes?;
        changes.changed().await.ok()?;
        let status = changes.borrow_and_update().status.clone()?;
        let running = status.state() == JobState::Running;
        Some((status, running.then_some(changes)))
    })
}

async fn ended(job: &Job) -> JobStatus {
    statuses(job).for_each(async |_| {}).await;
    job.status()
}

/// The events for a repeated submission: how the first one ends.
///
/// A caller that resumes has `had` some summaries. `read_only` has a flag for each step.
fn replay(job: Job, had: Option<u32>, read_only: Vec<bool>) -> impl Stream<Item = Event> {
    let id = job.status().id;
    let notice = format!("job `{id}` was submitted before, and is not run again");
    let outcome = async move {
        let mut status = ended(&job).await;
        let skipped = had.unwrap_or(0) as usize;
        let missed = status.summaries.iter().zip(&read_only).skip(skipped);
        let misses_rows = job.returned_rows() && missed.clone().any(|(_, read_only)| *read_only);
        let mut events: Vec<_> = missed.map(|it| Event::Summary(it.0.clone())).collect();
        if misses_rows {
            let only_reads = !read_only.contains(&false);
            let advice = match only_reads {
                true => "send it again to get them",
                false => "its changes are made, so run only the steps that read to get them",
            };
            let message = format!("job `{id}` has succeeded, but its rows are not kept; {advice}");
            if status.failure.is_none() && had.is_none() && !only_reads {
                events.insert(0, Event::Warning(message));
            } else {
                // A summary would tell the caller that it has a step's whole result.
                events.clear();
                let usage = false;
                status.failure.get_or_insert(Failure { message, usage });
            }
        }
        events.push(Event::Ended(status));
        stream::iter(events)
    };
    stream::iter(had.is_none().then_some(Event::Warning(notice)))
        .chain(stream::once(outcome).flatten())
}
