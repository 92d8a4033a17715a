//! Uploads that appear whole or not at all.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use object_store::path::Path as ObjectPath;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, PutPayload, PutPayloadMut};
use ovate_common::{Error, Result};
use tokio::task::JoinSet;

use super::failure::carry;
use super::{Location, Storage, block_on, explain, runtime};

const ABORT_TIMEOUT: Duration = Duration::from_secs(10);

/// A file on its way into a store. Dropped unfinished, it leaves nothing there.
///
/// It holds at most `storage.concurrency` parts in flight, and one that is filling.
pub struct Upload {
    location: Location,
    store: Arc<dyn ObjectStore>,
    path: ObjectPath,
    part_size: usize,
    concurrency: usize,
    filling: PutPayloadMut,
    /// Started by the first full part. A smaller file is one request.
    multipart: Option<Box<dyn MultipartUpload>>,
    in_flight: JoinSet<object_store::Result<()>>,
    /// A part is lost, so the rest must never be made into a file.
    failure: Option<Error>,
}

impl Storage {
    /// Starts to write the file at `location`, in place of any that is there.
    pub async fn upload(&self, location: &Location) -> Result<Upload> {
        let (store, path) = self.object(location)?;
        let (part_size, concurrency) = self.transfer_limits();
        Ok(Upload {
            location: location.clone(),
            store,
            path,
            part_size,
            concurrency,
            filling: PutPayloadMut::new(),
            multipart: None,
            in_flight: JoinSet::new(),
            failure: None,
        })
    }
}

impl Upload {
    /// Adds bytes. It waits while too many parts are in flight.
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

    /// Makes the file appear.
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
            let room = self.part_size - self.filling.content_length();
            self.filling.push(bytes.split_to(room.min(bytes.len())));
            if self.filling.content_length() == self.part_size {
                self.send_part().await?;
            }
        }
        Ok(())
    }

    async fn complete(&mut self) -> object_store::Result<()> {
        if self.multipart.is_some() && !self.filling.is_empty() {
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
        std::mem::take(&mut self.filling).freeze()
    }

    async fn wait_for_parts(&mut self, at_most: usize) -> object_store::Result<()> {
        while self.in_flight.len() > at_most
            && let Some(sent) = self.in_flight.join_next().await
        {
            sent.map_err(|error| carry(Error::failed(error)))??;
        }
        Ok(())
    }
}

impl Drop for Upload {
    /// Waits for the abort: a failing process is about to exit, and stores bill for loose parts.
    fn drop(&mut self) {
        let Some(mut multipart) = self.multipart.take() else {
            return;
        };
        let abort = async {
            self.in_flight.shutdown().await;
            tokio::time::timeout(ABORT_TIMEOUT, multipart.abort()).await
        };
        if !matches!(block_on(abort), Ok(Ok(()))) {
            tracing::warn!(
                "{}: the unfinished upload could not be aborted",
                self.location
            );
        }
    }
}
