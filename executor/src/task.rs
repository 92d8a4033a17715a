//! The input, output and storage of one run of an operator.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result as PlanResult;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use ovate_common::options::Options;
use ovate_common::{Error, ErrorKind, Result};
use ovate_datasource::descriptor::LoadSpec;
use ovate_formats::input::{self, InputBatches, InputSplit, ReadRequest};
use ovate_segment::Segment;
use ovate_storage::Storage;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc::Sender;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::codec::labelled;
use crate::failure::from_datafusion;
use crate::records;
use crate::worker::Worker;

/// The rows of one partition of an operator's child.
pub struct Input(SendableRecordBatchStream);

impl Input {
    pub(crate) fn new(stream: SendableRecordBatchStream) -> Self {
        Self(stream)
    }

    pub(crate) async fn next(&mut self) -> Result<Option<RecordBatch>> {
        self.0.try_next().await.map_err(from_datafusion)
    }

    /// The next rows, [labelled](crate::labelled) as they were planned.
    pub async fn next_as(&mut self, planned: &SchemaRef) -> Result<Option<RecordBatch>> {
        self.next()
            .await?
            .map(|rows| labelled(rows, planned))
            .transpose()
    }

    /// The work that [`records::distribute`] gave this partition.
    pub async fn work<T: DeserializeOwned>(mut self) -> Result<Vec<T>> {
        let mut work = Vec::new();
        while let Some(batch) = self.next().await? {
            work.extend(records::decode(&batch)?);
        }
        Ok(work)
    }
}

/// One attempt at one partition. It may be dropped at any await, and may run twice.
#[derive(Clone)]
pub struct Task {
    /// What all tasks of this process share.
    pub worker: Arc<Worker>,
    /// Deep storage, with the job's options.
    pub storage: Storage,
    output: Sender<PlanResult<RecordBatch>>,
    bytes_done: Arc<AtomicU64>,
    _running: TaskTrackerToken,
}

impl Task {
    pub(crate) fn new(
        worker: &Arc<Worker>,
        session: &str,
        options: &Options,
        output: Sender<PlanResult<RecordBatch>>,
        bytes_done: &Arc<AtomicU64>,
    ) -> Self {
        Self {
            worker: Arc::clone(worker),
            storage: worker.task_storage(session, options),
            output,
            bytes_done: Arc::clone(bytes_done),
            _running: worker.tasks.token(),
        }
    }

    /// The job's options, over those of this process.
    pub fn options(&self) -> &Options {
        self.storage.options()
    }

    pub(crate) async fn open_segment(&self, load_spec: &LoadSpec) -> Result<Segment> {
        if let Ok(location) = self.storage.location_of(load_spec) {
            self.worker.must_see(&location, &location)?;
        }
        self.storage.open_segment(load_spec).await
    }

    pub(crate) async fn open_split(
        &self,
        split: &InputSplit,
        request: &ReadRequest,
    ) -> Result<InputBatches> {
        let (location, storage) = (split.location(), &self.storage);
        self.worker.must_see(location, location)?;
        let open = || match split.table_work() {
            Some((reader, work)) => InputBatches::of_table(split, request, || {
                let reader = self.worker.plugins().split_readers.get(reader)?;
                reader.read(location, work, request, storage)
            }),
            None => input::read(split, request, storage),
        };
        self.worker.compute(open).await
    }

    /// Returns the next item of a blocking iterator, computed on one of the worker's threads.
    pub async fn pull<T, E: Into<Error>>(
        &self,
        items: &mut impl Iterator<Item = Result<T, E>>,
    ) -> Result<Option<T>> {
        let item = self.worker.compute(|| items.next()).await;
        item.transpose().map_err(Into::into)
    }

    /// Sends rows to the output.
    pub async fn emit(&self, rows: RecordBatch) -> Result<()> {
        let sent = self.output.send(Ok(rows)).await;
        sent.map_err(|_| Error::new(ErrorKind::OutputClosed, "the rows are no longer wanted"))
    }

    /// Sends a record to the output.
    pub async fn report<T: Serialize>(&self, record: T) -> Result<()> {
        self.emit(records::encode(&[record])?).await
    }

    /// Adds to the bytes that are reported as read.
    pub fn advance(&self, bytes: u64) {
        self.bytes_done.fetch_add(bytes, Ordering::Relaxed);
    }
}
