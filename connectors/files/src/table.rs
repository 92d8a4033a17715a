//! Files as a table. They are read just as `write` reads its input.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use ovate_coordinator::NodeMaker;
use ovate_formats::input::InputPlan;

pub(crate) struct FileTable {
    files: InputPlan,
    nodes: NodeMaker,
}

impl FileTable {
    pub(crate) fn new(files: InputPlan, nodes: NodeMaker) -> Self {
        Self { files, nodes }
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
        self.nodes.scan_splits(splits, schema, projection, session)
    }
}
