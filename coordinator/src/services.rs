//! What all the steps of a process share.

use std::path::PathBuf;
use std::sync::Arc;

use ovate_common::Result;
use ovate_common::options::Options;
use ovate_datasource::catalog::CatalogPools;
use ovate_storage::{Storage, access, keys};

use crate::backend::Backend;
use crate::plugins::CoordinatorPlugins;

/// The warehouse's folder for the rows that writes left out.
pub(crate) const BAD_ROWS: &str = "bad-rows";

/// The warehouse's folder for a spec's inline rows, when jobs may not use `TMPDIR`.
pub(crate) const INLINE_ROWS: &str = "inline-rows";

/// The plugins, options, backend and connection pools of a process.
pub(crate) struct Services {
    pub(crate) plugins: Arc<CoordinatorPlugins>,
    pub(crate) options: Options,
    pub(crate) warehouse: PathBuf,
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) catalog_pools: CatalogPools,
}

impl Services {
    /// A step's options over this process's own, if the operator allows them.
    pub(crate) fn options_for(&self, given: &Options) -> Result<Options> {
        let mut options = self.options.clone().overlay(given);
        if !options.has_any(&ovate_datasource::keys::metadata::SECTION)
            && options.get(&keys::LOCAL_STORAGE_DIRECTORY).is_none()
        {
            let segments = self.warehouse.join("segments");
            options.set(&keys::LOCAL_STORAGE_DIRECTORY, segments.to_string_lossy())?;
        }
        if access::is_restricted(&self.options) {
            access::check_options(given, &self.options)?;
            // No option that a job may give moves deep storage, unless the operator has said so.
            let storage = Storage::new(&self.plugins.storages, &options, &self.plugins.providers);
            let kept_here = [BAD_ROWS, INLINE_ROWS].map(|name| self.warehouse.join(name));
            let kept_here = kept_here.iter().map(|it| it.to_string_lossy().into_owned());
            let deep_storage = storage.segment_root().ok().map(|root| root.to_string());
            access::allow_places(&mut options, kept_here.chain(deep_storage))?;
        }
        Ok(options)
    }
}
