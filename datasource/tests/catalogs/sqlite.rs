//! The embedded warehouse, and what only a connector of the test's own can show.

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use ovate_common::{ErrorKind, Mode};
use ovate_datasource::catalog::{
    self, Catalog, Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Dialect,
    MetadataConnector, Parameter, Row, Target,
};
use ovate_datasource::publication::Outcome;
use ovate_segment::time::Interval;
use tempfile::TempDir;

use crate::database::{DAY, Database, assert_fails, catalog_of, visible, write};

#[tokio::test]
async fn only_publishing_creates_a_warehouse() {
    let folder = TempDir::new().unwrap();
    let warehouse = folder.path().join("new/warehouse");
    let catalog = catalog_of(&[], &warehouse).unwrap();
    let publication = write(Mode::ErrorIfExists, "a", 1);
    assert!(catalog.tables().await.unwrap().is_empty());
    assert_fails(
        catalog.timeline("wiki", Interval::ETERNITY, false).await,
        &["new/warehouse", "--warehouse"],
    );
    catalog.preview(&publication).await.unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    catalog.publish(&publication).await.unwrap();
    assert!(warehouse.join("metadata.db").is_file());
    assert_eq!(visible(&catalog).await, ["a 0"]);
}

#[tokio::test]
async fn a_damaged_warehouse_is_not_taken_for_an_empty_one() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("metadata.db"), "not SQLite ".repeat(100)).unwrap();
    assert_fails(
        catalog_of(&[], folder.path()).unwrap().tables().await,
        &["metadata.db", "not a database"],
    );
}

#[tokio::test]
async fn one_day_is_found_through_the_index() {
    let (mut database, catalog, script) = watched().await;
    catalog
        .segments("wiki", DAY.parse().unwrap(), true)
        .await
        .unwrap();
    let query = script.lock().unwrap().statements.pop().unwrap();
    let plan = database
        .run(&format!("EXPLAIN QUERY PLAN {query}"), &[])
        .await;
    let reads: Vec<_> = plan
        .iter()
        .filter(|step| step.contains("_segments"))
        .collect();
    assert_eq!(reads.len(), 4, "{plan:?}");
    assert!(
        reads
            .iter()
            .all(|step| step.contains("(dataSource=? AND used=? AND end")),
        "{plan:?}"
    );
}

#[tokio::test]
async fn a_commit_without_a_reply_lands_once() {
    for fault in [Fault::ReplyLost, Fault::RequestLost] {
        let (_database, catalog, script) = watched().await;
        script.lock().unwrap().faults = vec![fault];
        let outcome = catalog.publish(&write(Mode::Append, "b", 1)).await.unwrap();
        assert!(matches!(outcome, Outcome::Inserted { .. }));
        assert_eq!(visible(&catalog).await, ["a 0", "a 1"]);
    }
}

#[tokio::test]
async fn a_commit_that_stays_in_doubt_says_so() {
    let (_database, catalog, script) = watched().await;
    script.lock().unwrap().faults = vec![Fault::RequestLost; 2];
    let error = catalog
        .publish(&write(Mode::Append, "b", 1))
        .await
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Transient);
    assert!(error.to_string().contains("not confirmed"), "{error}");
}

/// A catalog of one segment, behind a registered connector that follows a script.
async fn watched() -> (Database, Catalog, Arc<Mutex<Script>>) {
    let database = Database::empty("sqlite").await;
    database
        .catalog()
        .publish(&write(Mode::Append, "a", 1))
        .await
        .unwrap();
    let script = Arc::default();
    let mut connectors = catalog::builtin();
    let inner = Arc::clone(connectors.get("sqlite").unwrap());
    connectors.register(
        "watched",
        Arc::new(Watched {
            inner,
            script: Arc::clone(&script),
        }),
    );
    let catalog = database.catalog_through(&connectors, &[("metadata.dbType", "watched")]);
    (database, catalog, script)
}

#[derive(Default)]
struct Script {
    statements: Vec<String>,
    /// For the next commits.
    faults: Vec<Fault>,
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    RequestLost,
    ReplyLost,
}

struct Watched<T> {
    inner: T,
    script: Arc<Mutex<Script>>,
}

#[async_trait]
impl MetadataConnector for Watched<Arc<dyn MetadataConnector>> {
    fn dialect(&self) -> Dialect {
        self.inner.dialect()
    }

    async fn connect(&self, target: &Target, create: bool) -> DatabaseResult<Box<dyn Connection>> {
        let inner = self.inner.connect(target, create).await?;
        let script = Arc::clone(&self.script);
        Ok(Box::new(Watched { inner, script }))
    }

    async fn lock(&self, connection: &mut dyn Connection, table: &str) -> DatabaseResult<()> {
        self.inner.lock(connection, table).await
    }
}

#[async_trait]
impl Connection for Watched<Box<dyn Connection>> {
    async fn run(&mut self, sql: &str, parameters: &[Parameter<'_>]) -> DatabaseResult<Vec<Row>> {
        self.script.lock().unwrap().statements.push(sql.to_owned());
        self.inner.run(sql, parameters).await
    }

    async fn begin(&mut self) -> DatabaseResult<()> {
        self.inner.begin().await
    }

    async fn commit(&mut self) -> DatabaseResult<()> {
        let fault = self.script.lock().unwrap().faults.pop();
        if fault != Some(Fault::RequestLost) {
            self.inner.commit().await?;
        }
        let reset = DatabaseError::new(DatabaseErrorKind::Unreachable, "connection reset");
        fault.map_or(Ok(()), |_| Err(reset))
    }
}

/// Jobs run on any of the runtime's threads.
#[test]
fn its_futures_can_be_sent() {
    fn sendable(_: impl Send) {}
    let catalog = catalog_of(&[], "unused".as_ref()).unwrap();
    let publication = write(Mode::Append, "a", 1);
    sendable(catalog.timeline("wiki", Interval::ETERNITY, false));
    sendable(catalog.preview(&publication));
    sendable(catalog.publish(&publication));
    sendable(catalog.restore("wiki", Vec::new()));
}
