//! Has the executors write a result into a folder, and commits their files once all are whole.

use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::{Result, Summary};
use ovate_coordinator::Context;
use ovate_coordinator::commit::{Begun, PendingWrite, abort_after, left_alone};
use ovate_coordinator::connector::Export;
use ovate_coordinator::words::count;
use ovate_formats::keys;
use ovate_formats::output::{BatchWriter, FolderCommit, FolderExport, OutputFormat};

use crate::operator::{WriteFiles, WrittenFile};
use crate::read_folders::ReadFolders;

struct FolderWrite {
    request: Export,
    folder: FolderExport,
    format: OutputFormat,
    files: Vec<WrittenFile>,
}

pub(crate) async fn begin(context: &Context<'_>, request: Export) -> Result<Begun> {
    let place = context.location(&request.target)?;
    let format = request.format.parse()?;
    let begun = FolderExport::begin(&context.storage, &place, format, request.mode).await?;
    let Some(folder) = begun else {
        return Ok(Begun::ignored(place));
    };
    let checked = context
        .state::<ReadFolders>()
        .check(&place, folder.replaces());
    let write = Box::new(FolderWrite {
        request,
        folder,
        format,
        files: Vec::new(),
    });
    match checked {
        Ok(()) => Ok(Begun::Pending(write)),
        Err(cause) => Err(abort_after(context, write, cause).await),
    }
}

#[async_trait]
impl PendingWrite for FolderWrite {
    async fn store_rows(&mut self, context: &Context<'_>) -> Result<()> {
        let escape_formulas = context.options.value(&keys::ESCAPE_FORMULAS);
        let operator = WriteFiles {
            drafts: self.folder.drafts().clone(),
            probes_folder: context.backend.probes_local_folders(),
            schema: Arc::clone(&self.request.schema),
            format: self.format,
            escape_formulas,
        };
        let plan = context.nodes().on(Arc::clone(&self.request.rows), operator);
        self.files = context.gather(plan).await?;
        if self.files.is_empty() {
            // The columns are part of the answer, even without rows.
            let (location, mut file) = self.folder.drafts().create(&context.storage)?;
            let schema = Arc::clone(&self.request.schema);
            BatchWriter::new(self.format, schema, file.sink()?, true)?
                .escaping_formulas(escape_formulas)
                .finish()?;
            file.commit().await?;
            self.files.push(WrittenFile { location, rows: 0 });
        }
        Ok(())
    }

    async fn commit(self: Box<Self>, context: &Context<'_>) -> Result<Summary> {
        if let Err(cause) = context.job.may_commit().await {
            return Err(abort_after(context, self, cause).await);
        }
        let rows: u64 = self.files.iter().map(|file| file.rows).sum();
        let drafts: Vec<_> = self.files.iter().map(|it| it.location.clone()).collect();
        let folder = self.folder.drafts().folder();
        let FolderCommit::Committed { warning } = self.folder.commit(&drafts).await? else {
            return Ok(left_alone(folder));
        };
        if let Some(warning) = warning {
            context.job.warn(warning).await;
        }
        let (shown_rows, shown_files) = (count(rows, "row"), count(drafts.len(), "file"));
        let message = format!("Exported {shown_rows} as {shown_files} to {folder}");
        Ok(Summary::new(message, rows))
    }

    async fn abort(self: Box<Self>, _: &Context<'_>) -> Result<()> {
        let aborted = self.folder.abort().await;
        aborted.map_err(|error| error.at("some of what the job wrote may remain, unseen"))
    }
}
