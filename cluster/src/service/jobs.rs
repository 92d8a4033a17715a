//! Every job that the leader knows: accepts them, queues them, and deletes old records.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::{self, BoxStream};
use ovate_common::{Error, Result};
use ovate_coordinator::Engine;
use ovate_proto::job_event::Event;
use ovate_proto::{JobRecord, JobState, JobStatus, Submission};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{Instrument, info_span, warn};

use super::caller::Caller;
pub(super) use super::job::Job;
use super::job::now;
use super::records::{Records, Term};
use super::run::{Reattachment, Run};
use super::submission::Fingerprint;
use super::{JobLimits, submission};

/// The most records of ended jobs that are kept, whatever their age.
const MOST_RECORDS: usize = 10_000;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// The answer to a submission.
pub(super) struct Accepted {
    pub(super) job: Job,
    /// The job's events, if this submission started it and is attached.
    pub(super) events: Option<BoxStream<'static, Event>>,
}

/// The jobs of one leader term.
pub(super) struct Jobs {
    pub(super) engine: Arc<Engine>,
    /// The threads on which steps are planned.
    pub(super) threads: Handle,
    /// A permit for each job that may run at once.
    pub(super) permits: Semaphore,
    pub(super) deposed: CancellationToken,
    limits: JobLimits,
    records: Arc<dyn Records>,
    /// Never held across I/O, so that a slow record store delays no status and no cancellation.
    by_id: Mutex<HashMap<String, Known>>,
    /// Held while a record is created or deleted, so that an id and the queue's room are each
    /// given out once.
    admission: tokio::sync::Mutex<()>,
    unfinished: TaskTracker,
    stopping: CancellationToken,
}

struct Known {
    job: Job,
    /// Open while an attached job that was interrupted waits to be sent again.
    caller_back: Option<oneshot::Sender<Reattachment>>,
}

impl Jobs {
    /// Takes over the records, and the jobs that had not ended.
    pub(super) async fn restore(
        engine: Arc<Engine>,
        threads: Handle,
        limits: JobLimits,
        Term { records, deposed }: Term,
    ) -> Result<Arc<Self>> {
        let mut stored = records.load().await?;
        stored.sort_by_key(|record| record.status.as_ref().map(|it| it.submitted_at));
        let jobs = Arc::new(Self {
            engine,
            threads,
            permits: Semaphore::new(limits.running),
            stopping: deposed.child_token(),
            deposed,
            limits,
            records,
            by_id: Mutex::default(),
            admission: tokio::sync::Mutex::default(),
            unfinished: TaskTracker::new(),
        });
        for record in stored {
            let attached = record.attached;
            let job = Job::new(record, &jobs.records, jobs.stopping.child_token());
            let (status, mut caller_back) = (job.status(), None);
            if status.state() == JobState::Running {
                let (sender, receiver) = oneshot::channel();
                caller_back = attached.then_some(sender);
                job.set_queued(true);
                jobs.spawn(&job, None, |run| run.resume(receiver));
            }
            let known = Known { job, caller_back };
            jobs.by_id().insert(status.id, known);
        }
        let sweep = Arc::clone(&jobs).sweep();
        tokio::spawn(jobs.stopping.clone().run_until_cancelled_owned(sweep));
        Ok(jobs)
    }

    pub(super) fn get(&self, id: &str) -> Option<Job> {
        Some(self.by_id().get(id)?.job.clone())
    }

    pub(super) fn all(&self) -> Vec<Job> {
        self.by_id().values().map(|it| it.job.clone()).collect()
    }

    fn by_id(&self) -> MutexGuard<'_, HashMap<String, Known>> {
        self.by_id.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.is_cancelled()
    }

    pub(super) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        self.stopping.clone().cancelled_owned()
    }

    /// Interrupts the jobs, waits for them to clean up, and resigns as the leader.
    pub(super) async fn stop(&self) {
        self.stopping.cancel();
        self.unfinished.close();
        self.deposed
            .run_until_cancelled(self.unfinished.wait())
            .await;
        self.records.resign().await;
    }

    /// Records the job and starts it, unless its id is known. After a transient error it can be
    /// sent again.
    pub(super) async fn accept(
        self: &Arc<Self>,
        submission: Submission,
        attached: bool,
    ) -> Result<Accepted> {
        submission::check(&submission)?;
        if !attached {
            submission::check_detached(&submission)?;
        }
        // In a task of its own: a caller that hangs up must not leave a record without its job.
        let taken = tokio::spawn(Arc::clone(self).take(submission, attached));
        taken.await.map_err(Error::failed_from)?
    }

    async fn take(self: Arc<Self>, submission: Submission, attached: bool) -> Result<Accepted> {
        let fingerprint = Fingerprint::of(&submission.steps)?;
        let _admitting = self.admission.lock().await;
        if self.is_stopping() {
            return Err(Error::transient("the coordinator is stopping"));
        }
        if let Some(known) = self.by_id().get_mut(&submission.id) {
            if !fingerprint.matches(&known.job.record()) {
                return Err(id_taken(&submission.id));
            }
            if !(attached && known.runs_again_for(&submission)) {
                return Ok(known.sent_again(submission, attached));
            }
        }
        let unfinished = self.unfinished.len();
        let (running, queued) = (self.limits.running, self.limits.queued);
        if unfinished >= running + queued {
            return Err(Error::transient(format!(
                "the queue is full, with {running} jobs running and {queued} waiting; send the job \
                 again later, or raise the coordinator's --max-queued"
            )));
        }

        let Submission { id, steps, .. } = submission;
        let status = JobStatus {
            id: id.clone(),
            state: JobState::Running.into(),
            steps: steps.iter().map(submission::describe).collect(),
            submitted_at: now(),
            queued: unfinished >= running,
            ..JobStatus::default()
        };
        let keeps_steps = !attached && !steps.iter().any(submission::may_hold_secret);
        let record = JobRecord {
            status: Some(status),
            fingerprint: fingerprint.short,
            digest: fingerprint.digest,
            steps: steps.iter().filter(|_| keeps_steps).cloned().collect(),
            attached,
            ..JobRecord::default()
        };
        self.records.save(&record).await?;

        let job = Job::new(record, &self.records, self.stopping.child_token());
        let (caller, events) = attached.then(|| Caller::attach(&job.cancel)).unzip();
        self.spawn(&job, caller, |run| run.start(steps));
        let known = Known {
            job: job.clone(),
            caller_back: None,
        };
        self.by_id().insert(id, known);
        Ok(Accepted { job, events })
    }

    fn spawn<F>(self: &Arc<Self>, job: &Job, caller: Option<Caller>, work: impl FnOnce(Run) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let span = info_span!("job", job = %job.status().id);
        let (jobs, job) = (Arc::clone(self), job.clone());
        let work = work(Run { jobs, job, caller }).instrument(span);
        self.unfinished.spawn(work);
    }

    async fn sweep(self: Arc<Self>) {
        loop {
            let jobs = self.all().into_iter();
            let mut ended: Vec<_> = jobs.filter_map(|it| Some((it.ended_at()?, it))).collect();
            ended.sort_by_key(|(ended_at, _)| *ended_at);
            let oldest_kept = now().saturating_sub(self.limits.keep.as_millis() as u64);
            let too_old = ended.partition_point(|(ended_at, _)| *ended_at < oldest_kept);
            ended.truncate(too_old.max(ended.len().saturating_sub(MOST_RECORDS)));
            for (ended_at, job) in ended {
                let id = job.status().id;
                let _admitting = self.admission.lock().await;
                // A read-only job may have been started again under this id meanwhile.
                if self.get(&id).and_then(|it| it.ended_at()) != Some(ended_at) {
                    continue;
                }
                match self.records.remove(&id).await {
                    Ok(()) => drop(self.by_id().remove(&id)),
                    Err(error) => warn!(%error, "an old job's record stays"),
                }
            }
            tokio::time::sleep(SWEEP_INTERVAL.min(self.limits.keep)).await;
        }
    }
}

fn id_taken(id: &str) -> Error {
    Error::usage(format!(
        "the id `{id}` belongs to a job with other steps, options or paths; see with \
         `ovate jobs status {id}` what it has done, and send only the rest under another id"
    ))
}

impl Known {
    /// Whether the job is run once more: it has succeeded, it only reads, and its rows are not kept.
    fn runs_again_for(&self, submission: &Submission) -> bool {
        self.job.status().state() == JobState::Succeeded
            && submission.resume_after.is_none()
            && submission.steps.iter().all(submission::is_read_only)
    }

    /// Resumes the job if it is waiting for its caller, and the caller has missed no rows.
    fn sent_again(&mut self, submission: Submission, attached: bool) -> Accepted {
        let job = self.job.clone();
        let had = submission.resume_after.unwrap_or(0) as usize;
        let missed: Vec<_> = job.status().summaries.into_iter().skip(had).collect();
        let can_follow = attached && (missed.is_empty() || !job.returned_rows());
        let waiting = self.caller_back.take_if(|_| can_follow);
        let events = waiting.and_then(|waiting| {
            let (caller, events) = Caller::attach(&job.cancel);
            waiting.send((submission.steps, caller)).ok()?;
            Some(
                stream::iter(missed)
                    .map(Event::Summary)
                    .chain(events)
                    .boxed(),
            )
        });
        Accepted { job, events }
    }
}
