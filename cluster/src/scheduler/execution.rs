//! Runs a plan and fetches its result, and retries it if an executor is lost at either point.

use std::pin::pin;
use std::sync::Arc;

use ballista_core::serde::protobuf::PartitionLocation;
use datafusion::arrow::array::RecordBatch;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use futures::{Stream, TryStreamExt, stream};
use ovate_common::{Error, ErrorKind, Result};
use ovate_coordinator::JobContext;

use super::Cluster;
use super::digest::Digest;
use super::part::Part;
use super::plan::{Ending, RunningPlan};

/// The most attempts at a whole plan.
const ATTEMPTS: usize = 4;

pub(super) struct Execution {
    cluster: Cluster,
    plan: Arc<dyn ExecutionPlan>,
    config: SessionConfig,
    job: JobContext,
    attempts: usize,
    parts: Vec<PartitionLocation>,
    /// The parts stay on the executors for as long as this is held.
    attempt: Option<RunningPlan>,
}

impl Execution {
    /// Runs the plan, and returns when its last task has ended.
    pub(super) async fn run(
        cluster: &Cluster,
        plan: Arc<dyn ExecutionPlan>,
        config: SessionConfig,
        job: &JobContext,
    ) -> Result<Self> {
        let mut execution = Self {
            cluster: cluster.clone(),
            plan,
            config,
            job: job.clone(),
            attempts: 0,
            parts: Vec::new(),
            attempt: None,
        };
        execution.finish().await?;
        Ok(execution)
    }

    /// The whole result, all from one attempt.
    pub(super) async fn collect(mut self) -> Result<Vec<RecordBatch>> {
        let mut fetched = Vec::new();
        while fetched.len() < self.parts.len() {
            match self.fetch(fetched.len()).await? {
                Some(part) => fetched.push(part.batches().try_collect::<Vec<_>>().await?),
                None => fetched.clear(),
            }
        }
        Ok(fetched.concat())
    }

    /// The result in order. A part is passed on only once all of it is here. After a loss the rest
    /// comes from another attempt, if that one begins with the very rows that were passed on.
    pub(super) fn stream(self) -> impl Stream<Item = Result<RecordBatch>> {
        let passed_on = Arc::new(Digest::default());
        let parts = stream::try_unfold((self, 0), move |(mut this, next)| {
            let passed_on = Arc::clone(&passed_on);
            async move {
                while next < this.parts.len() {
                    let Some(part) = this.fetch(next).await? else {
                        this.check_start(next, &passed_on).await?;
                        continue;
                    };
                    let part = part.batches().inspect_ok(move |rows| passed_on.add(rows));
                    return Ok(Some((part, (this, next + 1))));
                }
                Ok::<_, Error>(None)
            }
        });
        parts.try_flatten()
    }

    /// Fails unless the first `count` parts hold the rows of `expected`.
    async fn check_start(&mut self, count: usize, expected: &Digest) -> Result<()> {
        let (mut found, mut index) = (Digest::default(), 0);
        while index < count.min(self.parts.len()) {
            match self.fetch(index).await? {
                Some(part) => {
                    let mut batches = pin!(part.batches());
                    while let Some(rows) = batches.try_next().await? {
                        found.add(&rows);
                    }
                    index += 1;
                }
                None => (found, index) = (Digest::default(), 0),
            }
        }
        match found == *expected {
            true => Ok(()),
            false => Err(Error::failed(
                "an executor was lost while the result was read, and a second run gave other \
                 rows; run the job again",
            )),
        }
    }

    /// Fetches one part. Returns `None` if the part was lost, after running the plan again.
    async fn fetch(&mut self, index: usize) -> Result<Option<Part>> {
        match Part::fetch(&self.parts[index], &self.cluster.dialler).await {
            Err(error) if error.kind() == ErrorKind::Transient => {
                self.give_up_attempt(&error.to_string()).await?;
                self.finish().await.map(|()| None)
            }
            fetched => fetched.map(Some),
        }
    }

    async fn finish(&mut self) -> Result<()> {
        loop {
            let (plan, config) = (Arc::clone(&self.plan), self.config.clone());
            let attempt = RunningPlan::submit(&self.cluster, plan, config, &self.job).await?;
            match self.attempt.insert(attempt).wait(&self.job).await? {
                Ending::Finished(parts) => {
                    self.parts = parts;
                    return Ok(());
                }
                Ending::Restart(reason) => self.give_up_attempt(reason).await?,
            }
        }
    }

    async fn give_up_attempt(&mut self, reason: &str) -> Result<()> {
        self.attempt = None;
        self.attempts += 1;
        if self.attempts == ATTEMPTS {
            return Err(Error::failed(format!(
                "the work was started {ATTEMPTS} times, and the last time {reason}; look in the \
                 executors' logs, and check their memory and that their ports are open"
            )));
        }
        let warning = format!("{reason}, so the work starts again");
        self.job.warn(warning).await;
        Ok(())
    }
}
