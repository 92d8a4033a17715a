//! Whether the process that keeps a record is still working on its write.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, SystemTime};

use ovate_storage::scratch;

use super::{Record, State};
use crate::WriteTag;

/// A running write stores its record again this often.
pub const HEARTBEAT: Duration = Duration::from_secs(60);

/// A write on another machine counts as dead after this long without a heartbeat.
const SILENCE: Duration = Duration::from_secs(15 * 60);

/// What is known of a write's process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Liveness {
    /// It holds its lock file, or had a heartbeat lately.
    Running,
    /// It will not store its record again.
    Ended,
    /// It shows no sign of life, but may only be paused.
    PresumedDead,
}

impl Record {
    /// Whether the write is still running. `stored` is when the record was last stored.
    pub fn liveness(&self, stored: SystemTime) -> Liveness {
        if self.ended || !matches!(self.state, State::Uploading | State::Publishing) {
            return Liveness::Ended;
        }
        if let Some(path) = &self.lock {
            let is_here = self.lock_folder.is_some() && self.lock_folder == lock_folder_of(path);
            match File::open(path) {
                Ok(lock) if lock.try_lock_shared().is_err() => return Liveness::Running,
                Ok(_) if is_here || self.lock_folder.is_none() => return Liveness::Ended,
                Ok(_) => return Liveness::PresumedDead,
                Err(error) if is_here && error.kind() == ErrorKind::NotFound => {
                    return Liveness::PresumedDead;
                }
                Err(_) => {}
            }
        }
        match stored.elapsed() {
            Ok(quiet) if quiet >= SILENCE => Liveness::PresumedDead,
            _ => Liveness::Running,
        }
    }

    /// Deletes the lock file that the killed process of write `tag` left on this machine.
    pub fn remove_lock_file(&self, tag: WriteTag) {
        let Some(path) = &self.lock else {
            return;
        };
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with(&lock_prefix(tag)) {
            // It is absent if the write ran on another machine, or ended by itself.
            std::fs::remove_file(path).ok();
        }
    }
}

/// What the name of a write's lock file begins with.
pub fn lock_prefix(tag: WriteTag) -> String {
    format!("ovate-write-{tag}-")
}

/// Identifies the folder that holds `lock`, and its machine.
pub fn lock_folder_of(lock: &Path) -> Option<String> {
    scratch::folder_id(lock.parent()?)
}
