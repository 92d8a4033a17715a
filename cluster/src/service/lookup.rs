//! Runs a [`Lookup`] outside any job, so that it leaves no record.

use std::sync::Arc;

use ovate_common::{Error, Result};
use ovate_coordinator::{Engine, JobContext, Lookup};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::jobs::Jobs;

pub(super) struct LookupTask {
    engine: Arc<Engine>,
    job: JobContext,
}

impl LookupTask {
    /// Runs `look` on the threads that plan jobs, where it cannot delay pings or lease renewals.
    pub(super) async fn run<T, F>(jobs: &Jobs, look: impl FnOnce(Self) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let (events, _) = mpsc::channel(1);
        let looking = jobs.threads.spawn(look(Self {
            engine: Arc::clone(&jobs.engine),
            job: JobContext::new("lookup".into(), CancellationToken::new(), events),
        }));
        let looking = AbortOnDropHandle::new(looking);
        looking.await.map_err(Error::failed_from)?
    }

    /// Opens the lookup, with the coordinator's own options.
    pub(super) async fn open(&self) -> Result<Lookup<'_>> {
        Lookup::new(&self.engine, &self.job).await
    }
}
