//! A file that appears whole, or not at all.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage, Upload, block_on, scratch};
use tempfile::NamedTempFile;
use tokio::sync::Mutex;

/// Output on its way to a path or URL. Dropping it without a [`commit`](Self::commit) leaves
/// whatever was there before.
pub struct OutputFile {
    location: Location,
    target: Target,
}

enum Target {
    Local {
        draft: NamedTempFile,
        path: PathBuf,
    },
    /// A device or a pipe, which a rename would replace.
    Special(File),
    Remote(SharedUpload),
}

/// Empty once the upload is finished.
#[derive(Clone)]
struct SharedUpload(Arc<Mutex<Option<Upload>>>);

impl OutputFile {
    /// Starts the file, and creates the folders that it needs. A local file is written as a hidden
    /// draft beside it, and the drafts of dead processes there are removed.
    pub fn create(location: &Location, storage: &Storage) -> Result<Self> {
        Self::start(location, storage, local_target)
    }

    /// Starts a new file whose name already marks it as a draft, so that it needs no other.
    pub(super) fn create_in_place(location: &Location, storage: &Storage) -> Result<Self> {
        Self::start(location, storage, |path| {
            let draft = scratch::file_named(path.parent().unwrap_or(path), location.file_name())?;
            let path = path.to_owned();
            Ok(Target::Local { draft, path })
        })
    }

    fn start(
        location: &Location,
        storage: &Storage,
        local: impl FnOnce(&Path) -> io::Result<Target>,
    ) -> Result<Self> {
        storage.check_allowed(location)?;
        let target = match location.as_path() {
            Some(path) => local(path).map_err(|error| Error::from(error).at(location))?,
            None => {
                let upload = block_on(storage.upload(location))?;
                Target::Remote(SharedUpload(Arc::new(Mutex::new(Some(upload)))))
            }
        };
        let location = location.clone();
        Ok(Self { location, target })
    }

    /// Where to write the bytes. It blocks, and does not buffer.
    pub fn sink(&mut self) -> Result<Box<dyn Write + Send>> {
        let file = match &self.target {
            Target::Local { draft, .. } => draft.as_file().try_clone()?,
            Target::Special(file) => file.try_clone()?,
            Target::Remote(upload) => return Ok(Box::new(upload.clone())),
        };
        let location = self.location.clone();
        Ok(Box::new(NamedFile { file, location }))
    }

    /// Makes the file appear, in place of any that is there.
    pub async fn commit(self) -> Result<()> {
        match self.target {
            Target::Local { draft, path } => {
                let rename = tokio::task::spawn_blocking(move || {
                    draft.as_file().sync_all()?;
                    draft.persist(path).map(drop).map_err(io::Error::from)
                });
                let renamed = rename.await.map_err(Error::failed_from)?;
                renamed.map_err(|error| Error::from(error).at(self.location))
            }
            Target::Special(_) => Ok(()),
            Target::Remote(SharedUpload(upload)) => match upload.lock().await.take() {
                Some(upload) => upload.finish().await,
                None => Ok(()),
            },
        }
    }
}

fn local_target(path: &Path) -> io::Result<Target> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|file| !file.is_file()) {
        return Ok(Target::Special(File::options().write(true).open(path)?));
    }
    // A link keeps pointing at the file.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let draft = scratch::file_in(path.parent().unwrap_or(&path))?;
    if let Some(replaced) = existing {
        draft.as_file().set_permissions(replaced.permissions())?;
    }
    Ok(Target::Local { draft, path })
}

/// Says which file a failure, such as a full disk, is about.
struct NamedFile {
    file: File,
    location: Location,
}

impl Write for NamedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let named =
            |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", self.location));
        self.file.write(bytes).map_err(named)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Write for SharedUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = block_on(async {
            match self.0.lock().await.as_mut() {
                Some(upload) => upload.write(Bytes::copy_from_slice(bytes)).await,
                None => Err(Error::failed("the file is already complete")),
            }
        });
        written.map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use ovate_common::options::Options;

    use super::*;

    #[tokio::test]
    async fn only_a_commit_replaces_the_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.csv");
        fs::write(&path, "old").unwrap();
        let draft = || {
            let location = Location::from_path(&path).unwrap();
            let storage = Storage::builtin(&Options::new());
            let mut file = OutputFile::create(&location, &storage).unwrap();
            file.sink().unwrap().write_all(b"new").unwrap();
            file
        };
        drop(draft());
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        draft().commit().await.unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
