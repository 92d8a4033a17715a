//! The executor-side registries, and what an executor tells the coordinator of them.

use std::collections::{BTreeMap, BTreeSet};

use ovate_common::provider::ConfigProviders;
use ovate_common::{Registry, Result};
use ovate_datasource::shard::{self, ShardTypes};
use ovate_formats::input::{ReadRequest, TableBatch};
use ovate_segment::{ColumnType, Extensions};
use ovate_storage::{DeepStorages, Location, Storage};
use serde::{Deserialize, Serialize};

use crate::operators::Operators;

/// The rows of one split of a table. Taking a batch blocks.
pub type TableBatches = Box<dyn Iterator<Item = Result<TableBatch>> + Send>;

/// Reads the splits that a connector has planned for one of its tables.
pub trait SplitReader: Send + Sync {
    /// Opens the split of the table in `folder` that `work` describes. This blocks.
    fn read(
        &self,
        folder: &Location,
        work: &str,
        request: &ReadRequest,
        storage: &Storage,
    ) -> Result<TableBatches>;
}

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
    /// The operators, those of connectors among them.
    pub operators: Operators,
    /// The readers of the splits that connectors plan.
    pub split_readers: Registry<dyn SplitReader>,
}

impl ExecutorPlugins {
    /// Returns the plugins of a stock build, without those of its connectors.
    pub fn builtin() -> Self {
        Self {
            extensions: Extensions::builtin(),
            storages: DeepStorages::builtin(),
            providers: ConfigProviders::builtin(),
            shard_types: shard::builtin(),
            operators: Operators::builtin(),
            split_readers: Registry::new("split reader"),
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
            operators: self.operators.names().map(Into::into).collect(),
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
    /// The operators.
    #[serde(default)]
    pub operators: BTreeSet<String>,
}
