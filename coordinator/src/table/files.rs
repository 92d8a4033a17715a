//! Files as a table. They are read just as `write` reads its input.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::project_schema;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::Result;
use ovate_executor::operators::{FileScan, Operation};
use ovate_executor::{records, to_datafusion};
use ovate_formats::input::{InputPlan, InputSplit};

use crate::context::{Context, NodeMaker};

pub(crate) struct FileTable {
    files: InputPlan,
    nodes: NodeMaker,
}

impl FileTable {
    pub(crate) async fn new(context: &Context<'_>, place: &str) -> Result<Self> {
        let files = context
            .plan_input(&[place.to_owned().into()], &context.options)
            .await?;
        context.warn_all(&files.warnings).await;
        let nodes = context.nodes();
        Ok(Self { files, nodes })
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("FileTable")
    }
}

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.files.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let InputPlan { splits, schema, .. } = &self.files;
        scan_splits(splits, schema, projection, session, &self.nodes)
    }
}

/// A plan that reads the projected columns of `splits`.
pub(crate) fn scan_splits(
    splits: &[InputSplit],
    schema: &SchemaRef,
    projection: Option<&Vec<usize>>,
    session: &dyn Session,
    nodes: &NodeMaker,
) -> PlanResult<Arc<dyn ExecutionPlan>> {
    let config = session.config();
    let scan = FileScan {
        schema: project_schema(schema, projection)?,
        batch_size: config.batch_size(),
        bytes: splits.iter().map(InputSplit::bytes).sum(),
    };
    let work = records::deal(splits, config.target_partitions(), InputSplit::bytes);
    Ok(nodes.on(work.map_err(to_datafusion)?, Operation::FileScan(scan)))
}
