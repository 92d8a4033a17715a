//! The `read` and `sql` steps.

mod export;
mod labels;
mod pieces;
mod planner;
mod signed_urls;
mod widening;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::DataFrame;
use futures::TryStreamExt;
use ovate_common::{Error, Event, Result, Summary};
use ovate_datasource::keys;
use ovate_executor::{from_datafusion, functions, labelled, no_such_column};
use ovate_formats::input::looks_like_data_file;
use ovate_proto::{Export, Read, Sql};
use ovate_segment::time::Interval;
pub(crate) use planner::{Query, plan_sql};

use crate::context::{self, Context};
use crate::external;
use crate::table::{Datasource, SchemaScope, SegmentTable};
use crate::words::count;

pub(crate) async fn read(context: &Context<'_>, mut read: Read) -> Result<Summary> {
    let export = read.export.take();
    let of_database = plan_database_read(context, &read);
    if let Some(frame) = context.job.unless_cancelled(of_database).await? {
        return deliver(context, frame, &[], export).await;
    }
    let planned = widening(context, read.interval.is_some(), |scope| {
        plan_read(context, read.clone(), scope)
    });
    let (frame, table) = planned.await?;
    if read.plan {
        let listed = pieces::list(context, frame, &table);
        return context.job.unless_cancelled(listed).await;
    }
    deliver(context, frame, &[table], export).await
}

pub(crate) async fn sql(context: &Context<'_>, sql: Sql) -> Result<Summary> {
    let interval = context::interval(sql.interval.as_deref())?;
    let query = plan_query(context, &sql.query, interval).await?;
    deliver(context, query.frame, &query.segment_tables, sql.export).await
}

/// Plans a query as the `sql` step does.
pub(crate) async fn plan(
    context: &Context<'_>,
    query: &str,
    interval: Option<Interval>,
) -> Result<DataFrame> {
    Ok(plan_query(context, query, interval).await?.frame)
}

async fn plan_query(
    context: &Context<'_>,
    query: &str,
    interval: Option<Interval>,
) -> Result<Query> {
    let planned = widening(context, interval.is_some(), |scope| {
        plan_sql(context, query, interval, scope)
    });
    planned.await
}

/// Plans with the columns of the interval that is read, or of all time if the query needs them.
async fn widening<T, F>(
    context: &Context<'_>,
    has_interval: bool,
    plan: impl Fn(SchemaScope) -> F,
) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let keys = [
        keys::reader::START_DATE.name(),
        keys::reader::END_DATE.name(),
    ];
    let is_narrowed = has_interval || keys.iter().any(|key| context.options.get(key).is_some());
    let planned = widening::plan_widening(is_narrowed, plan);
    context.job.unless_cancelled(planned).await
}

async fn plan_read(
    context: &Context<'_>,
    read: Read,
    scope: SchemaScope,
) -> Result<(DataFrame, Arc<SegmentTable>)> {
    let interval = context::interval(read.interval.as_deref())?;
    if let Some(file) = read.source.as_ref().filter(|it| looks_like_data_file(it))
        && context
            .storage
            .head(&context.location(file)?)
            .await?
            .is_some()
    {
        let advice =
            "this is not a segment; query a file with `ovate sql \"SELECT * FROM 'FILE'\"`";
        return Err(Error::usage(advice).at(context.location(file)?));
    }
    if let Some(source) = &read.source
        && context.location(source)?.as_path().is_some()
        && let Some(table) = external::delta::find(context, source).await?
    {
        let advice = "this is a Delta table; query it with `ovate sql \"SELECT * FROM 'FOLDER/'\"`";
        return Err(Error::usage(advice).at(table.folder));
    }
    let datasource =
        Datasource::find(context, read.source.clone(), read.table.clone(), interval).await?;
    let mut table = SegmentTable::new(context, datasource, scope).await?;
    if read.export.is_none() && read.limit.is_some() && read.filter.is_none() {
        table.read_in_order();
    }
    let table = Arc::new(table);
    Ok((select(context, table.clone(), &read).await?, table))
}

/// `None` unless the source is a database's table.
async fn plan_database_read(context: &Context<'_>, read: &Read) -> Result<Option<DataFrame>> {
    let source = read.source.as_deref().unwrap_or_default();
    let Some(table) = external::table(context, source).await? else {
        return Ok(None);
    };
    let refusal = match (&read.interval, read.plan) {
        (Some(_), _) => "`--interval` is for datasources; limit these rows with `--where`",
        (None, true) => "only a read of segments can be listed in pieces",
        (None, false) => return select(context, table.provider, read).await.map(Some),
    };
    Err(Error::usage(refusal).at(table.name))
}

/// Applies `--where`, `--columns` and `--limit`.
async fn select(
    context: &Context<'_>,
    table: Arc<dyn TableProvider>,
    read: &Read,
) -> Result<DataFrame> {
    let session = context.session().await?;
    let mut frame = session.read_table(table).map_err(from_datafusion)?;
    if let Some(filter) = &read.filter {
        let filtered = functions::parse_expression(&session.state(), filter, frame.schema())
            .and_then(|it| frame.filter(it));
        frame = filtered.map_err(|error| from_datafusion(error).at("`--where`"))?;
    }
    if !read.columns.is_empty() {
        let columns = read.columns.iter().map(|name| column(&frame, name));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        frame = frame.select(columns).map_err(from_datafusion)?;
    }
    let limit = read.limit.map(|rows| rows.min(i64::MAX as u64) as usize);
    if limit.is_some() {
        frame = frame.limit(0, limit).map_err(from_datafusion)?;
    }
    Ok(frame)
}

/// A name from `--columns`. It is text, not SQL: dots and quotes are part of it.
fn column(frame: &DataFrame, name: &str) -> Result<Expr> {
    let names = frame.schema().fields().iter().map(|it| it.name().as_str());
    let found = [name, name.trim()]
        .into_iter()
        .find(|&it| names.clone().any(|name| name == it));
    let found = found.ok_or_else(|| no_such_column(name, names).at("`--columns`"))?;
    Ok(Expr::Column(Column::new_unqualified(found)))
}

/// Runs a query whose datasources are `tables`, and streams or exports its rows.
async fn deliver(
    context: &Context<'_>,
    frame: DataFrame,
    tables: &[Arc<SegmentTable>],
    export: Option<Export>,
) -> Result<Summary> {
    let about_plans = matches!(
        frame.logical_plan(),
        LogicalPlan::Explain(_) | LogicalPlan::DescribeTable(_)
    );
    let plan = frame
        .create_physical_plan()
        .await
        .map_err(from_datafusion)?;
    let labelling = async { Ok(labels::labelled_schema(context, plan.schema(), tables).await) };
    let schema = context.job.unless_cancelled(labelling).await?;
    match export {
        Some(export) => match external::export(context, &plan, &schema, &export).await? {
            Some(summary) => Ok(summary),
            None => export::run(context, plan, schema, &export).await,
        },
        None => {
            context
                .job
                .unless_cancelled(stream(context, plan, schema, about_plans))
                .await
        }
    }
}

/// Sends the rows on as they come. A plan that reads no data can run `here`.
async fn stream(
    context: &Context<'_>,
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    here: bool,
) -> Result<Summary> {
    let mut batches = match here {
        true => {
            execute_stream(plan, context.session().await?.task_ctx()).map_err(from_datafusion)?
        }
        false => context.execute(plan).await?,
    };
    // A read that fails at once should print nothing, not even a header.
    let mut next = batches.try_next().await.map_err(from_datafusion)?;
    context.job.send(Event::Schema(Arc::clone(&schema))).await?;
    let mut rows = 0;
    while let Some(batch) = next {
        rows += batch.num_rows() as u64;
        context
            .job
            .send(Event::Rows(labelled(batch, &schema)?))
            .await?;
        next = batches.try_next().await.map_err(from_datafusion)?;
    }
    Ok(Summary::new(count(rows, "row"), rows))
}
