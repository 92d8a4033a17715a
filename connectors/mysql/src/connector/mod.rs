//! SingleStore and MySQL tables as sources and as outputs.

mod export;
mod filter;
mod operators;
mod table;

use async_trait::async_trait;
use ovate_common::Result;
use ovate_common::database_url::is_url;
use ovate_coordinator::commit::Begun;
use ovate_coordinator::connector::{Connector, Precedence, ScanScope, Table, Usage, WriteRequest};
use ovate_coordinator::{Context, CoordinatorPlugins, Plugin};
use ovate_executor::ExecutorPlugins;
use ovate_executor::operators::Operator;

use self::operators::{MysqlLoad, MysqlScan};
use crate::{Address, Client, Pools};

/// Registers the connector on the coordinator, and its operators on the executors.
pub fn register(coordinator: &mut CoordinatorPlugins, executor: &mut ExecutorPlugins) {
    let pools = Pools::of_coordinator();
    coordinator.connectors.register("mysql", Mysql { pools });
    executor.operators.register::<MysqlScan>();
    executor.operators.register::<MysqlLoad>();
}

struct Mysql {
    pools: Pools,
}

impl Mysql {
    /// Returns the table that `url` names and a client for it, if the job may reach its server.
    async fn resolve(&self, context: &Context<'_>, url: &str) -> Result<(Address, Client)> {
        let address = Address::resolve(url, &context.options, &context.plugins.providers)?;
        context.require(Plugin::Operator, MysqlScan::name()).await?;
        Ok((address, self.pools.client(&context.options)?))
    }
}

#[async_trait]
impl Connector for Mysql {
    fn precedence(&self) -> Precedence {
        Precedence::Database
    }

    fn owns_by_name(&self, place: &str, _: Usage) -> bool {
        is_url(place)
    }

    async fn open(&self, context: &Context<'_>, url: &str, _: ScanScope) -> Result<Table> {
        let (address, client) = self.resolve(context, url).await?;
        table::open(context, address, client).await
    }

    fn accepts(&self, request: &WriteRequest) -> bool {
        request.as_export().is_some_and(|it| is_url(&it.target))
    }

    async fn begin(&self, context: &Context<'_>, request: WriteRequest) -> Result<Begun> {
        let request = request.into_export()?;
        let resolved = self.resolve(context, &request.target);
        let (address, client) = context.job.unless_cancelled(resolved).await?;
        export::begin(context, request, address, client).await
    }
}
