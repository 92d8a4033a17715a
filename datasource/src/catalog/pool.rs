//! Connections to the metadata database, kept and limited as `metadata.dbcpProperties` says.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ovate_common::{Error, Result};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::{
    Connection, DatabaseError, DatabaseErrorKind, DatabaseResult, MetadataConnector, Parameter,
    Row, Target,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// The settings of Apache Commons DBCP that Ovate supports.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct PoolSettings {
    max_open: usize,
    max_idle: usize,
    wait: Duration,
    lifetime: Duration,
    idle_time: Duration,
    statement_time: Duration,
    test_on_borrow: bool,
}

impl PoolSettings {
    /// Parses the properties. Also returns the names of those that are not supported.
    pub(super) fn new(properties: &BTreeMap<String, String>) -> Result<(Self, Vec<&str>)> {
        let mut settings = Self {
            max_open: 8,
            max_idle: 8,
            wait: Duration::MAX,
            lifetime: Duration::MAX,
            idle_time: Duration::from_secs(30 * 60),
            statement_time: Duration::from_secs(10 * 60),
            test_on_borrow: true,
        };
        let mut unused = Vec::new();
        for (name, value) in properties {
            let invalid = |wanted: &str| {
                Error::usage(format!(
                    "`{name}` in `metadata.dbcpProperties` must be {wanted}"
                ))
            };
            // To DBCP, a negative number is no limit.
            let limit = || match value.trim().parse::<i64>() {
                Ok(number) => Ok(u64::try_from(number).ok()),
                Err(_) => Err(invalid("a whole number")),
            };
            let count = || Ok::<_, Error>(limit()?.map_or(usize::MAX, |count| count as usize));
            let time = |unit: fn(u64) -> Duration| {
                Ok::<_, Error>(
                    limit()?
                        .filter(|time| *time > 0)
                        .map_or(Duration::MAX, unit),
                )
            };
            match name.to_lowercase().as_str() {
                "maxtotal" if count()? == 0 => return Err(invalid("at least 1")),
                "maxtotal" => settings.max_open = count()?.min(Semaphore::MAX_PERMITS),
                "maxidle" => settings.max_idle = count()?,
                "maxwaitmillis" => settings.wait = time(Duration::from_millis)?,
                "maxconnlifetimemillis" => settings.lifetime = time(Duration::from_millis)?,
                "minevictableidletimemillis" => settings.idle_time = time(Duration::from_millis)?,
                "defaultquerytimeout" => settings.statement_time = time(Duration::from_secs)?,
                "testonborrow" => {
                    let flag = value.trim().to_lowercase().parse();
                    settings.test_on_borrow = flag.map_err(|_| invalid("true or false"))?;
                }
                _ => unused.push(name.as_str()),
            }
        }
        Ok((settings, unused))
    }
}

/// The number of unused pools that are kept. A pool that a catalog still uses is never dropped.
const MAX_UNUSED_POOLS: usize = 8;

/// The connection pools of one process, so that `maxTotal` limits all its steps together.
///
/// Catalogs share a pool if they have the same database, login, parameters and pool settings. A
/// rotated password therefore gets a new pool.
#[derive(Default)]
pub struct CatalogPools {
    /// Most recently used first.
    pools: Mutex<Vec<Arc<Pool>>>,
}

impl CatalogPools {
    /// Returns the pool that is equivalent to `wanted`, which is `wanted` itself the first time.
    pub(super) fn intern(&self, wanted: Arc<Pool>) -> Arc<Pool> {
        let mut pools = self.pools.lock().unwrap_or_else(PoisonError::into_inner);
        let known = pools.iter().position(|pool| pool.is_equivalent(&wanted));
        let pool = known.map_or(wanted, |index| pools.remove(index));
        pools.insert(0, Arc::clone(&pool));
        let mut unused = 0;
        pools.retain(|pool| {
            let is_used = Arc::strong_count(pool) > 1;
            unused += usize::from(!is_used);
            is_used || unused <= MAX_UNUSED_POOLS
        });
        pool
    }
}

pub(super) struct Pool {
    connector: Arc<dyn MetadataConnector>,
    target: Target,
    settings: PoolSettings,
    permits: Semaphore,
    idle: Mutex<Vec<Idle>>,
}

struct Idle {
    connection: Box<dyn Connection>,
    opened: Instant,
    since: Instant,
}

impl Pool {
    pub(super) fn new(
        connector: Arc<dyn MetadataConnector>,
        target: Target,
        settings: PoolSettings,
    ) -> Self {
        Self {
            connector,
            target,
            permits: Semaphore::new(settings.max_open),
            settings,
            idle: Mutex::default(),
        }
    }

    pub(super) fn target(&self) -> &Target {
        &self.target
    }

    fn is_equivalent(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.connector, &other.connector)
            && self.target == other.target
            && self.settings == other.settings
    }

    /// Borrows a connection for exclusive use. The database is created only if `create` is set.
    pub(super) async fn session(&self, create: bool) -> DatabaseResult<Session<'_>> {
        let permit = within(self.settings.wait, "no free connection", async {
            Ok(self
                .permits
                .acquire()
                .await
                .expect("the semaphore is never closed"))
        });
        let permit = permit.await?;
        let (connection, opened) = match self.reuse().await {
            Some(idle) => (idle.connection, idle.opened),
            None => {
                let connecting = self.connector.connect(&self.target, create);
                (
                    within(CONNECT_TIMEOUT, "no answer", connecting).await?,
                    Instant::now(),
                )
            }
        };
        Ok(Session {
            pool: self,
            connection,
            opened,
            _permit: permit,
        })
    }

    async fn reuse(&self) -> Option<Idle> {
        loop {
            let mut idle = self.idle().pop()?;
            let fresh = idle.opened.elapsed() < self.settings.lifetime
                && idle.since.elapsed() < self.settings.idle_time;
            if fresh && self.passes_test(&mut *idle.connection).await {
                return Some(idle);
            }
        }
    }

    async fn passes_test(&self, connection: &mut dyn Connection) -> bool {
        let ping = connection.run(self.connector.dialect().ping, &[]);
        !self.settings.test_on_borrow || within(CONNECT_TIMEOUT, "no answer", ping).await.is_ok()
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Idle>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A borrowed connection. Unless it is [given back](Self::give_back) it is closed, which ends its
/// transaction and its lock, also when a job is cancelled halfway.
pub(super) struct Session<'a> {
    pool: &'a Pool,
    connection: Box<dyn Connection>,
    opened: Instant,
    _permit: SemaphorePermit<'a>,
}

impl Session<'_> {
    pub(super) async fn run(
        &mut self,
        sql: &str,
        parameters: &[Parameter<'_>],
    ) -> DatabaseResult<Vec<Row>> {
        self.pool
            .settings
            .timed(self.connection.run(sql, parameters))
            .await
    }

    pub(super) async fn begin(&mut self) -> DatabaseResult<()> {
        self.pool.settings.timed(self.connection.begin()).await
    }

    pub(super) async fn lock(&mut self, segments_table: &str) -> DatabaseResult<()> {
        let locking = self
            .pool
            .connector
            .lock(&mut *self.connection, segments_table);
        self.pool.settings.timed(locking).await
    }

    pub(super) async fn commit(&mut self) -> DatabaseResult<()> {
        self.pool.settings.timed(self.connection.commit()).await
    }

    pub(super) async fn roll_back(&mut self) -> DatabaseResult<()> {
        self.pool.settings.timed(self.connection.roll_back()).await
    }

    /// Returns the connection to the pool. It must not have taken the lock.
    pub(super) fn give_back(self) {
        // A file is cheap to open, and may have been replaced by then.
        let is_file = self.pool.target.host.is_empty();
        let mut idle = self.pool.idle();
        if !is_file && idle.len() < self.pool.settings.max_idle {
            idle.push(Idle {
                connection: self.connection,
                opened: self.opened,
                since: Instant::now(),
            });
        }
    }
}

impl PoolSettings {
    async fn timed<T>(
        &self,
        statement: impl Future<Output = DatabaseResult<T>>,
    ) -> DatabaseResult<T> {
        within(self.statement_time, "no answer", statement).await
    }
}

async fn within<T>(
    limit: Duration,
    failure: &str,
    work: impl Future<Output = DatabaseResult<T>>,
) -> DatabaseResult<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        let message = format!("{failure} within {limit:?}");
        Err(DatabaseError::new(DatabaseErrorKind::Unreachable, message))
    })
}
