//! Temporary files and folders that are removed even if their process is killed.
//!
//! Each is named `ovate-<machine>-<uuid>`, a file with a dot in front, and its process holds a
//! file lock on it. The system releases that lock when the process dies, and the next process to
//! make one in the same folder removes those that are unlocked. Some network file systems do not
//! share locks between machines, so only this machine's locks are trusted.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use uuid::Uuid;

/// Another machine's unlocked file or folder is removed once it is unchanged for this long.
const FOREIGN_AGE: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// This process's folder in each parent, with the handle that holds its lock.
static OWN_FOLDERS: Mutex<BTreeMap<PathBuf, (PathBuf, Option<File>)>> = Mutex::new(BTreeMap::new());

/// Returns this process's folder in the system's temporary folder.
pub fn folder() -> io::Result<PathBuf> {
    folder_in(&std::env::temp_dir())
}

/// Returns this process's folder in `parent`. The first call creates it, and removes what dead
/// processes left in `parent`.
pub fn folder_in(parent: &Path) -> io::Result<PathBuf> {
    let mut own = OWN_FOLDERS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((path, _)) = own.get(parent).filter(|(path, _)| path.is_dir()) {
        return Ok(path.clone());
    }
    fs::create_dir_all(parent)?;
    remove_abandoned(parent);
    let created = create_locked(
        |name| {
            let path = parent.join(name);
            fs::create_dir(&path)?;
            let handle = File::open(&path).ok();
            Ok((path, handle))
        },
        |(path, handle)| {
            let locked = handle.as_ref().and_then(|handle| lock(handle, path));
            if locked != Some(true) {
                let _ = fs::remove_dir(path);
            }
            locked
        },
    )?;
    let path = created.0.clone();
    own.insert(parent.to_owned(), created);
    Ok(path)
}

/// Removes the folders that [`folder_in`] created. Call it right before the process exits.
pub fn remove_own_folders() {
    let mut own = OWN_FOLDERS.lock().unwrap_or_else(PoisonError::into_inner);
    for (path, _lock) in std::mem::take(&mut *own).into_values() {
        let _ = fs::remove_dir_all(path);
    }
}

/// Creates a hidden, locked file in `folder`, and removes what dead processes left there.
///
/// Unlike `tempfile`'s own, the file has the usual permissions, so it can be renamed into place.
pub fn file_in(folder: &Path) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder)?;
    remove_abandoned(folder);
    create_locked(
        |name| file_named(folder, &format!(".{name}")),
        |file| lock(file.as_file(), file.path()),
    )
}

/// Creates the file `name` in `folder`, with the usual permissions. It is deleted when dropped.
pub fn file_named(folder: &Path, name: &str) -> io::Result<NamedTempFile> {
    tempfile::Builder::new()
        .prefix(name)
        .rand_bytes(0)
        .make_in(folder, |path| File::create_new(path))
}

/// Removes the temporary files and folders that dead processes left directly in `folder`.
pub fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let (name, path) = (entry.file_name(), entry.path());
        let Some(machine) = name.to_str().and_then(machine_in_name) else {
            continue;
        };
        // Links are not followed.
        let Some(found) = entry
            .metadata()
            .ok()
            .filter(|it| it.is_dir() || it.is_file())
        else {
            continue;
        };
        let age = found.modified().ok().and_then(|it| it.elapsed().ok());
        if (machine == machine_id() || age.is_some_and(|age| age > FOREIGN_AGE))
            && let Ok(handle) = File::open(&path)
            && handle.try_lock_shared().is_ok()
        {
            let _ = match found.is_dir() {
                true => fs::remove_dir_all(&path),
                false => fs::remove_file(&path),
            };
        }
    }
}

/// Whether `name` is that of a locked temporary file or folder.
pub fn is_temporary_name(name: &str) -> bool {
    machine_in_name(name).is_some()
}

/// Identifies the running kernel, and so the processes that share file locks: containers on one
/// machine have the same id. It is eight hexadecimal digits, all zero outside Linux.
pub fn machine_id() -> &'static str {
    static ID: LazyLock<String> = LazyLock::new(|| {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let boot = Uuid::try_parse(boot.trim()).unwrap_or_default();
        format!("{:08x}", boot.as_fields().0)
    });
    &ID
}

/// Identifies a folder. The id differs between machines, between boots, and between containers that
/// have a `/tmp` each. `None` if the folder does not exist, or the system cannot tell.
pub fn folder_id(folder: &Path) -> Option<String> {
    let (device, inode) = inode(folder)?;
    Some(format!("{}:{device}:{inode}", machine_id()))
}

/// Whether a process holds the lock of the file at `path`. `None` if that cannot be told.
pub fn is_locked(path: &Path) -> Option<bool> {
    match File::open(path).map(|file| file.try_lock_shared()) {
        Ok(Ok(())) => Some(false),
        Ok(Err(TryLockError::WouldBlock)) => Some(true),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Some(false),
        _ => None,
    }
}

/// The address of a file from [`file_in`], by which other processes ask whether its owner lives.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LockAddress {
    path: PathBuf,
    /// The device and inode of its folder, since each container has a `/tmp` of its own.
    folder: Option<(u64, u64)>,
}

impl LockAddress {
    /// Returns the address of `file`.
    pub fn of(file: &NamedTempFile) -> Self {
        let path = file.path().to_owned();
        let folder = path.parent().and_then(inode);
        Self { path, folder }
    }

    /// Whether the file's owner still holds it. `None` if this process cannot tell.
    pub fn is_held(&self) -> Option<bool> {
        let machine = machine_in_name(self.path.file_name()?.to_str()?)?;
        let is_visible = machine == machine_id() && inode(self.path.parent()?)? == self.folder?;
        is_visible.then(|| is_locked(&self.path))?
    }
}

/// Creates a file or folder under a new name, and locks it with `try_lock`.
fn create_locked<T>(
    create: impl Fn(&str) -> io::Result<T>,
    try_lock: impl Fn(&T) -> Option<bool>,
) -> io::Result<T> {
    loop {
        let id = Uuid::new_v4().simple();
        let created = create(&format!("ovate-{}-{id}", machine_id()))?;
        match try_lock(&created) {
            Some(true) => return Ok(created),
            // Another process found it before it was locked, and removes it.
            Some(false) => {}
            // Without locks it needs a name that no other process removes.
            None => return create(&format!("ovate-{id}")),
        }
    }
}

/// Whether `handle` got its lock and is still at `path`. `None` if the file system has no locks.
fn lock(handle: &File, path: &Path) -> Option<bool> {
    match handle.try_lock() {
        Ok(()) => Some(path.exists()),
        Err(TryLockError::WouldBlock) => Some(false),
        Err(TryLockError::Error(_)) => None,
    }
}

/// The machine id in a name that [`create_locked`] made. `None` for any other name.
fn machine_in_name(name: &str) -> Option<&str> {
    let name = name.strip_prefix('.').unwrap_or(name);
    let (machine, id) = name.strip_prefix("ovate-")?.split_once('-')?;
    let is_hex = |text: &str| text.bytes().all(|it| it.is_ascii_hexdigit());
    (machine.len() == 8 && id.len() == 32 && is_hex(machine) && is_hex(id)).then_some(machine)
}

#[cfg(unix)]
fn inode(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    path.metadata().ok().map(|it| (it.dev(), it.ino()))
}

#[cfg(not(unix))]
fn inode(_: &Path) -> Option<(u64, u64)> {
    None
}
