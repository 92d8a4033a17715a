//! A write from a query: what it reads, and what it keeps of the segments that it reads.

use std::collections::BTreeSet;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_datasource::keys;
use ovate_datasource::shape::{self, Inheritance, Relation};
use ovate_segment::time::Interval;
use ovate_segment::{DataSchema, TIME_COLUMN};
use serde_json::json;

use super::source::Rows;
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

/// Rows from segments, or from a whole export of them, keep their `__time`, whatever their other
/// columns are called.
pub(super) fn keep_time(rows: &Rows, options: &mut Options) -> Result<()> {
    let input = rows.schema();
    let were_stored = matches!(rows, Rows::Query(query) if !query.segment_tables.is_empty())
        || options.value(&keys::writer::INHERIT) && shape::labelled_shape(&input).is_some();
    if were_stored
        && input.index_of(TIME_COLUMN).is_ok()
        && options.value(&keys::writer::TIMESTAMP_COLUMN).is_none()
    {
        options.set(&keys::writer::TIMESTAMP_COLUMN, TIME_COLUMN)?;
    }
    Ok(())
}

/// Metrics stay metrics, and multi-value rows keep their order, as in Druid's own compaction. That
/// holds for rows from segments, and with `trusts_labels` for the rows of an export.
pub(super) async fn keep_columns(
    context: &Context<'_>,
    rows: &Rows,
    inheritance: Option<&Inheritance>,
    trusts_labels: bool,
    schema: &mut DataSchema,
) -> Result<()> {
    let input = rows.schema();
    let metrics = &mut schema.source_metrics;
    let mut were_stored = false;
    if let Some(own) = inheritance.filter(|it| it.relation == Relation::Rewrite) {
        metrics.extend(own.shape.metrics_in(&input));
    }
    if let Rows::Query(query) = rows {
        for table in &query.segment_tables {
            metrics.extend(table.metrics_in(context, &input).await?);
            were_stored = true;
        }
    }
    if trusts_labels {
        let labelled = shape::labelled_metrics(&input);
        were_stored |= !labelled.is_empty() || shape::labelled_shape(&input).is_some();
        metrics.extend(labelled);
    }
    let mut names = BTreeSet::new();
    metrics.retain(|it| names.insert(it.name().to_owned()));
    if were_stored {
        let format = &mut schema.string_column_format_spec;
        format.get_or_insert_with(|| json!({"multiValueHandling": "ARRAY"}));
    }
    Ok(())
}

/// The numeric columns of a query's result that are a metric under another name, or are computed
/// from one.
pub(super) fn computed_from_metrics(query: &Query) -> BTreeSet<String> {
    let stored = query.segment_tables.iter().flat_map(|it| it.metric_names());
    let mut names = stored.collect();
    follow_columns(query.frame.logical_plan(), &mut names);
    let result = query.frame.schema().fields().iter();
    let numbers = result.filter(|it| it.data_type().is_numeric() && names.contains(it.name()));
    numbers.map(|it| it.name().clone()).collect()
}

/// Adds to `names` each column of `plan` that is computed from one of them, or labelled as a
/// metric. It goes by name alone, so it may add too many.
fn follow_columns(plan: &LogicalPlan, names: &mut BTreeSet<String>) {
    for input in plan.inputs() {
        follow_columns(input, names);
    }
    let output = plan.schema().fields();
    match plan {
        LogicalPlan::TableScan(_) => {
            let labelled = shape::labelled_metrics(plan.schema().as_arrow());
            names.extend(labelled.iter().map(|it| it.name().to_owned()));
        }
        LogicalPlan::Union(union) => {
            for input in &union.inputs {
                for (from, to) in input.schema().fields().iter().zip(output.iter()) {
                    if names.contains(from.name()) {
                        names.insert(to.name().clone());
                    }
                }
            }
        }
        _ => {
            for expression in plan.expressions() {
                if expression
                    .column_refs()
                    .iter()
                    .any(|it| names.contains(&it.name))
                {
                    names.insert(expression.qualified_name().1);
                }
            }
        }
    }
}
