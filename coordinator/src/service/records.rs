//! Job records on disk: `WAREHOUSE/jobs/ID.job`, each one `JobRecord` message.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use ovate_common::{Error, Result};
use ovate_proto::JobRecord;
use prost::Message;
use tracing::warn;

const EXTENSION: &str = "job";

/// The records of one coordinator, which has the folder to itself.
pub(super) struct Records {
    folder: PathBuf,
    _lock: File,
}

impl Records {
    pub(super) fn open(warehouse: &Path) -> Result<Self> {
        let folder = warehouse.join("jobs");
        let failed = |error| cannot_keep(&folder, error);
        fs::create_dir_all(&folder).map_err(failed)?;
        let lock = File::create(folder.join(".lock")).map_err(failed)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => Err(Error::failed(format!(
                "another coordinator keeps its jobs in {}; stop it, or choose another --warehouse",
                folder.display()
            ))),
            // Some network file systems have no locks.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Self {
                folder,
                _lock: lock,
            }),
        }
    }

    pub(super) fn load(&self) -> Result<Vec<JobRecord>> {
        let failed = |error| cannot_keep(&self.folder, error);
        let mut records = Vec::new();
        for entry in fs::read_dir(&self.folder).map_err(failed)? {
            let path = entry.map_err(failed)?.path();
            if path
                .extension()
                .is_none_or(|extension| extension != EXTENSION)
            {
                continue;
            }
            match JobRecord::decode(fs::read(&path).map_err(failed)?.as_slice()) {
                Ok(record) if self.path_of(&record) == path => records.push(record),
                _ => warn!(file = %path.display(), "skipped a damaged job record"),
            }
        }
        Ok(records)
    }

    /// Replaces the job's record, whole or not at all, and durably.
    pub(super) async fn save(&self, record: &JobRecord) -> Result<()> {
        let (folder, path) = (self.folder.clone(), self.path_of(record));
        let bytes = record.encode_to_vec();
        let saved = tokio::task::spawn_blocking(move || {
            let draft = path.with_extension("draft");
            let mut file = File::create(&draft)?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            fs::rename(draft, path)?;
            File::open(folder)?.sync_all()
        });
        let saved = saved.await.map_err(Error::failed)?;
        saved.map_err(|error| cannot_keep(&self.folder, error))
    }

    fn path_of(&self, record: &JobRecord) -> PathBuf {
        let id = record.status.as_ref().map_or("", |status| &status.id);
        self.folder.join(format!("{id}.{EXTENSION}"))
    }
}

fn cannot_keep(folder: &Path, cause: io::Error) -> Error {
    Error::failed(format!(
        "cannot keep job records in {}: {cause}; check the coordinator's --warehouse",
        folder.display()
    ))
}
