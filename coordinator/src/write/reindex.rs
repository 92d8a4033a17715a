//! A write from a query: what it reads, and what it keeps of the segments that it reads.

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_datasource::keys;
use ovate_segment::time::Interval;
use ovate_segment::{DataSchema, TIME_COLUMN};
use serde_json::json;

use crate::context::Context;
use crate::query::{Query, plan_sql};
use crate::table::SchemaScope;

/// Reads only `written` if no other row could end up there. Its segments alone then decide the
/// columns' types.
pub(super) async fn plan(
    context: &Context<'_>,
    sql: &str,
    written: Option<Interval>,
) -> Result<Query> {
    if written.is_some()
        && context
            .options
            .value(&keys::writer::TIMESTAMP_COLUMN)
            .is_none_or(|it| it == TIME_COLUMN)
    {
        let narrow = plan_sql(context, sql, written, SchemaScope::Interval).await;
        if let Ok(query) = narrow
            && keeps_each_rows_time(query.frame.logical_plan())
        {
            return Ok(query);
        }
    }
    plan_sql(context, sql, None, SchemaScope::Interval).await
}

/// Whether each row of the result is one row of one table, with the time that it had.
fn keeps_each_rows_time(plan: &LogicalPlan) -> bool {
    let keeps = match plan {
        LogicalPlan::Projection(projection) => {
            let mut columns = projection.expr.iter().filter_map(|it| it.try_as_col());
            columns.any(|column| column.name == TIME_COLUMN)
        }
        LogicalPlan::Sort(sort) => sort.fetch.is_none(),
        LogicalPlan::Filter(_) | LogicalPlan::TableScan(_) => true,
        _ => false,
    };
    let subquery = plan.apply_subqueries(|_| Ok(TreeNodeRecursion::Stop));
    keeps
        && subquery.is_ok_and(|it| it != TreeNodeRecursion::Stop)
        && plan.inputs().into_iter().all(keeps_each_rows_time)
}

/// Rows from segments keep their `__time`, whatever their other columns are called.
pub(super) fn keep_time(query: &Query, options: &mut Options) -> Result<()> {
    let has_time = query
        .frame
        .schema()
        .has_column_with_unqualified_name(TIME_COLUMN);
    if has_time
        && !query.segment_tables.is_empty()
        && options.value(&keys::writer::TIMESTAMP_COLUMN).is_none()
    {
        options.set(&keys::writer::TIMESTAMP_COLUMN, TIME_COLUMN)?;
    }
    Ok(())
}

/// Metrics stay metrics, and multi-value rows keep their order, as in Druid's own compaction.
pub(super) async fn keep_columns(context: &Context<'_>, query: &Query, schema: &mut DataSchema) {
    for table in &query.segment_tables {
        let mut metrics = table.metrics(context).await;
        metrics.retain(|metric| table.passes_on(metric.name(), query.frame.schema().as_arrow()));
        schema.source_metrics.extend(metrics);
        schema
            .string_column_format_spec
            .get_or_insert_with(|| json!({"multiValueHandling": "ARRAY"}));
    }
}
