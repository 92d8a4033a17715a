//! The executor-side registries, and what an executor tells the coordinator of them.

use std::collections::{BTreeMap, BTreeSet};

use ovate_common::provider::ConfigProviders;
use ovate_datasource::shard::{self, ShardTypes};
use ovate_segment::{ColumnType, Extensions};
use ovate_storage::DeepStorages;
use serde::{Deserialize, Serialize};

/// The plugins of the process that reads and writes rows.
#[derive(Clone)]
pub struct ExecutorPlugins {
    /// Aggregators and complex types.
    pub extensions: Extensions,
    /// The deep storages that hold segments, inputs and exports.
    pub storages: DeepStorages,
    /// The config providers that resolve storage credentials.
    pub providers: ConfigProviders,
    /// The shard spec types, which assign rows to shards.
    pub shard_types: ShardTypes,
}

impl ExecutorPlugins {
    /// Returns the plugins of a stock build.
    pub fn builtin() -> Self {
        Self {
            extensions: Extensions::builtin(),
            storages: DeepStorages::builtin(),
            providers: ConfigProviders::builtin(),
            shard_types: shard::builtin(),
        }
    }

    /// Lists the names of these plugins. `process` names this executor in messages.
    pub fn inventory(&self, process: impl Into<String>) -> Inventory {
        let complex_types = self.extensions.complex_type_names();
        let storages = self.storages.names().chain(self.storages.schemes());
        let storages = storages.chain(self.storages.load_spec_types());
        Inventory {
            process: process.into(),
            aggregators: self.extensions.stored_types(),
            complex_types: complex_types.map(Into::into).collect(),
            storages: storages.map(Into::into).collect(),
            providers: self.providers.names().map(Into::into).collect(),
            shard_types: self.shard_types.iter().map(|it| it.0.into()).collect(),
        }
    }
}

/// The plugins that one executor holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Inventory {
    /// The executor's name in messages.
    pub process: String,
    /// Each aggregator's stored type.
    pub aggregators: BTreeMap<String, ColumnType>,
    /// The complex types.
    pub complex_types: BTreeSet<String>,
    /// The deep storages, under their names, load spec types and URL schemes.
    pub storages: BTreeSet<String>,
    /// The config providers.
    pub providers: BTreeSet<String>,
    /// The shard spec types.
    pub shard_types: BTreeSet<String>,
}
