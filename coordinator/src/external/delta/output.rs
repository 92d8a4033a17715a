//! `--format delta`: the executors write the files, and this commits them as one version.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Error, Result, Summary};
use ovate_delta::{Commit, Output, WrittenFile};
use ovate_executor::operators::{DeltaWrite, Operation};
use ovate_proto::Export;
use ovate_storage::Location;

use super::{refuse_inside_a_table, unblock};
use crate::context::{self, Context};
use crate::external::{Target, fill, give_up};
use crate::needs::Plugin;
use crate::words::count;

/// Each attempt that is lost is another writer's commit, so this is many writers.
const MOST_ATTEMPTS: u64 = 100;

struct DeltaTarget {
    output: Arc<Output>,
    schema: SchemaRef,
}

pub(in crate::external) async fn export(
    context: &Context<'_>,
    plan: &Arc<dyn ExecutionPlan>,
    schema: &SchemaRef,
    export: &Export,
) -> Result<Summary> {
    let folder = context.location(&export.folder)?.join("");
    context
        .require(Plugin::DeepStorage, folder.scheme())
        .await?;
    refuse_inside_a_table(context, &folder).await?;
    let (mode, schema) = (context::mode(export.mode)?, Arc::clone(schema));
    let read = context.delta_snapshots.0.lock().await.get(&folder).cloned();
    let prepared = unblock({
        let (folder, schema, storage) = (folder.clone(), schema.clone(), context.storage.clone());
        move || Output::prepare(&folder, read, schema, mode, &storage)
    });
    match context.job.unless_cancelled(prepared).await?.map(Arc::new) {
        Some(output) => fill(context, plan, DeltaTarget { output, schema }).await,
        None => Ok(left_alone(&folder)),
    }
}

fn left_alone(folder: &Location) -> Summary {
    Summary::new(format!("Left {folder} as it is"), 0)
}

impl DeltaTarget {
    /// The next version to try for, once it is this coordinator's to make.
    async fn draft(
        &self,
        context: &Context<'_>,
        files: &Arc<[WrittenFile]>,
        attempt: u64,
    ) -> Result<Option<Arc<Commit>>> {
        let (output, files) = (Arc::clone(&self.output), Arc::clone(files));
        let commit = unblock(move || output.draft(&files, attempt));
        let commit = context.job.unless_cancelled(commit).await?;
        context.job.may_commit().await?;
        Ok(commit.map(Arc::new))
    }

    /// Whether the version is ours.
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
impl Target for DeltaTarget {
    type Report = WrittenFile;

    fn operation(&self) -> Operation {
        Operation::DeltaWrite(DeltaWrite {
            plan: self.output.plan().clone(),
            schema: Arc::clone(&self.schema),
        })
    }

    async fn commit(&self, context: &Context<'_>, files: Vec<WrittenFile>) -> Result<Summary> {
        let (folder, files) = (&self.output.plan().folder, Arc::<[_]>::from(files));
        for attempt in 0..MOST_ATTEMPTS {
            let commit = match self.draft(context, &files, attempt).await {
                Ok(Some(commit)) => commit,
                Ok(None) => return self.abort(context).await.map(|()| left_alone(folder)),
                Err(cause) => return Err(give_up(context, self, cause).await),
            };
            let version = commit.version;
            if self.publish(context, commit).await? {
                let rows = files.iter().map(|file| file.rows).sum();
                let (shown_rows, shown_files) = (count(rows, "row"), count(files.len(), "file"));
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
        Err(give_up(context, self, cause.at(folder)).await)
    }

    async fn abort(&self, _: &Context<'_>) -> Result<()> {
        self.output.discard().await
    }
}
