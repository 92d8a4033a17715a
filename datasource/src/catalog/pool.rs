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

/// The settings of Apache Commons DBCP that mean something here.
#[derive(Debug, Clone)]
pub(super) struct PoolSettings {
    most_open: usize,
    most_idle: usize,
    wait: Duration,
    lifetime: Duration,
    idle_time: Duration,
    statement_time: Duration,
    test_on_borrow: bool,
}

impl PoolSettings {
    /// Also returns the names that mean nothing here.
    pub(super) fn new(properties: &BTreeMap<String, String>) -> Result<(Self, Vec<&str>)> {
        let mut settings = Self {
            most_open: 8,
            most_idle: 8,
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
                "maxtotal" => settings.most_open = count()?.min(Semaphore::MAX_PERMITS),
                "maxidle" => settings.most_idle = count()?,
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
            permits: Semaphore::new(settings.most_open),
            settings,
            idle: Mutex::default(),
        }
    }

    pub(super) fn target(&self) -> &Target {
        &self.target
    }

    /// A connection to oneself. The database is created only if `create` is set.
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

    /// Keeps the connection for another session. It must not have taken the lock.
    pub(super) fn give_back(self) {
        // A file is cheap to open, and may have been replaced by then.
        let is_file = self.pool.target.host.is_empty();
        let mut idle = self.pool.idle();
        if !is_file && idle.len() < self.pool.settings.most_idle {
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
    complaint: &str,
    work: impl Future<Output = DatabaseResult<T>>,
) -> DatabaseResult<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        let message = format!("{complaint} within {limit:?}");
        Err(DatabaseError::new(DatabaseErrorKind::Unreachable, message))
    })
}
