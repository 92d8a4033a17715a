//! Plans SQL whose tables are those of any connector.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::prelude::{DataFrame, SQLOptions};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use ovate_common::{Error, Result};
use ovate_executor::{from_datafusion, functions};
use ovate_segment::time::Interval;

use super::signed_urls;
use crate::connector::{ScanScope, Source, Usage, resolve};
use crate::context::{Context, NAMESPACE};
use crate::table::{SchemaScope, SegmentTable};

pub(crate) struct Query {
    pub(crate) frame: DataFrame,
    /// The catalog's datasources among its tables.
    pub(crate) datasources: BTreeMap<String, Arc<SegmentTable>>,
    /// Every table of segments in the query: datasources, and segments named by their place.
    pub(crate) segment_tables: Vec<Arc<SegmentTable>>,
}

/// Plans a query. `interval` limits every datasource in it.
pub(crate) async fn plan_sql(
    context: &Context<'_>,
    sql: &str,
    interval: Option<Interval>,
    schema: SchemaScope,
) -> Result<Query> {
    let scope = ScanScope {
        interval,
        schema,
        in_order: false,
    };
    let session = context.session().await?;
    let state = session.state();
    let mut statement = functions::parse_statement(&state, sql)
        .map_err(|error| signed_urls::hide_in_error(from_datafusion(error)))?;
    check_only_reads(&statement)?;
    let signed = signed_urls::hide(&mut statement);

    let (mut datasources, mut segment_tables) = (BTreeMap::new(), Vec::new());
    for reference in state
        .resolve_table_references(&statement)
        .map_err(from_datafusion)?
    {
        let name = match &reference {
            TableReference::Bare { table }
                if state.table_functions().contains_key(&**table)
                    && !context.catalog().await?.has_table(table).await? =>
            {
                continue;
            }
            TableReference::Bare { table } => signed
                .get(&**table)
                .cloned()
                .unwrap_or_else(|| table.to_string()),
            qualified if is_in_namespace(qualified) => qualified.table().to_owned(),
            _ => {
                return Err(Error::usage(format!(
                    "there is no table {reference}; put a datasource whose name has a dot in \
                     double quotes, and a file in single quotes"
                )));
            }
        };
        let source = resolve(context, &name, Usage::Sql).await?;
        let table = source.open(context, scope).await?;
        if let Some(segments) = table.segments {
            if matches!(source, Source::Datasource(_)) {
                datasources.insert(name, Arc::clone(&segments));
            }
            segment_tables.push(segments);
        }
        session
            .deregister_table(reference.clone())
            .map_err(from_datafusion)?;
        session
            .register_table(reference, table.provider)
            .map_err(from_datafusion)?;
    }

    let state = session.state();
    let plan = state
        .statement_to_plan(statement)
        .await
        .map_err(from_datafusion)?;
    let only_reads = SQLOptions::new()
        .with_allow_ddl(false)
        .with_allow_dml(false);
    let only_reads = only_reads.with_allow_statements(false);
    only_reads.verify_plan(&plan).map_err(|_| not_a_query())?;
    let frame = DataFrame::new(state, plan);
    Ok(Query {
        frame,
        datasources,
        segment_tables,
    })
}

/// Whether it is `druid.NAME` or `druid.druid.NAME`, as tools that list tables write it.
fn is_in_namespace(reference: &TableReference) -> bool {
    reference.schema() == Some(NAMESPACE) && reference.catalog().is_none_or(|it| it == NAMESPACE)
}

fn check_only_reads(statement: &Statement) -> Result<()> {
    match statement {
        Statement::Explain(explain) => check_only_reads(&explain.statement),
        Statement::Statement(inner) => match **inner {
            ast::Statement::Query(_)
            | ast::Statement::Explain { .. }
            | ast::Statement::ExplainTable { .. } => Ok(()),
            _ => Err(not_a_query()),
        },
        _ => Err(not_a_query()),
    }
}

fn not_a_query() -> Error {
    Error::usage(
        "only SELECT, EXPLAIN and DESCRIBE run here; list datasources with `ovate tables`, store \
         rows with `ovate write --query`, and export them with `--output`",
    )
}
