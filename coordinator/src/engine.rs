//! Runs the steps of jobs, in process and on a cluster alike.

use std::path::PathBuf;
use std::sync::Arc;

use ovate_common::options::Options;
use ovate_common::{Error, Event, Result};
use ovate_datasource::catalog::CatalogPools;
use ovate_mysql::Pools;
use ovate_proto::step::Command;
use ovate_proto::{Commit, Step};
use ovate_storage::access;
use ovate_storage::{Storage, keys};

use crate::backend::Backend;
use crate::context::Context;
use crate::job::JobContext;
use crate::plugins::CoordinatorPlugins;
use crate::{query, steps, write};

/// The warehouse's folder for the rows that writes left out.
pub(crate) const BAD_ROWS: &str = "bad-rows";

/// Its folder for rows that a spec has in its own text, when jobs may not use `TMPDIR`.
pub(crate) const INLINE_ROWS: &str = "inline-rows";

/// Plans steps, has a [`Backend`] run the plans, and publishes what they wrote.
pub struct Engine {
    pub(crate) plugins: Arc<CoordinatorPlugins>,
    pub(crate) options: Options,
    pub(crate) warehouse: PathBuf,
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) catalog_pools: CatalogPools,
    pub(crate) database_pools: Pools,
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
            catalog_pools: CatalogPools::default(),
            database_pools: Pools::of_coordinator(),
        }
    }

    /// A step's options over this process's own, if the operator allows them.
    pub(crate) fn options_for(&self, given: &Options) -> Result<Options> {
        let mut options = self.options.clone().overlay(given);
        if !options.has_any(&ovate_datasource::keys::metadata::SECTION)
            && options.get(&keys::LOCAL_STORAGE_DIRECTORY).is_none()
        {
            let segments = self.warehouse.join("segments");
            options.set(&keys::LOCAL_STORAGE_DIRECTORY, segments.to_string_lossy())?;
        }
        if access::is_restricted(&self.options) {
            access::check_options(given, &self.options)?;
            // No option that a job may give moves deep storage, unless the operator has said so.
            let storage = Storage::new(&self.plugins.storages, &options, &self.plugins.providers);
            let kept_here = [BAD_ROWS, INLINE_ROWS].map(|name| self.warehouse.join(name));
            let kept_here = kept_here.iter().map(|it| it.to_string_lossy().into_owned());
            let deep_storage = storage.segment_root().ok().map(|root| root.to_string());
            access::allow_places(&mut options, kept_here.chain(deep_storage))?;
        }
        Ok(options)
    }

    /// Whether `step` had published when it was interrupted at `commit`.
    pub async fn has_published(
        &self,
        step: &Step,
        commit: &Commit,
        job: &JobContext,
    ) -> Result<bool> {
        write::went_through(&Context::new(self, step, job).await?, commit).await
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
