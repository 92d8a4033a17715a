//! The executors' side: reads a table's splits, and writes a result as its data files.

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use ovate_common::Result;
use ovate_executor::operators::Operator;
use ovate_executor::{Input, SplitReader, TableBatches, Task};
use ovate_formats::input::ReadRequest;
use ovate_storage::{Location, Storage};
use serde::{Deserialize, Serialize};

use crate::scan;
use crate::write::{FilePlan, FileWriter};

/// Reports each file as a [`WrittenFile`](crate::write::WrittenFile), for the coordinator to commit.
#[derive(Serialize, Deserialize)]
pub(super) struct DeltaWrite {
    /// The table's side.
    pub(super) plan: FilePlan,
    /// The columns of the input.
    #[serde(with = "ovate_executor::schema_serde")]
    pub(super) schema: SchemaRef,
}

#[async_trait]
impl Operator for DeltaWrite {
    fn name() -> &'static str {
        "DeltaWriteExec"
    }

    fn describe(&self) -> Vec<(&'static str, String)> {
        vec![("table", self.plan.folder.to_string())]
    }

    async fn run(&self, mut input: Input, task: &Task) -> Result<()> {
        let worker = &task.worker;
        let _shares_memory = worker.writers.token();
        let mut writer = FileWriter::new(&self.plan, &task.storage)?;
        while let Some(rows) = input.next_as(&self.schema).await? {
            worker
                .compute(|| writer.write(&rows, worker.writer_memory()))
                .await?;
        }
        for file in worker.compute(|| writer.finish()).await? {
            task.report(file).await?;
        }
        Ok(())
    }
}

/// Reads the splits that [`Table`](crate::table::Table) plans.
pub(super) struct DeltaReader;

impl SplitReader for DeltaReader {
    fn read(
        &self,
        folder: &Location,
        work: &str,
        request: &ReadRequest,
        storage: &Storage,
    ) -> Result<TableBatches> {
        Ok(Box::new(scan::read(folder, work, request, storage)?))
    }
}
