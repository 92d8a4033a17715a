//! Gathers a build's plugins, each for the side that needs it.

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use ovate_common::Result;
use ovate_common::provider::BlockingAdapter;
use ovate_coordinator::CoordinatorPlugins;
use ovate_executor::ExecutorPlugins;
use ovate_segment::{Aggregator, ComplexType};

use crate::plugin::{
    AsyncConfigProvider, ConfigProvider, DeepStorage, MetadataConnector, ShardType,
};

/// The `ovate` program.
///
/// Plugin names match in any letter case, and a plugin replaces any earlier one of the same name.
#[must_use]
pub struct Ovate {
    pub(crate) coordinator: CoordinatorPlugins,
    pub(crate) executor: ExecutorPlugins,
}

/// The processes that hold a plugin. A job that runs in one process uses the plugins of both sides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    /// The process that plans and publishes.
    Coordinator,
    /// The processes that read and write rows.
    Executors,
    /// All of them.
    Both,
}

impl Ovate {
    /// The stock build.
    pub fn new() -> Self {
        let mut coordinator = CoordinatorPlugins::builtin();
        let mut executor = ExecutorPlugins::builtin();
        crate::connectors::register(&mut coordinator, &mut executor);
        Self {
            coordinator,
            executor,
        }
    }

    /// Adds a `metadata.dbType`, on the coordinator.
    pub fn metadata_connector(
        mut self,
        name: &str,
        connector: impl MetadataConnector + 'static,
    ) -> Self {
        self.coordinator
            .catalogs
            .register(name, Arc::new(connector));
        self
    }

    /// Adds a source of secrets: on the coordinator for database passwords, and on the
    /// executors for storage credentials.
    pub fn config_provider(
        mut self,
        side: Side,
        name: &str,
        provider: impl ConfigProvider + 'static,
    ) -> Self {
        let provider: Arc<dyn ConfigProvider> = Arc::new(provider);
        for providers in side.pick(
            &mut self.coordinator.providers,
            &mut self.executor.providers,
        ) {
            providers.register(name, Arc::clone(&provider));
        }
        self
    }

    /// Adds a source of secrets that is written as async code. Sides and names work as in
    /// [`config_provider`](Self::config_provider).
    pub fn async_config_provider(
        self,
        side: Side,
        name: &str,
        provider: impl AsyncConfigProvider + 'static,
    ) -> Self {
        self.config_provider(side, name, BlockingAdapter(provider))
    }

    /// Adds a store. Executors read and write there. The coordinator needs it only to list,
    /// to infer a schema and to clean up.
    ///
    /// Every command fails if two stores claim one URL scheme or load spec type. To take those of a
    /// built-in store, register under its name, such as `s3` or `local`.
    pub fn deep_storage(
        mut self,
        side: Side,
        name: &str,
        storage: impl DeepStorage + 'static,
    ) -> Self {
        let storage: Arc<dyn DeepStorage> = Arc::new(storage);
        for storages in side.pick(&mut self.coordinator.storages, &mut self.executor.storages) {
            storages.register(name, Arc::clone(&storage));
        }
        self
    }

    /// Adds a `writer.shardSpecType`. The coordinator lays out its shards; executors place rows.
    pub fn shard_type(mut self, name: &str, shard_type: impl ShardType + 'static) -> Self {
        let shard_type: Arc<dyn ShardType> = Arc::new(shard_type);
        self.coordinator
            .shard_types
            .register(name, Arc::clone(&shard_type));
        self.executor.shard_types.register(name, shard_type);
        self
    }

    /// Adds a `type` of metric, on the executors.
    pub fn aggregator(mut self, name: &str, aggregator: impl Aggregator + 'static) -> Self {
        self.executor
            .extensions
            .register_aggregator(name, aggregator);
        self
    }

    /// Adds `COMPLEX<name>`. Executors finalise its values; the coordinator needs their type.
    pub fn complex_type(
        mut self,
        name: &str,
        complex_type: impl ComplexType + Clone + 'static,
    ) -> Self {
        self.coordinator
            .extensions
            .register_complex_type(name, complex_type.clone());
        self.executor
            .extensions
            .register_complex_type(name, complex_type);
        self
    }

    /// Runs the command that the process's arguments name.
    pub fn run(self) -> ExitCode {
        self.run_with(std::env::args_os())
    }

    /// Runs the command in `arguments`, of which the first is the program's name. It sets up the
    /// process's threads and signals, so a process calls it once.
    pub fn run_with(self, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
        crate::cli::main(self, arguments.into_iter().map(Into::into))
    }

    /// Fails if the plugins of either side conflict.
    pub(crate) fn check(&self) -> Result<()> {
        self.coordinator.storages.check_claims()?;
        self.executor.storages.check_claims()
    }
}

impl Default for Ovate {
    fn default() -> Self {
        Self::new()
    }
}

impl Side {
    fn pick<T>(self, coordinator: T, executors: T) -> Vec<T> {
        match self {
            Self::Coordinator => vec![coordinator],
            Self::Executors => vec![executors],
            Self::Both => vec![coordinator, executors],
        }
    }
}
