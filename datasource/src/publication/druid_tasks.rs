//! What Druid's own tasks have claimed: locks on intervals, and ids for segments yet to come.

use ovate_common::{Error, Result};
use ovate_segment::time::Interval;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::descriptor::ShardSpec;

/// The `lock_payload` of a row of `druid_tasklocks`.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TaskLock {
    /// The row's `task_id`.
    #[serde(skip)]
    pub task: String,
    /// The table that holds this row, if the catalog cannot tell whether the task still runs.
    #[serde(skip)]
    pub unconfirmed_in: Option<String>,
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
    #[serde(deserialize_with = "pending_shard_spec")]
    pub shard_spec: ShardSpec,
}

/// An id that is allocated under a segment lock has -1 for the size of its update group, which is
/// known only when the task publishes.
fn pending_shard_spec<'de, D: Deserializer<'de>>(json: D) -> Result<ShardSpec, D::Error> {
    let mut fields = Map::<String, Value>::deserialize(json)?;
    fields.retain(|name, value| name != "atomicUpdateGroupSize" || value.as_i64() != Some(-1));
    ShardSpec::try_from(fields).map_err(D::Error::custom)
}

pub(super) fn check_unlocked<'a>(
    table: &str,
    touched: impl Iterator<Item = &'a Interval> + Clone,
    locks: &[TaskLock],
) -> Result<()> {
    let mut held = locks
        .iter()
        .filter(|lock| lock.data_source == table && !lock.revoked);
    let Some(lock) = held.find(|lock| touched.clone().any(|ours| ours.overlaps(lock.interval)))
    else {
        return Ok(());
    };
    let mut message = format!(
        "Druid's task `{}` holds a lock on {} of `{table}`; wait for it to end, or stop it, and try again",
        lock.task, lock.interval
    );
    if let Some(locks_table) = &lock.unconfirmed_in {
        message += &format!(
            ". If it has ended, delete the rows with that `task_id` from `{locks_table}`, or let Ovate read Druid's tasks table (`metadata.tasksTable`)"
        );
    }
    Err(Error::failed(message))
}
