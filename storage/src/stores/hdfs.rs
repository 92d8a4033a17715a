//! HDFS. Druid's `hdfs` load spec holds a URL, which may also be that of any other store.

use std::path::Path;

use ovate_common::{Error, Result};

use crate::{
    DeepStorage, LoadSpec, Location, PathLayout, SegmentConventions, Store, StoreSettings, hadoop,
    keys,
};

const DEFAULT_FILE_SYSTEM: &str = keys::hdfs::DEFAULT_FS.name();

pub(super) struct Hdfs;

impl DeepStorage for Hdfs {
    fn schemes(&self) -> &[&str] {
        &["hdfs", "viewfs"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        client::connect(location, settings)
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for Hdfs {
    fn load_spec_type(&self) -> &str {
        "hdfs"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        let options = settings.options();
        // The connector's `storageDirectory` serves whichever store is written to.
        let directory = options
            .require(&keys::hdfs::STORAGE_DIRECTORY)
            .or_else(|error| options.get(&keys::LOCAL_STORAGE_DIRECTORY).ok_or(error))?;
        qualify(directory, settings)
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        let scheme = if location.as_path().is_some() {
            "file:"
        } else {
            ""
        };
        LoadSpec::new(self.load_spec_type()).with("path", format!("{scheme}{location}"))
    }

    fn locate(&self, load_spec: &LoadSpec, settings: &StoreSettings) -> Result<Location> {
        qualify(load_spec.text("path")?, settings)
    }

    fn layout(&self) -> PathLayout {
        PathLayout::BasicFlat
    }
}

/// Resolves a path or URL. One without a host lies on the default file system.
fn qualify(path: &str, settings: &StoreSettings) -> Result<Location> {
    if !path.contains(":/") {
        return Ok(default_file_system(settings)?.join(path));
    }
    let location = Location::parse(path, Path::new(""))?;
    Ok(match (location.scheme(), location.authority()) {
        ("hdfs", "") => default_file_system(settings)?.join(location.key()),
        // Hadoop reads two slashes as one.
        _ => location.with_key(&location.key().replace("//", "/")),
    })
}

fn default_file_system(settings: &StoreSettings) -> Result<Location> {
    let mut url = settings
        .options()
        .get(DEFAULT_FILE_SYSTEM)
        .map(str::to_owned);
    if url.is_none() && settings.discovers() {
        url = hadoop::core_site()?
            .into_iter()
            .find_map(|(key, value)| (key == DEFAULT_FILE_SYSTEM).then_some(value));
    }
    match url.filter(|url| url.contains(":/")) {
        Some(url) => Ok(Location::parse(&url, Path::new(""))?.with_key("")),
        None => Err(Error::usage(format!(
            "an HDFS path without a NameNode needs `{DEFAULT_FILE_SYSTEM}`, as in `hdfs://namenode:8020`"
        ))),
    }
}

#[cfg(feature = "hdfs")]
mod client {
    use std::collections::BTreeMap;

    use hdfs_native_object_store::HdfsObjectStoreBuilder;
    use ovate_common::runtime;

    use super::*;

    pub(super) fn connect(location: &Location, settings: &StoreSettings) -> Result<Store> {
        let root = match (location.scheme(), location.authority()) {
            ("hdfs", "") => default_file_system(settings)?,
            _ => location.clone(),
        };
        HdfsObjectStoreBuilder::new()
            .with_url(format!("{}://{}", root.scheme(), root.authority()))
            .with_config(client_configuration(settings))
            .with_io_runtime(runtime::handle().clone())
            .build()
            .map(Store::new)
            .map_err(|error| Error::usage(format!("{error}; give the NameNode's port, or its name service in `hdfs.hadoopConf` or $HADOOP_CONF_DIR")))
    }

    fn client_configuration(settings: &StoreSettings) -> BTreeMap<String, String> {
        let is_for_client = |key: &str| {
            let families = [keys::hdfs::DFS, keys::hdfs::HADOOP, keys::hdfs::VIEWFS];
            key == DEFAULT_FILE_SYSTEM || families.iter().any(|family| family.matches(key))
        };
        let given = settings
            .options()
            .pairs()
            .filter(|(key, _)| is_for_client(key));
        let mut configuration = settings.hadoop().clone();
        configuration.extend(given.map(|(key, value)| (key.to_owned(), value.to_owned())));
        configuration
    }
}

#[cfg(not(feature = "hdfs"))]
mod client {
    use super::*;

    pub(super) fn connect(_: &Location, _: &StoreSettings) -> Result<Store> {
        Err(Error::usage(
            "this build has no HDFS client; build Ovate with the cargo feature `hdfs`, which is on \
             by default",
        ))
    }
}
