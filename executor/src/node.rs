//! The one DataFusion node of ours. It runs an [`Operation`] over each partition of its input.
//!
//! Ballista divides only DataFusion's own leaves among tasks, and renumbers partitions within
//! a task. So the node always has a child, and learns what to work on from that child's rows.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as PlanResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, PlanProperties,
};
use ovate_common::options::Options;

use crate::failure::to_datafusion;
use crate::operators::Operation;
use crate::task::{Input, Task};
use crate::worker::Worker;

/// An operation in a plan.
#[derive(Clone)]
pub struct OperatorExec {
    pub(crate) operation: Operation,
    pub(crate) options: Arc<Options>,
    input: Arc<dyn ExecutionPlan>,
    worker: Arc<Worker>,
    properties: Arc<PlanProperties>,
    bytes_done: Arc<AtomicU64>,
}

impl OperatorExec {
    /// Puts `operation` on top of `input`. Of the job's options it keeps what executors may see.
    pub fn new(
        operation: Operation,
        input: Arc<dyn ExecutionPlan>,
        options: &Options,
        worker: &Arc<Worker>,
    ) -> Self {
        Self {
            properties: properties(operation.operator.schema(), &input),
            operation,
            options: Arc::new(options.for_executors()),
            input,
            worker: Arc::clone(worker),
            bytes_done: Arc::default(),
        }
    }
}

fn properties(schema: SchemaRef, input: &Arc<dyn ExecutionPlan>) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

/// The bytes of segments and files that a plan running in this process has read, and will read.
pub fn bytes_read(plan: &Arc<dyn ExecutionPlan>) -> (u64, u64) {
    let own = plan.downcast_ref::<OperatorExec>().map_or((0, 0), |node| {
        let done = node.bytes_done.load(Ordering::Relaxed);
        (done, node.operation.operator.bytes_to_read())
    });
    let children = plan.children().into_iter().map(bytes_read);
    children.fold(own, |sum, child| (sum.0 + child.0, sum.1 + child.1))
}

// Not derived: the options hold credentials.
impl fmt::Debug for OperatorExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let facts = self.operation.operator.describe().into_iter();
        let facts: Vec<_> = facts.map(|(key, fact)| format!("{key}={fact}")).collect();
        match format {
            DisplayFormatType::TreeRender => f.write_str(&facts.join("\n")),
            _ => write!(f, "{}: {}", self.name(), facts.join(", ")),
        }
    }
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &str {
        let Operation { name, operator } = &self.operation;
        operator.stage_name().unwrap_or(name)
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let operator = &self.operation.operator;
        InputDistributionRequirements::new(vec![operator.distribution(&self.input.schema())])
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let input = children.swap_remove(0);
        Ok(Arc::new(Self {
            properties: properties(self.schema(), &input),
            input,
            ..Arc::unwrap_or_clone(self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> PlanResult<SendableRecordBatchStream> {
        let input = Input::new(self.input.execute(partition, Arc::clone(&context))?);
        let mut stream = RecordBatchReceiverStream::builder(self.schema(), 1);
        let task = Task::new(
            &self.worker,
            &context.session_id(),
            &self.options,
            stream.tx(),
            &self.bytes_done,
        );
        let operation = self.operation.clone();
        stream.spawn(async move {
            let outcome = operation.operator.run(input, &task).await;
            outcome.map_err(to_datafusion)
        });
        Ok(stream.build())
    }
}
