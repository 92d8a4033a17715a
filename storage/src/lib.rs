//! Deep storage: files and segments, in any store that a plugin serves.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

pub mod access;
mod cache;
mod connections;
mod empty_names;
mod failure;
mod hadoop;
pub mod keys;
mod layout;
mod listing;
mod load_spec;
mod location;
mod lz4_folder;
mod open;
mod plugin;
mod pool;
mod push;
mod read_ahead;
mod remote;
pub mod scratch;
mod settings;
mod stores;
mod transport;
mod upload;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use futures::TryStreamExt;
use object_store::list::PaginatedListOptions;
use object_store::path::Path as ObjectPath;
use object_store::{ObjectMeta, ObjectStoreExt};
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
pub use ovate_common::runtime::block_on;
use ovate_common::{Error, ErrorKind, Result, runtime};

use self::cache::DiskCache;
use self::connections::Connections;
pub use self::failure::{explain, is_certificate_error};
pub use self::layout::{PathLayout, SegmentPlace, check_name};
pub use self::listing::{ListedSegment, Listing, StoredSegment};
pub use self::load_spec::LoadSpec;
pub use self::location::Location;
pub use self::plugin::{DeepStorage, DeepStorages, SegmentConventions, Store};
pub use self::pool::StoragePool;
pub use self::settings::StoreSettings;
pub use self::stores::{DynamoDb, Refusal};
pub use self::upload::{Upload, wait_for_aborts};
use crate::access::Places;

/// Access to every store, with one job's options. Secrets are resolved and stores are connected on
/// first use. Clones share them.
#[derive(Clone)]
pub struct Storage(Arc<Shared>);

struct Shared {
    storages: DeepStorages,
    options: Options,
    providers: ConfigProviders,
    settings: OnceLock<StoreSettings>,
    allowed: Result<Option<Places>>,
    connections: Connections,
    cache: Option<Arc<DiskCache>>,
}

/// A file in a store.
#[derive(Debug, Clone)]
pub struct StoredFile {
    /// The location of the file.
    pub location: Location,
    /// The size of the file.
    pub bytes: u64,
    /// When the file was last written.
    pub modified: SystemTime,
}

impl Storage {
    /// Creates access to the stores in `storages`, configured by `options`.
    pub fn new(storages: &DeepStorages, options: &Options, providers: &ConfigProviders) -> Self {
        Self(Arc::new(Shared {
            storages: storages.clone(),
            options: options.clone(),
            providers: providers.clone(),
            settings: OnceLock::new(),
            allowed: Places::of(options),
            connections: Connections::default(),
            cache: DiskCache::from_options(options).map(Arc::new),
        }))
    }

    /// Creates access to the built-in stores, with the built-in config providers.
    pub fn builtin(options: &Options) -> Self {
        Self::new(
            &DeepStorages::builtin(),
            options,
            &ConfigProviders::builtin(),
        )
    }

    /// Returns the options that configure this storage.
    pub fn options(&self) -> &Options {
        &self.0.options
    }

    /// Fails unless the operator's access list allows `location`. Code that opens a local path
    /// itself must call this first.
    pub fn check_allowed(&self, location: &Location) -> Result<()> {
        match &self.0.allowed {
            Ok(places) => places.as_ref().map_or(Ok(()), |it| it.check(location)),
            Err(error) => Err(error.clone()),
        }
    }

    /// Returns the path of `location` on this machine, if its plugin lets it be opened directly.
    pub fn local_path(&self, location: &Location) -> Option<PathBuf> {
        let plugin = self.0.storages.for_location(location).ok()?;
        plugin.local_path(location, &self.0.options)
    }

    /// Returns the file at `location`, or `None` if there is none.
    pub async fn head(&self, location: &Location) -> Result<Option<StoredFile>> {
        Ok(self.metadata(location).await?.map(|meta| StoredFile {
            location: location.clone(),
            ..stored_file(location, meta)
        }))
    }

    /// Lists every file below a folder, at any depth, in name order.
    pub async fn list(&self, folder: &Location) -> Result<Vec<StoredFile>> {
        let (store, prefix) = (self.store(folder).await?, object_path(folder)?);
        let objects = list_objects(&store, &prefix, "")
            .await
            .map_err(|error| explain(error, folder))?;
        let mut files: Vec<_> = objects
            .into_iter()
            .map(|meta| stored_file(folder, meta))
            .collect();
        files.sort_by(|a, b| a.location.cmp(&b.location));
        let real = files
            .iter()
            .filter(|file| !is_folder_marker(file, folder, &files));
        Ok(real.cloned().collect())
    }

    /// Every file with content whose key starts with the text of `prefix`, in name order.
    /// `logs/day=1` takes in `logs/day=10/a.json`.
    pub async fn list_prefix(&self, prefix: &Location) -> Result<Vec<StoredFile>> {
        let (folder, start) = match prefix.parent().filter(|_| !prefix.is_folder()) {
            Some(parent) => (parent, prefix.file_name()),
            None => (prefix.clone(), ""),
        };
        let (store, path) = (self.store(prefix).await?, object_path(&folder)?);
        let objects = list_objects(&store, &path, start).await;
        let objects = objects.map_err(|error| explain(error, prefix))?.into_iter();
        let mut files = Vec::from_iter(objects.map(|meta| stored_file(prefix, meta)));
        files.retain(|file| file.bytes > 0 && file.location.key().starts_with(prefix.key()));
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }

    /// Deletes a file, if it is there, and the folders of local deep storage that this empties.
    pub async fn delete_file(&self, location: &Location) -> Result<()> {
        let (store, path) = self.object_async(location).await?;
        match store.delete(&path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => return Err(explain(error, location)),
        }
        if let Some(file) = self.local_path(location)
            && let Ok(root) = self.segment_root()
            && let Some(root) = self.local_path(&root)
        {
            let remove_empty_folders = move || {
                let parents = file.ancestors().skip(1);
                let mut folders = parents.take_while(|it| it.starts_with(&root) && *it != root);
                // This stops at the first folder that still holds something.
                folders.try_for_each(std::fs::remove_dir).ok();
            };
            tokio::task::spawn_blocking(remove_empty_folders).await?;
        }
        Ok(())
    }

    /// Renames a file within one store, replacing any file that has the new name.
    pub async fn rename(&self, from: &Location, to: &Location) -> Result<()> {
        let store = self.store(from).await?;
        let (source, target) = (object_path(from)?, object_path(to)?);
        self.check_allowed(to)?;
        let explain = |error| explain(error, to);
        if !store.is_bucket() {
            return store
                .objects
                .rename(&source, &target)
                .await
                .map_err(explain);
        }
        // object_store's rename also copies and deletes, but fails if the delete is retried.
        match store.objects.copy(&source, &target).await.map_err(explain) {
            // S3 copies no object over 5 GiB.
            Err(error) if error.kind() != ErrorKind::Transient => {
                self.copy_by_download(from, to).await?
            }
            copied => copied?,
        }
        self.delete_file(from).await
    }

    /// Copies a file by downloading and uploading it.
    async fn copy_by_download(&self, from: &Location, to: &Location) -> Result<()> {
        let (store, path) = self.object_async(from).await?;
        let explain = |error| explain(error, from);
        let mut chunks = store.get(&path).await.map_err(explain)?.into_stream();
        let mut upload = self.upload(to).await?;
        while let Some(chunk) = chunks.try_next().await.map_err(explain)? {
            upload.write(chunk).await?;
        }
        upload.finish().await
    }

    /// Returns this process's [folder for temporary files](scratch), and creates it if need be.
    pub fn temp_directory(&self) -> Result<PathBuf> {
        let parent = self.temp_path();
        scratch::folder_in(&parent).map_err(|error| Error::from(error).at(parent.display()))
    }

    /// Returns the folder for temporary files without creating it, for reads on a read-only system.
    fn temp_path(&self) -> PathBuf {
        let given = self.0.options.value(&keys::TEMP_DIRECTORY);
        given.map_or_else(std::env::temp_dir, PathBuf::from)
    }

    async fn metadata(&self, location: &Location) -> Result<Option<ObjectMeta>> {
        let (store, path) = self.object_async(location).await?;
        if location.is_folder() {
            return Ok(None);
        }
        match store.head(&path).await {
            Ok(meta) => Ok(Some(meta)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(explain(error, location)),
        }
    }

    /// Returns the stores' settings. Building them may call a config provider, so it happens
    /// outside the cell's lock, and a failure is not remembered.
    fn settings(&self) -> Result<&StoreSettings> {
        if let Some(settings) = self.0.settings.get() {
            return Ok(settings);
        }
        let settings = StoreSettings::new(&self.0.options, &self.0.providers)?;
        Ok(self.0.settings.get_or_init(|| settings))
    }

    /// Returns the part size of a transfer in bytes, and the number of concurrent requests.
    fn transfer_limits(&self) -> (usize, usize) {
        let options = &self.0.options;
        (
            options.value(&keys::PART_SIZE).max(1) as usize,
            options.value(&keys::CONCURRENCY) as usize,
        )
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage").finish_non_exhaustive()
    }
}

/// Converts a location to an object path with `parse`. `From` would escape some characters, and so
/// name another key.
fn object_path(location: &Location) -> Result<ObjectPath> {
    let key = empty_names::filled_key(location);
    ObjectPath::parse(&key).ok().filter(|_| !key.starts_with('/')).ok_or_else(|| {
        Error::usage(format!("{location}: this store cannot reach a key with `//`, `.`, `..` or a control character"))
    })
}

/// Whether `file` is an empty object with which a console or Hadoop marks a folder. `files` must be
/// in name order.
fn is_folder_marker(file: &StoredFile, listed: &Location, files: &[StoredFile]) -> bool {
    let holds_files = || {
        let as_folder = file.location.join("");
        let next = files.get(files.partition_point(|other| other.location < as_folder));
        next.is_some_and(|next| next.location.below(&as_folder).is_some())
    };
    file.bytes == 0 && (file.location.below(listed) == Some("") || holds_files())
}

fn stored_file(in_store: &Location, meta: ObjectMeta) -> StoredFile {
    StoredFile {
        location: in_store.with_key(&empty_names::real_key(meta.location.as_ref())),
        bytes: meta.size,
        modified: meta.last_modified.into(),
    }
}

/// The objects below `folder`. A bucket gives only those whose path from there has this `start`.
async fn list_objects(
    store: &Store,
    folder: &ObjectPath,
    start: &str,
) -> object_store::Result<Vec<ObjectMeta>> {
    let Some((pages, page_size)) = &store.pages else {
        return store.objects.list(Some(folder)).try_collect().await;
    };
    let prefix = match folder.as_ref() {
        "" => Some(start.to_owned()).filter(|start| !start.is_empty()),
        folder => Some(format!("{folder}/{start}")),
    };
    let mut objects = Vec::new();
    let mut page_token = None;
    loop {
        let options = PaginatedListOptions {
            max_keys: Some(*page_size),
            page_token,
            ..Default::default()
        };
        let page = pages.list_paginated(prefix.as_deref(), options).await?;
        objects.extend(page.result.objects);
        page_token = page.page_token.filter(|token| !token.is_empty());
        if page_token.is_none() {
            return Ok(objects);
        }
    }
}
