//! Uploads that appear whole or not at all.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use object_store::path::Path as ObjectPath;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, PutPayload, PutPayloadMut};
use ovate_common::{Error, Result};
use tokio::task::JoinSet;
use tokio_util::task::TaskTracker;

use super::failure::to_object_store;
use super::{Location, Storage, block_on, explain, runtime};

const ABORT_TIMEOUT: Duration = Duration::from_secs(10);

/// The aborts of dropped uploads that are still running.
static ABORTS: LazyLock<TaskTracker> = LazyLock::new(|| {
    let aborts = TaskTracker::new();
    // Lets `wait` return whenever the tracker is empty; tasks can still be added.
    aborts.close();
    aborts
});

/// Blocks until every dropped [`Upload`] has been aborted, which takes at most ten seconds.
///
/// Call this before the process exits: stores bill for the parts of unfinished uploads.
pub fn wait_for_aborts() {
    if !ABORTS.is_empty() {
        block_on(ABORTS.wait());
    }
}

/// An upload of one file. If it is dropped unfinished, it is aborted in the background.
///
/// It holds at most `storage.concurrency` parts in flight, and buffers one more.
pub struct Upload {
    location: Location,
    store: Arc<dyn ObjectStore>,
    path: ObjectPath,
    part_size: usize,
    concurrency: usize,
    buffer: PutPayloadMut,
    /// The multipart upload, which the first full part starts. A smaller file takes one request.
    multipart: Option<Box<dyn MultipartUpload>>,
    in_flight: JoinSet<object_store::Result<()>>,
    /// The first failure. A part is then missing, so the upload must never be completed.
    failure: Option<Error>,
}

impl Storage {
    /// Starts to write the file at `location`, replacing any that is there.
    pub async fn upload(&self, location: &Location) -> Result<Upload> {
        let (store, path) = self.object_async(location).await?;
        let (part_size, concurrency) = self.transfer_limits();
        Ok(Upload {
            location: location.clone(),
            store,
            path,
            part_size,
            concurrency,
            buffer: PutPayloadMut::new(),
            multipart: None,
            in_flight: JoinSet::new(),
            failure: None,
        })
    }
}

impl Upload {
    /// Appends bytes. Waits while too many parts are in flight.
    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        if self.failure.is_none() {
            self.failure = self
                .append(bytes)
                .await
                .err()
                .map(|error| explain(error, &self.location));
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Completes the upload, which makes the file visible.
    pub async fn finish(mut self) -> Result<()> {
        match self.failure.take() {
            Some(failure) => Err(failure),
            None => self
                .complete()
                .await
                .map_err(|error| explain(error, &self.location)),
        }
    }

    async fn append(&mut self, mut bytes: Bytes) -> object_store::Result<()> {
        while !bytes.is_empty() {
            let room = self.part_size - self.buffer.content_length();
            self.buffer.push(bytes.split_to(room.min(bytes.len())));
            if self.buffer.content_length() == self.part_size {
                self.send_part().await?;
            }
        }
        Ok(())
    }

    async fn complete(&mut self) -> object_store::Result<()> {
        if self.multipart.is_some() && !self.buffer.is_empty() {
            self.send_part().await?;
        }
        self.wait_for_parts(0).await?;
        let whole = self.take_part();
        match &mut self.multipart {
            Some(multipart) => multipart.complete().await?,
            None => self.store.put(&self.path, whole).await?,
        };
        self.multipart = None;
        Ok(())
    }

    async fn send_part(&mut self) -> object_store::Result<()> {
        self.wait_for_parts(self.concurrency - 1).await?;
        let part = self.take_part();
        let multipart = match &mut self.multipart {
            Some(multipart) => multipart,
            None => self
                .multipart
                .insert(self.store.put_multipart(&self.path).await?),
        };
        self.in_flight
            .spawn_on(multipart.put_part(part), runtime::handle());
        Ok(())
    }

    fn take_part(&mut self) -> PutPayload {
        std::mem::take(&mut self.buffer).freeze()
    }

    async fn wait_for_parts(&mut self, at_most: usize) -> object_store::Result<()> {
        while self.in_flight.len() > at_most
            && let Some(sent) = self.in_flight.join_next().await
        {
            sent.map_err(|error| to_object_store(Error::from(error)))??;
        }
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let Some(mut multipart) = self.multipart.take() else {
            return;
        };
        let mut in_flight = std::mem::take(&mut self.in_flight);
        let location = self.location.clone();
        let abort = async move {
            let aborted = tokio::time::timeout(ABORT_TIMEOUT, async {
                in_flight.shutdown().await;
                multipart.abort().await
            });
            if !matches!(aborted.await, Ok(Ok(()))) {
                tracing::warn!("{location}: the unfinished upload could not be aborted");
            }
        };
        ABORTS.spawn_on(abort, runtime::handle());
    }
}
