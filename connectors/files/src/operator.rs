//! Writes a result into a folder, in parallel.

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use ovate_common::Result;
use ovate_executor::operators::Operator;
use ovate_executor::{Input, Task};
use ovate_formats::output::{BatchWriter, Drafts, OutputFormat};
use ovate_storage::Location;
use serde::{Deserialize, Serialize};

/// Keeps files small enough for an object store to rename in one request.
const ROWS_PER_FILE: u64 = 5_000_000;

/// Writes its input's rows to drafts, and reports each as an [`WrittenFile`]. The coordinator
/// commits the reported ones.
#[derive(Serialize, Deserialize)]
pub(crate) struct WriteFiles {
    /// Where the files go.
    pub(crate) drafts: Drafts,
    /// Whether to check that this process sees the same folder as the coordinator.
    pub(crate) probes_folder: bool,
    /// The columns of the files.
    #[serde(with = "ovate_executor::schema_serde")]
    pub(crate) schema: SchemaRef,
    /// The format of the files.
    pub(crate) format: OutputFormat,
    /// Whether CSV cells that a spreadsheet would run are made text.
    pub(crate) escape_formulas: bool,
}

/// A whole file of an export.
#[derive(Serialize, Deserialize)]
pub(crate) struct WrittenFile {
    /// Where it is.
    pub(crate) location: Location,
    /// How many rows it has.
    pub(crate) rows: u64,
}

#[async_trait]
impl Operator for WriteFiles {
    fn name() -> &'static str {
        "ExportExec"
    }

    async fn run(&self, mut input: Input, task: &Task) -> Result<()> {
        if self.probes_folder {
            let drafts = &self.drafts;
            task.worker
                .must_see(&drafts.probe_file(), drafts.folder())?;
        }
        let mut next = input.next_as(&self.schema).await?;
        while next.is_some() {
            let (location, mut file) = self.drafts.create(&task.storage)?;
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
            task.report(WrittenFile { location, rows }).await?;
        }
        Ok(())
    }
}
