//! Lets the tasks of one plan share connections, credentials and the disk cache.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;

use super::{DeepStorages, Storage};

/// How long a [`Storage`] is handed out. The next one resolves its secrets again, and recounts the
/// disk cache, to which other processes may have added.
const MAX_AGE: Duration = Duration::from_secs(60);

/// The most that are kept. The oldest goes first.
const CAPACITY: usize = 32;

/// The [`Storage`]s that a process has recently given to its tasks.
///
/// Two tasks share one only if they are of the same session and all their options are equal,
/// credentials and access lists included. So a new job always sees a rotated secret, and a running
/// job sees it within a minute.
pub struct StoragePool {
    storages: DeepStorages,
    providers: ConfigProviders,
    /// Oldest first.
    entries: Mutex<VecDeque<Entry>>,
}

struct Entry {
    session: String,
    created: Instant,
    storage: Storage,
}

impl StoragePool {
    /// Creates an empty pool over these plugins.
    pub fn new(storages: &DeepStorages, providers: &ConfigProviders) -> Self {
        Self {
            storages: storages.clone(),
            providers: providers.clone(),
            entries: Mutex::default(),
        }
    }

    /// Returns the storage for a task of `session` that has these `options`.
    pub fn get(&self, session: &str, options: &Options) -> Storage {
        self.get_at(Instant::now(), session, options)
    }

    fn get_at(&self, now: Instant, session: &str, options: &Options) -> Storage {
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        entries.retain(|entry| now.saturating_duration_since(entry.created) < MAX_AGE);
        let fits = |entry: &&Entry| entry.session == session && entry.storage.options() == options;
        if let Some(entry) = entries.iter().find(fits) {
            return entry.storage.clone();
        }
        if entries.len() == CAPACITY {
            entries.pop_front();
        }
        let storage = Storage::new(&self.storages, options, &self.providers);
        entries.push_back(Entry {
            session: session.to_owned(),
            created: now,
            storage: storage.clone(),
        });
        storage
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn pool() -> StoragePool {
        StoragePool::new(&DeepStorages::builtin(), &ConfigProviders::builtin())
    }

    #[test]
    fn an_entry_expires_even_while_it_is_used() {
        let (pool, start) = (pool(), Instant::now());
        let [first, young, old] = [Duration::ZERO, MAX_AGE / 2, MAX_AGE]
            .map(|age| pool.get_at(start + age, "plan", &Options::new()));
        assert!(Arc::ptr_eq(&first.0, &young.0));
        assert!(!Arc::ptr_eq(&first.0, &old.0));
    }

    #[test]
    fn a_full_pool_frees_its_oldest_entry() {
        let (pool, now) = (pool(), Instant::now());
        let get = |session: usize| pool.get_at(now, &session.to_string(), &Options::new());
        let given: Vec<_> = (0..=CAPACITY)
            .map(|it| Arc::downgrade(&get(it).0))
            .collect();
        let kept = given.iter().filter(|it| it.upgrade().is_some()).count();
        assert_eq!((kept, given[0].strong_count()), (CAPACITY, 0));
    }
}
