//! The trait that a kind of deep storage implements.

use std::sync::Arc;

use object_store::ObjectStore;
use object_store::list::PaginatedListStore;
use ovate_common::{Error, Registry, Result};

use super::{Location, PathLayout, StoreSettings, stores};
use crate::LoadSpec;

/// A plugin that reaches one kind of store.
///
/// The first two methods serve files: inputs, exports and listings. A store for which Druid
/// has a load spec also implements [`segments`](Self::segments).
pub trait DeepStorage: Send + Sync {
    /// The URL schemes that it serves, in lower case.
    fn schemes(&self) -> &[&str];

    /// Opens the bucket, container or file system that holds `location`.
    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store>;

    /// How Druid keeps segments there.
    fn segments(&self) -> Option<&dyn SegmentConventions> {
        None
    }
}

/// Druid's paths and load specs for one kind of store.
pub trait SegmentConventions: Send + Sync {
    /// The `type` of its load specs.
    fn load_spec_type(&self) -> &str;

    /// The folder that holds the datasources' folders.
    fn root(&self, settings: &StoreSettings) -> Result<Location>;

    /// The load spec of the zip or the folder at `location`.
    fn load_spec(&self, location: &Location, settings: &StoreSettings) -> LoadSpec;

    /// The zip or the folder that a load spec points to.
    fn locate(&self, load_spec: &LoadSpec, settings: &StoreSettings) -> Result<Location>;

    /// How segments are named below the root.
    fn layout(&self) -> PathLayout {
        PathLayout::Iso
    }

    /// Whether Druid loads unzipped segments from there.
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
    /// A store whose paths are the [keys](Location::key) of its locations.
    pub fn new(objects: impl ObjectStore) -> Self {
        Self {
            objects: Arc::new(objects),
            pages: None,
        }
    }

    /// The same, listed in pages of a chosen size.
    pub(super) fn paged(
        objects: impl ObjectStore + PaginatedListStore,
        page_size: Option<u64>,
    ) -> Self {
        let objects = Arc::new(objects);
        let pages = page_size.map(|size| {
            (
                objects.clone() as Arc<dyn PaginatedListStore>,
                size as usize,
            )
        });
        Self { objects, pages }
    }

    /// Whether it has only keys, and so no renames.
    pub(super) fn is_bucket(&self) -> bool {
        self.pages.is_some()
    }
}

/// The kinds of store that this process holds.
#[derive(Debug, Clone)]
pub struct DeepStorages(Registry<dyn DeepStorage>);

impl DeepStorages {
    /// Local files, S3 and its likes, Google, Azure, HDFS and HTTP.
    pub fn builtin() -> Self {
        let mut storages = Self(Registry::new("deep storage"));
        stores::register(&mut storages);
        storages
    }

    /// Adds a store, chosen for writing by `writer.deepStorageType=name`.
    pub fn register(&mut self, name: &str, storage: Arc<dyn DeepStorage>) {
        self.0.register(name, storage);
    }

    /// The registered names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name)
    }

    /// The URL schemes that are served.
    pub fn schemes(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .flat_map(|(_, storage)| storage.schemes().iter().copied())
    }

    /// The types of load spec that can be read.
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
        let mut storages = self.0.iter().map(|(_, storage)| storage.as_ref());
        storages.find(|storage| storage.schemes().contains(&location.scheme())).ok_or_else(|| {
            Error::usage(format!(
                "{location}: no deep storage serves `{}` URLs; use one of {}, or register one in a custom build",
                location.scheme(),
                self.schemes().collect::<Vec<_>>().join(", "),
            ))
        })
    }

    pub(super) fn for_load_spec(&self, kind: &str) -> Result<&dyn SegmentConventions> {
        self.conventions().find(|conventions| conventions.load_spec_type() == kind).ok_or_else(|| {
            Error::failed(format!(
                "no deep storage reads load specs of type `{kind}`; register one in a custom build"
            ))
        })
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
