//! What Druid's own tasks have claimed: locks on intervals, and ids for segments yet to come.

use ovate_common::{Error, Result};
use ovate_segment::time::Interval;
use serde::Deserialize;

use crate::descriptor::ShardSpec;

/// The `lock_payload` of a row of `druid_tasklocks`.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TaskLock {
    /// The row's `task_id`.
    #[serde(skip)]
    pub task: String,
    /// The locked datasource.
    pub data_source: String,
    /// The locked time.
    pub interval: Interval,
    /// Whether a task of higher priority has taken it away.
    #[serde(default)]
    pub revoked: bool,
}

/// The `payload` of a row of `druid_pendingSegments`.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PendingSegment {
    /// Its time chunk.
    pub interval: Interval,
    /// Its version.
    pub version: String,
    /// Its number.
    pub shard_spec: ShardSpec,
}

pub(super) fn check_unlocked<'a>(
    table: &str,
    touched: impl Iterator<Item = &'a Interval> + Clone,
    locks: &[TaskLock],
) -> Result<()> {
    let mut held = locks
        .iter()
        .filter(|lock| lock.data_source == table && !lock.revoked);
    match held.find(|lock| touched.clone().any(|ours| ours.overlaps(lock.interval))) {
        None => Ok(()),
        Some(lock) => Err(Error::failed(format!(
            "Druid's task `{}` holds a lock on {} of `{table}`; wait for it to end, or stop it, and try again",
            lock.task, lock.interval
        ))),
    }
}
