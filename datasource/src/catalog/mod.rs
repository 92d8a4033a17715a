//! Druid's metadata database: which segments a datasource has, and the publishing of new ones.
//!
//! What a publication inserts is decided in [`crate::publication`]. This module reads the
//! rows that the decision needs, and inserts the result, under one lock and in one transaction.

mod connector;
mod connectors;
mod lock;
mod pool;
mod rows;
mod tables;
mod target;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use connector::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, Dialect, MetadataConnector,
    MetadataConnectors, Parameter, Row,
};
pub use connectors::builtin;
pub use lock::PublishingLock;
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, ErrorKind, Result, nearest};
use ovate_segment::time::Interval;
pub use pool::CatalogPools;
use pool::{Pool, PoolSettings, Session};
pub use rows::Segments;
use tables::{Layout, Tables};
pub use target::Target;

use crate::keys;
use crate::publication::{CatalogState, Outcome, Publication};
use crate::timeline::Timeline;

/// How long a [patient](Catalog::patient) catalog waits for a database that is down.
const OUTAGE: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// One metadata database. It is cheap to clone, and connects when it is first asked something.
///
/// Only [`publish`](Self::publish) and [`restore`](Self::restore) change or create anything.
#[derive(Clone)]
pub struct Catalog {
    pool: Arc<Pool>,
    tables: Arc<Tables>,
    /// Whether the tables are ours to create, so that their absence means an empty catalog.
    creates_tables: bool,
    patience: Duration,
    warnings: Vec<String>,
}

impl Catalog {
    /// The database that the `metadata.*` options name, or else the one in `warehouse`.
    pub fn new(
        connectors: &MetadataConnectors,
        options: &Options,
        warehouse: &Path,
        providers: &ConfigProviders,
    ) -> Result<Self> {
        let target = Target::new(options, warehouse, providers)?;
        let connector = Arc::clone(connectors.get(&target.kind)?);
        let properties = options.map(&keys::metadata::DBCP_PROPERTIES)?;
        let (settings, unused_properties) = PoolSettings::new(&properties)?;
        let parameters = target.parameters.keys().map(String::as_str);
        let unused_parameters = parameters.filter(|name| !connector.parameters().contains(name));
        let warnings = [
            (
                "the metadata database's parameters",
                unused_parameters.collect(),
            ),
            ("`metadata.dbcpProperties`", unused_properties),
        ];
        let warnings = warnings
            .iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(place, names)| {
                format!(
                    "of {place}, these have no meaning here: {}",
                    names.join(", ")
                )
            })
            .collect();
        Ok(Self {
            tables: Arc::new(Tables::new(options, connector.dialect())?),
            creates_tables: target.kind == target::SQLITE
                || options.value(&keys::metadata::CREATE_TABLES),
            pool: Arc::new(Pool::new(connector, target, settings)),
            patience: Duration::ZERO,
            warnings,
        })
    }

    /// Takes connections from `pools`, which other catalogs of this process share.
    #[must_use]
    pub fn sharing(self, pools: &CatalogPools) -> Self {
        Self {
            pool: pools.intern(self.pool),
            ..self
        }
    }

    /// Retries calls for long enough to outlast a restart of the database.
    #[must_use]
    pub fn patient(self) -> Self {
        Self {
            patience: OUTAGE,
            ..self
        }
    }

    /// What to tell the user about settings that have no effect.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The datasources that have a used segment, in order.
    pub async fn tables(&self) -> Result<Vec<String>> {
        let rows = self
            .read(async |session| self.tables.datasources(session).await)
            .await?;
        let mut names: Vec<_> = rows
            .iter()
            .map(|row| rows::text(row, 0).into_owned())
            .collect();
        names.sort();
        Ok(names)
    }

    /// The datasources that have any row, used or not.
    pub async fn all_tables(&self) -> Result<Vec<String>> {
        let rows = self
            .read(async |session| self.tables.all_datasources(session).await)
            .await?;
        let names = rows.iter().map(|row| rows::text(row, 0).into_owned());
        Ok(names.collect())
    }

    /// Names the segments table and its database. It holds no secret.
    pub fn identity(&self) -> String {
        format!("{} at {}", self.tables.segments, self.pool.target())
    }

    /// Whether the segments table exists, and has no used segment.
    pub async fn is_blank(&self) -> Result<bool> {
        self.read(async |session| Ok(self.tables.datasources(session).await?.is_empty()))
            .await
    }

    /// Whether the datasource has a used segment.
    pub async fn has_table(&self, table: &str) -> Result<bool> {
        self.read(async |session| self.tables.has_used(session, table).await)
            .await
    }

    /// Fails, naming the nearest datasource, unless this one has a used segment.
    pub async fn require_table(&self, table: &str) -> Result<()> {
        if self.has_table(table).await? {
            return Ok(());
        }
        let tables = self.tables().await?;
        let hint = match nearest(table, tables.iter().map(String::as_str)) {
            Some(near) => format!("did you mean `{near}`?"),
            None if tables.is_empty() => {
                "it has none at all, so check `--warehouse` or the `metadata.*` options".to_owned()
            }
            None => "`ovate tables` lists those it has".to_owned(),
        };
        Err(Error::not_found(format!(
            "{self} has no datasource `{table}`; {hint}"
        )))
    }

    /// The segments that overlap `interval`, from one snapshot. An unknown datasource has none.
    pub async fn segments(
        &self,
        table: &str,
        interval: Interval,
        with_unused: bool,
    ) -> Result<Segments> {
        let select = async |session: &mut Session<'_>| {
            self.tables
                .segment_rows(session, table, interval, with_unused)
                .await
        };
        let rows = self.read(select).await?;
        rows::segments(rows, table, interval).map_err(|error| error.at(self))
    }

    /// The timeline of `interval`. An unknown datasource is an error.
    pub async fn timeline(
        &self,
        table: &str,
        interval: Interval,
        allow_incomplete: bool,
    ) -> Result<Timeline> {
        let used = self.segments(table, interval, false).await?.used;
        if used.is_empty() {
            self.require_table(table).await?;
        }
        Ok(Timeline::new(used, allow_incomplete))
    }

    /// What [`publish`](Self::publish) would do now, or why it would refuse. It needs only SELECT.
    pub async fn preview(&self, publication: &Publication) -> Result<Outcome> {
        let select = async |session: &mut Session<'_>| {
            let layout = self.tables.probe(session).await?;
            self.rows_for(session, layout, publication).await
        };
        let rows = self.read(select).await?;
        publication.decide(&rows.parse(publication).map_err(|error| error.at(self))?)
    }

    /// Makes the segments visible, all or none. Publishing the same files again changes nothing.
    ///
    /// After a [transient](ErrorKind::Transient) error the rows may exist, so the files must stay.
    pub async fn publish(&self, publication: &Publication) -> Result<Outcome> {
        self.publish_with_pre_commit(publication, |_| async { Ok(()) })
            .await
    }

    /// Publishes, and calls `pre_commit` before each commit, with the lock held. An error from it
    /// rolls the transaction back.
    pub async fn publish_with_pre_commit<F: Future<Output = Result<()>>>(
        &self,
        publication: &Publication,
        pre_commit: impl Fn(&Outcome) -> F,
    ) -> Result<Outcome> {
        publication.check_alone()?;
        let insert = || async {
            let inserted = self.with_retries(|| self.insert_uncommitted(publication));
            let (session, outcome) = inserted.await?;
            pre_commit(&outcome).await?;
            Ok::<_, Error>((session, outcome))
        };
        let (mut session, outcome) = insert().await?;
        if session.commit().await.is_ok() {
            return Ok(outcome);
        }
        // Only the reply may have been lost. A second attempt finds out.
        drop(session);
        let again = async {
            let (mut session, second) = insert().await?;
            session
                .commit()
                .await
                .map_err(|error| self.explain(error))?;
            Ok(match second {
                Outcome::AlreadyPublished { .. } => outcome,
                other => other,
            })
        };
        again.await.map_err(|error: Error| {
            let doubt = "a commit was not confirmed, so see `ovate segments` for whether this write is visible";
            Error::transient(error).at(doubt)
        })
    }

    async fn insert_uncommitted(
        &self,
        publication: &Publication,
    ) -> Result<(Session<'_>, Outcome)> {
        let explain = |error| self.explain(error);
        let (mut session, layout) = self.begin_writing().await.map_err(explain)?;
        let rows = self
            .rows_for(&mut session, layout, publication)
            .await
            .map_err(explain)?;
        let state = rows.parse(publication).map_err(|error| error.at(self))?;
        let outcome = publication.decide(&state)?;
        if let Outcome::Inserted { segments, .. } = &outcome {
            self.tables
                .insert(&mut session, layout, segments)
                .await
                .map_err(explain)?;
        }
        Ok((session, outcome))
    }

    async fn begin_writing(&self) -> DatabaseResult<(Session<'_>, Layout)> {
        let mut session = self.pool.session(self.creates_tables).await?;
        if self.creates_tables {
            self.tables.create_if_absent(&mut session).await?;
        }
        let layout = self.tables.probe(&mut session).await?;
        session.begin().await?;
        session.lock(&self.tables.segments).await?;
        Ok((session, layout))
    }

    /// Reads in the order in which a task of Druid's writes (lock, pending id, segment), and the
    /// locks once more, so that a task which starts or ends meanwhile is seen in one or another.
    async fn rows_for(
        &self,
        session: &mut Session<'_>,
        layout: Layout,
        publication: &Publication,
    ) -> DatabaseResult<PublicationRows> {
        let (tables, table) = (&self.tables, publication.table.as_str());
        let mut rows = PublicationRows::default();
        if layout.has_locks {
            rows.locks = tables.lock_rows(session, layout).await?;
            rows.locks_unconfirmed_in = (!layout.can_read_tasks).then(|| tables.locks.clone());
        }
        if layout.has_pending && publication.extent().is_some() {
            rows.pending = tables.pending_rows(session, table).await?;
        }
        if let Some(extent) = publication.extent() {
            rows.segments = tables.segment_rows(session, table, extent, true).await?;
        }
        rows.table_exists = tables.has_used(session, table).await?;
        if layout.has_locks {
            rows.locks.extend(tables.lock_rows(session, layout).await?);
        }
        Ok(rows)
    }

    /// Runs queries. Tables that we would create and have not yet are empty.
    async fn read<T: Default>(
        &self,
        select: impl AsyncFnOnce(&mut Session<'_>) -> DatabaseResult<T> + Clone,
    ) -> Result<T> {
        self.with_retries(move || self.read_once(select.clone()))
            .await
    }

    async fn read_once<T: Default>(
        &self,
        select: impl AsyncFnOnce(&mut Session<'_>) -> DatabaseResult<T>,
    ) -> Result<T> {
        let attempt = async {
            let mut session = self.pool.session(false).await?;
            let found = select(&mut session).await?;
            session.give_back();
            Ok::<_, DatabaseError>(found)
        };
        match attempt.await {
            Err(error) if error.is_missing() && self.creates_tables => Ok(T::default()),
            other => other.map_err(|error| self.explain(error)),
        }
    }

    /// Tries once more after a failure that may pass, and then for as long as its patience lasts.
    async fn with_retries<T, F: Future<Output = Result<T>>>(
        &self,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T> {
        let (start, mut is_first) = (Instant::now(), true);
        loop {
            let outcome = attempt().await;
            let may_retry = std::mem::take(&mut is_first) || start.elapsed() < self.patience;
            match outcome {
                Err(it) if it.kind() == ErrorKind::Transient && may_retry => {
                    tracing::debug!(error = %it, "waiting for the catalog");
                }
                outcome => return outcome,
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    fn explain(&self, error: DatabaseError) -> Error {
        use DatabaseErrorKind as Kind;
        let (kind, advice) = match error.kind {
            Kind::Unreachable => (
                ErrorKind::Transient,
                "; check that the server is running, and `metadata.connectUri`",
            ),
            Kind::Conflict => (ErrorKind::Transient, "; try again"),
            Kind::Login => (
                ErrorKind::Failed,
                "; check `metadata.user` and `metadata.password`",
            ),
            Kind::Forbidden => (
                ErrorKind::Failed,
                "; reading needs SELECT on Druid's tables, and publishing needs INSERT too",
            ),
            Kind::Tls => (
                ErrorKind::Failed,
                "; check `metadata.sslMode` and `metadata.sslRootCert`",
            ),
            Kind::Missing => (
                ErrorKind::Failed,
                "; check `metadata.connectUri` and `metadata.baseName`, or, in a database that no Druid uses, set `metadata.createTables=true`",
            ),
            Kind::Settings => (ErrorKind::Usage, ""),
            Kind::Other => (ErrorKind::Failed, ""),
        };
        Error::new(
            kind,
            format!("{self}: {}{advice}", error.message.trim_end_matches('.')),
        )
    }
}

impl fmt::Display for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the catalog at {}", self.pool.target())
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What a decision is made from, as the database returned it.
#[derive(Default)]
struct PublicationRows {
    table_exists: bool,
    segments: Vec<Row>,
    pending: Vec<Row>,
    locks: Vec<Row>,
    /// The locks table, if its rows may be those of tasks that have ended.
    locks_unconfirmed_in: Option<String>,
}

impl PublicationRows {
    fn parse(self, publication: &Publication) -> Result<CatalogState> {
        let table = &publication.table;
        let extent = publication.extent().unwrap_or(Interval::ETERNITY);
        let Segments { used, unused } = rows::segments(self.segments, table, extent)?;
        Ok(CatalogState {
            table_exists: self.table_exists,
            used,
            unused,
            pending: rows::pending(&self.pending, table, extent)?,
            locks: rows::locks(&self.locks, self.locks_unconfirmed_in.as_deref())?,
        })
    }
}
