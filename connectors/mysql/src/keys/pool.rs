//! Options of the connection pools.

use ovate_common::options::Side::Executors;
use ovate_common::options::{Key, Limit};

ovate_common::declare_options! {
    title: "SingleStore and MySQL connection pools",
    position: 710,
    introduction: "The driver is the coordinator. A process has a pool for each server, user and \
        database. A negative number means no limit.",

    /// Whether the driver pools connections. If not, each is closed after use, and the pool's other
    /// keys do not apply.
    DRIVER_ENABLED: bool = Key::flag("singlestore.driverConnectionPool.Enabled")
        .default("true").sent_to(Executors).job_may_set();

    /// The most connections in use at once.
    DRIVER_MAX_OPEN_CONNS: Limit = Key::limit("singlestore.driverConnectionPool.MaxOpenConns")
        .default("-1").sent_to(Executors).job_may_set();

    /// The most idle connections that are kept.
    DRIVER_MAX_IDLE_CONNS: Limit = Key::limit("singlestore.driverConnectionPool.MaxIdleConns")
        .default("8").sent_to(Executors).job_may_set();

    /// How long an idle connection is kept.
    DRIVER_MIN_EVICTABLE_IDLE_TIME_MS: Limit =
        Key::limit("singlestore.driverConnectionPool.MinEvictableIdleTimeMs")
        .default("30000").sent_to(Executors).job_may_set();

    /// How often idle connections are checked. With 0, never.
    DRIVER_TIME_BETWEEN_EVICTION_RUNS_MS: Limit =
        Key::limit("singlestore.driverConnectionPool.TimeBetweenEvictionRunsMS")
        .default("1000").sent_to(Executors).job_may_set();

    /// How long to wait for a connection when all are in use.
    DRIVER_MAX_WAIT_MS: Limit = Key::limit("singlestore.driverConnectionPool.MaxWaitMS")
        .default("-1").sent_to(Executors).job_may_set();

    /// The age at which a connection is not used again. 0 also means no limit.
    DRIVER_MAX_CONN_LIFETIME_MS: Limit =
        Key::limit("singlestore.driverConnectionPool.MaxConnLifetimeMS")
        .default("-1").sent_to(Executors).job_may_set();

    /// Whether each executor pools connections. If not, each is closed after use, and the pool's
    /// other keys do not apply.
    EXECUTOR_ENABLED: bool = Key::flag("singlestore.executorConnectionPool.Enabled")
        .default("true").sent_to(Executors).job_may_set();

    /// The most connections in use at once.
    EXECUTOR_MAX_OPEN_CONNS: Limit = Key::limit("singlestore.executorConnectionPool.MaxOpenConns")
        .default("-1").sent_to(Executors).job_may_set();

    /// The most idle connections that are kept.
    EXECUTOR_MAX_IDLE_CONNS: Limit = Key::limit("singlestore.executorConnectionPool.MaxIdleConns")
        .default("8").sent_to(Executors).job_may_set();

    /// How long an idle connection is kept.
    EXECUTOR_MIN_EVICTABLE_IDLE_TIME_MS: Limit =
        Key::limit("singlestore.executorConnectionPool.MinEvictableIdleTimeMs")
        .default("2000").sent_to(Executors).job_may_set();

    /// How often idle connections are checked. With 0, never.
    EXECUTOR_TIME_BETWEEN_EVICTION_RUNS_MS: Limit =
        Key::limit("singlestore.executorConnectionPool.TimeBetweenEvictionRunsMS")
        .default("1000").sent_to(Executors).job_may_set();

    /// How long to wait for a connection when all are in use.
    EXECUTOR_MAX_WAIT_MS: Limit = Key::limit("singlestore.executorConnectionPool.MaxWaitMS")
        .default("-1").sent_to(Executors).job_may_set();

    /// The age at which a connection is not used again. 0 also means no limit.
    EXECUTOR_MAX_CONN_LIFETIME_MS: Limit =
        Key::limit("singlestore.executorConnectionPool.MaxConnLifetimeMS")
        .default("-1").sent_to(Executors).job_may_set();
}

/// The options of one pool: the driver's or an executor's.
pub(crate) struct PoolKeys {
    pub(crate) enabled: Key<bool>,
    pub(crate) max_open: Key<Limit>,
    pub(crate) max_idle: Key<Limit>,
    pub(crate) idle_time: Key<Limit>,
    pub(crate) eviction_period: Key<Limit>,
    pub(crate) max_wait: Key<Limit>,
    pub(crate) lifetime: Key<Limit>,
}

pub(crate) const DRIVER: PoolKeys = PoolKeys {
    enabled: DRIVER_ENABLED,
    max_open: DRIVER_MAX_OPEN_CONNS,
    max_idle: DRIVER_MAX_IDLE_CONNS,
    idle_time: DRIVER_MIN_EVICTABLE_IDLE_TIME_MS,
    eviction_period: DRIVER_TIME_BETWEEN_EVICTION_RUNS_MS,
    max_wait: DRIVER_MAX_WAIT_MS,
    lifetime: DRIVER_MAX_CONN_LIFETIME_MS,
};

pub(crate) const EXECUTOR: PoolKeys = PoolKeys {
    enabled: EXECUTOR_ENABLED,
    max_open: EXECUTOR_MAX_OPEN_CONNS,
    max_idle: EXECUTOR_MAX_IDLE_CONNS,
    idle_time: EXECUTOR_MIN_EVICTABLE_IDLE_TIME_MS,
    eviction_period: EXECUTOR_TIME_BETWEEN_EVICTION_RUNS_MS,
    max_wait: EXECUTOR_MAX_WAIT_MS,
    lifetime: EXECUTOR_MAX_CONN_LIFETIME_MS,
};
