//! Opens the segment that a load spec points to.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use ovate_common::{Error, Result};
use ovate_segment::{ByteSource, Segment};

use super::failure::missing;
use super::layout::archive_stem;
use super::lz4_folder::{Lz4Folder, Unpacked};
use super::read_ahead::ReadAhead;
use super::remote::{RemoteFile, RemoteFolder};
use super::runtime::unblock;
use super::{Location, Storage, block_on};
use crate::{LoadSpec, keys};

/// The one file of a format 10 segment, which stands for its folder.
pub(super) const CONTAINER_FILE: &str = "druid.segment";

impl Storage {
    /// Opens the segment that a load spec points to, after applying `storage.prefixMap`.
    ///
    /// A local segment is memory-mapped. A remote one is fetched by range as it is read, so read it
    /// on a thread that may block.
    pub async fn open_segment(&self, load_spec: &LoadSpec) -> Result<Segment> {
        let location = self.mapped_location_of(load_spec)?;
        let storage = self.clone();
        unblock(move || storage.open_at(location)).await
    }

    /// Returns the zip or the folder that a load spec names, after applying `storage.prefixMap`.
    pub fn mapped_location_of(&self, load_spec: &LoadSpec) -> Result<Location> {
        self.apply_prefix_map(self.location_of(load_spec)?)
    }

    /// Returns the zip or the folder that a load spec names, ignoring `storage.prefixMap`.
    pub fn location_of(&self, load_spec: &LoadSpec) -> Result<Location> {
        self.0
            .storages
            .for_load_spec(load_spec.kind())?
            .locate(load_spec, self.settings()?)
    }

    /// Replaces the longest prefix of `location` that `storage.prefixMap` lists.
    fn apply_prefix_map(&self, location: Location) -> Result<Location> {
        let mut best: Option<(&str, Location)> = None;
        for (old, new) in self.prefix_map()? {
            if let Some(rest) = location.below(&old)
                && best
                    .as_ref()
                    .is_none_or(|(shortest, _)| rest.len() < shortest.len())
            {
                best = Some((rest, new));
            }
        }
        Ok(match best {
            Some(("", new)) => new,
            Some((rest, new)) => new.join(rest),
            None => location,
        })
    }

    fn prefix_map(&self) -> Result<Vec<(Location, Location)>> {
        let key = &keys::PREFIX_MAP;
        let options = &self.0.options;
        let pairs: Vec<(String, String)> =
            if options.get(key).is_some_and(|text| text.starts_with('{')) {
                options.map(key)?.into_iter().collect()
            } else {
                let split = |pair: &String| {
                    pair.split_once('=')
                        .map(|(old, new)| (old.to_owned(), new.to_owned()))
                };
                let pairs: Option<_> = options.value(key).iter().map(split).collect();
                pairs.ok_or_else(|| {
                    Error::usage(format!(
                        "option `{key}` must be pairs such as `s3://old/base=/mnt/copy`"
                    ))
                })?
            };
        let parse = |text: &str| Location::parse(text.trim(), Path::new(""));
        pairs
            .iter()
            .map(|(old, new)| Ok((parse(old)?, parse(new)?)))
            .collect()
    }

    fn open_at(&self, location: Location) -> Result<Segment> {
        self.check_allowed(&location)?;
        let name = location.file_name();
        let is_archive = archive_stem(name).is_some() && !location.is_folder();
        if is_archive && name.ends_with(".lz4") {
            let archive = self.open_archive(&location)?;
            let files = Lz4Folder::unpack(&*archive, &self.temp_directory()?);
            let files = files.map_err(|error| Error::from(error).at(&location))?;
            return named(Segment::from_files(Arc::new(files)), &location);
        }
        if let Some(path) = self.local_path(&location) {
            return match path.try_exists() {
                Ok(false) => Err(missing().at(&location)),
                _ => Ok(Segment::open_with_temp(&path, &self.temp_path())?),
            };
        }
        let folder = match name {
            CONTAINER_FILE => location.parent().unwrap_or(location),
            _ if is_archive
                || block_on(self.head(&location))?.is_some_and(|file| file.bytes > 0) =>
            {
                let zip = self.open_archive(&location)?;
                return named(
                    Segment::from_zip_with_temp(zip, &self.temp_path()),
                    &location,
                );
            }
            _ => location,
        };
        let files = RemoteFolder {
            storage: self.clone(),
            location: folder.clone(),
        };
        match Segment::from_files(Arc::new(files)) {
            Err(error)
                if error.io_error().is_none()
                    && block_on(self.list(&folder)).is_ok_and(|files| files.is_empty()) =>
            {
                Err(missing().at(&folder))
            }
            opened => named(opened, &folder),
        }
    }

    fn open_archive(&self, location: &Location) -> Result<Arc<dyn ByteSource>> {
        if let Some(path) = self.local_path(location) {
            let open = File::open(path).and_then(|file| {
                Ok(Unpacked {
                    length: file.metadata()?.len(),
                    file,
                })
            });
            return Ok(Arc::new(
                open.map_err(|error| Error::from(error).at(location))?,
            ));
        }
        let file =
            block_on(RemoteFile::open(self, location))?.ok_or_else(|| missing().at(location))?;
        let (_, concurrency) = self.transfer_limits();
        Ok(Arc::new(ReadAhead::new(file, concurrency)))
    }
}

/// Names the opened segment, or its error, after `location`. I/O errors already name their file.
fn named(opened: ovate_segment::Result<Segment>, location: &Location) -> Result<Segment> {
    match opened {
        Ok(segment) => Ok(segment.named(location.to_string())),
        Err(error) if error.io_error().is_some() => Err(error.into()),
        Err(error) => Err(Error::from(error).at(location)),
    }
}
