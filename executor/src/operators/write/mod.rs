//! The stages of a write. Each takes rows from a [`Source`] and hands them to a [`Sink`].
//!
//! | Stage | Source | Sink |
//! |---|---|---|
//! | Survey, if the shards depend on the data | files or a query | `Survey` |
//! | Ingest | files or a query | `Shuffle` |
//! | Build | `Shuffle` | `Segments` |
//! | Both of the last two, in one process | files or a query | `SharedSegments` |

mod build;
mod gather;
mod ingest;
mod plan;
mod route;
mod shuffle;
mod survey;

use std::sync::Arc;

use async_trait::async_trait;
pub use build::BuiltSegment;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::Distribution;
pub use gather::Gathering;
pub use ingest::BadRow;
use ovate_common::Result;
pub use ovate_datasource::WriteTag;
use ovate_segment::time::Interval;
pub use plan::{Placement, VisibleSet, WritePlan};
use serde::{Deserialize, Serialize};
pub use survey::ChunkSample;

use super::Operator;
use crate::records;
use crate::task::{Input, Task};

/// One stage of a write.
#[derive(Serialize, Deserialize)]
pub struct Write {
    /// What all stages agree on.
    pub plan: Arc<WritePlan>,
    /// What its input holds.
    pub source: Source,
    /// What it makes.
    pub sink: Sink,
}

/// The input of a stage.
#[derive(Clone, Serialize, Deserialize)]
pub enum Source {
    /// A list of input splits, each with its number.
    Files {
        /// The columns to read.
        #[serde(with = "crate::codec::schema")]
        schema: SchemaRef,
        /// The size of all the splits.
        bytes: u64,
    },
    /// The rows of a query, or of a database's table.
    Rows {
        /// What messages call them.
        name: String,
        /// Their columns.
        #[serde(with = "crate::codec::schema")]
        schema: SchemaRef,
    },
    /// What [`Sink::Shuffle`] emitted.
    Shuffle,
}

/// The output of a stage. Every sink also emits [`Report`]s.
#[derive(Clone, Serialize, Deserialize)]
pub enum Sink {
    /// A [`ChunkSample`] of these columns for each time chunk.
    Survey(Vec<String>),
    /// Rows in stored form, each with its shard.
    Shuffle,
    /// Uploaded segments.
    Segments,
    /// Uploaded segments of the rows of all the stage's tasks, which must run in one process.
    #[serde(skip)]
    SharedSegments(Arc<Gathering>),
}

/// What a task tells the coordinator.
#[derive(Serialize, Deserialize)]
pub enum Report {
    /// The task's count of its input.
    Ingested {
        /// All the rows, whatever became of them.
        rows: u64,
        /// Those left out for their time.
        outside: u64,
        /// The numbers of the input splits that it read.
        splits: Vec<usize>,
    },
    /// What an ingest task put into the shuffle.
    Sent {
        /// A random number that is on each of its rows.
        sender: u64,
        /// How many rows, after any rollup.
        rows: u64,
    },
    /// How many rows of each sender a build task took out of the shuffle.
    Received(Vec<(u64, u64)>),
    /// A row that was left out for a fault.
    Bad(BadRow),
    /// What a survey saw of one chunk.
    Surveyed(ChunkSample),
    /// A finished segment.
    Built(Box<BuiltSegment>),
}

/// The rows that are sorted and rolled up together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Shard {
    chunk: Interval,
    bucket: u32,
}

#[async_trait]
trait RowSink: Send {
    /// Takes rows in stored form.
    async fn push(&mut self, parts: Vec<(Shard, RecordBatch)>) -> Result<()>;

    async fn report(&mut self, report: Report) -> Result<()>;

    async fn finish(self: Box<Self>) -> Result<()>;
}

#[async_trait]
impl Operator for Write {
    fn name() -> &'static str {
        "WriteExec"
    }

    fn stage_name(&self) -> Option<&'static str> {
        Some(match self.sink {
            Sink::Survey(_) => "SurveyExec",
            Sink::Shuffle => "IngestExec",
            Sink::Segments | Sink::SharedSegments(_) => "SegmentWriteExec",
        })
    }

    fn describe(&self) -> Vec<(&'static str, String)> {
        let plan = &self.plan;
        vec![
            ("table", plan.table.clone()),
            ("version", plan.version.clone()),
        ]
    }

    fn schema(&self) -> SchemaRef {
        match self.sink {
            Sink::Shuffle => shuffle::schema(&self.plan.layout),
            _ => records::schema(),
        }
    }

    fn distribution(&self, input: &Schema) -> Distribution {
        match self.source {
            Source::Shuffle => Distribution::KeyPartitioned(shuffle::key(input)),
            _ => Distribution::UnspecifiedDistribution,
        }
    }

    fn bytes_to_read(&self) -> u64 {
        match self.source {
            Source::Files { bytes, .. } => bytes,
            _ => 0,
        }
    }

    async fn run(&self, input: Input, task: &Task) -> Result<()> {
        let plan = &self.plan;
        if let Some(witness) = &plan.witness {
            task.worker
                .must_see(witness, &task.storage.segment_root()?)?;
        }
        let gatherer = |gathering| {
            Box::new(gather::Gatherer {
                gathering,
                plan,
                task,
            })
        };
        let mut sink: Box<dyn RowSink> = match &self.sink {
            Sink::Survey(columns) => Box::new(survey::Sampler::new(plan, columns, task)),
            Sink::Shuffle => Box::new(shuffle::Sender::new(plan, task)),
            Sink::Segments => gatherer(Gathering::new(1)),
            Sink::SharedSegments(shared) => gatherer(Arc::clone(shared)),
        };
        match &self.source {
            Source::Files { schema, .. } => {
                ingest::files(input, schema, plan, sink.as_mut(), task).await?;
            }
            Source::Rows { name, schema } => {
                ingest::rows(input, name, schema, plan, sink.as_mut(), task).await?;
            }
            Source::Shuffle => shuffle::receive(input, plan, sink.as_mut()).await?,
        }
        sink.finish().await
    }
}

impl Write {
    /// The columns of a [`Sink::Shuffle`] stage that its rows are partitioned by.
    pub fn shuffle_key(shuffled: &Schema) -> Vec<Arc<dyn PhysicalExpr>> {
        shuffle::key(shuffled)
    }
}
