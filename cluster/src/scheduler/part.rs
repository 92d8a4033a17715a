//! One part of a plan's result, fetched whole from an executor's disk.

use std::fmt::Display;
use std::io::{BufReader, Seek};
use std::sync::Arc;

use ballista_core::client::BallistaClient;
use ballista_core::extension::{BallistaConfigGrpcEndpoint, EndpointOverrideFn};
use ballista_core::serde::protobuf::PartitionLocation;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use futures::TryStreamExt;
use ovate_common::{Error, Result};
use ovate_proto::connection::MAX_MESSAGE_BYTES;
use tempfile::SpooledTempFile;

/// Past this, a part waits in a temporary file.
const MEMORY_BYTES: usize = 8 << 20;

pub(super) struct Part(StreamReader<BufReader<SpooledTempFile>>);

impl Part {
    /// The error is transient if the executor did not give all of it.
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

        let spool = SpooledTempFile::new(MEMORY_BYTES);
        let mut writer = StreamWriter::try_new(spool, &batches.schema()).map_err(no_room)?;
        let mut rows = 0;
        while let Some(batch) = batches.try_next().await.map_err(|error| lost(&error))? {
            rows += batch.num_rows() as u64;
            writer.write(&batch).map_err(no_room)?;
        }
        // Ballista takes a file that is cut short for a whole one.
        if rows != rows_in(part) {
            return Err(lost(&format_args!("it ended after {rows} rows")));
        }
        let mut spool = writer.into_inner().map_err(no_room)?;
        spool.rewind()?;
        Ok(Self(StreamReader::try_new_buffered(spool, None)?))
    }
}

impl Iterator for Part {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map_err(Error::from))
    }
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

fn no_room(cause: impl Display) -> Error {
    Error::failed(format!(
        "the coordinator cannot hold a part of the result: {cause}; check its TMPDIR"
    ))
}
