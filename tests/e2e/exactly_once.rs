//! A write publishes nothing if the work of a task is lost or repeated.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::{ExecutionPlan, collect_partitioned};
use datafusion::prelude::{SessionConfig, SessionContext};
use ovate_common::Result;
use ovate_coordinator::{Backend, CoordinatorPlugins, InProcess, JobContext};
use ovate_executor::{ExecutorPlugins, Inventory, Worker};
use ovate_proto::Write;
use ovate_proto::step::Command;

use crate::engine::{TestEngine, assert_fails, two_threads};
use crate::events::ids_below;
use crate::harness::Sandbox;

/// Changes the batches of each partition.
type Fault = fn(&mut [Vec<RecordBatch>]);

/// Where in a write's plan a fault strikes.
#[derive(Clone, Copy)]
struct Stage {
    is_shuffled: bool,
    /// The number of nodes above it.
    depth: usize,
}

impl Stage {
    const WORK_IN_PROCESS: Self = Self::new(false, 1);
    const REPORTS_IN_PROCESS: Self = Self::new(false, 0);
    const WORK: Self = Self::new(true, 3);
    const INGESTED: Self = Self::new(true, 2);
    const SHUFFLED: Self = Self::new(true, 1);

    const fn new(is_shuffled: bool, depth: usize) -> Self {
        Self { is_shuffled, depth }
    }
}

/// Runs a write's plan in process, with a fault in the output of one stage.
struct FaultyBackend {
    inner: InProcess,
    stage: Stage,
    fault: Fault,
}

#[async_trait]
impl Backend for FaultyBackend {
    fn shares_segment_builders(&self) -> bool {
        !self.stage.is_shuffled
    }

    fn ordered_scan_bytes(&self) -> u64 {
        0
    }

    fn waits_for_catalog(&self) -> bool {
        false
    }

    fn describes_segments_on_executors(&self) -> bool {
        false
    }

    fn requires_write_record(&self) -> bool {
        true
    }

    fn probes_local_folders(&self) -> bool {
        false
    }

    fn tasks_may_outlive_job(&self) -> bool {
        false
    }

    fn worker(&self) -> &Arc<Worker> {
        self.inner.worker()
    }

    async fn executors(&self, job: &JobContext) -> Result<Vec<Inventory>> {
        self.inner.executors(job).await
    }

    async fn session_config(&self) -> Result<SessionConfig> {
        self.inner.session_config().await
    }

    async fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        session: &SessionContext,
        job: &JobContext,
    ) -> Result<SendableRecordBatchStream> {
        if plan.name() != "SegmentWriteExec" {
            return self.inner.execute(plan, session, job).await;
        }
        let mut stage = Arc::clone(&plan);
        for _ in 0..self.stage.depth {
            let child = Arc::clone(stage.children()[0]);
            stage = child;
        }
        let output = collect_partitioned(Arc::clone(&stage), session.task_ctx());
        let mut output = output.await.unwrap();
        (self.fault)(&mut output);
        let replayed: Arc<dyn ExecutionPlan> =
            MemorySourceConfig::try_new_exec(&output, stage.schema(), None).unwrap();
        let replaced = plan.transform_down(|node| match Arc::ptr_eq(&node, &stage) {
            true => Ok(Transformed::yes(Arc::clone(&replayed))),
            false => Ok(Transformed::no(node)),
        });
        self.inner
            .execute(replaced.unwrap().data, session, job)
            .await
    }
}

fn repeat_a_task(partitions: &mut [Vec<RecordBatch>]) {
    let again = partitions[0].clone();
    partitions.last_mut().unwrap().extend(again);
}

fn lose_a_task(partitions: &mut [Vec<RecordBatch>]) {
    partitions[0].clear();
}

/// Has one shuffled row that is not a report arrive `times` times.
fn deliver_a_row(partitions: &mut [Vec<RecordBatch>], times: usize) {
    for batches in partitions {
        for (at, batch) in batches.clone().iter().enumerate() {
            let reports = batch.columns().last().unwrap();
            if let Some(row) = (0..batch.num_rows()).find(|&row| reports.is_null(row)) {
                batches[at] = batch.slice(0, row);
                batches.push(batch.slice(row + 1, batch.num_rows() - row - 1));
                batches.extend(vec![batch.slice(row, 1); times]);
                return;
            }
        }
    }
    panic!("the shuffle has no rows");
}

/// Writes two days with rollup, under which the number of stored rows proves nothing.
fn write(from_query: bool, stage: Stage, fault: Fault) -> Result<()> {
    let sandbox = Sandbox::new();
    sandbox.events("1.csv", 1, 0..10);
    sandbox.events("2.csv", 2, 10..20);
    let mut write = Write {
        table: Some("t".into()),
        ..Write::default()
    };
    if from_query {
        sandbox.ok(&["write", "1.csv", "2.csv", "--table", "source"]);
        write.query = Some("SELECT * FROM source WHERE id >= 0".into());
    } else {
        write.inputs = vec!["1.csv".into(), "2.csv".into()];
    }
    let backend = FaultyBackend {
        inner: two_threads(ExecutorPlugins::builtin()),
        stage,
        fault,
    };
    let options = [
        ("writer.rollUpSegments", "true"),
        ("writer.metrics", r#"[{"type": "count", "name": "n"}]"#),
    ];
    let engine = TestEngine::new(&sandbox, CoordinatorPlugins::builtin(), backend);
    let outcome = engine.run(Command::Write(write), &options);
    match &outcome {
        Ok(()) => assert_eq!(sandbox.ids(), ids_below(20)),
        Err(_) => {
            assert!(sandbox.files_in("ovate-warehouse/segments/t").is_empty());
            sandbox
                .run(&["read", "--table", "t"])
                .failed(1, &["no datasource"]);
        }
    }
    outcome
}

#[test]
fn a_write_without_a_fault_is_published() {
    for stage in [Stage::REPORTS_IN_PROCESS, Stage::INGESTED, Stage::SHUFFLED] {
        write(false, stage, |_| ()).unwrap();
        write(true, stage, |_| ()).unwrap();
    }
}

#[test]
fn a_split_that_is_read_twice_or_not_at_all_fails_the_write() {
    for stage in [Stage::WORK_IN_PROCESS, Stage::WORK, Stage::INGESTED] {
        assert_fails(write(false, stage, repeat_a_task), "1.csv was read 2 times");
        assert_fails(write(false, stage, lose_a_task), "1.csv was not read");
    }
}

#[test]
fn a_repeated_or_lost_task_of_a_query_fails_the_write() {
    for stage in [Stage::REPORTS_IN_PROCESS, Stage::INGESTED] {
        assert_fails(
            write(true, stage, repeat_a_task),
            "3 tasks read the input's 2",
        );
        assert_fails(write(true, stage, lose_a_task), "1 task read the input's 2");
    }
}

#[test]
fn a_row_that_the_shuffle_repeats_or_loses_fails_the_write() {
    let repeated = write(false, Stage::SHUFFLED, |it| deliver_a_row(it, 2));
    assert_fails(repeated, "delivered 11 rows of a task that sent 10");
    let lost = write(false, Stage::SHUFFLED, |it| deliver_a_row(it, 0));
    assert_fails(lost, "delivered 9 rows of a task that sent 10");
}
