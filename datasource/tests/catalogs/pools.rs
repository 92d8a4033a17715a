//! Catalogs that share their connections.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use async_trait::async_trait;
use futures::future::try_join_all;
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_datasource::catalog::{
    self, Catalog, CatalogPools, Connection, DatabaseResult, Dialect, MetadataConnector,
    MetadataConnectors, Parameter, Row, Target,
};

/// A database without rows, which counts the connections that were opened.
#[derive(Default)]
struct Counting(AtomicUsize);

#[async_trait]
impl MetadataConnector for Counting {
    fn dialect(&self) -> Dialect {
        Dialect::STANDARD
    }

    async fn connect(&self, _: &Target, _: bool) -> DatabaseResult<Box<dyn Connection>> {
        self.0.fetch_add(1, SeqCst);
        Ok(Box::new(NoRows))
    }

    async fn lock(&self, _: &mut dyn Connection, _: &str) -> DatabaseResult<()> {
        Ok(())
    }
}

struct NoRows;

#[async_trait]
impl Connection for NoRows {
    async fn run(&mut self, _: &str, _: &[Parameter<'_>]) -> DatabaseResult<Vec<Row>> {
        tokio::task::yield_now().await;
        Ok(Vec::new())
    }

    async fn begin(&mut self) -> DatabaseResult<()> {
        Ok(())
    }
}

struct Coordinator {
    database: Arc<Counting>,
    connectors: MetadataConnectors,
    pools: CatalogPools,
}

impl Coordinator {
    fn new() -> Self {
        let (database, mut connectors) = (Arc::new(Counting::default()), catalog::builtin());
        connectors.register("counting", database.clone());
        Self {
            database,
            connectors,
            pools: CatalogPools::default(),
        }
    }

    fn catalog(&self, key: &str, value: &str) -> Catalog {
        let options = Options::from_pairs([("metadata.dbType", "counting"), (key, value)]).unwrap();
        let providers = ConfigProviders::builtin();
        let catalog = Catalog::new(&self.connectors, &options, Path::new("unused"), &providers);
        catalog.unwrap().sharing(&self.pools)
    }

    /// Runs one step that reads the catalog, and returns how many connections it opened.
    async fn step(&self, key: &str, value: &str) -> usize {
        let before = self.database.0.load(SeqCst);
        self.catalog(key, value).tables().await.unwrap();
        self.database.0.load(SeqCst) - before
    }
}

#[tokio::test]
async fn steps_reuse_a_connection_only_with_the_same_login_and_database() {
    let coordinator = Coordinator::new();
    for (key, value, opened) in [
        ("metadata.password", "old", 1),
        ("metadata.password", "old", 0),
        ("metadata.password", "rotated", 1),
        ("metadata.user", "other", 1),
        ("metadata.port", "1", 1),
        ("metadata.schema", "other", 1),
        ("metadata.password", "rotated", 0),
    ] {
        assert_eq!(coordinator.step(key, value).await, opened, "{key}={value}");
    }
}

#[tokio::test]
async fn max_total_limits_all_steps_together() {
    let coordinator = Coordinator::new();
    let step = |_| coordinator.catalog("metadata.dbcpProperties", "maxTotal=2");
    let catalogs: Vec<_> = (0..10).map(step).collect();
    let reads = catalogs.iter().map(Catalog::tables);
    try_join_all(reads).await.unwrap();
    assert_eq!(coordinator.database.0.load(SeqCst), 2);
}

#[tokio::test]
async fn old_pools_are_dropped_unless_a_step_uses_them() {
    let coordinator = Coordinator::new();
    let _running = coordinator.catalog("metadata.user", "0");
    for user in 0..20 {
        coordinator.step("metadata.user", &user.to_string()).await;
    }
    for (user, opened) in [("0", 0), ("19", 0), ("1", 1)] {
        assert_eq!(coordinator.step("metadata.user", user).await, opened);
    }
}
