//! The folder of an executor's shuffle files and spills.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use ovate_common::{Error, Result};
use tracing::info;
use uuid::Uuid;

/// A folder of this name is locked for as long as its process lives.
const PREFIX: &str = "ovate-shuffle-";

/// Deleted when it is dropped, or, if its process is killed, by the next executor to start there.
pub(super) struct WorkFolder {
    path: PathBuf,
    _lock: Option<File>,
}

impl WorkFolder {
    pub(super) fn new() -> Result<Self> {
        let parent = std::env::temp_dir();
        remove_orphans(&parent);
        Self::inside(&parent).map_err(|error| {
            Error::failed(format!(
                "cannot make a folder for shuffle files: {error}; check TMPDIR"
            ))
        })
    }

    fn inside(parent: &Path) -> io::Result<Self> {
        let id = Uuid::new_v4().simple();
        let mut path = parent.join(format!("ovate-executor-{id}"));
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.create(&path)?;
        let lock = lock(&path);
        if lock.is_some() {
            let unlocked = std::mem::replace(&mut path, parent.join(format!("{PREFIX}{id}")));
            fs::rename(unlocked, &path)?;
        }
        Ok(Self { path, _lock: lock })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn remove(&self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}

impl Drop for WorkFolder {
    fn drop(&mut self) {
        self.remove();
    }
}

fn lock(folder: &Path) -> Option<File> {
    File::open(folder).ok().filter(|it| it.try_lock().is_ok())
}

fn remove_orphans(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let folder = entry.path();
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.file_type().is_ok_and(|kind| kind.is_dir())
            && lock(&folder).is_some()
            && fs::remove_dir_all(&folder).is_ok()
        {
            info!(folder = %folder.display(), "removed the files of a dead executor");
        }
    }
}
