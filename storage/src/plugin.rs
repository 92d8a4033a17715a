//! The trait that a kind of deep storage implements.

use std::path::PathBuf;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::list::PaginatedListStore;
use ovate_common::options::Options;
use ovate_common::{Error, Registry, Result, same_name};

use super::{Location, PathLayout, StoreSettings, stores};
use crate::LoadSpec;

/// A plugin that reaches one kind of store.
///
/// The first two methods serve files: inputs, exports and listings. A store for which Druid
/// has a load spec also implements [`segments`](Self::segments).
pub trait DeepStorage: Send + Sync {
    /// Returns the URL schemes of this store. No two plugins may claim the same scheme.
    fn schemes(&self) -> &[&str];

    /// Opens the bucket, container or file system that holds `location`.
    ///
    /// This runs on a thread that may block. The store is reused for later locations with the same
    /// scheme and authority.
    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store>;

    /// Returns the path of `location` on this machine, if its files may be used without the
    /// [`Store`].
    ///
    /// Segments at such a path are memory-mapped, and written by a rename. Defaults to `None`.
    fn local_path(&self, _location: &Location, _options: &Options) -> Option<PathBuf> {
        None
    }

    /// Returns Druid's paths and load specs for this store, if Druid can keep segments in it.
    fn segments(&self) -> Option<&dyn SegmentConventions> {
        None
    }
}

/// Druid's paths and load specs for one kind of store.
pub trait SegmentConventions: Send + Sync {
    /// Returns the `type` of this store's load specs. No two plugins may claim the same type.
    fn load_spec_type(&self) -> &str;

    /// Returns the folder that holds the datasources' folders.
    fn root(&self, settings: &StoreSettings) -> Result<Location>;

    /// Returns the load spec of the zip or the folder at `location`.
    fn load_spec(&self, location: &Location, settings: &StoreSettings) -> LoadSpec;

    /// Returns the zip or the folder that a load spec points to.
    fn locate(&self, load_spec: &LoadSpec, settings: &StoreSettings) -> Result<Location>;

    /// Returns how segments are named below the root. Defaults to [`PathLayout::Iso`].
    fn layout(&self) -> PathLayout {
        PathLayout::Iso
    }

    /// Whether Druid loads unzipped segments from this store. Defaults to false.
    fn loads_unzipped(&self) -> bool {
        false
    }
}

/// An open bucket, container or file system.
#[derive(Clone)]
pub struct Store {
    pub(super) objects: Arc<dyn ObjectStore>,
    pub(super) pages: Option<(Arc<dyn PaginatedListStore>, usize)>,
}

impl Store {
    /// Creates a store whose paths are the [keys](Location::key) of its locations.
    pub fn new(objects: impl ObjectStore) -> Self {
        Self {
            objects: Arc::new(objects),
            pages: None,
        }
    }

    /// Creates a store that is listed in pages of `page_size` keys.
    pub(super) fn paged(objects: impl ObjectStore + PaginatedListStore, page_size: u64) -> Self {
        let objects = Arc::new(objects);
        let pages: Arc<dyn PaginatedListStore> = objects.clone();
        let pages = Some((pages, page_size as usize));
        Self { objects, pages }
    }

    /// Whether this is an object store, which has no folders and no renames.
    pub(super) fn is_bucket(&self) -> bool {
        self.pages.is_some()
    }
}

/// The kinds of store that this process holds.
#[derive(Debug, Clone)]
pub struct DeepStorages(Registry<dyn DeepStorage>);

impl DeepStorages {
    /// Returns the built-in stores: local files, S3 and compatible stores, Google, Azure, HDFS and
    /// HTTP.
    pub fn builtin() -> Self {
        let mut storages = Self(Registry::new("deep storage"));
        stores::register(&mut storages);
        storages
    }

    /// Adds a store, chosen for writing by `writer.deepStorageType=name`.
    pub fn register(&mut self, name: &str, storage: Arc<dyn DeepStorage>) {
        self.0.register(name, storage);
    }

    /// Fails if two plugins claim the same URL scheme or load spec type.
    pub fn check_claims(&self) -> Result<()> {
        for scheme in self.schemes() {
            self.find_by_scheme(scheme)?;
        }
        for kind in self.load_spec_types() {
            self.find_by_load_spec_type(kind)?;
        }
        Ok(())
    }

    /// Returns the registered names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.names()
    }

    /// Returns every plugin's URL schemes.
    pub fn schemes(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .flat_map(|(_, storage)| storage.schemes().iter().copied())
    }

    /// Returns every plugin's load spec type.
    pub fn load_spec_types(&self) -> impl Iterator<Item = &str> {
        self.conventions().map(SegmentConventions::load_spec_type)
    }

    pub(super) fn for_writing(&self, name: &str) -> Result<&dyn SegmentConventions> {
        self.0.get(name)?.segments().ok_or_else(|| {
            Error::usage(format!(
                "Druid has no deep storage of type `{name}`; use `s3` with that store's endpoint, \
                 or `hdfs` with its URL as `hdfs.storageDirectory`"
            ))
        })
    }

    pub(super) fn for_location(&self, location: &Location) -> Result<&dyn DeepStorage> {
        self.find_by_scheme(location.scheme())?.ok_or_else(|| {
            Error::usage(format!(
                "{location}: no deep storage serves `{}` URLs; use one of {}, or register one in a custom build",
                location.scheme(),
                self.schemes().collect::<Vec<_>>().join(", "),
            ))
        })
    }

    pub(super) fn for_load_spec(&self, kind: &str) -> Result<&dyn SegmentConventions> {
        let storage = self.find_by_load_spec_type(kind)?;
        storage.and_then(|it| it.segments()).ok_or_else(|| {
            Error::failed(format!(
                "no deep storage reads load specs of type `{kind}`; register one in a custom build"
            ))
        })
    }

    fn find_by_scheme(&self, scheme: &str) -> Result<Option<&dyn DeepStorage>> {
        self.sole_claimant("URL scheme", scheme, |storage| {
            storage.schemes().iter().any(|it| same_name(it, scheme))
        })
    }

    fn find_by_load_spec_type(&self, kind: &str) -> Result<Option<&dyn DeepStorage>> {
        self.sole_claimant("load spec type", kind, |storage| {
            let conventions = storage.segments();
            conventions.is_some_and(|it| same_name(it.load_spec_type(), kind))
        })
    }

    /// Returns the plugin for which `claims` holds, and fails if there are two.
    fn sole_claimant(
        &self,
        what: &str,
        claim: &str,
        claims: impl Fn(&dyn DeepStorage) -> bool,
    ) -> Result<Option<&dyn DeepStorage>> {
        let mut claimants = self.0.iter().filter(|&(_, it)| claims(it.as_ref()));
        match (claimants.next(), claimants.next()) {
            (None, _) => Ok(None),
            (Some((_, storage)), None) => Ok(Some(storage.as_ref())),
            (Some((first, _)), Some((second, _))) => Err(Error::failed(format!(
                "the deep storages `{first}` and `{second}` both claim the {what} `{claim}`; to \
                 replace one, register the other under its name"
            ))),
        }
    }

    fn conventions(&self) -> impl Iterator<Item = &dyn SegmentConventions> {
        self.0.iter().filter_map(|(_, storage)| storage.segments())
    }
}

impl Default for DeepStorages {
    fn default() -> Self {
        Self::builtin()
    }
}
