//! Where a segment's bytes come from.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

/// A file that can be read by range. Calls may block.
pub trait ByteSource: Send + Sync {
    /// The size in bytes.
    fn len(&self) -> u64;

    /// Whether the file has no bytes.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Exactly the bytes of `range`, which lies inside the file and is not empty.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;

    /// Several ranges, such as the first bytes of every column. A remote source should fetch them
    /// side by side.
    fn read_many(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        ranges
            .iter()
            .map(|range| self.read(range.clone()))
            .collect()
    }
}

/// The files of one unzipped segment.
pub trait SegmentFiles: Send + Sync {
    /// The file of this name, such as `meta.smoosh`, or `None` if there is none.
    fn open(&self, name: &str) -> io::Result<Option<Arc<dyn ByteSource>>>;
}

impl ByteSource for Bytes {
    fn len(&self) -> u64 {
        Bytes::len(self) as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > ByteSource::len(self) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}
