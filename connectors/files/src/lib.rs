//! The connector of loose files: CSV, JSON, Parquet and Arrow as tables, and folders as outputs.
//!
//! The formats themselves are in `ovate-formats`. This crate is internal to Ovate and changes
//! without notice. Use `ovate`, `ovate-client` or `ovate-segment`.

mod export;
mod operator;
mod read_folders;
mod table;

use async_trait::async_trait;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_coordinator::commit::Begun;
use ovate_coordinator::connector::{
    Connector, Ingestion, Precedence, ScanScope, Table, Usage, WriteRequest,
};
use ovate_coordinator::{Context, CoordinatorPlugins, Plugin};
use ovate_datasource::spec::Input;
use ovate_executor::ExecutorPlugins;
use ovate_formats::input::{self, InputPlan};

use crate::read_folders::ReadFolders;
use crate::table::FileTable;

/// Registers the connector on the coordinator, and its operator on the executors.
pub fn register(coordinator: &mut CoordinatorPlugins, executor: &mut ExecutorPlugins) {
    coordinator.connectors.register("files", Files);
    executor.operators.register::<operator::WriteFiles>();
}

struct Files;

#[async_trait]
impl Connector for Files {
    fn precedence(&self) -> Precedence {
        Precedence::Files
    }

    async fn owns(&self, _: &Context<'_>, _: &str, _: Usage) -> Result<bool> {
        Ok(true)
    }

    async fn open(&self, context: &Context<'_>, place: &str, _: ScanScope) -> Result<Table> {
        let files = plan(context, &[place.to_owned().into()], &context.options).await?;
        context.warn_all(&files.warnings).await;
        let place = context.location(place)?;
        context.state::<ReadFolders>().note(&place, &files.files);
        Ok(Table::new(place, FileTable::new(files, context.nodes())))
    }

    fn ingestion(&self) -> Ingestion {
        Ingestion::Splits
    }

    /// Files have the last precedence, so `planned` is still empty.
    async fn add_splits(
        &self,
        context: &Context<'_>,
        inputs: &[Input],
        options: &Options,
        planned: &mut InputPlan,
    ) -> Result<()> {
        *planned = plan(context, inputs, options).await?;
        Ok(())
    }

    fn accepts(&self, request: &WriteRequest) -> bool {
        request.as_export().is_some()
    }

    async fn begin(&self, context: &Context<'_>, request: WriteRequest) -> Result<Begun> {
        export::begin(context, request.into_export()?).await
    }
}

/// Finds the files that `inputs` name, their columns and their splits.
async fn plan(context: &Context<'_>, inputs: &[Input], options: &Options) -> Result<InputPlan> {
    let splits = context.parallelism().await?;
    let plan = input::plan(inputs, &context.folder, options, &context.storage, splits).await?;
    for input in inputs {
        let place = context.location(&input.name)?;
        context.require(Plugin::DeepStorage, place.scheme()).await?;
    }
    Ok(plan)
}
