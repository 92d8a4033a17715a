//! What the flags that all commands share come to: options, limits and a runtime.

use std::path::PathBuf;
use std::time::Duration;

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_executor::{Limits, STACK_BYTES};

use super::args::Setup;

impl Setup {
    /// The options of config files, then the environment, then `-o`; the later wins.
    pub(crate) fn options(&self) -> Result<Options> {
        self.options_around(&Options::default())
    }

    /// The same, with a job file's options ranking as the last of the files.
    pub(crate) fn options_around(&self, of_job_file: &Options) -> Result<Options> {
        let mut options = Options::default();
        for file in &self.config {
            options = options.overlay(&Options::from_file(file)?);
        }
        let variables = Options::from_env()?.relative_to(&std::env::current_dir()?);
        let given = variables.overlay(&self.flag_options()?);
        Ok(options.overlay(of_job_file).overlay(&given))
    }

    /// The options of `-o` alone.
    pub(crate) fn flag_options(&self) -> Result<Options> {
        let mut given = Options::default();
        for pair in &self.options {
            // The whole argument is not quoted back: it may be a secret that lost its key.
            let (key, value) = pair.split_once('=').ok_or_else(|| {
                Error::usage("`-o` takes KEY=VALUE, as in `-o writer.segmentGranularity=hour`")
            })?;
            given.set(key, value)?;
        }
        Ok(given.relative_to(&std::env::current_dir()?))
    }

    pub(crate) fn warehouse(&self) -> Result<PathBuf> {
        let folder = self.warehouse.as_deref();
        Ok(std::path::absolute(
            folder.unwrap_or("ovate-warehouse".as_ref()),
        )?)
    }

    pub(crate) fn limits(&self) -> Limits {
        Limits::new(self.threads, self.memory.map(|size| size.as_u64()))
    }

    /// Sizes this process's thread pools, and runs `work` on them. Call it once.
    pub(crate) fn block_on(&self, work: impl Future<Output = Result<()>>) -> Result<()> {
        let threads = self.limits().threads;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
        pool.build_global().map_err(Error::failed_from)?;
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(threads).enable_all();
        let runtime = runtime.thread_stack_size(STACK_BYTES).build()?;
        let outcome = runtime.block_on(work);
        // The work that a failed job abandoned gets a moment to remove its temporary files.
        runtime.shutdown_timeout(Duration::from_secs(10));
        outcome
    }
}
