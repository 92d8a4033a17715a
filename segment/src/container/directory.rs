//! Turns the name of an inner file into a range of one of the segment's own files.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::ByteSource;
use crate::codec::InnerFiles;
use crate::{Error, Result};

/// The inner files of a segment. Each lies wholly in one chunk.
pub(crate) struct Directory {
    chunks: Vec<Arc<dyn ByteSource>>,
    entries: HashMap<String, (usize, Range<u64>)>,
}

impl Directory {
    pub(super) fn new(chunks: Vec<Arc<dyn ByteSource>>) -> Self {
        Self {
            chunks,
            entries: HashMap::new(),
        }
    }

    pub(super) fn insert(&mut self, name: &str, chunk: usize, range: Range<u64>) -> Result<()> {
        let Range { start, end } = range;
        let len = self.chunks.get(chunk).map_or(0, |source| source.len());
        if chunk >= self.chunks.len() || start > end || end > len {
            return Err(Error::corrupt(format!(
                "`{name}` should lie at bytes {start} to {end} of a file that has {len}"
            )));
        }
        self.entries.insert(name.to_owned(), (chunk, range));
        Ok(())
    }

    pub(crate) fn size(&self, name: &str) -> Option<u64> {
        let (_, range) = self.entries.get(name)?;
        Some(range.end - range.start)
    }

    /// Up to `len` bytes from `offset` in an inner file; none if it is shorter or missing.
    pub(crate) fn part(&self, name: &str, offset: u64, len: u64) -> Result<Bytes> {
        let Some((chunk, range)) = self.entries.get(name) else {
            return Ok(Bytes::new());
        };
        let start = range.start.saturating_add(offset).min(range.end);
        let end = start.saturating_add(len).min(range.end);
        fetch(&*self.chunks[*chunk], start..end)
    }

    /// The name and size of each inner file.
    pub(crate) fn sizes(&self) -> impl Iterator<Item = (&str, u64)> {
        self.entries
            .iter()
            .map(|(name, (_, range))| (name.as_str(), range.end - range.start))
    }

    /// Up to `len` bytes from the start of each named file, with one request to each chunk.
    pub(super) fn heads(&self, names: &[&str], len: u64) -> Result<Vec<Bytes>> {
        let mut requests = vec![(Vec::new(), Vec::new()); self.chunks.len()];
        for (position, name) in names.iter().enumerate() {
            let entry = self
                .entries
                .get(*name)
                .filter(|(_, range)| !range.is_empty());
            let (chunk, range) = entry.ok_or_else(|| {
                Error::corrupt(format!("column `{name}` is listed, but not stored"))
            })?;
            let (positions, ranges) = &mut requests[*chunk];
            positions.push(position);
            ranges.push(range.start..range.end.min(range.start + len));
        }
        let mut heads = vec![Bytes::new(); names.len()];
        for (source, (positions, ranges)) in self.chunks.iter().zip(requests) {
            if !ranges.is_empty() {
                for (position, head) in positions.into_iter().zip(source.read_many(&ranges)?) {
                    heads[position] = head;
                }
            }
        }
        Ok(heads)
    }
}

impl InnerFiles for Directory {
    fn fetch(&self, name: &str) -> Result<Option<Bytes>> {
        let entry = self.entries.get(name);
        entry
            .map(|(chunk, range)| fetch(&*self.chunks[*chunk], range.clone()))
            .transpose()
    }
}

/// Reads `range`, and holds the source to its promise.
pub(super) fn fetch(source: &dyn ByteSource, range: Range<u64>) -> Result<Bytes> {
    let Range { start, end } = range;
    let len = source.len();
    if end > len {
        return Err(Error::corrupt(format!(
            "bytes {start} to {end} lie outside a file of {len}"
        )));
    }
    let bytes = if range.is_empty() {
        Bytes::new()
    } else {
        source.read(range)?
    };
    if bytes.len() as u64 != end - start {
        return Err(Error::corrupt(format!(
            "{} bytes came for the range {start} to {end}",
            bytes.len()
        )));
    }
    Ok(bytes)
}
