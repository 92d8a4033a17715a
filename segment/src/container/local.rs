//! Segments on the local disk, mapped into memory.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::{ByteSource, SegmentFiles, ZipFiles, format10};
use crate::Result;

/// The files of the segment at `path`: a folder, a zip, a `druid.segment`, or a folder that holds
/// a zip or an `index` folder as in deep storage.
pub(crate) fn open_path(path: &Path, temp_folder: &Path) -> Result<Arc<dyn SegmentFiles>> {
    if path.is_dir() {
        let mut inside = ["index.zip", "index"]
            .into_iter()
            .map(|name| path.join(name));
        let is_segment =
            [super::format9::VERSION_FILE, format10::FILE].map(|name| path.join(name).exists());
        return match inside.find(|inner| inner.exists()) {
            Some(inner) if is_segment == [false; 2] => open_path(&inner, temp_folder),
            _ => Ok(Arc::new(Folder(path.to_owned()))),
        };
    }
    let bytes = map(&File::open(path)?)?;
    if bytes.first() == Some(&format10::VERSION) {
        return Ok(Arc::new(SingleFile(bytes)));
    }
    Ok(Arc::new(ZipFiles::new(Arc::new(bytes), temp_folder)?))
}

pub(super) struct Folder(pub(super) PathBuf);

impl SegmentFiles for Folder {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        match File::open(self.0.join(name)) {
            Ok(file) => Ok(Some(Arc::new(map(&file)?))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(io::Error::new(error.kind(), format!("`{name}`: {error}"))),
        }
    }
}

struct SingleFile(Bytes);

impl SegmentFiles for SingleFile {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        Ok((name == format10::FILE).then(|| Arc::new(self.0.clone()) as _))
    }
}

#[allow(unsafe_code)]
pub(super) fn map(file: &File) -> io::Result<Bytes> {
    // SAFETY: the map is only read. It is sound while nobody changes the file, and a segment's
    // files never change once written; Druid maps them on the same terms.
    Ok(Bytes::from_owner(unsafe { memmap2::Mmap::map(file)? }))
}
