//! Streams a plan's result from the executors' disks, a part at a time and in order.

use std::fmt::Display;
use std::sync::Arc;

use ballista_core::client::BallistaClient;
use ballista_core::extension::BallistaConfigGrpcEndpoint;
use ballista_core::serde::protobuf::PartitionLocation;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use ovate_common::{Error, Result};
use ovate_executor::to_datafusion;
use ovate_proto::connection::{MAX_MESSAGE_BYTES, PING_INTERVAL, PING_TIMEOUT};

use super::plan::RunningPlan;

/// The most that an executor may send ahead of the reader.
const WINDOW_BYTES: u32 = 16 << 20;

/// The rows of `parts`. They stay on the executors for as long as the stream holds `plan`.
pub(super) fn stream(
    schema: SchemaRef,
    mut parts: Vec<PartitionLocation>,
    plan: RunningPlan,
) -> SendableRecordBatchStream {
    parts.retain(|part| rows_in(part) != Some(0));
    parts.sort_by_key(|part| part.partition_id.as_ref().map(|id| id.partition_id));
    let rows = stream::iter(parts)
        .then(fetch)
        .try_flatten()
        .map_err(move |error| {
            let _held = &plan;
            to_datafusion(error)
        });
    Box::pin(RecordBatchStreamAdapter::new(schema, rows))
}

fn rows_in(part: &PartitionLocation) -> Option<u64> {
    u64::try_from(part.partition_stats.as_ref()?.num_rows).ok()
}

async fn fetch(part: PartitionLocation) -> Result<impl Stream<Item = Result<RecordBatch>>> {
    let (layout, expected) = (part.layout(), rows_in(&part));
    let (Some(executor), Some(id)) = (part.executor_meta, part.partition_id) else {
        return Err(Error::failed(
            "the scheduler did not say where a result lies",
        ));
    };
    let address = format!("{}:{}", executor.host, executor.port);
    let opened = async {
        let mut client = connect(&executor.host, executor.port as u16).await?;
        // As raw blocks, which the executor need not decode.
        client
            .fetch_partition(&executor.id, &id.into(), part.file_id, layout, false)
            .await
    };
    let batches = opened.await.map_err(|error| lost(&address, error))?;

    let state = (batches, 0, address);
    Ok(stream::try_unfold(
        state,
        move |(mut batches, rows, address)| async move {
            match batches
                .try_next()
                .await
                .map_err(|error| lost(&address, error))?
            {
                Some(batch) => {
                    let rows = rows + batch.num_rows() as u64;
                    Ok(Some((batch, (batches, rows, address))))
                }
                // Ballista takes a file that is cut short for a whole one.
                None if expected.is_some_and(|expected| expected != rows) => {
                    Err(lost(&address, format_args!("it ended after {rows} rows")))
                }
                None => Ok(None),
            }
        },
    ))
}

async fn connect(host: &str, port: u16) -> ballista_core::error::Result<BallistaClient> {
    let with_deadlines = BallistaConfigGrpcEndpoint::new(Arc::new(|endpoint| {
        Ok(endpoint
            .connect_timeout(PING_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT))
    }));
    let (tls, attempts, pause_millis) = (false, 3, 250);
    BallistaClient::try_new(
        host,
        port,
        MAX_MESSAGE_BYTES,
        tls,
        Some(Arc::new(with_deadlines)),
        attempts,
        pause_millis,
        WINDOW_BYTES,
        WINDOW_BYTES,
    )
    .await
}

fn lost(executor: &str, cause: impl Display) -> Error {
    Error::failed(format!(
        "cannot fetch the result from the executor at {executor}: {cause}; check that it is up \
         and that this port is open, and run the job again"
    ))
}
