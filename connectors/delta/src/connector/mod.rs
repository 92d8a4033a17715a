//! Delta tables as inputs of a write, as tables of a query, and as outputs.

mod conditions;
mod export;
mod operator;
mod snapshots;
mod table;

use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_coordinator::commit::Begun;
use ovate_coordinator::connector::{
    Connector, Ingestion, Precedence, ScanScope, Table, Usage, WriteRequest,
};
use ovate_coordinator::{Context, CoordinatorPlugins};
use ovate_datasource::spec::Input;
use ovate_executor::ExecutorPlugins;
use ovate_formats::input::InputPlan;

use self::operator::{DeltaReader, DeltaWrite};
use self::table::DeltaTable;

/// The name of the connector, of its output format, and of the reader of its splits.
pub(crate) const NAME: &str = "delta";

/// Registers the connector on the coordinator, and its operator and reader on the executors.
pub fn register(coordinator: &mut CoordinatorPlugins, executor: &mut ExecutorPlugins) {
    coordinator.connectors.register(NAME, Delta);
    executor.operators.register::<DeltaWrite>();
    executor.split_readers.register(NAME, Arc::new(DeltaReader));
}

struct Delta;

#[async_trait]
impl Connector for Delta {
    fn precedence(&self) -> Precedence {
        Precedence::TableFormat
    }

    async fn owns(&self, context: &Context<'_>, place: &str, _: Usage) -> Result<bool> {
        Ok(snapshots::find(context, place).await?.is_some())
    }

    async fn open(&self, context: &Context<'_>, place: &str, _: ScanScope) -> Result<Table> {
        let table = snapshots::open(context, place, &context.options).await?;
        let provider = DeltaTable::new(table, context.nodes())?;
        Ok(Table::new(context.location(place)?, provider))
    }

    fn ingestion(&self) -> Ingestion {
        Ingestion::Splits
    }

    async fn add_splits(
        &self,
        context: &Context<'_>,
        inputs: &[Input],
        options: &Options,
        plan: &mut InputPlan,
    ) -> Result<()> {
        let tasks = context.parallelism().await?;
        for input in inputs {
            let table = snapshots::open(context, &input.name, options).await?;
            plan.add_table(unblock(move || table.as_input(tasks)).await?)?;
        }
        Ok(())
    }

    fn accepts(&self, request: &WriteRequest) -> bool {
        let export = request.as_export();
        export.is_some_and(|it| it.format.eq_ignore_ascii_case(NAME))
    }

    async fn begin(&self, context: &Context<'_>, request: WriteRequest) -> Result<Begun> {
        export::begin(context, request.into_export()?).await
    }
}

/// Runs Delta's blocking work off the async threads.
async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::failed_from)?
}
