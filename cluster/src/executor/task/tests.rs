use std::fs;
use std::net::Ipv4Addr;

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::error::BallistaError;
use ballista_core::execution_plans::ShuffleWriterExec;
use ballista_core::serde::protobuf::FailedTask;
use ballista_core::serde::scheduler::{ExecutorMetadata, PartitionId, PartitionLocation};
use ballista_executor::flight_service::BallistaFlightService;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::future;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use super::*;
use crate::ballista::for_cluster;

/// An operator that never ends, and tells when it starts and when it is dropped.
#[derive(Debug)]
struct Endless {
    schema: SchemaRef,
    started: CancellationToken,
    dropped: CancellationToken,
}

impl PartitionStream for Endless {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (started, guard) = (self.started.clone(), self.dropped.clone().drop_guard());
        let never = stream::once(async move {
            let _guard = guard;
            started.cancel();
            future::pending().await
        });
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            never,
        ))
    }
}

/// Cancels a running task as Ballista does.
async fn operator_stops_with_its_task(engine: impl ExecutionEngine) -> Result<bool> {
    let schema = Arc::new(Schema::empty());
    let operator = Arc::new(Endless {
        schema: Arc::clone(&schema),
        started: CancellationToken::new(),
        dropped: CancellationToken::new(),
    });
    let leaf = StreamingTableExec::try_new(schema, vec![operator.clone()], None, [], true, None)?;
    let writer = ShuffleWriterExec::try_new("p".into(), 1, Arc::new(leaf), String::new())?;
    let (folder, config) = (tempfile::tempdir()?, for_cluster(SessionConfig::new()));
    let folder = &folder.path().to_string_lossy();
    let task = engine.create_query_stage_exec(
        "p".into(),
        1,
        0,
        vec![0],
        Arc::new(writer),
        folder,
        &config,
    )?;

    let running = task.execute_query_stage(0, Arc::default());
    assert!(
        operator
            .started
            .run_until_cancelled(running)
            .await
            .is_none()
    );
    // On this runtime's one thread, whatever can run does so at each yield.
    for _ in 0..100 {
        tokio::task::yield_now().await;
    }
    Ok(operator.dropped.is_cancelled())
}

#[tokio::test]
async fn ballistas_tasks_outlive_their_cancellation_and_ours_do_not() -> Result<()> {
    assert!(!operator_stops_with_its_task(DefaultExecutionEngine::new()).await?);
    assert!(
        operator_stops_with_its_task(TaskRunner {
            address: "here".into()
        })
        .await?
    );
    Ok(())
}

/// Runs a task whose input comes from an executor that answers, and then sends nothing.
async fn failure_of_a_broken_fetch(engine: impl ExecutionEngine) -> Result<FailedTask> {
    let (ours, theirs) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let [ours, theirs] = [&ours, &theirs].map(|it| it.path().to_string_lossy().into_owned());
    let incoming = TcpIncoming::bind((Ipv4Addr::LOCALHOST, 0).into())?;
    let location = PartitionLocation {
        map_partition_id: 0,
        partition_id: PartitionId {
            job_id: "p".into(),
            stage_id: 1,
            partition_id: 0,
        },
        executor_meta: ExecutorMetadata {
            id: "other".into(),
            host: Ipv4Addr::LOCALHOST.to_string(),
            port: incoming.local_addr()?.port(),
            grpc_port: 0,
            specification: Default::default(),
            os_info: Default::default(),
        },
        partition_stats: Default::default(),
        file_id: None,
        is_sort_shuffle: false,
    };
    let file = location.path(&theirs)?;
    fs::create_dir_all(file.parent().unwrap())?;
    fs::write(file, "")?;
    let files = FlightServiceServer::new(BallistaFlightService::new(theirs));
    tokio::spawn(Server::builder().serve_with_incoming(files, incoming));

    let (schema, one) = (
        Arc::new(Schema::empty()),
        Partitioning::UnknownPartitioning(1),
    );
    let reader = ShuffleReaderExec::try_new(1, vec![vec![location]], schema, one)?;
    let writer = ShuffleWriterExec::try_new("p".into(), 2, Arc::new(reader), String::new())?;
    let config = for_cluster(SessionConfig::new());
    let task = engine.create_query_stage_exec(
        "p".into(),
        2,
        0,
        vec![0],
        Arc::new(writer),
        &ours,
        &config,
    )?;
    let context = Arc::new(TaskContext::default().with_session_config(config));
    let error = task.execute_query_stage(0, context).await.unwrap_err();
    Ok(BallistaError::from(error).into())
}

#[tokio::test]
async fn a_fetch_that_breaks_before_the_schema_ends_ballistas_job_and_not_ours() -> Result<()> {
    assert!(
        !failure_of_a_broken_fetch(DefaultExecutionEngine::new())
            .await?
            .retryable
    );
    let address = "here".into();
    let ours = failure_of_a_broken_fetch(TaskRunner { address }).await?;
    assert!(ours.retryable, "{ours:?}");
    Ok(())
}
