//! The coordinator-side registries.

use ovate_common::provider::ConfigProviders;
use ovate_datasource::catalog::{self, MetadataConnectors};
use ovate_datasource::shard::{self, ShardTypes};
use ovate_segment::Extensions;
use ovate_storage::DeepStorages;

use crate::connector::Connectors;

/// The plugins of the process that plans and publishes.
#[derive(Clone)]
pub struct CoordinatorPlugins {
    /// The kinds of metadata database.
    pub catalogs: MetadataConnectors,
    /// The kinds of table that steps read and write.
    pub connectors: Connectors,
    /// The config providers that resolve database passwords.
    pub providers: ConfigProviders,
    /// The shard spec types, which lay out and prune shards.
    pub shard_types: ShardTypes,
    /// The deep storages, used to list files, infer schemas and clean up.
    pub storages: DeepStorages,
    /// The complex types that schemas need. The aggregators in it are not used.
    pub extensions: Extensions,
}

impl CoordinatorPlugins {
    /// Returns the plugins of a stock build.
    pub fn builtin() -> Self {
        Self {
            catalogs: catalog::builtin(),
            connectors: Connectors::builtin(),
            providers: ConfigProviders::builtin(),
            shard_types: shard::builtin(),
            storages: DeepStorages::builtin(),
            extensions: Extensions::builtin(),
        }
    }
}
