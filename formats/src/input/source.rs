//! The bytes of one input file, local or remote, decompressed. Everything here blocks.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use bytes::{Buf, Bytes};
use flate2::read::MultiGzDecoder;
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::GetOptions;
use ovate_common::{Error, Result};
use ovate_datasource::spec::INLINE_DATA;
use ovate_storage::{Location, Storage, block_on, explain};
use serde::{Deserialize, Serialize};

use super::detect::Compression;

pub(super) type Reader = Box<dyn Read + Send>;

const HEAD_BYTES: u64 = 1024;
/// What a file of spooled standard input is called.
const STANDARD_INPUT: &str = "standard input";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Source {
    pub(super) location: Location,
    pub(super) name: String,
    /// As stored.
    pub(super) size: u64,
    compression: Option<Compression>,
}

impl Source {
    pub(super) fn new(location: Location, size: u64) -> Self {
        let name = match location.file_name() {
            name if name == STANDARD_INPUT || name.starts_with(INLINE_DATA) => name.to_owned(),
            _ => location.to_string(),
        };
        Self {
            location,
            name,
            size,
            compression: None,
        }
    }

    /// Notes how the file is compressed, and returns the first bytes of its content.
    pub(super) fn sniff(&mut self, storage: &Storage) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.open_range(0..HEAD_BYTES, storage)?
            .read_to_end(&mut head)?;
        self.compression = Compression::of(&head);
        if self.is_compressed() {
            head.clear();
            self.open(storage)?
                .take(HEAD_BYTES)
                .read_to_end(&mut head)?;
        }
        Ok(head)
    }

    pub(super) fn is_compressed(&self) -> bool {
        self.compression.is_some()
    }

    /// The whole content.
    pub(super) fn open(&self, storage: &Storage) -> Result<Reader> {
        let stored = self.open_range(0..self.size, storage)?;
        Ok(match self.compression {
            None => stored,
            Some(Compression::Gzip) => Box::new(Unpacking(MultiGzDecoder::new(stored))),
            Some(Compression::Zstd) => Box::new(Unpacking(zstd::Decoder::new(stored)?)),
        })
    }

    /// Stored bytes, up to the size that the file had when it was listed.
    pub(super) fn open_range(&self, range: Range<u64>, storage: &Storage) -> Result<Reader> {
        let range = range.start..range.end.min(self.size);
        if range.is_empty() {
            return Ok(Box::new(io::empty()));
        }
        if let Some(path) = self.location.as_path() {
            let mut file = File::open(path)?;
            file.seek(SeekFrom::Start(range.start))?;
            return Ok(Box::new(file.take(range.end - range.start)));
        }
        let (store, path) = storage.object(&self.location)?;
        // Not every web server serves ranges, so one is asked for only to start in the middle.
        let options = GetOptions::new().with_range((range.start > 0).then(|| range.clone()));
        let answer = block_on(async move { store.get_opts(&path, options).await });
        let download = Download {
            chunks: answer
                .map_err(|error| explain(error, &self.location))?
                .into_stream(),
            chunk: Bytes::new(),
            location: self.location.clone(),
        };
        Ok(Box::new(download.take(range.end - range.start)))
    }

    /// Several ranges of a remote file, fetched together.
    pub(super) fn fetch(&self, ranges: &[Range<u64>], storage: &Storage) -> Result<Vec<Bytes>> {
        let (store, path) = storage.object(&self.location)?;
        block_on(store.get_ranges(&path, ranges)).map_err(|error| explain(error, &self.location))
    }

    /// Whether [`fetch`](Self::fetch) is the way to read parts of the content.
    pub(super) fn is_fetched(&self) -> bool {
        self.location.as_path().is_none() && !self.is_compressed()
    }

    /// The content as a local file: the file itself if it can be, else a temporary copy.
    pub(super) fn seekable(&self, storage: &Storage) -> Result<File> {
        if let Some(path) = self.location.as_path().filter(|_| !self.is_compressed()) {
            return Ok(File::open(path)?);
        }
        let mut copy = tempfile::tempfile_in(storage.temp_directory()?)?;
        io::copy(&mut self.open(storage)?, &mut copy)?;
        copy.rewind()?;
        Ok(copy)
    }
}

struct Download {
    chunks: BoxStream<'static, object_store::Result<Bytes>>,
    chunk: Bytes,
    location: Location,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            let Some(chunk) = block_on(self.chunks.next()) else {
                return Ok(0);
            };
            self.chunk = chunk.map_err(|error| io::Error::other(explain(error, &self.location)))?;
        }
        (&mut self.chunk).reader().read(buffer)
    }
}

/// Words a decompressor's errors for the user.
struct Unpacking<R>(R);

impl<R: Read> Read for Unpacking<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            let is_ours = error.get_ref().is_some_and(|inner| inner.is::<Error>());
            if is_ours || error.raw_os_error().is_some() {
                return error;
            }
            io::Error::other(format!(
                "cannot decompress it ({error}); is the file cut short?"
            ))
        })
    }
}
