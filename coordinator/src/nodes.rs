//! Creates the plan nodes that run Ovate's operators.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::project_schema;
use datafusion::error::Result as PlanResult;
use datafusion::physical_plan::ExecutionPlan;
use ovate_common::options::Options;
use ovate_executor::operators::{FileScan, Operation};
use ovate_executor::{OperatorExec, Worker, records, to_datafusion};
use ovate_formats::input::InputSplit;

/// Creates plan nodes that carry one step's options.
#[derive(Clone)]
pub struct NodeMaker {
    pub(crate) options: Options,
    pub(crate) worker: Arc<Worker>,
}

impl NodeMaker {
    /// Returns a node that runs `operator` on each partition of `input`.
    pub fn on(
        &self,
        input: Arc<dyn ExecutionPlan>,
        operator: impl Into<Operation>,
    ) -> Arc<dyn ExecutionPlan> {
        let node = OperatorExec::new(operator.into(), input, &self.options, &self.worker);
        Arc::new(node)
    }

    /// Returns a plan that reads the projected columns of `splits`.
    pub fn scan_splits(
        &self,
        splits: &[InputSplit],
        schema: &SchemaRef,
        projection: Option<&Vec<usize>>,
        session: &dyn Session,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let config = session.config();
        let scan = FileScan {
            schema: project_schema(schema, projection)?,
            batch_size: config.batch_size(),
            bytes: splits.iter().map(InputSplit::bytes).sum(),
        };
        let work = records::distribute(splits, config.target_partitions(), InputSplit::bytes);
        Ok(self.on(work.map_err(to_datafusion)?, scan))
    }
}
