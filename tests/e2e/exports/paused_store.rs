//! A store for `paused://` URLs that renames as a bucket does, and can pause before any change.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_storage::{DeepStorage, DeepStorages, Location, Storage, Store, StoreSettings};
use tokio::sync::Notify;

#[derive(Debug, Default)]
pub(super) struct Gate {
    /// Counts down to the change that pauses. Zero never pauses.
    changes_left: AtomicUsize,
    pub(super) paused: Notify,
    pub(super) resume: Notify,
}

impl Gate {
    /// Pauses before the change with this number, counted from 1.
    pub(super) fn pause_before(&self, change: usize) {
        self.changes_left.store(change, Ordering::SeqCst);
    }

    async fn pass(&self) {
        let left = self.changes_left.load(Ordering::SeqCst);
        self.pause_before(left.saturating_sub(1));
        if left == 1 {
            self.paused.notify_one();
            self.resume.notified().await;
        }
    }
}

#[derive(Debug, Clone)]
struct PausedStore {
    files: Arc<LocalFileSystem>,
    gate: Arc<Gate>,
}

/// One process's connection to the store that is kept in `root`.
pub(super) fn connect(root: &Path) -> (Storage, Arc<Gate>) {
    let gate = Arc::new(Gate::default());
    let store = PausedStore {
        files: Arc::new(LocalFileSystem::new_with_prefix(root).unwrap()),
        gate: Arc::clone(&gate),
    };
    let mut storages = DeepStorages::builtin();
    storages.register("paused", Arc::new(store));
    let storage = Storage::new(&storages, &Options::new(), &ConfigProviders::builtin());
    (storage, gate)
}

impl DeepStorage for PausedStore {
    fn schemes(&self) -> &[&str] {
        &["paused"]
    }

    fn connect(&self, _: &Location, _: &StoreSettings) -> ovate_common::Result<Store> {
        Ok(Store::new(self.clone()))
    }
}

impl fmt::Display for PausedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("paused")
    }
}

#[async_trait]
impl ObjectStore for PausedStore {
    async fn put_opts(&self, key: &Key, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.gate.pass().await;
        self.files.put_opts(key, bytes, how).await
    }

    async fn put_multipart_opts(
        &self,
        key: &Key,
        how: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.files.put_multipart_opts(key, how).await
    }

    async fn get_opts(&self, key: &Key, how: GetOptions) -> Result<GetResult> {
        self.files.get_opts(key, how).await
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Key>>,
    ) -> BoxStream<'static, Result<Key>> {
        let gate = Arc::clone(&self.gate);
        let keys = keys.then(move |key| {
            let gate = Arc::clone(&gate);
            async move {
                gate.pass().await;
                key
            }
        });
        self.files.delete_stream(keys.boxed())
    }

    fn list(&self, prefix: Option<&Key>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.files.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Key>) -> Result<ListResult> {
        self.files.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Key, to: &Key, how: CopyOptions) -> Result<()> {
        self.gate.pass().await;
        self.files.copy_opts(from, to, how).await
    }
}
