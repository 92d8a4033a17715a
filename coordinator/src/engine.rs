//! Runs the steps of jobs, in process and on a cluster alike.

use std::path::PathBuf;
use std::sync::Arc;

use ovate_client::Event;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_proto::Step;
use ovate_proto::step::Command;

use crate::backend::Backend;
use crate::context::Context;
use crate::job::JobContext;
use crate::plugins::CoordinatorPlugins;
use crate::{query, steps, write};

/// Plans steps, has a [`Backend`] run the plans, and publishes what they wrote.
pub struct Engine {
    pub(crate) plugins: Arc<CoordinatorPlugins>,
    pub(crate) options: Options,
    pub(crate) warehouse: PathBuf,
    pub(crate) backend: Arc<dyn Backend>,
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
        Self {
            plugins,
            options,
            warehouse,
            backend,
        }
    }

    /// Runs one step. To stop it, cancel the job and keep waiting: it cleans up before it returns.
    pub async fn run(&self, step: Step, job: &JobContext) -> Result<()> {
        let context = &job.unless_cancelled(Context::new(self, &step, job)).await?;
        let summary = match step.command {
            Some(Command::Read(read)) => query::read(context, read).await,
            Some(Command::Sql(sql)) => query::sql(context, sql).await,
            Some(Command::Write(write)) => write::run(context, write).await,
            Some(Command::Publish(publish)) => write::publish_staged(context, publish).await,
            Some(Command::ListSegments(list)) => {
                job.unless_cancelled(steps::segments(context, list)).await
            }
            Some(Command::ListTables(_)) => job.unless_cancelled(steps::tables(context)).await,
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
