//! Runs the steps of jobs, in process and on a cluster alike.

use std::path::PathBuf;
use std::sync::Arc;

use ovate_common::options::Options;
use ovate_common::{Error, Event, Result};
use ovate_datasource::catalog::CatalogPools;
use ovate_proto::step::Command;
use ovate_proto::{Commit, Step};

use crate::backend::Backend;
use crate::connector::{self, WriteRequest};
use crate::context::Context;
use crate::job::JobContext;
use crate::plugins::CoordinatorPlugins;
use crate::services::Services;
use crate::{query, steps, write};

/// Plans steps, has a [`Backend`] run the plans, and publishes what they wrote.
pub struct Engine {
    pub(crate) services: Services,
}

impl Engine {
    /// A step's options win over `options`. Without a `metadata.*` option, the catalog and the
    /// segments are in `warehouse`, an absolute path.
    pub fn new(
        plugins: Arc<CoordinatorPlugins>,
        options: Options,
        warehouse: PathBuf,
        backend: Arc<dyn Backend>,
    ) -> Self {
        let services = Services {
            plugins,
            options,
            warehouse,
            backend,
            catalog_pools: CatalogPools::default(),
        };
        Self { services }
    }

    /// Whether `step` had published when it was interrupted at `commit`.
    pub async fn has_published(
        &self,
        step: &Step,
        commit: &Commit,
        job: &JobContext,
    ) -> Result<bool> {
        write::went_through(&Context::new(&self.services, step, job).await?, commit).await
    }

    /// Runs one step. To stop it, cancel the job and keep waiting: it cleans up before it returns.
    pub async fn run(&self, step: Step, job: &JobContext) -> Result<()> {
        let context = &job
            .unless_cancelled(Context::new(&self.services, &step, job))
            .await?;
        let summary = match step.command {
            Some(Command::Read(read)) => query::read(context, read).await,
            Some(Command::Sql(sql)) => query::sql(context, sql).await,
            Some(Command::Write(write)) => {
                connector::write(context, WriteRequest::Ingest(Box::new(write))).await
            }
            Some(Command::Publish(publish)) => write::publish_staged(context, publish).await,
            Some(Command::ListSegments(list)) => {
                job.unless_cancelled(steps::segments(context, list)).await
            }
            Some(Command::ListTables(_)) => job.unless_cancelled(steps::tables(context)).await,
            Some(Command::Describe(it)) => job.unless_cancelled(steps::describe(context, it)).await,
            Some(Command::Inspect(it)) => job.unless_cancelled(steps::inspect(context, it)).await,
            Some(Command::Verify(it)) => job.unless_cancelled(steps::verify(context, it)).await,
            Some(Command::Clean(it)) => job.unless_cancelled(steps::clean(context, it)).await,
            Some(Command::Recover(it)) => steps::recover(context, it).await,
            None => Err(Error::usage(
                "the step has no command that this coordinator knows; upgrade the coordinator",
            )),
        }?;
        job.tell(Event::Summary(summary)).await;
        Ok(())
    }
}
