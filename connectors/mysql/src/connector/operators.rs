//! Reads and loads SingleStore and MySQL tables.

use std::io::Seek;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use ovate_common::Result;
use ovate_executor::operators::Operator;
use ovate_executor::{Input, Task};
use serde::{Deserialize, Serialize};

use crate::{Client, Load, Part, Pools, Rows, Scan};

/// The connection pools that the tasks of one process share.
struct TaskPools(Pools);

impl Default for TaskPools {
    fn default() -> Self {
        Self(Pools::of_executor())
    }
}

fn client(task: &Task) -> Result<Client> {
    task.worker.state::<TaskPools>().0.client(task.options())
}

/// Reads the [`Part`]s that its input lists.
#[derive(Serialize, Deserialize)]
pub(super) struct MysqlScan {
    /// What the server is asked for.
    pub(super) scan: Scan,
    /// How many parts all the tasks read.
    pub(super) parts: usize,
    /// The most rows in a batch.
    pub(super) batch_size: usize,
}

#[async_trait]
impl Operator for MysqlScan {
    fn name() -> &'static str {
        "MysqlScanExec"
    }

    fn describe(&self) -> Vec<(&'static str, String)> {
        let mut facts = self.scan.facts();
        facts.push(("parts", self.parts.to_string()));
        facts
    }

    fn schema(&self) -> SchemaRef {
        self.scan.schema()
    }

    async fn run(&self, input: Input, task: &Task) -> Result<()> {
        let client = client(task)?;
        for part in input.work::<Part>().await? {
            let mut rows = self.scan.open(&part, &client).await?;
            if client.is_limited() {
                self.emit_through_file(rows, task).await?;
                continue;
            }
            while let Some(batch) = rows.next(self.batch_size).await? {
                task.emit(batch).await?;
            }
        }
        Ok(())
    }
}

impl MysqlScan {
    /// Spools the rows to a file and frees the connection before emitting them. Their consumer,
    /// such as the other side of a join or a load, may be waiting for that connection.
    async fn emit_through_file(&self, mut rows: Rows<'_>, task: &Task) -> Result<()> {
        let mut file = tempfile::tempfile_in(task.storage.temp_directory()?)?;
        let mut writer = StreamWriter::try_new_buffered(&mut file, &self.schema())?;
        while let Some(batch) = rows.next(self.batch_size).await? {
            task.worker.compute(|| writer.write(&batch)).await?;
        }
        writer.finish()?;
        drop(writer);
        file.rewind()?;
        let mut batches = StreamReader::try_new_buffered(file, None)?;
        while let Some(batch) = task.pull(&mut batches).await? {
            task.emit(batch).await?;
        }
        Ok(())
    }
}

/// Loads its input's rows into a staging table, and reports them as [`crate::Loaded`].
#[derive(Serialize, Deserialize)]
pub(super) struct MysqlLoad {
    /// Where the rows go, and how.
    pub(super) load: Load,
    /// Their columns.
    #[serde(with = "ovate_executor::schema_serde")]
    pub(super) schema: SchemaRef,
}

#[async_trait]
impl Operator for MysqlLoad {
    fn name() -> &'static str {
        "MysqlLoadExec"
    }

    async fn run(&self, mut input: Input, task: &Task) -> Result<()> {
        let client = client(task)?;
        let mut loader = self.load.start(client);
        while let Some(batch) = input.next_as(&self.schema).await? {
            task.worker.compute(|| loader.add(&batch)).await?;
            loader.send().await?;
        }
        task.report(loader.finish().await?).await
    }
}
