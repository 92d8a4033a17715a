//! The rows that a write stores, and the plans that take them through its stages.

use std::cmp::Reverse;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::physical_expr::Partitioning;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_datasource::spec::Input;
use ovate_executor::operators::{Gathering, Sink, Source, Write, WritePlan};
use ovate_executor::{from_datafusion, records};
use ovate_formats::input::{InputPlan, InputSplit};
use ovate_segment::Layout;

use super::exactly_once::PlannedInput;
use crate::connector::{self, Connector, Ingestion, ScanScope, Table, Usage, resolve};
use crate::context::Context;
use crate::query::Query;
use crate::table::SchemaScope;

pub(super) enum Rows {
    Files(InputPlan),
    Query(Box<Query>),
    Table(Table),
}

impl Rows {
    /// Plans the reading of `inputs`: any number of files and table formats, or one other table.
    pub(super) async fn of_inputs(
        context: &Context<'_>,
        inputs: &[Input],
        usage: Usage,
        options: &Options,
    ) -> Result<Self> {
        let mut groups: Vec<(&dyn Connector, Vec<Input>)> = Vec::new();
        for input in inputs {
            match resolve(context, &input.name, usage).await? {
                connector::Source::Place(owner, _) if owner.ingestion() == Ingestion::Splits => {
                    match groups.iter_mut().find(|it| std::ptr::addr_eq(it.0, owner)) {
                        Some((_, group)) => group.push(input.clone()),
                        None => groups.push((owner, vec![input.clone()])),
                    }
                }
                source => {
                    let scope = ScanScope {
                        interval: None,
                        schema: SchemaScope::Interval,
                        in_order: false,
                    };
                    let table = source.open(context, scope).await?;
                    if inputs.len() == 1 {
                        return Ok(Self::Table(table));
                    }
                    let kind = match table.segments {
                        Some(_) => "a datasource or a segment",
                        None => "a database's table",
                    };
                    let rule = format!(
                        "{kind} must be a write's only input; combine it with others in \
                         `--query`, with `UNION ALL BY NAME`"
                    );
                    return Err(Error::usage(rule).at(table.name));
                }
            }
        }
        if groups.is_empty() {
            return Err(Error::usage("there is nothing to write; name an input"));
        }
        groups.sort_by_key(|(owner, _)| Reverse(owner.precedence()));
        let mut plan = InputPlan::default();
        for (owner, inputs) in groups {
            owner
                .add_splits(context, &inputs, options, &mut plan)
                .await?;
        }
        Ok(Self::Files(plan))
    }

    pub(super) fn schema(&self) -> SchemaRef {
        match self {
            Self::Files(files) => Arc::clone(&files.schema),
            Self::Query(query) => Arc::clone(query.frame.schema().inner()),
            Self::Table(table) => table.provider.schema(),
        }
    }

    pub(super) fn file_count(&self) -> Option<usize> {
        let Self::Files(files) = self else {
            return None;
        };
        Some(
            files
                .splits
                .iter()
                .map(|it| it.file_index + 1)
                .max()
                .unwrap_or(0),
        )
    }

    /// A plan that reports a sample of `columns` for each time chunk.
    pub(super) async fn survey(
        &self,
        context: &Context<'_>,
        plan: WritePlan,
        columns: Vec<String>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (input, source) = self.scan(context, &plan.layout).await?;
        let (plan, sink) = (Arc::new(plan), Sink::Survey(columns));
        Ok(context.nodes().on(input, Write { plan, source, sink }))
    }

    /// A plan that builds and uploads the segments and reports them, and what its tasks must read.
    pub(super) async fn build(
        &self,
        context: &Context<'_>,
        plan: &Arc<WritePlan>,
    ) -> Result<(Arc<dyn ExecutionPlan>, PlannedInput)> {
        let stage = |input, source, sink| {
            let plan = Arc::clone(plan);
            context.nodes().on(input, Write { plan, source, sink })
        };
        let (input, source) = self.scan(context, &plan.layout).await?;
        let is_shuffled = !context.backend.shares_segment_builders();
        let planned = PlannedInput::new(self, &input, is_shuffled);
        if !is_shuffled {
            let gathering = Gathering::new(input.output_partitioning().partition_count());
            return Ok((
                stage(input, source, Sink::SharedSegments(gathering)),
                planned,
            ));
        }
        let stored = stage(input, source, Sink::Shuffle);
        let by_shard = Partitioning::Hash(
            Write::shuffle_key(&stored.schema()),
            context.parallelism().await?,
        );
        let shuffled = RepartitionExec::try_new(stored, by_shard).map_err(from_datafusion)?;
        let built = stage(Arc::new(shuffled), Source::Shuffle, Sink::Segments);
        Ok((built, planned))
    }

    async fn scan(
        &self,
        context: &Context<'_>,
        layout: &Layout,
    ) -> Result<(Arc<dyn ExecutionPlan>, Source)> {
        match self {
            Self::Files(files) => {
                let splits = &files.splits;
                let numbered: Vec<_> = splits.iter().enumerate().collect();
                let tasks = context.parallelism().await?;
                let work = records::distribute(&numbered, tasks, |(_, split)| split.bytes())?;
                let schema = columns_to_read(files, layout);
                let bytes = splits.iter().map(InputSplit::bytes).sum();
                Ok((work, Source::Files { schema, bytes }))
            }
            Self::Query(query) => {
                let plan = query.frame.clone().create_physical_plan().await;
                let plan = plan.map_err(from_datafusion)?;
                let (name, schema) = ("the query's result".into(), plan.schema());
                Ok((plan, Source::Rows { name, schema }))
            }
            Self::Table(Table { name, provider, .. }) => {
                let schema = provider.schema();
                let is_used =
                    |&at: &usize| layout.input_columns().contains(schema.field(at).name());
                let used = (0..schema.fields().len()).filter(is_used).collect();
                let state = context.session().await?.state();
                let plan = provider.scan(&state, Some(&used), &[], None).await;
                let plan = plan.map_err(from_datafusion)?;
                let (name, schema) = (name.clone(), plan.schema());
                Ok((plan, Source::Rows { name, schema }))
            }
        }
    }
}

/// A string column that its files hold as a dictionary stays one, and is never hashed row by row.
fn columns_to_read(files: &InputPlan, layout: &Layout) -> SchemaRef {
    let dictionaries = layout.dictionary_columns();
    let needed = files.schema.fields().iter();
    let needed = needed.filter(|field| layout.input_columns().contains(field.name()));
    let fields = needed.map(|field| {
        let (name, field) = (field.name().as_str(), Field::clone(field));
        match dictionaries.contains(&name) && files.is_dictionary_encoded(name) {
            true => field.with_data_type(DataType::Dictionary(
                DataType::Int32.into(),
                DataType::Utf8.into(),
            )),
            false => field,
        }
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
