//! Fetches an archive ahead of its reader, so that the transfer overlaps with inflating.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use ovate_common::Result;
use ovate_segment::ByteSource;
use tokio_util::task::AbortOnDropHandle;

use super::remote::RemoteFile;
use super::{block_on, runtime};

type Fetch = AbortOnDropHandle<Result<Bytes>>;

/// A remote file that prefetches: after two sequential reads, it starts the next few of that size.
pub(super) struct ReadAhead {
    file: Arc<RemoteFile>,
    depth: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    last_end: Option<u64>,
    started: VecDeque<(Range<u64>, Fetch)>,
}

impl ReadAhead {
    pub(super) fn new(file: RemoteFile, depth: usize) -> Self {
        Self {
            file: Arc::new(file),
            depth,
            state: Mutex::default(),
        }
    }

    fn start(&self, range: Range<u64>) -> Fetch {
        let file = self.file.clone();
        AbortOnDropHandle::new(runtime::handle().spawn(async move { file.fetch(range).await }))
    }

    /// Returns the fetch of `range`, reusing a prefetch if one matches, and starts further
    /// prefetches.
    fn advance_to(&self, range: Range<u64>) -> Fetch {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let fetch = match state.started.pop_front() {
            Some((expected, fetch)) if expected == range => fetch,
            _ => {
                state.started.clear();
                self.start(range.clone())
            }
        };
        if state.last_end.replace(range.end) == Some(range.start) {
            let mut next = state.started.back().map_or(range.end, |(last, _)| last.end);
            while state.started.len() + 1 < self.depth && next < self.len() {
                let ahead = next..self.len().min(next + (range.end - range.start));
                next = ahead.end;
                state.started.push_back((ahead.clone(), self.start(ahead)));
            }
        }
        fetch
    }
}

impl ByteSource for ReadAhead {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        block_on(self.advance_to(range))?.map_err(io::Error::other)
    }
}
