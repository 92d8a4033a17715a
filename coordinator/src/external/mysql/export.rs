//! Writes a result to a database's table.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::{Error, Mode, Result, Summary};
use ovate_executor::operators::{MysqlLoad, Operation};
use ovate_mysql::{Export, Load, Loaded};
use tokio::sync::Mutex;

use crate::context::Context;
use crate::external::{Target, fill};
use crate::words::count;

pub(in crate::external) async fn export(
    context: &Context<'_>,
    plan: &Arc<dyn ExecutionPlan>,
    url: &str,
    mode: Mode,
) -> Result<Summary> {
    let (address, client) = super::resolve(context, url)?;
    let (name, schema) = (address.to_string(), plan.schema());
    let planned = Export::plan(address, &client, &schema, mode);
    let planned = context.job.unless_cancelled(planned).await;
    let Some(mut export) = planned.map_err(|error| error.at(&name))? else {
        return Ok(left_alone(&name));
    };
    context.warn_all(export.warnings()).await;

    let staged = export.stage().await;
    let export = Mutex::new(export);
    let outcome = match staged {
        Ok(load) => {
            let export = &export;
            let target = Staged {
                export,
                load,
                schema,
            };
            fill(context, plan, target).await
        }
        Err(error) => Err(error.at(&name)),
    };
    if let Err(error) = export.into_inner().clean_up().await {
        context.job.warn(error.at(&name).to_string()).await;
    }
    outcome
}

fn left_alone(name: &str) -> Summary {
    Summary::new(format!("Left {name} as it is"), 0)
}

struct Staged<'a> {
    export: &'a Mutex<Export>,
    load: Load,
    schema: SchemaRef,
}

#[async_trait]
impl Target for Staged<'_> {
    type Report = Loaded;

    fn operation(&self) -> Operation {
        Operation::MysqlLoad(MysqlLoad {
            load: self.load.clone(),
            schema: Arc::clone(&self.schema),
        })
    }

    async fn commit(&self, context: &Context<'_>, reports: Vec<Loaded>) -> Result<Summary> {
        let (mut export, name) = (self.export.lock().await, self.load.name());
        let here = |error: Error| error.at(name);
        let mut written = export.prepare(&reports).await.map_err(here)?;
        // The copy may have taken long enough for someone to cancel the job.
        context.job.unless_cancelled(async { Ok(()) }).await?;
        context.job.may_commit().await?;
        if !export.commit(&mut written).await.map_err(here)? {
            return Ok(left_alone(name));
        }
        let rows = written.rows();
        let mut message = format!("Exported {} to {name}", count(rows, "row"));
        if let Some((bad, first)) = written.bad_rows() {
            let bad = count(bad, "bad row");
            context
                .job
                .warn(format!("left out {bad}; the first: {first}"))
                .await;
            message += &format!("; left out {bad}");
        }
        Ok(Summary::new(message, rows))
    }

    /// [`export`] drops the staging table however the write ends.
    async fn abort(&self, _: &Context<'_>) -> Result<()> {
        Ok(())
    }
}
