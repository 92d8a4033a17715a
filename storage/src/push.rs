//! Puts built segments into deep storage, and takes them out again.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek};
use std::path::{Path, PathBuf};

use ovate_common::{Error, Result};
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use super::layout::archive_stem;
use super::listing::is_marker;
use super::runtime::unblock;
use super::{Location, SegmentConventions, SegmentPlace, Storage, StoredFile, block_on};
use crate::{LoadSpec, keys};

/// The folder for segments that are being built. Druid uses the same name, so its tools skip it.
pub(super) const STAGING_FOLDER: &str = "intermediate_pushes";

/// The prefix that distinguishes Ovate's staging folders from Druid's.
const STAGING_PREFIX: &str = "ovate-";

impl Storage {
    /// Returns the folder that holds the datasources' folders, in the store that is written to.
    pub fn segment_root(&self) -> Result<Location> {
        self.destination()?.root(self.settings()?)
    }

    /// Refuses a write that could not be stored, or that Druid could not load from there.
    pub fn check_destination(&self, zip: bool) -> Result<()> {
        self.0.storages.for_location(&self.segment_root()?)?;
        let destination = self.destination()?;
        if zip || destination.loads_unzipped() {
            return Ok(());
        }
        let kind = destination.load_spec_type();
        Err(Error::usage(format!(
            "Druid loads only zipped segments from `{kind}` storage; set `writer.zip=true`"
        )))
    }

    /// Creates a folder to build segments in, which is deleted when dropped.
    ///
    /// For local storage it is on the same file system, so that a push is a rename.
    pub fn staging_folder(&self) -> Result<TempDir> {
        self.staging_folder_of("")
    }

    /// Creates a staging folder with `owner` in its name, so that `clean` can tell which write left
    /// it.
    pub fn staging_folder_of(&self, owner: &str) -> Result<TempDir> {
        let parent = match self.local_path(&self.segment_root()?) {
            Some(root) => root.join(STAGING_FOLDER),
            None => self.temp_directory()?,
        };
        fs::create_dir_all(&parent)
            .and_then(|()| {
                tempfile::Builder::new()
                    .prefix(&format!("{STAGING_PREFIX}{owner}"))
                    .tempdir_in(&parent)
            })
            .map_err(|error| Error::from(error).at(parent.display()))
    }

    /// Lists the files in the staging folders of deep storage.
    pub async fn staging_files(&self) -> Result<Vec<StoredFile>> {
        self.list(&self.segment_root()?.join(STAGING_FOLDER)).await
    }

    /// Stores the segment in `folder` durably, and removes the folder.
    ///
    /// The caller's `place.attempt` must be new, so that nothing is ever overwritten.
    pub async fn push(&self, folder: &Path, place: &SegmentPlace, zip: bool) -> Result<LoadSpec> {
        self.check_destination(zip)?;
        let (destination, root) = (self.destination()?, self.segment_root()?);
        let location = place.location(&root, destination.layout(), zip)?;
        let load_spec = destination.load_spec(&location, self.settings()?);
        let (storage, folder) = (self.clone(), folder.to_owned());
        // A blocking thread outlives a cancelled caller, and must not go on uploading.
        let cancel = CancellationToken::new();
        let _cancel_on_drop = cancel.clone().drop_guard();
        unblock(move || {
            match (storage.local_path(&location), storage.local_path(&root)) {
                (Some(target), Some(root)) => storage
                    .push_local(&folder, &target, &root, zip)
                    .map_err(|error| error.at(&location))?,
                _ if zip => storage.upload_zip(&folder, &location, &cancel)?,
                _ => storage.upload_files(&folder, &location, &cancel)?,
            }
            Ok(ignore_missing(fs::remove_dir_all(folder))?)
        })
        .await?;
        Ok(load_spec)
    }

    /// Deletes a segment's files. The caller has made sure that no catalog row needs them.
    pub async fn delete(&self, load_spec: &LoadSpec) -> Result<()> {
        let location = self.location_of(load_spec)?;
        if archive_stem(location.file_name()).is_some() {
            self.delete_file(&location).await?;
        } else {
            // Only its own files: another attempt at this partition may lie in a folder below.
            let mut files = self.list(&location).await?;
            files.retain(|file| {
                file.location
                    .below(&location)
                    .is_some_and(|name| !name.contains('/'))
            });
            files.sort_by_key(|file| !is_marker(file.location.file_name()));
            for file in files {
                self.delete_file(&file.location).await?;
            }
        }
        Ok(())
    }

    fn destination(&self) -> Result<&dyn SegmentConventions> {
        self.0
            .storages
            .for_writing(self.0.options.require(&keys::DEEP_STORAGE_TYPE)?)
    }

    fn push_local(&self, folder: &Path, target: &Path, root: &Path, zip: bool) -> Result<()> {
        if zip {
            let staging = self.staging_folder()?;
            let archive = staging.path().join("index.zip");
            write_zip(folder, File::create_new(&archive)?)?.sync_all()?;
            return Ok(move_into_place(&archive, target, root)?);
        }
        match sync_folder(folder).and_then(|()| move_into_place(folder, target, root)) {
            Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
                let staging = self.staging_folder()?;
                for file in files_in(folder)? {
                    fs::copy(folder.join(&file), staging.path().join(&file))?;
                }
                sync_folder(staging.path())?;
                Ok(move_into_place(staging.path(), target, root)?)
            }
            moved => Ok(moved?),
        }
    }

    fn upload_zip(
        &self,
        folder: &Path,
        location: &Location,
        cancel: &CancellationToken,
    ) -> Result<()> {
        let temp_directory = self.temp_directory()?;
        let zip = || write_zip(folder, tempfile::tempfile_in(&temp_directory)?);
        let mut archive = zip().map_err(|error| error.at(temp_directory.display()))?;
        archive.rewind()?;
        self.upload_file(archive, location, cancel)
    }

    /// Uploads an unzipped segment. Its format marker goes last, so a listing can detect a partial
    /// upload.
    fn upload_files(
        &self,
        folder: &Path,
        location: &Location,
        cancel: &CancellationToken,
    ) -> Result<()> {
        let mut names = files_in(folder)?;
        names.sort_by_key(|name| is_marker(&name.to_string_lossy()));
        let mut uploaded = Vec::new();
        let outcome = names.iter().try_for_each(|name| {
            let target = location.join(&name.to_string_lossy());
            self.upload_file(File::open(folder.join(name))?, &target, cancel)?;
            uploaded.push(target);
            Ok(())
        });
        if outcome.is_err() {
            // If the store is down, what is left waits for `ovate clean`.
            uploaded
                .iter()
                .try_for_each(|file| block_on(self.delete_file(file)))
                .ok();
        }
        outcome
    }

    fn upload_file(
        &self,
        mut file: File,
        location: &Location,
        cancel: &CancellationToken,
    ) -> Result<()> {
        let (part_size, _) = self.transfer_limits();
        let mut upload = block_on(self.upload(location))?;
        while !cancel.is_cancelled() {
            let mut part = Vec::new();
            if (&mut file).take(part_size as u64).read_to_end(&mut part)? == 0 {
                return block_on(upload.finish());
            }
            block_on(upload.write(part.into()))?;
        }
        Err(Error::cancelled("the upload was cancelled"))
    }
}

fn write_zip(folder: &Path, file: File) -> Result<File> {
    let mut output = BufWriter::new(file);
    ovate_segment::zip_folder(folder, &mut output)?;
    Ok(output
        .into_inner()
        .map_err(io::IntoInnerError::into_error)?)
}

fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name().into()))
        .collect()
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    for name in files_in(folder)? {
        File::open(folder.join(name))?.sync_all()?;
    }
    File::open(folder)?.sync_all()
}

/// Renames, then syncs the folders above: a catalog row must not outlive its file in a crash.
fn move_into_place(source: &Path, target: &Path, root: &Path) -> io::Result<()> {
    if target.try_exists()? {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    fs::create_dir_all(target.parent().unwrap_or(root))?;
    fs::rename(source, target)?;
    let mut folders = target
        .ancestors()
        .skip(1)
        .take_while(|folder| folder.starts_with(root));
    folders.try_for_each(|folder| File::open(folder)?.sync_all())
}

fn ignore_missing(removed: io::Result<()>) -> io::Result<()> {
    removed.or_else(|error| {
        if error.kind() == io::ErrorKind::NotFound {
            Ok(())
        } else {
            Err(error)
        }
    })
}
