//! Connection pools with the settings of SingleStore's Spark connector. The driver's own pool
//! cannot be turned off, limits no wait, and reads a dropped result to its end.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use ovate_common::options::{Key, Limit, Options};
use ovate_common::{Error, ErrorKind, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use crate::keys::pool::{DRIVER, EXECUTOR, PoolKeys};
use crate::server::{Endpoint, Login, Servers};
use crate::session::Session;

type PoolMap = HashMap<(Endpoint, Login, Settings), Arc<Pool>>;

/// The pools of one side of a process.
pub struct Pools {
    keys: &'static PoolKeys,
    pools: Arc<Mutex<PoolMap>>,
}

impl Pools {
    /// Those that `singlestore.driverConnectionPool.*` configures.
    pub fn of_coordinator() -> Self {
        Self {
            keys: &DRIVER,
            pools: Arc::default(),
        }
    }

    /// Those that `singlestore.executorConnectionPool.*` configures.
    pub fn of_executor() -> Self {
        Self {
            keys: &EXECUTOR,
            pools: Arc::default(),
        }
    }

    /// The pools as a job with these options uses them.
    pub fn client(&self, options: &Options) -> Result<Client> {
        Ok(Client {
            settings: Settings::new(self.keys, options)?,
            pools: Arc::clone(&self.pools),
        })
    }
}

/// `None` is no limit.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Settings {
    /// The option that sets `max_open`, for messages.
    max_open_key: &'static str,
    max_open: Option<u64>,
    max_idle: Option<u64>,
    idle_time: Option<Duration>,
    eviction_period: Option<Duration>,
    max_wait: Option<Duration>,
    lifetime: Option<Duration>,
}

impl Settings {
    fn new(keys: &PoolKeys, options: &Options) -> Result<Self> {
        if !options.value(&keys.enabled) {
            return Ok(Self {
                max_idle: Some(0),
                ..Self::default()
            });
        }
        let time = |key: &Key<Limit>| options.value(key).map(Duration::from_millis);
        let positive_time = |key: &Key<Limit>| time(key).filter(|it| !it.is_zero());
        let max_open = options.value(&keys.max_open);
        if max_open == Some(0) {
            return Err(Error::usage(format!(
                "option `{}` must be at least 1, or -1 for no limit",
                keys.max_open
            )));
        }
        Ok(Self {
            max_open_key: keys.max_open.name(),
            max_open,
            max_idle: options.value(&keys.max_idle),
            idle_time: positive_time(&keys.idle_time),
            eviction_period: positive_time(&keys.eviction_period),
            max_wait: time(&keys.max_wait),
            lifetime: positive_time(&keys.lifetime),
        })
    }
}

/// Gives one job its connections.
#[derive(Clone)]
pub struct Client {
    settings: Settings,
    pools: Arc<Mutex<PoolMap>>,
}

impl Client {
    /// Whether a task may have to wait for another one's connection.
    pub fn is_limited(&self) -> bool {
        self.settings.max_open.is_some()
    }

    /// Connects to the endpoint whose `turn` it is, or to the next that can be reached.
    pub(crate) async fn connect(&self, servers: &Servers, turn: usize) -> Result<Connection> {
        let count = servers.endpoints.len();
        let mut outcome = Err(Error::failed("there is no server to connect to"));
        for endpoint in servers
            .endpoints
            .iter()
            .cycle()
            .skip(turn % count.max(1))
            .take(count)
        {
            outcome = self.pool(endpoint, &servers.login).take().await;
            if !matches!(&outcome, Err(error) if error.kind() == ErrorKind::Transient) {
                break;
            }
        }
        outcome
    }

    fn pool(&self, endpoint: &Endpoint, login: &Login) -> Arc<Pool> {
        let mut pools = lock(&self.pools);
        let key = (endpoint.clone(), login.clone(), self.settings.clone());
        pools.retain(|other, pool| {
            *other == key || Arc::strong_count(pool) > 1 || !lock(&pool.idle).is_empty()
        });
        Arc::clone(pools.entry(key).or_insert_with_key(Pool::new))
    }
}

struct Pool {
    endpoint: Endpoint,
    login: Login,
    settings: Settings,
    places: Arc<Semaphore>,
    idle: Mutex<Vec<Idle>>,
}

struct Idle {
    session: Session,
    opened: Instant,
    since: Instant,
}

impl Pool {
    fn new((endpoint, login, settings): &(Endpoint, Login, Settings)) -> Arc<Self> {
        let places = settings.max_open.and_then(|it| usize::try_from(it).ok());
        let places = places.unwrap_or(usize::MAX).min(Semaphore::MAX_PERMITS);
        let pool = Arc::new(Self {
            endpoint: endpoint.clone(),
            login: login.clone(),
            settings: settings.clone(),
            places: Arc::new(Semaphore::new(places)),
            idle: Mutex::default(),
        });
        if let Some(period) = settings.eviction_period {
            tokio::spawn(Self::evict(Arc::downgrade(&pool), period));
        }
        pool
    }

    async fn evict(pool: Weak<Self>, period: Duration) {
        loop {
            sleep(period).await;
            let Some(pool) = pool.upgrade() else { return };
            lock(&pool.idle).retain(|idle| {
                is_within(idle.since, pool.settings.idle_time)
                    && is_within(idle.opened, pool.settings.lifetime)
            });
        }
    }

    async fn take(self: Arc<Self>) -> Result<Connection> {
        let wait = self.settings.max_wait.unwrap_or(Duration::MAX);
        let Ok(Ok(place)) = timeout(wait, Arc::clone(&self.places).acquire_owned()).await else {
            return Err(Error::transient(format!(
                "no connection to {} came free in {} ms; raise `{}` or `MaxWaitMS`",
                self.endpoint,
                wait.as_millis(),
                self.settings.max_open_key,
            )));
        };
        let (session, opened) = loop {
            let Some(mut idle) = lock(&self.idle).pop() else {
                break (
                    Session::open(&self.endpoint, &self.login).await?,
                    Instant::now(),
                );
            };
            if is_within(idle.opened, self.settings.lifetime) && idle.session.is_alive().await {
                break (idle.session, idle.opened);
            }
        };
        Ok(Connection {
            session,
            opened,
            pool: self,
            _place: place,
        })
    }
}

fn is_within(start: Instant, limit: Option<Duration>) -> bool {
    limit.is_none_or(|limit| start.elapsed() < limit)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A session from a pool. Unless it is [released](Self::release), it is closed when dropped, and
/// the server rolls back whatever it had begun.
pub(crate) struct Connection {
    session: Session,
    opened: Instant,
    pool: Arc<Pool>,
    _place: OwnedSemaphorePermit,
}

impl Connection {
    /// Hands back a session that is in no transaction and no result.
    pub(crate) fn release(self) {
        let (settings, mut idle) = (&self.pool.settings, lock(&self.pool.idle));
        let has_room = settings.max_idle.is_none_or(|it| (idle.len() as u64) < it);
        if has_room && is_within(self.opened, settings.lifetime) {
            idle.push(Idle {
                session: self.session,
                opened: self.opened,
                since: Instant::now(),
            });
        }
    }

    /// Opens the connection again if it has been lost, and tells whether it had been.
    pub(crate) async fn revive(&mut self) -> Result<bool> {
        let is_lost = !self.session.is_alive().await;
        if is_lost {
            self.session = Session::open(&self.pool.endpoint, &self.pool.login).await?;
        }
        Ok(is_lost)
    }
}

impl Deref for Connection {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.session
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Session {
        &mut self.session
    }
}
