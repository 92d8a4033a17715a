//! The coordinator-side registries.

use ovate_common::provider::ConfigProviders;
use ovate_datasource::catalog::{self, MetadataConnectors};
use ovate_datasource::shard::{self, ShardTypes};
use ovate_segment::Extensions;
use ovate_storage::DeepStorages;

/// The plugins of the process that plans and publishes.
#[derive(Clone)]
pub struct CoordinatorPlugins {
    /// Metadata databases.
    pub connectors: MetadataConnectors,
    /// For database passwords.
    pub providers: ConfigProviders,
    /// To lay out shards, and to prune them.
    pub shard_types: ShardTypes,
    /// To list, to infer a schema, and to clean up.
    pub storages: DeepStorages,
    /// Only its complex types are used, for the schema.
    pub extensions: Extensions,
}

impl CoordinatorPlugins {
    /// What a stock build has.
    pub fn builtin() -> Self {
        Self {
            connectors: catalog::builtin(),
            providers: ConfigProviders::builtin(),
            shard_types: shard::builtin(),
            storages: DeepStorages::builtin(),
            extensions: Extensions::builtin(),
        }
    }
}
