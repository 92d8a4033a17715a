//! Tables outside Druid, as the source or the target of a step.

pub(crate) mod delta;
mod mysql;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Error, Result, Summary};
use ovate_executor::operators::Operation;
use ovate_proto::Export;
use serde::de::DeserializeOwned;

use crate::context::{self, Context};

/// A database's table. One whose rows are in files is [planned as files](Context::plan_input).
pub(crate) struct ExternalTable {
    /// As messages name it, with no secret.
    pub(crate) name: String,
    pub(crate) provider: Arc<dyn TableProvider>,
}

/// The database's table that `place` names, if it names one.
pub(crate) async fn table(context: &Context<'_>, place: &str) -> Result<Option<ExternalTable>> {
    if ovate_mysql::is_url(place) {
        return mysql::table(context, place).await.map(Some);
    }
    Ok(None)
}

/// Writes the rows of `plan` to the table that `export` names, if it names one. `schema` is the
/// plan's, with its columns' labels.
pub(crate) async fn export(
    context: &Context<'_>,
    plan: &Arc<dyn ExecutionPlan>,
    schema: &SchemaRef,
    export: &Export,
) -> Result<Option<Summary>> {
    if ovate_mysql::is_url(&export.folder) {
        let mode = context::mode(export.mode)?;
        return mysql::export(context, plan, &export.folder, mode)
            .await
            .map(Some);
    }
    if export.format.eq_ignore_ascii_case("delta") {
        return delta::export(context, plan, schema, export).await.map(Some);
    }
    Ok(None)
}

/// A table that is ready for rows, which show in it all at once or never.
#[async_trait]
pub(crate) trait Target: Sync {
    /// What a task reports. Only those of the attempts that counted arrive.
    type Report: DeserializeOwned + Send;

    /// What each task does with its rows. It may run twice.
    fn operation(&self) -> Operation;

    /// Makes the reported rows visible. It cleans up after its own failure, since only it knows
    /// whether the commit may have happened.
    async fn commit(&self, context: &Context<'_>, reports: Vec<Self::Report>) -> Result<Summary>;

    /// Removes what the tasks of a failed or cancelled job wrote.
    async fn abort(&self, context: &Context<'_>) -> Result<()>;
}

/// Has the executors write, and then commits or aborts.
pub(crate) async fn fill(
    context: &Context<'_>,
    plan: &Arc<dyn ExecutionPlan>,
    target: impl Target,
) -> Result<Summary> {
    let writing = context.nodes().on(Arc::clone(plan), target.operation());
    match context.job.unless_cancelled(context.gather(writing)).await {
        Ok(reports) => target.commit(context, reports).await,
        Err(cause) => {
            context.engine.backend.settle().await;
            Err(give_up(context, &target, cause).await)
        }
    }
}

pub(crate) async fn give_up(context: &Context<'_>, target: &impl Target, cause: Error) -> Error {
    if let Err(error) = target.abort(context).await {
        let warning = format!("some of what the job wrote may remain, unseen: {error}");
        context.job.warn(warning).await;
    }
    cause
}
