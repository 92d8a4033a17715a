//! Job records on disk: `WAREHOUSE/jobs/ID.job`, each one `JobRecord` message.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::{Error, Result};
use ovate_proto::JobRecord;
use prost::Message;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::{Election, Records, Term, id_of};

const EXTENSION: &str = "job";

/// The records of one coordinator, which has the folder to itself.
#[derive(Debug)]
pub(super) struct Folder {
    folder: PathBuf,
    _lock: File,
}

impl Folder {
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
}

#[async_trait]
impl Election for Arc<Folder> {
    async fn win(&self) -> Term {
        Term {
            records: Arc::clone(self) as _,
            deposed: CancellationToken::new(),
        }
    }
}

#[async_trait]
impl Records for Folder {
    async fn load(&self) -> Result<Vec<JobRecord>> {
        let folder = self.folder.clone();
        let loaded = tokio::task::spawn_blocking(move || read_all(&folder));
        let loaded = loaded.await.map_err(Error::failed_from)?;
        loaded.map_err(|error| cannot_keep(&self.folder, error))
    }

    async fn save(&self, record: &JobRecord) -> Result<()> {
        let (folder, path) = (self.folder.clone(), path_of(&self.folder, id_of(record)));
        let bytes = record.encode_to_vec();
        let saved = tokio::task::spawn_blocking(move || {
            let draft = path.with_extension("draft");
            let mut file = File::create(&draft)?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            fs::rename(draft, path)?;
            File::open(folder)?.sync_all()
        });
        let saved = saved.await.map_err(Error::failed_from)?;
        saved.map_err(|error| cannot_keep(&self.folder, error))
    }

    async fn remove(&self, id: &str) -> Result<()> {
        match tokio::fs::remove_file(path_of(&self.folder, id)).await {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(cannot_keep(&self.folder, error))
            }
            _ => Ok(()),
        }
    }
}

fn path_of(folder: &Path, id: &str) -> PathBuf {
    folder.join(format!("{id}.{EXTENSION}"))
}

fn read_all(folder: &Path) -> io::Result<Vec<JobRecord>> {
    let mut records = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_none_or(|it| it != EXTENSION) {
            continue;
        }
        match JobRecord::decode(fs::read(&path)?.as_slice()) {
            Ok(record) if path_of(folder, id_of(&record)) == path => records.push(record),
            _ => warn!(file = %path.display(), "skipped a damaged job record"),
        }
    }
    Ok(records)
}

fn cannot_keep(folder: &Path, cause: io::Error) -> Error {
    Error::failed(format!(
        "cannot keep job records in {}: {cause}; check the coordinator's --warehouse",
        folder.display()
    ))
}
