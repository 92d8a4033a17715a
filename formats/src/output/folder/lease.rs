//! The file that shows an export's process to be alive.
//!
//! On the same machine a file lock tells at once: that of the lease itself, or for a remote folder
//! that of a temporary file which the lease names. Other machines go by the lease's age.

use std::fs::File;
use std::io::Write;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use ovate_common::{Error, Result};
use ovate_storage::scratch::{self, LockAddress};
use ovate_storage::{Location, Storage};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use tokio::sync::Mutex;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{read_small_file, write_small_file};

const RENEW_EVERY: Duration = Duration::from_secs(60);

/// A lease whose lock cannot be seen expires this long after it was last renewed.
pub(super) const EXPIRY: Duration = Duration::from_secs(15 * 60);

/// The contents of a lease.
#[derive(Default, Serialize, Deserialize)]
struct Holder {
    machine: String,
    lock: Option<LockAddress>,
}

/// A lease that this process holds. Dropping it releases the lock, as the process's death would.
pub(super) struct Lease {
    renewal: Mutex<Option<(DropGuard, JoinHandle<()>)>>,
    /// Holds the lock of a local lease.
    _local_lease: Option<File>,
    /// Holds the lock that a remote lease names.
    _temporary_file: Option<NamedTempFile>,
}

impl Lease {
    /// Creates the lease at `location`, and renews it in the background.
    pub(super) async fn acquire(storage: &Storage, location: &Location) -> Result<Self> {
        storage.check_allowed(location)?;
        let is_local = location.as_path().is_some();
        let temporary_file = (!is_local).then(|| scratch::file_in(&std::env::temp_dir()));
        let temporary_file = temporary_file.and_then(|it| it.ok());
        let holder = Holder {
            machine: scratch::machine_id().to_owned(),
            lock: temporary_file.as_ref().map(LockAddress::of),
        };
        let json = Bytes::from(serde_json::to_vec(&holder).map_err(Error::failed_from)?);
        let local_lease = match location.as_path() {
            // The rename makes the lease appear with its lock already held.
            Some(path) => Some(
                scratch::file_in(path.parent().unwrap_or(path))
                    .and_then(|mut file| {
                        file.write_all(&json)?;
                        Ok(file.persist(path)?)
                    })
                    .map_err(|error| Error::from(error).at(location))?,
            ),
            None => {
                write_small_file(storage, location, json.clone()).await?;
                None
            }
        };
        let (storage, location) = (storage.clone(), location.clone());
        let stop = CancellationToken::new();
        let stop_on_drop = stop.clone().drop_guard();
        let task = tokio::spawn(async move {
            while tokio::time::timeout(RENEW_EVERY, stop.cancelled())
                .await
                .is_err()
            {
                // A renewal that fails is made up for by the next.
                if let Some(path) = location.as_path() {
                    let _ = File::open(path).and_then(|it| it.set_modified(SystemTime::now()));
                } else {
                    let _ = write_small_file(&storage, &location, json.clone()).await;
                }
            }
        });
        Ok(Self {
            renewal: Mutex::new(Some((stop_on_drop, task))),
            _local_lease: local_lease,
            _temporary_file: temporary_file,
        })
    }

    /// Waits until no renewal can bring the file back, so that it may be deleted.
    pub(super) async fn stop_renewing(&self) {
        let renewal = self.renewal.lock().await.take();
        if let Some((stop_on_drop, task)) = renewal {
            drop(stop_on_drop);
            let _ = task.await;
        }
    }
}

/// Whether the lease at `location` exists, and its holder may be alive.
pub(super) async fn is_held(storage: &Storage, location: &Location) -> Result<bool> {
    let Some((json, renewed)) = read_small_file(storage, location).await? else {
        return Ok(false);
    };
    let holder: Holder = serde_json::from_slice(&json).unwrap_or_default();
    let is_locked = match location.as_path() {
        Some(path) => scratch::is_locked(path)
            .filter(|&is_locked| is_locked || holder.machine == scratch::machine_id()),
        None => holder.lock.and_then(|lock| lock.is_held()),
    };
    Ok(is_locked.unwrap_or_else(|| !is_older_than(renewed, EXPIRY)))
}

pub(super) fn is_older_than(time: SystemTime, age: Duration) -> bool {
    time.elapsed().is_ok_and(|elapsed| elapsed > age)
}
