//! Runs one job, from its first step or from where its record says that it was interrupted.

use std::sync::Arc;
use std::time::Duration;

use ovate_common::{Error, Result};
use ovate_coordinator::JobContext;
use ovate_proto::job_event::Event;
use ovate_proto::{JobRecord, JobState, Step, Summary};
use tokio::sync::{mpsc, oneshot};
use tracing::{Instrument, info, warn};

use super::caller::{self, Caller};
use super::job::{self, Job};
use super::jobs::Jobs;

/// How long an attached job that was interrupted waits for its caller.
const CALLER_WAIT: Duration = Duration::from_secs(30);

/// A job that is interrupted more often may be what brings the coordinators down.
const MOST_INTERRUPTIONS: u32 = 10;

/// The steps of an interrupted job, from the caller that has come back.
pub(super) type Reattachment = (Vec<Step>, Caller);

pub(super) struct Run {
    pub(super) jobs: Arc<Jobs>,
    pub(super) job: Job,
    pub(super) caller: Option<Caller>,
}

impl Run {
    pub(super) async fn start(mut self, steps: Vec<Step>) {
        info!(steps = self.job.status().steps.join(", "), "job started");
        let outcome = self.run_steps(steps).await;
        self.end(outcome).await;
    }

    /// Goes on with a job that an earlier coordinator left unfinished.
    pub(super) async fn resume(mut self, caller_back: oneshot::Receiver<Reattachment>) {
        warn!("the job was interrupted");
        let outcome = async {
            let steps = self.recover_steps(caller_back).await?;
            info!("job resumed");
            self.run_steps(steps).await
        };
        let outcome = outcome.await;
        self.end(outcome).await;
    }

    async fn recover_steps(
        &mut self,
        caller_back: oneshot::Receiver<Reattachment>,
    ) -> Result<Vec<Step>> {
        self.job.store(|record| record.interruptions += 1).await?;
        let record = self.job.record();
        let is_done = |it: &ovate_proto::JobStatus| it.summaries.len() == it.steps.len();
        let obstacle = if record.interruptions > MOST_INTERRUPTIONS {
            "it has been interrupted too often"
        } else if record.attached {
            let waited = tokio::time::timeout(CALLER_WAIT, caller_back);
            match self.job.cancel.run_until_cancelled(waited).await {
                Some(Ok(Ok((steps, caller)))) => {
                    self.caller = Some(caller);
                    return Ok(steps);
                }
                _ => "its caller did not come back",
            }
        } else if !record.steps.is_empty() {
            return Ok(record.steps);
        } else {
            "its steps were not kept, since they hold a secret or are too large"
        };
        // Not finding the commit proves nothing: the step may have named another catalog than the coordinator's.
        if let Ok(Some(summary)) = self.published(&Step::default(), &record).await {
            self.step_done(summary).await?;
        }
        let record = self.job.record();
        match record.status.as_ref().is_some_and(is_done) {
            true => Ok(Vec::new()),
            false => Err(interrupted(&record, obstacle)),
        }
    }

    async fn run_steps(&mut self, steps: Vec<Step>) -> Result<()> {
        let jobs = Arc::clone(&self.jobs);
        let _permit = self
            .job
            .cancel
            .run_until_cancelled(jobs.permits.acquire())
            .await;
        self.job.set_queued(false);
        for step in steps.into_iter().skip(self.job.status().summaries.len()) {
            match self.earlier_commit(&step).await? {
                Some(summary) => self.step_done(summary).await?,
                None => self.run_step(step).await?,
            }
        }
        Ok(())
    }

    /// The step's summary, if it had published when it was interrupted.
    async fn earlier_commit(&self, step: &Step) -> Result<Option<Summary>> {
        let record = self.job.record();
        let summary = self.published(step, &record).await?;
        if summary.is_none() && record.commit.is_some() {
            self.job.store(|it| it.commit = None).await?;
        }
        Ok(summary)
    }

    /// Looks in the catalog of `step` for the commit that `record` has noted, if any.
    async fn published(&self, step: &Step, record: &JobRecord) -> Result<Option<Summary>> {
        let Some(commit) = &record.commit else {
            return Ok(None);
        };
        if commit.witness.is_empty() {
            return Err(interrupted(record, "it was committing its output"));
        }
        let (context, _) = self.context();
        let published = self.jobs.engine.has_published(step, commit, &context).await;
        let published = published.map_err(|error| interrupted(record, &error.to_string()))?;
        Ok(commit.summary.clone().filter(|_| published))
    }

    async fn run_step(&mut self, step: Step) -> Result<()> {
        if self.job.cancel.is_cancelled() {
            return Err(cancelled());
        }
        let (context, mut events) = self.context();
        let engine = Arc::clone(&self.jobs.engine);
        // In a task of its own, so that a plugin that panics fails this job alone.
        let running = async move { engine.run(step, &context).await };
        let running = self.jobs.threads.spawn(running.in_current_span());

        let relayed = async move {
            while let Some(event) = events.recv().await {
                match caller::encode(event)? {
                    Event::Summary(summary) => self.step_done(summary).await?,
                    event => {
                        self.job.note(&event, self.caller.is_some());
                        self.tell(event).await;
                    }
                }
            }
            Ok(())
        };
        let relayed: Result<()> = relayed.await;
        let outcome = running.await.map_err(Error::failed_from)?;
        relayed.and(outcome)
    }

    fn context(&self) -> (JobContext, mpsc::Receiver<ovate_common::Event>) {
        let (sender, events) = mpsc::channel(2);
        let context = JobContext::new(self.job.status().id, self.job.cancel.clone(), sender);
        (context.with_journal(Arc::new(self.job.clone())), events)
    }

    async fn step_done(&mut self, summary: Summary) -> Result<()> {
        if self.caller.as_ref().is_some_and(Caller::missed_rows) {
            return Err(cancelled());
        }
        let done = |record: &mut JobRecord| {
            let status = record.status.get_or_insert_default();
            status.summaries.push(summary.clone());
            (status.progress, record.commit) = (None, None);
        };
        self.record(done).await?;
        self.tell(Event::Summary(summary)).await;
        Ok(())
    }

    async fn end(mut self, outcome: Result<()>) {
        let state = match &outcome {
            Ok(()) => JobState::Succeeded,
            // The record says that it runs, so the next leader takes it up.
            Err(_) if self.jobs.is_stopping() => return info!("job left to the next leader"),
            // A cancelled job has published nothing, which is not known of one that began to.
            Err(_) if self.job.cancel.is_cancelled() && self.job.record().commit.is_none() => {
                JobState::Cancelled
            }
            Err(_) => JobState::Failed,
        };
        let (error, at) = (outcome.as_ref().err(), job::now());
        if self
            .record(|it| job::end(it, state, error, at))
            .await
            .is_ok()
        {
            match error {
                None => info!("job succeeded"),
                Some(error) => warn!(%error, "job ended early"),
            }
            self.tell(Event::Ended(self.job.status())).await;
        }
    }

    /// Updates the job's record. Fails only if this coordinator has been deposed: a full disk does
    /// not undo a step that has succeeded.
    async fn record(&self, change: impl Fn(&mut JobRecord)) -> Result<()> {
        match self.job.store(&change).await {
            Err(error) if !self.jobs.deposed.is_cancelled() => {
                warn!(%error, "the job's record is out of date");
                self.job.change(change);
                Ok(())
            }
            stored => stored,
        }
    }

    async fn tell(&mut self, event: Event) {
        if let Some(caller) = &mut self.caller {
            caller.send(event).await;
        }
    }
}

fn interrupted(record: &JobRecord, obstacle: &str) -> Error {
    let done = record.status.as_ref().map_or(0, |it| it.summaries.len());
    let doubt = match &record.commit {
        Some(commit) if commit.witness.is_empty() => "look at the step's output, and if need be ",
        None if record.attached => "",
        // Also without a note, since a record from an older release has none.
        _ => "see with `ovate segments` whether the step has published, and if not ",
    };
    Error::failed(format!(
        "the coordinator went down during step {}, and the job cannot go on: {obstacle}; \
         {doubt}submit it again from that step, under a new id",
        done + 1
    ))
}

fn cancelled() -> Error {
    Error::cancelled("the job was cancelled")
}
