//! The `read` and `sql` steps.

mod labels;
mod pieces;
mod planner;
mod signed_urls;
#[cfg(test)]
mod tests;
mod widening;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::DataFrame;
use futures::TryStreamExt;
use ovate_common::{Error, Event, Result, Summary, database_url};
use ovate_datasource::keys;
use ovate_executor::{from_datafusion, functions, labelled, no_such_column};
use ovate_proto::{Export, Read, Sql};
use ovate_segment::time::Interval;
pub(crate) use planner::{Query, plan_sql};

use crate::connector::{self, ScanScope, Table, Usage, WriteRequest, open_datasource, resolve};
use crate::context::{self, Context};
use crate::table::{SchemaScope, SegmentTable};
use crate::words::count;

pub(crate) async fn read(context: &Context<'_>, read: Read) -> Result<Summary> {
    let planned = widening(context, read.interval.is_some(), |scope| {
        plan_read(context, &read, scope)
    });
    let (frame, table) = planned.await?;
    if read.plan
        && let Some(segments) = &table.segments
    {
        let listed = pieces::list(context, frame, segments);
        return context.job.unless_cancelled(listed).await;
    }
    deliver(context, frame, table.segments.as_slice(), read.export).await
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
    read: &Read,
    schema: SchemaScope,
) -> Result<(DataFrame, Table)> {
    let scope = ScanScope {
        interval: context::interval(read.interval.as_deref())?,
        schema,
        in_order: read.export.is_none() && read.limit.is_some() && read.filter.is_none(),
    };
    let table = match &read.source {
        Some(name) if read.table.is_none() || database_url::is_url(name) => {
            let source = resolve(context, name, Usage::Read).await?;
            source.open(context, scope).await?
        }
        // With `--table`, a source is the root of deep storage or the datasource's folder.
        root => open_datasource(context, root.clone(), read.table.clone(), scope).await?,
    };
    let refusal = match (&table.segments, &read.interval, read.plan) {
        (None, Some(_), _) => "`--interval` is for datasources; limit these rows with `--where`",
        (None, None, true) => "only a read of segments can be listed in pieces",
        _ => {
            return Ok((
                select(context, Arc::clone(&table.provider), read).await?,
                table,
            ));
        }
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
        Some(export) => {
            let export = connector::Export {
                mode: context::mode(export.mode)?,
                target: export.folder,
                format: export.format,
                rows: plan,
                schema,
            };
            connector::write(context, WriteRequest::Export(export)).await
        }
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
