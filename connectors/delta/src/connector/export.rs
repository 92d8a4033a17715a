//! `--format delta`: the executors write the files, and this commits them as one version.

use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::{Error, Result, Summary};
use ovate_coordinator::Context;
use ovate_coordinator::commit::{Begun, PendingWrite, abort_after, left_alone};
use ovate_coordinator::connector::Export;
use ovate_coordinator::words::count;
use ovate_formats::input::table_around;

use super::operator::DeltaWrite;
use super::{snapshots, unblock};
use crate::write::{Commit, Output, WrittenFile};

/// How many versions in a row other writers may take before the export gives up.
const MOST_ATTEMPTS: u64 = 100;

struct TableWrite {
    request: Export,
    output: Arc<Output>,
    files: Arc<[WrittenFile]>,
}

pub(super) async fn begin(context: &Context<'_>, request: Export) -> Result<Begun> {
    let folder = context.location(&request.target)?.join("");
    snapshots::require_executors(context, &folder).await?;
    // An export there would replace the outer table's files, or add some that it never sees.
    if let Some(outer) = table_around(&folder, &context.storage).await?
        && outer != folder
    {
        return Err(Error::failed(format!(
            "{folder}: this is inside the Delta table {outer}; name that folder, with \
             `--format delta`"
        )));
    }
    let read = snapshots::already_read(context, &folder).await;
    let prepared = unblock({
        let (folder, storage) = (folder.clone(), context.storage.clone());
        let (schema, mode) = (Arc::clone(&request.schema), request.mode);
        move || Output::prepare(&folder, read, schema, mode, &storage)
    });
    Ok(match context.job.unless_cancelled(prepared).await? {
        Some(output) => Begun::Pending(Box::new(TableWrite {
            request,
            output: Arc::new(output),
            files: Arc::new([]),
        })),
        None => Begun::ignored(folder),
    })
}

impl TableWrite {
    /// Returns the next version to try, once the job may commit. `None` if the mode says to stop.
    async fn draft(&self, context: &Context<'_>, attempt: u64) -> Result<Option<Arc<Commit>>> {
        let (output, files) = (Arc::clone(&self.output), Arc::clone(&self.files));
        let commit = unblock(move || output.draft(&files, attempt));
        let commit = context.job.unless_cancelled(commit).await?;
        context.job.may_commit().await?;
        Ok(commit.map(Arc::new))
    }

    /// Writes the version to the log. Returns false if another writer took its number.
    async fn publish(&self, context: &Context<'_>, commit: Arc<Commit>) -> Result<bool> {
        let (output, version) = (Arc::clone(&self.output), commit.version);
        let published = unblock(move || {
            let is_ours = output.publish(&commit)?;
            Ok(is_ours.then(|| output.checkpoint(&commit)))
        });
        let checkpoint = published.await.map_err(|error| {
            Error::failed(format!(
                "{error}; the rows may be in the table or not, so look at its version {version} \
                 before you run the job again"
            ))
        })?;
        if let Some(Err(error)) = &checkpoint {
            let warning = format!("the rows are committed, but no checkpoint was written: {error}");
            context.job.warn(warning).await;
        }
        Ok(checkpoint.is_some())
    }
}

#[async_trait]
impl PendingWrite for TableWrite {
    async fn store_rows(&mut self, context: &Context<'_>) -> Result<()> {
        let operator = DeltaWrite {
            plan: self.output.plan().clone(),
            schema: Arc::clone(&self.request.schema),
        };
        let plan = context.nodes().on(Arc::clone(&self.request.rows), operator);
        self.files = context.gather::<WrittenFile>(plan).await?.into();
        Ok(())
    }

    async fn commit(self: Box<Self>, context: &Context<'_>) -> Result<Summary> {
        let folder = self.output.plan().folder.clone();
        for attempt in 0..MOST_ATTEMPTS {
            let commit = match self.draft(context, attempt).await {
                Ok(Some(commit)) => commit,
                Ok(None) => return self.abort(context).await.map(|()| left_alone(folder)),
                Err(cause) => return Err(abort_after(context, self, cause).await),
            };
            let version = commit.version;
            if self.publish(context, commit).await? {
                let rows: u64 = self.files.iter().map(|file| file.rows).sum();
                let shown_rows = count(rows, "row");
                let shown_files = count(self.files.len(), "file");
                let message = format!(
                    "Exported {shown_rows} as {shown_files} to {folder}, now at version {version}"
                );
                return Ok(Summary::new(message, rows));
            }
        }
        let cause = Error::failed(format!(
            "other writers took {MOST_ATTEMPTS} versions in a row; nothing was committed, so run \
             the job again"
        ));
        Err(abort_after(context, self, cause.at(folder)).await)
    }

    async fn abort(self: Box<Self>, _: &Context<'_>) -> Result<()> {
        let discarded = self.output.discard().await;
        discarded.map_err(|error| error.at("some of what the job wrote may remain, unseen"))
    }
}
