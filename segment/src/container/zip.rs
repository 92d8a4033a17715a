//! `index.zip`, which holds a segment's files with no folder around them.
//!
//! An entry is only ever looked up by a name that we know, and inflated into memory or an unnamed
//! file. No name in an archive becomes a path.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::{ByteSource, SegmentFiles, local};
use crate::{Error, Result, limits};

/// A larger entry is inflated to disk, where it does not count against the process's memory.
const IN_MEMORY_BYTES: u64 = 128 << 20;
/// Each request to a remote source is slow, so reads are large.
const WINDOW_BYTES: u64 = 8 << 20;
/// Columns are compressed already: higher levels take twice as long for a few percent.
const DEFLATE_LEVEL: i64 = 2;

pub(crate) struct ZipFiles {
    archive: ZipArchive<SourceReader>,
    temp_folder: PathBuf,
}

impl ZipFiles {
    pub(crate) fn new(source: Arc<dyn ByteSource>, temp_folder: &Path) -> Result<Self> {
        let reader = SourceReader {
            source,
            position: 0,
            window_start: 0,
            window: Bytes::new(),
        };
        match ZipArchive::new(reader) {
            Ok(archive) => Ok(Self {
                archive,
                temp_folder: temp_folder.to_owned(),
            }),
            Err(ZipError::Io(error)) if error.kind() != io::ErrorKind::UnexpectedEof => {
                Err(storage_error(error).into())
            }
            Err(error) => Err(Error::corrupt(format!(
                "this is not a segment or a whole zip file ({error})"
            ))),
        }
    }

    /// A zip that was made by hand often has the segment's folder around its files.
    fn find(&self, name: &str) -> Result<Option<usize>> {
        let in_folder = |entry: &[u8]| {
            entry
                .strip_suffix(name.as_bytes())
                .is_some_and(|folder| folder.ends_with(b"/"))
        };
        let mut matches = self
            .archive
            .file_names_raw()
            .enumerate()
            .filter(|(_, entry)| in_folder(entry));
        match (
            self.archive.index_for_name(name),
            matches.next(),
            matches.next(),
        ) {
            (None, Some(_), Some(_)) => Err(Error::invalid(
                "the zip holds several segments; unzip it first",
            )),
            (exact, found, _) => Ok(exact.or(found.map(|(index, _)| index))),
        }
    }

    fn inflate(&self, name: &str) -> Result<Option<Bytes>> {
        let Some(index) = self.find(name)? else {
            return Ok(None);
        };
        let failed = |error: io::Error| match error.downcast::<StorageError>() {
            Ok(storage) => storage.0.into(),
            Err(error) if error.raw_os_error().is_some() => error.into(),
            Err(error) => Error::corrupt(format!("`{name}` cannot be unzipped ({error})")),
        };
        let mut archive = self.archive.clone();
        let entry = archive.by_index(index).map_err(|error| match error {
            ZipError::Io(error) => failed(error),
            other => failed(io::Error::other(other)),
        })?;
        let size = entry.size();
        limits::check(
            "the unzipped size of a file",
            size as usize,
            limits::UNZIPPED_BYTES as usize,
        )?;

        // One byte more, so that the reader reaches the end and checks the CRC.
        let mut entry = entry.take(size + 1);
        let bytes = if size <= IN_MEMORY_BYTES {
            let mut bytes = Vec::with_capacity(size as usize + 1);
            entry.read_to_end(&mut bytes).map_err(failed)?;
            bytes.into()
        } else {
            let folder = &self.temp_folder;
            let file = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
            let file = file.map_err(|error| Error::from(error).at(folder.display()))?;
            let mut file = io::BufWriter::with_capacity(1 << 20, file);
            io::copy(&mut entry, &mut file).map_err(failed)?;
            local::map(&file.into_inner().map_err(io::IntoInnerError::into_error)?)?
        };
        if bytes.len() as u64 != size {
            return Err(Error::corrupt(format!(
                "`{name}` does not unzip to its stated {size} bytes"
            )));
        }
        Ok(Some(bytes))
    }
}

impl SegmentFiles for ZipFiles {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        let bytes = self.inflate(name).map_err(io::Error::other)?;
        Ok(bytes.map(|bytes| Arc::new(bytes) as _))
    }
}

/// Marks a failure of the source, which the zip reader would pass on just like a damaged entry.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct StorageError(io::Error);

fn storage_error(error: io::Error) -> io::Error {
    error
        .downcast::<StorageError>()
        .map_or_else(|error| error, |storage| storage.0)
}

#[derive(Clone)]
struct SourceReader {
    source: Arc<dyn ByteSource>,
    position: u64,
    window_start: u64,
    window: Bytes,
}

impl Read for SourceReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.source.len();
        if self.position >= len {
            return Ok(0);
        }
        if !(self.window_start..self.window_start + self.window.len() as u64)
            .contains(&self.position)
        {
            let start = self.position - self.position % WINDOW_BYTES;
            let window = self.source.read(start..len.min(start + WINDOW_BYTES));
            self.window = window.map_err(|error| io::Error::other(StorageError(error)))?;
            self.window_start = start;
        }
        let mut ahead = self
            .window
            .get((self.position - self.window_start) as usize..)
            .unwrap_or_default();
        let read = ahead.read(out)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for SourceReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.source.len().checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.position)
    }
}

/// Zips the files of a segment's folder into an `index.zip` that Druid can pull.
pub fn zip_folder(folder: &Path, to: impl Write + Seek) -> Result<()> {
    let mut entries = std::fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let mut zip = ZipWriter::new(io::BufWriter::with_capacity(1 << 20, to));
    for entry in entries {
        let file = File::open(entry.path())?;
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Deflated)
            .compression_level(Some(DEFLATE_LEVEL))
            .large_file(file.metadata()?.len() > limits::INNER_FILE_BYTES as u64);
        zip.start_file(entry.file_name().to_string_lossy(), options)
            .map_err(io::Error::from)?;
        zip.write_all(&local::map(&file)?)?;
    }
    Ok(zip.finish().map_err(io::Error::from)?.flush()?)
}
