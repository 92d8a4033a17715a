//! Plans SQL whose tables are datasources, segments, files and tables outside Druid.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::prelude::{DataFrame, SQLOptions};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use ovate_common::{Error, Result};
use ovate_executor::{from_datafusion, functions};
use ovate_formats::input;
use ovate_segment::time::Interval;
use ovate_storage::Location;

use super::signed_urls;
use crate::context::{Context, NAMESPACE};
use crate::external;
use crate::external::delta::{self, DeltaTable};
use crate::table::{Datasource, FileTable, SchemaScope, SegmentTable};

pub(crate) struct Query {
    pub(crate) frame: DataFrame,
    /// The catalog's datasources among its tables.
    pub(crate) datasources: BTreeMap<String, Arc<SegmentTable>>,
    /// Those, and the segments that it names by their place.
    pub(crate) segment_tables: Vec<Arc<SegmentTable>>,
}

/// `interval` limits every datasource.
pub(crate) async fn plan_sql(
    context: &Context<'_>,
    sql: &str,
    interval: Option<Interval>,
    scope: SchemaScope,
) -> Result<Query> {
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
        let is_place = is_place(context, &name).await?;
        let external = external::table(context, &name).await?;
        let table: Arc<dyn TableProvider> = if let Some(external) = external {
            external.provider
        } else if is_place && let Some(place) = delta::find(context, &name).await? {
            Arc::new(DeltaTable::new(context, &place).await?)
        } else if is_place && !holds_segments(context, &name).await? {
            Arc::new(FileTable::new(context, &name).await?)
        } else {
            let (place, table) = (
                is_place.then(|| name.clone()),
                (!is_place).then(|| name.clone()),
            );
            let datasource = Datasource::find(context, place, table, interval).await?;
            let table = Arc::new(SegmentTable::new(context, datasource, scope).await?);
            if !is_place {
                datasources.insert(name, Arc::clone(&table));
            }
            segment_tables.push(Arc::clone(&table));
            table
        };
        session
            .deregister_table(reference.clone())
            .map_err(from_datafusion)?;
        session
            .register_table(reference, table)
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

/// Druid allows no slash in a datasource's name. It does allow `a.csv`, and then that one wins.
async fn is_place(context: &Context<'_>, name: &str) -> Result<bool> {
    if name.contains('/') {
        return Ok(true);
    }
    let could_be = input::looks_like_data_file(name)
        || (name.contains('.')
            && context.location(name).is_ok()
            && context.folder.join(name).exists())
        || name.ends_with(".zip")
        || delta::find(context, name).await?.is_some();
    Ok(could_be && !context.catalog().await?.has_table(name).await?)
}

async fn holds_segments(context: &Context<'_>, place: &str) -> Result<bool> {
    if input::looks_like_data_file(place) || place.contains('*') {
        return Ok(false);
    }
    let found = context
        .storage
        .stored_segments(&context.location(place)?)
        .await?;
    // Any file that is named outright passes for a segment there.
    let is_segment = |it: &Location| {
        it.is_folder() || it.file_name().ends_with(".zip") || it.file_name().ends_with(".lz4")
    };
    Ok(found.iter().any(|it| is_segment(&it.location)))
}
