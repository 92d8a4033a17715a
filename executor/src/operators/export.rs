//! Writes a result into a folder, in parallel.

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use ovate_common::Result;
use ovate_formats::output::{BatchWriter, OutputFile, OutputFormat};
use ovate_storage::Location;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Operator;
use crate::task::{Input, Task};

/// Keeps files small enough for an object store to rename in one request.
const ROWS_PER_FILE: u64 = 5_000_000;

/// Writes its input's rows to files under names that no other attempt uses, and reports each
/// as an [`ExportedFile`]. The coordinator gives the reported ones their final names.
#[derive(Serialize, Deserialize)]
pub struct Export {
    /// Where the files go.
    pub folder: Location,
    /// A file that the coordinator put there, to show that the executors see the same folder.
    pub witness: Option<Location>,
    /// What each name starts with.
    pub prefix: String,
    /// Their columns.
    #[serde(with = "crate::codec::schema")]
    pub schema: SchemaRef,
    /// Their format.
    pub format: OutputFormat,
    /// Whether CSV cells that a spreadsheet would run are made text.
    pub escape_formulas: bool,
}

/// A whole file of an export.
#[derive(Serialize, Deserialize)]
pub struct ExportedFile {
    /// Where it is.
    pub location: Location,
    /// How many rows it has.
    pub rows: u64,
}

#[async_trait]
impl Operator for Export {
    fn name(&self) -> &'static str {
        "ExportExec"
    }

    async fn run(&self, mut input: Input, task: &Task) -> Result<()> {
        if let Some(witness) = &self.witness {
            task.worker.must_see(witness, &self.folder)?;
        }
        let mut next = input.next_as(&self.schema).await?;
        while next.is_some() {
            let name = format!("{}{}", self.prefix, Uuid::new_v4().simple());
            let location = self.folder.join(&name);
            let mut file = OutputFile::create(&location, &task.storage)?;
            let mut writer =
                BatchWriter::new(self.format, self.schema.clone(), file.sink()?, true)?
                    .escaping_formulas(self.escape_formulas);
            let mut rows = 0;
            while let Some(batch) = next.take_if(|_| rows < ROWS_PER_FILE) {
                task.worker.compute(|| writer.write(&batch)).await?;
                rows += batch.num_rows() as u64;
                next = input.next_as(&self.schema).await?;
            }
            task.worker.compute(|| writer.finish()).await?;
            file.commit().await?;
            task.report(ExportedFile { location, rows }).await?;
        }
        Ok(())
    }
}
