//! Refuses a job, before it starts, if a process lacks a plugin that the job needs.

use ovate_common::{Error, Result, nearest, same_name};
use ovate_executor::Inventory;

/// A kind of plugin that executors hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Plugin {
    /// A `type` of metric.
    Aggregator,
    /// A `COMPLEX<…>` column type.
    ComplexType,
    /// A store, by its name, URL scheme or load spec type.
    DeepStorage,
    /// A source of secrets.
    ConfigProvider,
    /// A `writer.shardSpecType`.
    ShardType,
    /// An operator of a connector.
    Operator,
}

impl Plugin {
    fn held(self, executor: &Inventory) -> Vec<&str> {
        let names = match self {
            Self::Aggregator => return executor.aggregators.keys().map(String::as_str).collect(),
            Self::ComplexType => &executor.complex_types,
            Self::DeepStorage => &executor.storages,
            Self::ConfigProvider => &executor.providers,
            Self::ShardType => &executor.shard_types,
            Self::Operator => &executor.operators,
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
        let (kind, method) = match self {
            Self::Aggregator => ("aggregator", "aggregator"),
            Self::ComplexType => ("complex type", "complex_type"),
            Self::DeepStorage => ("deep storage", "deep_storage"),
            Self::ConfigProvider => ("config provider", "config_provider"),
            Self::ShardType => ("shard spec type", "shard_type"),
            Self::Operator => {
                return Error::failed(format!(
                    "{process} has no operator named `{name}`; run a build there that has the \
                     coordinator's cargo features"
                ));
            }
        };
        let guess = near.map_or(String::new(), |near| format!(" (did you mean `{near}`?)"));
        Error::failed(format!(
            "{process} has no {kind} named `{name}`{guess}; register it with `Ovate::{method}` \
             in the `main` of a custom build, and run that build there"
        ))
    }
}
