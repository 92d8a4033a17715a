//! The calls that a coordinator takes.

use futures::{Stream, StreamExt, TryStreamExt, stream};
use ovate_proto::connection::root_cause;
use ovate_proto::{JobRequest, ListRequest};
use tonic::Streaming;

use crate::link::{Jobs, Link};
use crate::{Credentials, Events, Job, JobState, JobStatus, Result};

/// A connection to a cluster. Clones share it.
///
/// If the coordinator restarts, or another takes its place, calls and jobs go on there.
#[derive(Debug, Clone)]
pub struct Client {
    link: Link,
}

impl Client {
    /// Connects to the coordinator at `http://HOST:PORT`, and checks that its version fits.
    ///
    /// Coordinators that elect a leader may all be named, with commas between.
    pub async fn connect(url: &str) -> Result<Self> {
        Self::connect_with(url, &Credentials::new()).await
    }

    /// Connects to the coordinator of a secured cluster, at `https://HOST:PORT`.
    pub async fn connect_with(url: &str, credentials: &Credentials) -> Result<Self> {
        let link = Link::open(url, credentials).await?;
        Ok(Self { link })
    }

    /// Runs a job attached: its events come back, and dropping them cancels it.
    pub async fn run(&self, job: impl Into<Job>) -> Result<Events> {
        Events::start(self.link.clone(), job.into().0).await
    }

    /// Starts a job that goes on without this client. Any rows that it returns are dropped.
    pub async fn submit(&self, job: impl Into<Job>) -> Result<JobStatus> {
        let job = &job.into().0;
        let submit = |mut jobs: Jobs| async move { jobs.submit(job.clone()).await };
        self.link.call(submit).await.map(JobStatus::from_wire)
    }

    /// Where a job stands now.
    pub async fn status(&self, id: &str) -> Result<JobStatus> {
        let status = |mut jobs: Jobs| async move { jobs.status(request(id)).await };
        self.link.call(status).await.map(JobStatus::from_wire)
    }

    /// A job's status, now and as it changes. The stream ends with the job.
    pub async fn watch(
        &self,
        id: &str,
    ) -> Result<impl Stream<Item = Result<JobStatus>> + Send + Unpin + use<>> {
        let start = (
            self.link.clone(),
            id.to_owned(),
            updates(&self.link, id).await?,
        );
        let statuses = stream::try_unfold(Some(start), |state| async move {
            let Some((link, id, mut messages)) = state else {
                return Ok(None);
            };
            loop {
                let cause = match messages.message().await {
                    Ok(Some(status)) => {
                        let status = JobStatus::from_wire(status);
                        let goes_on = status.state == JobState::Running;
                        return Ok(Some((status, goes_on.then_some((link, id, messages)))));
                    }
                    Ok(None) => "it closed the connection".to_owned(),
                    Err(status) => root_cause(&status),
                };
                let lost = link.cut_off(&id, &cause);
                link.reopen().await.map_err(|_| lost)?;
                messages = updates(&link, &id).await?;
            }
        });
        Ok(statuses.boxed())
    }

    /// Waits for a job to end. If it failed, the status says so: that is no error of this call.
    pub async fn wait(&self, id: &str) -> Result<JobStatus> {
        let mut updates = self.watch(id).await?;
        while let Some(status) = updates.try_next().await? {
            if status.state != JobState::Running {
                return Ok(status);
            }
        }
        Err(self.link.cut_off(id, "it closed the connection"))
    }

    /// Up to `limit` jobs, the newest first, without their warnings and summaries. 0 lists all.
    pub async fn list(&self, limit: u32) -> Result<Vec<JobStatus>> {
        let list = |mut jobs: Jobs| async move { jobs.list(ListRequest { limit }).await };
        let jobs = self.link.call(list).await?.jobs;
        Ok(jobs.into_iter().map(JobStatus::from_wire).collect())
    }

    /// Stops a job, and tells how it ended: one that had already published has succeeded.
    pub async fn cancel(&self, id: &str) -> Result<JobStatus> {
        let cancel = |mut jobs: Jobs| async move { jobs.cancel(request(id)).await };
        self.link.call(cancel).await.map(JobStatus::from_wire)
    }
}

async fn updates(link: &Link, id: &str) -> Result<Streaming<ovate_proto::JobStatus>> {
    link.call(|mut jobs| async move { jobs.watch(request(id)).await })
        .await
}

fn request(id: &str) -> JobRequest {
    JobRequest { id: id.to_owned() }
}
