//! A database's table or query as a table of ours.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::Result;
use ovate_coordinator::connector::Table;
use ovate_coordinator::{Context, NodeMaker};
use ovate_executor::{records, to_datafusion};

use super::filter::translate;
use super::operators::MysqlScan;
use crate::{Address, Client, Pushdown, Source};

pub(super) async fn open(context: &Context<'_>, address: Address, client: Client) -> Result<Table> {
    let name = address.to_string();
    let source = Source::open(address, client).await?;
    context.warn_all(source.warnings()).await;
    let nodes = context.nodes();
    Ok(Table::new(name, MysqlTable { source, nodes }))
}

struct MysqlTable {
    source: Source,
    nodes: NodeMaker,
}

impl fmt::Debug for MysqlTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MysqlTable")
    }
}

#[async_trait]
impl TableProvider for MysqlTable {
    fn schema(&self) -> SchemaRef {
        self.source.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> PlanResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.source.pushdown(&translate(filter)) {
            Pushdown::None => TableProviderFilterPushDown::Unsupported,
            Pushdown::Inexact => TableProviderFilterPushDown::Inexact,
            Pushdown::Exact => TableProviderFilterPushDown::Exact,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let config = session.config();
        let all: Vec<_> = (0..self.schema().fields().len()).collect();
        let filters: Vec<_> = filters.iter().map(translate).collect();
        let threads = config.target_partitions();
        let planned = self
            .source
            .scan(projection.unwrap_or(&all), &filters, limit, threads);
        let (scan, parts) = planned.await.map_err(to_datafusion)?;
        let work = records::distribute(&parts, threads, |_| 1).map_err(to_datafusion)?;
        let scan = MysqlScan {
            scan,
            parts: parts.len(),
            batch_size: config.batch_size(),
        };
        Ok(self.nodes.on(work, scan))
    }
}
