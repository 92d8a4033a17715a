//! A step's context for unit tests, with plans that run in process and an empty warehouse.

use std::num::NonZeroUsize;
use std::sync::Arc;

use ovate_common::Event;
use ovate_common::options::Options;
use ovate_datasource::catalog::CatalogPools;
use ovate_executor::{ExecutorPlugins, Limits, Worker};
use ovate_proto::Step;
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::services::Services;
use crate::{Context, CoordinatorPlugins, InProcess, JobContext};

pub(crate) struct Fixture {
    /// The step's working folder, which holds the warehouse.
    pub(crate) folder: TempDir,
    pub(crate) cancel: CancellationToken,
    services: Services,
    job: JobContext,
    events: mpsc::Receiver<Event>,
}

impl Fixture {
    pub(crate) fn new(plugins: CoordinatorPlugins) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let options = Options::from_pairs([("storage.discoverCredentials", "false")]).unwrap();
        let limits = Limits::new(NonZeroUsize::new(2), None);
        let worker = Worker::new(ExecutorPlugins::builtin(), options.clone(), limits);
        let services = Services {
            plugins: Arc::new(plugins),
            options,
            warehouse: folder.path().join("warehouse"),
            backend: Arc::new(InProcess::new(worker).unwrap()),
            catalog_pools: CatalogPools::default(),
        };
        let (sender, events) = mpsc::channel(64);
        let cancel = CancellationToken::new();
        let job = JobContext::new("test".into(), cancel.clone(), sender);
        Self {
            folder,
            cancel,
            services,
            job,
            events,
        }
    }

    pub(crate) async fn context(&self) -> Context<'_> {
        let step = Step {
            working_directory: self.folder.path().display().to_string(),
            ..Step::default()
        };
        Context::new(&self.services, &step, &self.job)
            .await
            .unwrap()
    }

    /// Returns the warnings since the last call.
    pub(crate) fn warnings(&mut self) -> Vec<String> {
        let events = std::iter::from_fn(|| self.events.try_recv().ok());
        let warnings = events.filter_map(|event| match event {
            Event::Warning(text) => Some(text),
            _ => None,
        });
        warnings.collect()
    }
}
