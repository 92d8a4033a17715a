//! A disk cache of remote segments, in blocks, which several processes may share.
//!
//! A block's file is named by a hash of its identity, and holds the block and then a 16-byte
//! checksum. A failure of the cache is never an error: the block is then fetched from the store.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use bytes::Bytes;
use ovate_common::options::Options;
use tokio::task::spawn_blocking;

use crate::keys;

pub(super) const BLOCK_SIZE: u64 = 1 << 20;

/// The suffix of block files. Eviction deletes no other file, in case the folder has other uses.
const SUFFIX: &str = ".ovate-block";

pub(super) struct DiskCache {
    folder: PathBuf,
    limit: u64,
    /// The bytes held at the last count, and those added since. `None` before the first count.
    held: Mutex<Option<u64>>,
}

impl DiskCache {
    pub(super) fn from_options(options: &Options) -> Option<Self> {
        Some(Self {
            folder: options.value(&keys::CACHE_DIRECTORY)?.into(),
            limit: options.value(&keys::CACHE_SIZE),
            held: Mutex::default(),
        })
    }

    /// Returns a block if it is cached and intact. The disk is read on a blocking thread.
    pub(super) async fn get(self: &Arc<Self>, identity: &str, length: u64) -> Option<Bytes> {
        let (cache, identity) = (Arc::clone(self), identity.to_owned());
        let read = spawn_blocking(move || cache.read(&identity, length));
        read.await.ok().flatten()
    }

    /// Stores a block, evicting others if the cache is full. Both happen on a blocking thread.
    pub(super) async fn put(self: &Arc<Self>, identity: String, block: Bytes) {
        let cache = Arc::clone(self);
        let written = spawn_blocking(move || cache.write(&identity, &block)).await;
        if let Err(error) = written.unwrap_or_else(|error| Err(error.into())) {
            let folder = self.folder.display();
            tracing::warn!("cannot write to the cache in {folder}: {error}");
        }
    }

    fn read(&self, identity: &str, length: u64) -> Option<Bytes> {
        let path = self.path(identity);
        let mut block = Bytes::from(fs::read(&path).ok()?);
        let checksum = block.split_off(block.len().min(length as usize));
        // A block's age is the time since its last use; a cache that is read-only still serves.
        File::open(&path)
            .and_then(|file| file.set_modified(SystemTime::now()))
            .ok();
        (checksum[..] == hash(&block).to_le_bytes()).then_some(block)
    }

    fn write(&self, identity: &str, block: &[u8]) -> io::Result<()> {
        let checksum = hash(block).to_le_bytes();
        let size = (block.len() + checksum.len()) as u64;
        let Some(room) = self.limit.checked_sub(size) else {
            return Ok(());
        };
        fs::create_dir_all(&self.folder)?;
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        let before = match *held {
            Some(bytes) if bytes <= room => bytes,
            // Freeing a tenth more keeps a full cache from being counted at every block.
            _ => self.evict_down_to(room - room / 10)?,
        };
        *held = Some(before + size);
        let mut file = tempfile::Builder::new()
            .suffix(SUFFIX)
            .tempfile_in(&self.folder)?;
        file.write_all(block)?;
        file.write_all(&checksum)?;
        file.persist(self.path(identity))?;
        Ok(())
    }

    /// Deletes the least recently used blocks down to `target` bytes. Returns the bytes that
    /// remain.
    fn evict_down_to(&self, target: u64) -> io::Result<u64> {
        let mut blocks: Vec<_> = fs::read_dir(&self.folder)?
            .flatten()
            .filter(|entry| entry.file_name().to_string_lossy().ends_with(SUFFIX))
            .filter_map(|entry| {
                let metadata = entry.metadata().ok()?;
                Some((metadata.modified().ok()?, metadata.len(), entry.path()))
            })
            .collect();
        blocks.sort();
        let mut held: u64 = blocks.iter().map(|(_, size, _)| size).sum();
        for (_, size, path) in blocks {
            if held <= target {
                break;
            }
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => held -= size,
            }
        }
        Ok(held)
    }

    fn path(&self, identity: &str) -> PathBuf {
        self.folder
            .join(format!("{:032x}{SUFFIX}", hash(identity.as_bytes())))
    }
}

fn hash(mut bytes: &[u8]) -> u128 {
    murmur3::murmur3_x64_128(&mut bytes, 0).expect("reading a slice cannot fail")
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::time::Duration;

    use futures::FutureExt;

    use super::*;

    fn cache(folder: &tempfile::TempDir, limit: u64) -> DiskCache {
        DiskCache {
            folder: folder.path().into(),
            limit,
            held: Mutex::default(),
        }
    }

    #[test]
    fn evicts_the_least_recently_used_and_nothing_foreign() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("notes.txt"), [0; 999]).unwrap();
        let cache = cache(&folder, 400);
        for (second, name) in (0..).zip(["a", "b", "c"]) {
            cache.write(name, &[1; 100]).unwrap();
            let written = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
            File::open(cache.path(name))
                .unwrap()
                .set_modified(written)
                .unwrap();
        }
        cache.read("a", 100).unwrap();
        cache.write("d", &[1; 100]).unwrap();
        cache.write("too large", &[1; 401]).unwrap();
        let kept = ["a", "b", "c", "d", "too large"].map(|name| cache.path(name).exists());
        assert_eq!(kept, [true, false, true, true, false]);
        assert!(folder.path().join("notes.txt").exists());
    }

    #[test]
    fn the_disk_is_used_only_on_blocking_threads() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Arc::new(cache(&folder, 400));
        cache.write("old", b"druid").unwrap();
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.max_blocking_threads(1).build().unwrap();
        runtime.block_on(async {
            let (release, released) = std::sync::mpsc::channel::<()>();
            spawn_blocking(move || released.recv());
            // The only blocking thread is taken, so neither call can make progress.
            let mut get = pin!(cache.get("old", 5));
            let mut put = pin!(cache.put("new".into(), "block".into()));
            assert_eq!(get.as_mut().now_or_never(), None);
            assert_eq!(put.as_mut().now_or_never(), None);
            assert!(!cache.path("new").exists());
            drop(release);
            assert_eq!(get.await.unwrap(), "druid");
            put.await;
        });
        assert_eq!(cache.read("new", 5).unwrap(), "block");
    }

    #[test]
    fn a_damaged_block_is_a_miss() {
        let folder = tempfile::tempdir().unwrap();
        let cache = cache(&folder, 400);
        cache.write("a", b"druid").unwrap();
        assert_eq!(cache.read("a", 5).unwrap(), "druid");
        let mut stored = fs::read(cache.path("a")).unwrap();
        stored[0] ^= 1;
        fs::write(cache.path("a"), &stored).unwrap();
        assert_eq!(cache.read("a", 5), None);
        fs::write(cache.path("a"), "dr").unwrap();
        assert_eq!(cache.read("a", 5), None);
    }
}
