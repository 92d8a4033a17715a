//! A Delta table in a query. Its conditions skip files.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::Result;
use ovate_coordinator::NodeMaker;
use ovate_executor::to_datafusion;

use super::conditions::condition;
use super::unblock;
use crate::condition::Condition;
use crate::table::Table;

pub(super) struct DeltaTable {
    table: Table,
    schema: SchemaRef,
    nodes: NodeMaker,
}

impl DeltaTable {
    pub(super) fn new(table: Table, nodes: NodeMaker) -> Result<Self> {
        Ok(Self {
            schema: table.schema()?,
            table,
            nodes,
        })
    }
}

impl fmt::Debug for DeltaTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DeltaTable")
    }
}

#[async_trait]
impl TableProvider for DeltaTable {
    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> PlanResult<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let wanted = Condition::All(filters.iter().filter_map(condition).collect());
        let (table, tasks) = (self.table.clone(), session.config().target_partitions());
        let splits = unblock(move || table.splits(&wanted, tasks)).await;
        let splits = splits.map_err(to_datafusion)?;
        self.nodes
            .scan_splits(&splits, &self.schema, projection, session)
    }
}
