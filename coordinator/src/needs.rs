//! Refuses a job, before it starts, if a process lacks a plugin that the job needs.

use ovate_common::{Error, Result, nearest, same_name};
use ovate_executor::Inventory;

/// A kind of plugin that executors hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Plugin {
    Aggregator,
    ComplexType,
    DeepStorage,
    ConfigProvider,
    ShardType,
}

impl Plugin {
    /// Returns this kind's name in messages, and the method of `Ovate` that registers it.
    fn name_and_method(self) -> (&'static str, &'static str) {
        match self {
            Self::Aggregator => ("aggregator", "aggregator"),
            Self::ComplexType => ("complex type", "complex_type"),
            Self::DeepStorage => ("deep storage", "deep_storage"),
            Self::ConfigProvider => ("config provider", "config_provider"),
            Self::ShardType => ("shard spec type", "shard_type"),
        }
    }

    fn held(self, executor: &Inventory) -> Vec<&str> {
        let names = match self {
            Self::Aggregator => return executor.aggregators.keys().map(String::as_str).collect(),
            Self::ComplexType => &executor.complex_types,
            Self::DeepStorage => &executor.storages,
            Self::ConfigProvider => &executor.providers,
            Self::ShardType => &executor.shard_types,
        };
        names.iter().map(String::as_str).collect()
    }

    /// Fails unless every executor holds the plugin `name`.
    pub(crate) fn require(self, name: &str, executors: &[Inventory]) -> Result<()> {
        for executor in executors {
            let held = self.held(executor);
            if !held.iter().any(|it| same_name(it, name)) {
                return Err(self.missing(name, &executor.process, nearest(name, held)));
            }
        }
        Ok(())
    }

    pub(crate) fn missing(self, name: &str, process: &str, near: Option<&str>) -> Error {
        let (kind, method) = self.name_and_method();
        let guess = near.map_or(String::new(), |near| format!(" (did you mean `{near}`?)"));
        Error::failed(format!(
            "{process} has no {kind} named `{name}`{guess}; register it with `Ovate::{method}` \
             in the `main` of a custom build, and run that build there"
        ))
    }
}
