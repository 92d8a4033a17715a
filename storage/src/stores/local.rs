//! The local file system.

use std::path::{Path, PathBuf};

use object_store::local::LocalFileSystem;
use ovate_common::Result;
use ovate_common::options::Options;

use crate::{DeepStorage, LoadSpec, Location, SegmentConventions, Store, StoreSettings, keys};

pub(super) struct Local;

impl DeepStorage for Local {
    fn schemes(&self) -> &[&str] {
        &["file"]
    }

    fn connect(&self, _: &Location, _: &StoreSettings) -> Result<Store> {
        Ok(Store::new(LocalFileSystem::new()))
    }

    fn local_path(&self, location: &Location, _: &Options) -> Option<PathBuf> {
        location.as_path().map(Path::to_owned)
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for Local {
    fn load_spec_type(&self) -> &str {
        "local"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        let root = Location::parse(
            settings.options().require(&keys::LOCAL_STORAGE_DIRECTORY)?,
            Path::new(""),
        )?;
        match root.as_path() {
            Some(_) => Ok(root),
            None => Err(ovate_common::Error::usage(format!(
                "{root} is not a local folder; set `writer.deepStorageType` and that store's own options"
            ))),
        }
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        LoadSpec::new(self.load_spec_type()).with("path", location.to_string())
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Location::parse(load_spec.text("path")?, Path::new(""))
    }

    fn loads_unzipped(&self) -> bool {
        true
    }
}
