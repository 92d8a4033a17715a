//! Describes, prepares and runs queries. Only running one makes a job.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_flight::sql::ActionCreatePreparedStatementResult;
use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan};
use futures::stream::BoxStream;
use ovate_common::{Error, ErrorKind, Result};
use ovate_coordinator::Lookup;
use ovate_executor::from_datafusion;
use ovate_proto::job_event::Event;
use ovate_proto::step::Command;
use ovate_proto::{Sql, Step, Submission};
use prost::Message;
use tokio::sync::Semaphore;
use tonic::Status;
use uuid::Uuid;

use super::malformed;
use super::parameters::Template;
use super::results::{encode_schema, plain_schema, plain_type};
use crate::service::jobs::Jobs;
use crate::service::lookup::LookupTask;

/// The most lookups at once. The job queue does not limit them, and each uses the catalog.
const LOOKUPS_AT_ONCE: usize = 8;

pub(super) struct Statements {
    jobs: Arc<Jobs>,
    lookups: Semaphore,
}

pub(super) struct Description {
    /// The result's columns. Empty if they depend on the parameters.
    pub(super) columns: Schema,
    parameters: Schema,
}

impl Statements {
    pub(super) fn new(jobs: Arc<Jobs>) -> Self {
        let lookups = Semaphore::new(LOOKUPS_AT_ONCE);
        Self { jobs, lookups }
    }

    /// Runs a lookup when its turn has come.
    pub(super) async fn look_up<T, F>(&self, look: impl FnOnce(LookupTask) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let _turn = self.lookups.acquire().await.map_err(Error::failed_from)?;
        LookupTask::run(&self.jobs, look).await
    }

    /// The columns of a query that has no parameters.
    pub(super) async fn columns(&self, query: String) -> Result<Schema> {
        self.look_up(async move |task| columns(&task.open().await?, &query).await)
            .await
    }

    pub(super) async fn describe(&self, query: String) -> Result<Description> {
        self.look_up(async move |task| describe(&task.open().await?, &query).await)
            .await
    }

    pub(super) async fn prepare(
        &self,
        query: String,
    ) -> Result<ActionCreatePreparedStatementResult> {
        let described = self.describe(query.clone()).await?;
        let handle = Handle { query, bound: None };
        Ok(ActionCreatePreparedStatementResult {
            prepared_statement_handle: handle.encode_to_vec().into(),
            dataset_schema: encode_schema(&described.columns)?,
            parameter_schema: encode_schema(&described.parameters)?,
        })
    }

    /// Starts the query as a job, which is cancelled if its events are dropped.
    pub(super) async fn run(&self, query: String) -> Result<BoxStream<'static, Event>> {
        let sql = Sql {
            query,
            ..Sql::default()
        };
        let submission = Submission {
            id: format!("flight-{}", Uuid::new_v4().simple()),
            steps: vec![Step {
                command: Some(Command::Sql(sql)),
                ..Step::default()
            }],
            ..Submission::default()
        };
        let events = self.jobs.accept(submission, true).await?.events;
        events.ok_or_else(|| Error::transient("the job's id was taken; run the query again"))
    }
}

async fn columns(lookup: &Lookup<'_>, query: &str) -> Result<Schema> {
    // Types are not final in the logical plan.
    let frame = lookup.plan(query).await?;
    let plan = frame.create_physical_plan().await;
    Ok(plain_schema(&plan.map_err(from_datafusion)?.schema()))
}

async fn describe(lookup: &Lookup<'_>, query: &str) -> Result<Description> {
    let template = Template::parse(query)?;
    if template.parameters() == 0 {
        return Ok(Description {
            columns: columns(lookup, query).await?,
            parameters: Schema::empty(),
        });
    }
    let (columns, types) = match lookup.plan(&template.numbered()).await {
        Ok(frame) => (
            plain_schema(frame.schema().as_arrow()),
            parameter_types(frame.logical_plan()).map_err(from_datafusion)?,
        ),
        // A function may need a value to be planned. A true mistake shows when the query runs.
        Err(error) if error.kind() == ErrorKind::Usage => (Schema::empty(), HashMap::new()),
        Err(error) => return Err(error),
    };
    let parameters = (1..=template.parameters()).map(|number| {
        let name = format!("${number}");
        let data_type = match types.get(&name).map(plain_type) {
            // What is compared with a multi-value column is one string.
            Some(DataType::List(item)) if *item.data_type() == DataType::Utf8 => DataType::Utf8,
            None | Some(DataType::Null) => DataType::Utf8,
            Some(inferred) => inferred,
        };
        Field::new(name, data_type, true)
    });
    Ok(Description {
        columns,
        parameters: Schema::new(Vec::from_iter(parameters)),
    })
}

/// The types that the plan tells: from a cast, a limit, or what a parameter is compared with.
fn parameter_types(plan: &LogicalPlan) -> Result<HashMap<String, DataType>, DataFusionError> {
    let compared = plan.get_parameter_types().unwrap_or_default().into_iter();
    let mut types: HashMap<_, _> = compared.filter_map(|(id, it)| Some((id, it?))).collect();
    plan.apply_with_subqueries(|node| {
        let mut note = |expression: &Expr| {
            let (operand, data_type) = match (expression, node) {
                (Expr::Cast(Cast { expr, field }), _) => (expr.as_ref(), field.data_type()),
                (_, LogicalPlan::Limit(_)) => (expression, &DataType::Int64),
                _ => return Ok(TreeNodeRecursion::Continue),
            };
            if let Expr::Placeholder(parameter) = operand {
                types.insert(parameter.id.clone(), data_type.clone());
            }
            Ok(TreeNodeRecursion::Continue)
        };
        node.apply_expressions(|it| it.apply(&mut note))
    })?;
    Ok(types)
}

/// A prepared statement, which its client keeps.
#[derive(Message)]
pub(super) struct Handle {
    #[prost(string, tag = "1")]
    query: String,
    /// The query with the values that were last bound.
    #[prost(string, optional, tag = "2")]
    bound: Option<String>,
}

impl Handle {
    pub(super) fn read(bytes: Bytes) -> Result<Self, Status> {
        Self::decode(bytes).map_err(|_| malformed("statement's handle"))
    }

    pub(super) fn bind(&mut self, values: &RecordBatch) -> Result<()> {
        self.bound = Some(Template::parse(&self.query)?.fill(values)?);
        Ok(())
    }

    pub(super) fn latest(self) -> String {
        self.bound.unwrap_or(self.query)
    }

    pub(super) fn runnable(self) -> Result<String> {
        match self.bound.is_some() || Template::parse(&self.query)?.parameters() == 0 {
            true => Ok(self.latest()),
            false => Err(Error::usage(
                "the statement's parameters have no values; bind them, with a driver that takes \
                 an updated handle",
            )),
        }
    }
}
