//! One part of a plan's result, fetched whole from an executor's disk.

use std::fmt::Display;
use std::io::{BufReader, Seek};
use std::sync::Arc;

use ballista_core::client::BallistaClient;
use ballista_core::extension::{BallistaConfigGrpcEndpoint, EndpointOverrideFn};
use ballista_core::serde::protobuf::PartitionLocation;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use futures::{Stream, TryStreamExt, stream};
use ovate_common::{Error, Result};
use ovate_proto::connection::MAX_MESSAGE_BYTES;
use tempfile::SpooledTempFile;
use tokio::task::spawn_blocking;

/// A part larger than this is spooled to a temporary file.
const MEMORY_BYTES: usize = 8 << 20;

/// A spooled part. It is written and read on blocking threads, since it may be on disk.
pub(super) struct Part(StreamReader<BufReader<SpooledTempFile>>);

impl Part {
    /// Fetches the whole part. The error is transient if the executor did not send all of it.
    pub(super) async fn fetch(
        part: &PartitionLocation,
        dialler: &EndpointOverrideFn,
    ) -> Result<Self> {
        let (Some(executor), Some(id)) = (&part.executor_meta, part.partition_id.clone()) else {
            return Err(Error::failed(
                "the scheduler did not say where a result lies",
            ));
        };
        let lost = |cause: &dyn Display| {
            Error::transient(format!(
                "part of the result was lost with the executor at {}:{} ({cause})",
                executor.host, executor.port
            ))
        };
        let opened = async {
            let mut client = connect(&executor.host, executor.port as u16, dialler).await?;
            // As raw blocks, which the executor need not decode.
            client
                .fetch_partition(&executor.id, &id.into(), part.file_id, part.layout(), false)
                .await
        };
        let mut batches = opened.await.map_err(|error| lost(&error))?;

        let (spool, schema) = (SpooledTempFile::new(MEMORY_BYTES), batches.schema());
        let mut writer = spooling(move || StreamWriter::try_new(spool, &schema)).await?;
        let mut rows = 0;
        while let Some(batch) = batches.try_next().await.map_err(|error| lost(&error))? {
            rows += batch.num_rows() as u64;
            writer = spooling(move || writer.write(&batch).map(|()| writer)).await?;
        }
        // Ballista takes a file that is cut short for a whole one.
        if rows != rows_in(part) {
            return Err(lost(&format_args!("it ended after {rows} rows")));
        }
        let reader = spooling(move || {
            let mut spool = writer.into_inner()?;
            spool.rewind()?;
            StreamReader::try_new_buffered(spool, None)
        });
        reader.await.map(Self)
    }

    /// Reads the part back.
    pub(super) fn batches(self) -> impl Stream<Item = Result<RecordBatch>> {
        stream::try_unfold(self.0, |mut reader| {
            spooling(move || Ok(reader.next().transpose()?.map(|batch| (batch, reader))))
        })
    }
}

/// Runs one operation on the spool, on a blocking thread.
async fn spooling<T: Send + 'static>(
    operation: impl FnOnce() -> Result<T, ArrowError> + Send + 'static,
) -> Result<T> {
    let outcome = spawn_blocking(operation)
        .await
        .map_err(Error::failed_from)?;
    outcome.map_err(|cause| {
        Error::failed(format!(
            "the coordinator cannot hold a part of the result: {cause}; check its TMPDIR"
        ))
    })
}

fn rows_in(part: &PartitionLocation) -> u64 {
    let stats = part.partition_stats.as_ref();
    stats.map_or(0, |stats| stats.num_rows as u64)
}

async fn connect(
    host: &str,
    port: u16,
    dialler: &EndpointOverrideFn,
) -> ballista_core::error::Result<BallistaClient> {
    // The dialler sets the scheme and the windows.
    let dialler = Arc::new(BallistaConfigGrpcEndpoint::new(Arc::clone(dialler)));
    let (tls, attempts, pause_millis, window) = (false, 1, 0, 0);
    BallistaClient::try_new(
        host,
        port,
        MAX_MESSAGE_BYTES,
        tls,
        Some(dialler),
        attempts,
        pause_millis,
        window,
        window,
    )
    .await
}
