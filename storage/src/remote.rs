//! Remote files, read by range from a blocking thread.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, ObjectMeta, ObjectStore};
use ovate_common::{Error, Result};
use ovate_segment::{ByteSource, SegmentFiles};

use super::cache::{BLOCK_SIZE, DiskCache};
use super::{Location, Storage, block_on, explain};

/// The number of concurrent requests for small ranges, whose cost is latency rather than memory.
const SMALL_RANGES_AT_ONCE: usize = 16;

pub(super) struct RemoteFile {
    location: Location,
    store: Arc<dyn ObjectStore>,
    meta: ObjectMeta,
    part_size: u64,
    concurrency: usize,
    cache: Option<Arc<DiskCache>>,
}

impl RemoteFile {
    pub(super) async fn open(storage: &Storage, location: &Location) -> Result<Option<Self>> {
        let (store, _) = storage.object_async(location).await?;
        let (part_size, concurrency) = storage.transfer_limits();
        Ok(storage.metadata(location).await?.map(|meta| Self {
            location: location.clone(),
            store,
            meta,
            part_size: part_size as u64,
            concurrency,
            cache: storage.0.cache.clone(),
        }))
    }

    pub(super) async fn fetch(&self, range: Range<u64>) -> Result<Bytes> {
        if range.start > range.end || range.end > self.meta.size {
            return Err(Error::failed(format!(
                "bytes {range:?} lie outside its {}",
                self.meta.size
            ))
            .at(&self.location));
        }
        let step = if self.cache.is_some() {
            BLOCK_SIZE
        } else {
            self.part_size
        };
        let mut pieces = stream::iter(split_range(range.clone(), step))
            .map(|piece| self.fetch_piece(piece))
            .buffered(self.concurrency);
        let length = (range.end - range.start) as usize;
        let first = pieces.try_next().await?.unwrap_or_default();
        if first.len() == length {
            return Ok(first);
        }
        let mut joined = Vec::with_capacity(length);
        joined.extend_from_slice(&first);
        while let Some(piece) = pieces.try_next().await? {
            joined.extend_from_slice(&piece);
        }
        Ok(joined.into())
    }

    /// Fetches one piece of a range. With a cache, the piece lies in one block, which is fetched
    /// whole.
    async fn fetch_piece(&self, piece: Range<u64>) -> Result<Bytes> {
        let Some(cache) = &self.cache else {
            return self.request(piece).await;
        };
        let start = piece.start - piece.start % BLOCK_SIZE;
        let block = start..self.meta.size.min(start + BLOCK_SIZE);
        let ObjectMeta {
            e_tag,
            last_modified,
            size,
            ..
        } = &self.meta;
        let identity = format!("{} {e_tag:?} {last_modified} {size} {start}", self.location);
        let bytes = match cache.get(&identity, block.end - block.start).await {
            Some(bytes) => bytes,
            None => {
                let bytes = self.request(block).await?;
                cache.put(identity, bytes.clone()).await;
                bytes
            }
        };
        Ok(bytes.slice((piece.start - start) as usize..(piece.end - start) as usize))
    }

    async fn request(&self, range: Range<u64>) -> Result<Bytes> {
        let explain = |error| explain(error, &self.location);
        let options = GetOptions::new().with_range(Some(range.clone()));
        let reply = self
            .store
            .get_opts(&self.meta.location, options)
            .await
            .map_err(explain)?;
        if (&reply.meta.e_tag, reply.meta.size) != (&self.meta.e_tag, self.meta.size) {
            return Err(
                Error::failed("the file changed while it was being read").at(&self.location)
            );
        }
        let bytes = reply.bytes().await.map_err(explain)?;
        if bytes.len() as u64 != range.end - range.start {
            return Err(
                Error::transient(format!("bytes {range:?} came cut short")).at(&self.location)
            );
        }
        Ok(bytes)
    }
}

/// Splits a range at the multiples of `step`.
fn split_range(range: Range<u64>, step: u64) -> impl Iterator<Item = Range<u64>> {
    let steps = range.start / step..range.end.div_ceil(step);
    steps
        .map(move |index| {
            range.start.max(index * step)..range.end.min((index + 1).saturating_mul(step))
        })
        .filter(|piece| !piece.is_empty())
}

impl ByteSource for RemoteFile {
    fn len(&self) -> u64 {
        self.meta.size
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        block_on(self.fetch(range)).map_err(io::Error::other)
    }

    fn read_many(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let fetches = stream::iter(ranges.iter().cloned()).map(|range| self.fetch(range));
        // Concurrent ranges in one block of the cache would each fetch that block.
        let at_once = if self.cache.is_some() {
            1
        } else {
            SMALL_RANGES_AT_ONCE
        };
        block_on(fetches.buffered(at_once).try_collect()).map_err(io::Error::other)
    }
}

/// The folder of an unzipped segment.
pub(super) struct RemoteFolder {
    pub(super) storage: Storage,
    pub(super) location: Location,
}

impl SegmentFiles for RemoteFolder {
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>> {
        let file = block_on(RemoteFile::open(&self.storage, &self.location.join(name)));
        Ok(file
            .map_err(io::Error::other)?
            .map(|file| Arc::new(file) as _))
    }
}
