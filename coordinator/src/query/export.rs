//! Has the executors write a result into a folder, and commits their files once all are whole.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Result, Summary};
use ovate_executor::operators::{Export, ExportedFile, Operation};
use ovate_formats::keys;
use ovate_formats::output::{BatchWriter, FolderCommit, FolderExport, OutputFormat};
use ovate_storage::Location;

use crate::context::{self, Context};
use crate::external::{Target, fill, give_up};
use crate::words::count;

struct FolderTarget {
    export: FolderExport,
    schema: SchemaRef,
    format: OutputFormat,
    probes_folder: bool,
    escape_formulas: bool,
}

pub(super) async fn run(
    context: &Context<'_>,
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    export: &ovate_proto::Export,
) -> Result<Summary> {
    let folder = context.location(&export.folder)?;
    let (format, mode) = (export.format.parse()?, context::mode(export.mode)?);
    let Some(export) = FolderExport::begin(&context.storage, &folder, format, mode).await? else {
        return Ok(left_alone(&folder));
    };
    let target = FolderTarget {
        export,
        schema,
        format,
        probes_folder: context.engine.backend.probes_local_folders(),
        escape_formulas: context.options.value(&keys::ESCAPE_FORMULAS),
    };
    fill(context, &plan, target).await
}

fn left_alone(folder: &Location) -> Summary {
    Summary::new(format!("Left {folder} as it is"), 0)
}

impl FolderTarget {
    /// Returns the drafts to commit, once the job may commit.
    async fn pre_commit(
        &self,
        context: &Context<'_>,
        files: Vec<ExportedFile>,
    ) -> Result<Vec<Location>> {
        let mut drafts: Vec<_> = files.into_iter().map(|file| file.location).collect();
        if drafts.is_empty() {
            // The columns are part of the answer, even without rows.
            let (location, mut file) = self.export.drafts().create(&context.storage)?;
            let schema = Arc::clone(&self.schema);
            BatchWriter::new(self.format, schema, file.sink()?, true)?
                .escaping_formulas(self.escape_formulas)
                .finish()?;
            file.commit().await?;
            drafts.push(location);
        }
        context.job.may_commit().await?;
        Ok(drafts)
    }
}

#[async_trait]
impl Target for FolderTarget {
    type Report = ExportedFile;

    fn operation(&self) -> Operation {
        Operation::Export(Export {
            drafts: self.export.drafts().clone(),
            probes_folder: self.probes_folder,
            schema: Arc::clone(&self.schema),
            format: self.format,
            escape_formulas: self.escape_formulas,
        })
    }

    async fn commit(&self, context: &Context<'_>, files: Vec<ExportedFile>) -> Result<Summary> {
        let rows: u64 = files.iter().map(|file| file.rows).sum();
        let drafts = match self.pre_commit(context, files).await {
            Ok(drafts) => drafts,
            Err(cause) => return Err(give_up(context, self, cause).await),
        };
        let folder = self.export.drafts().folder();
        let FolderCommit::Committed { warning } = self.export.commit(&drafts).await? else {
            return Ok(left_alone(folder));
        };
        if let Some(warning) = warning {
            context.job.warn(warning).await;
        }
        let (shown_rows, shown_files) = (count(rows, "row"), count(drafts.len(), "file"));
        let message = format!("Exported {shown_rows} as {shown_files} to {folder}");
        Ok(Summary::new(message, rows))
    }

    async fn abort(&self, _: &Context<'_>) -> Result<()> {
        self.export.abort().await
    }
}
