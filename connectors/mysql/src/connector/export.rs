//! Writes a result to a database's table, by way of a staging table.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Error, Result, Summary};
use ovate_coordinator::Context;
use ovate_coordinator::commit::{Begun, PendingWrite, left_alone};
use ovate_coordinator::connector;
use ovate_coordinator::words::count;

use super::operators::MysqlLoad;
use crate::{Address, Client, Export, Loaded};

struct TableWrite {
    /// The table's name in messages.
    name: String,
    export: Export,
    /// The plan that loads the staging table.
    loading: Arc<dyn ExecutionPlan>,
    reports: Vec<Loaded>,
}

pub(super) async fn begin(
    context: &Context<'_>,
    request: connector::Export,
    address: Address,
    client: Client,
) -> Result<Begun> {
    let (name, schema) = (address.to_string(), request.rows.schema());
    let planned = Export::plan(address, &client, &schema, request.mode);
    let planned = context.job.unless_cancelled(planned).await;
    let Some(mut export) = planned.map_err(|error| error.at(&name))? else {
        return Ok(Begun::ignored(name));
    };
    context.warn_all(export.warnings()).await;
    match export.stage().await {
        Ok(load) => Ok(Begun::Pending(Box::new(TableWrite {
            name,
            export,
            loading: context.nodes().on(request.rows, MysqlLoad { load, schema }),
            reports: Vec::new(),
        }))),
        Err(error) => {
            clean_up(context, export, &name).await;
            Err(error.at(name))
        }
    }
}

/// Rolls back and drops the staging table, or warns that it remains.
async fn clean_up(context: &Context<'_>, export: Export, name: &str) {
    if let Err(error) = export.clean_up().await {
        context.job.warn(error.at(name).to_string()).await;
    }
}

impl TableWrite {
    /// Copies the staged rows to the target, and commits them.
    async fn copy_and_commit(&mut self, context: &Context<'_>) -> Result<Summary> {
        let name = &self.name;
        let here = |error: Error| error.at(name);
        let mut written = self.export.prepare(&self.reports).await.map_err(here)?;
        // The copy may have taken long enough for someone to cancel the job.
        context.job.unless_cancelled(async { Ok(()) }).await?;
        context.job.may_commit().await?;
        if !self.export.commit(&mut written).await.map_err(here)? {
            return Ok(left_alone(name));
        }
        let rows = written.rows();
        let mut message = format!("Exported {} to {name}", count(rows, "row"));
        if let Some((bad, first)) = written.bad_rows() {
            let bad = count(bad, "bad row");
            let warning = format!("left out {bad}; the first: {first}");
            context.job.warn(warning).await;
            message += &format!("; left out {bad}");
        }
        Ok(Summary::new(message, rows))
    }
}

#[async_trait]
impl PendingWrite for TableWrite {
    async fn store_rows(&mut self, context: &Context<'_>) -> Result<()> {
        self.reports = context.gather(Arc::clone(&self.loading)).await?;
        Ok(())
    }

    async fn commit(mut self: Box<Self>, context: &Context<'_>) -> Result<Summary> {
        let outcome = self.copy_and_commit(context).await;
        let Self { export, name, .. } = *self;
        clean_up(context, export, &name).await;
        outcome
    }

    async fn abort(self: Box<Self>, _: &Context<'_>) -> Result<()> {
        let Self { export, name, .. } = *self;
        export.clean_up().await.map_err(|error| error.at(name))
    }
}
