//! Deep storage: files and segments, in any store that a plugin serves.
//!
//! This crate is internal to Ovate and changes without notice. Use `ovate`,
//! `ovate-client` or `ovate-segment`.

pub mod access;
mod cache;
mod empty_names;
mod failure;
mod hadoop;
mod layout;
mod listing;
mod load_spec;
mod location;
mod lz4_folder;
mod open;
mod plugin;
mod push;
mod read_ahead;
mod remote;
mod runtime;
mod settings;
mod stores;
mod transport;
mod upload;

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::SystemTime;

use futures::TryStreamExt;
use object_store::list::PaginatedListOptions;
use object_store::path::Path as ObjectPath;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, ErrorKind, Result};

use self::cache::DiskCache;
pub use self::failure::explain;
pub use self::layout::{PathLayout, SegmentPlace, check_name};
pub use self::listing::{ListedSegment, Listing, StoredSegment};
pub use self::load_spec::LoadSpec;
pub use self::location::Location;
pub use self::plugin::{DeepStorage, DeepStorages, SegmentConventions, Store};
pub use self::runtime::block_on;
pub use self::settings::StoreSettings;
pub use self::stores::{DynamoDb, Refusal};
pub use self::upload::Upload;
use crate::access::Places;

/// One job's way into every store. Nothing is resolved or opened until it is needed.
#[derive(Clone)]
pub struct Storage(Arc<Shared>);

struct Shared {
    storages: DeepStorages,
    options: Options,
    providers: ConfigProviders,
    settings: OnceLock<Result<StoreSettings>>,
    allowed: Result<Option<Places>>,
    /// By the root of each open store.
    stores: Mutex<HashMap<Location, Store>>,
    cache: Option<Arc<DiskCache>>,
}

/// A file in a store.
#[derive(Debug, Clone)]
pub struct StoredFile {
    /// Where it is.
    pub location: Location,
    /// Its size.
    pub bytes: u64,
    /// When it was written.
    pub modified: SystemTime,
}

impl Storage {
    /// The stores of `storages`, as `options` configure them.
    pub fn new(storages: &DeepStorages, options: &Options, providers: &ConfigProviders) -> Self {
        Self(Arc::new(Shared {
            storages: storages.clone(),
            options: options.clone(),
            providers: providers.clone(),
            settings: OnceLock::new(),
            allowed: Places::of(options),
            stores: Mutex::default(),
            cache: DiskCache::from_options(options).map(Arc::new),
        }))
    }

    /// The built-in stores, with the built-in config providers.
    pub fn builtin(options: &Options) -> Self {
        Self::new(
            &DeepStorages::builtin(),
            options,
            &ConfigProviders::builtin(),
        )
    }

    /// The options that it was made with.
    pub fn options(&self) -> &Options {
        &self.0.options
    }

    /// Fails if the operator keeps this job from `location`. Code that opens a local path itself
    /// must ask first.
    pub fn check_allowed(&self, location: &Location) -> Result<()> {
        match &self.0.allowed {
            Ok(places) => places.as_ref().map_or(Ok(()), |it| it.check(location)),
            Err(error) => Err(error.clone()),
        }
    }

    /// The store that holds `location`, and its path there. Word its failures with [`explain`].
    pub fn object(&self, location: &Location) -> Result<(Arc<dyn ObjectStore>, ObjectPath)> {
        Ok((self.store(location)?.objects, object_path(location)?))
    }

    /// The file at `location`, or `None` if there is none.
    pub async fn head(&self, location: &Location) -> Result<Option<StoredFile>> {
        Ok(self.metadata(location).await?.map(|meta| StoredFile {
            location: location.clone(),
            ..stored_file(location, meta)
        }))
    }

    /// Every file below a folder, at any depth, in name order.
    pub async fn list(&self, folder: &Location) -> Result<Vec<StoredFile>> {
        let (store, prefix) = (self.store(folder)?, object_path(folder)?);
        let objects = list_objects(&store, &prefix)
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

    /// Deletes a file, if it is there, and the folders of local deep storage that this empties.
    pub async fn delete_file(&self, location: &Location) -> Result<()> {
        let (store, path) = self.object(location)?;
        match store.delete(&path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => return Err(explain(error, location)),
        }
        if let (Some(file), Ok(root)) = (location.as_path(), self.segment_root())
            && let Some(root) = root.as_path()
        {
            let mut folders = file
                .ancestors()
                .skip(1)
                .take_while(|folder| folder.starts_with(root) && *folder != root);
            // This stops at the first folder that still holds something.
            folders.try_for_each(std::fs::remove_dir).ok();
        }
        Ok(())
    }

    /// Renames a file within one store, in place of any that has the new name.
    pub async fn rename(&self, from: &Location, to: &Location) -> Result<()> {
        let (store, source, target) = (self.store(from)?, object_path(from)?, object_path(to)?);
        self.check_allowed(to)?;
        let explain = |error| explain(error, to);
        if !store.is_bucket() {
            return store
                .objects
                .rename(&source, &target)
                .await
                .map_err(explain);
        }
        // A bucket's own rename is the same, but fails if its delete had to be sent twice.
        match store.objects.copy(&source, &target).await.map_err(explain) {
            // S3 copies no object over 5 GiB.
            Err(error) if error.kind() != ErrorKind::Transient => self.relay(from, to).await?,
            copied => copied?,
        }
        self.delete_file(from).await
    }

    /// Copies a file through this process.
    async fn relay(&self, from: &Location, to: &Location) -> Result<()> {
        let (store, path) = self.object(from)?;
        let explain = |error| explain(error, from);
        let mut chunks = store.get(&path).await.map_err(explain)?.into_stream();
        let mut upload = self.upload(to).await?;
        while let Some(chunk) = chunks.try_next().await.map_err(explain)? {
            upload.write(chunk).await?;
        }
        upload.finish().await
    }

    /// Where temporary files go. The folder exists.
    pub fn temp_directory(&self) -> Result<PathBuf> {
        let folder = self.temp_path();
        std::fs::create_dir_all(&folder)
            .map_err(|error| Error::from(error).at(folder.display()))?;
        Ok(folder)
    }

    /// The same, without making it: most reads need none, and may run where nothing can be written.
    fn temp_path(&self) -> PathBuf {
        let given = self.0.options.get("storage.tempDirectory");
        given.map_or_else(std::env::temp_dir, PathBuf::from)
    }

    async fn metadata(&self, location: &Location) -> Result<Option<ObjectMeta>> {
        let (store, path) = self.object(location)?;
        if location.is_folder() {
            return Ok(None);
        }
        match store.head(&path).await {
            Ok(meta) => Ok(Some(meta)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(explain(error, location)),
        }
    }

    fn settings(&self) -> Result<&StoreSettings> {
        let Shared {
            settings,
            options,
            providers,
            ..
        } = &*self.0;
        settings
            .get_or_init(|| StoreSettings::new(options, providers))
            .as_ref()
            .map_err(Error::clone)
    }

    fn store(&self, location: &Location) -> Result<Store> {
        self.check_allowed(location)?;
        let root = location.with_key("");
        let mut stores = self.0.stores.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(store) = stores.get(&root) {
            return Ok(store.clone());
        }
        let storage = self.0.storages.for_location(location)?;
        let store = storage
            .connect(location, self.settings()?)
            .map_err(|error| error.at(location))?;
        stores.insert(root, store.clone());
        Ok(store)
    }

    /// The bytes in one request of a transfer, and how many requests run at once.
    fn transfer_limits(&self) -> (usize, usize) {
        let number = |key| self.0.options.number(key).unwrap_or_default().max(1) as usize;
        (number("storage.partSize"), number("storage.concurrency"))
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage").finish_non_exhaustive()
    }
}

/// `parse` keeps every character, where `From` would escape some and so name another key.
fn object_path(location: &Location) -> Result<ObjectPath> {
    let key = empty_names::filled_key(location);
    ObjectPath::parse(&key).ok().filter(|_| !key.starts_with('/')).ok_or_else(|| {
        Error::usage(format!("{location}: this store cannot reach a key with `//`, `.`, `..` or a control character"))
    })
}

/// Consoles and Hadoop mark a folder with an empty object. `files` is in name order.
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

async fn list_objects(store: &Store, folder: &ObjectPath) -> object_store::Result<Vec<ObjectMeta>> {
    let Some((pages, page_size)) = &store.pages else {
        return store.objects.list(Some(folder)).try_collect().await;
    };
    let prefix = (!folder.as_ref().is_empty()).then(|| format!("{folder}/"));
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
