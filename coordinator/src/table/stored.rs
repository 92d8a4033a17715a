//! Where a datasource's stored columns are learnt: from the user, a broker or the segments.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use futures::{StreamExt, stream};
use ovate_common::{Error, ErrorKind, Result};
use ovate_segment::time::Interval;
use ovate_segment::{ColumnType, DRUID_TYPE_KEY, SchemaMerger};
use tokio_util::task::AbortOnDropHandle;

use super::{Datasource, Origin};
use crate::broker::Broker;
use crate::context::Context;

/// Opening a segment is mostly waiting for its storage.
const OPENED_AT_ONCE: usize = 16;

/// Which segments a datasource's columns are taken from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SchemaScope {
    /// Those of the interval that is read, so that no others are fetched.
    Interval,
    /// Others too, for a query that names a column which those lack.
    AllTime,
}

pub(super) async fn stored_schema(
    context: &Context<'_>,
    datasource: &Datasource,
    scope: SchemaScope,
) -> Result<Schema> {
    if let Some(stated) = &datasource.settings.schema {
        return with_complex_types(context, datasource, stated).await;
    }
    let providers = &context.engine.plugins.providers;
    if let Some(table) = table_to_ask_for(datasource)
        && let Some(broker) = Broker::from_options(&context.options, providers)?
    {
        return brokers_schema(context, &broker, table, datasource, scope).await;
    }
    merged_schema(context, datasource, scope).await
}

/// Bytes whose complex type the user left unsaid, as a Spark schema must.
pub(super) fn is_bare_binary(field: &Field) -> bool {
    *field.data_type() == DataType::Binary && !field.metadata().contains_key(DRUID_TYPE_KEY)
}

/// Gives each bare binary field the type that it has in the newest segment with such a column.
async fn with_complex_types(
    context: &Context<'_>,
    datasource: &Datasource,
    stated: &Schema,
) -> Result<Schema> {
    let mut fields = stated.fields().to_vec();
    for (segment, work) in datasource.work().into_iter().rev() {
        let names = || segment.dimensions.iter().chain(&segment.metrics);
        let may_have =
            |field: &Field| names().next().is_none() || names().any(|name| name == field.name());
        if !fields.iter().any(|it| is_bare_binary(it) && may_have(it)) {
            continue;
        }
        let found = match work.open(&context.storage).await {
            Ok(segment) => segment.schema(),
            Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
            // It fails any scan that needs its rows.
            Err(_) => continue,
        };
        for field in fields.iter_mut().filter(|it| is_bare_binary(it)) {
            let Ok(stored) = found.field_with_name(field.name()) else {
                continue;
            };
            let column_type = ColumnType::of(stored)?;
            if column_type.data_type() != DataType::Binary {
                return Err(Error::usage(format!(
                    "option `reader.schema`: column `{}` is {column_type} in segment `{}`, not BINARY; state that type",
                    field.name(),
                    work.name
                )));
            }
            *field = Arc::new(column_type.field(field.name(), false));
        }
    }
    Ok(Schema::new(fields))
}

/// A broker knows nothing of a lone file, or of segments from several datasources.
fn table_to_ask_for(datasource: &Datasource) -> Option<&str> {
    match datasource.origin {
        Origin::Catalog => Some(&datasource.name),
        Origin::Place => None,
        Origin::Listing | Origin::Given => {
            let mut tables = datasource.parts.iter().map(|it| it.segment.table.as_str());
            tables.next().filter(|first| tables.all(|it| it == *first))
        }
    }
}

async fn brokers_schema(
    context: &Context<'_>,
    broker: &Broker,
    table: &str,
    datasource: &Datasource,
    scope: SchemaScope,
) -> Result<Schema> {
    let work = datasource.work();
    let interval = match scope == SchemaScope::AllTime || work.is_empty() {
        true => Interval::ETERNITY,
        false => datasource.interval,
    };
    let found = broker.schema(table, interval).await?;
    context.warn_all(&found.warnings).await;
    // A broker sees only what the cluster has loaded.
    let unknown: BTreeSet<_> = work
        .iter()
        .flat_map(|(segment, _)| segment.dimensions.iter().chain(&segment.metrics))
        .filter(|name| found.schema.index_of(name).is_err())
        .map(String::as_str)
        .collect();
    if !unknown.is_empty() {
        let warning = format!(
            "the broker does not know some columns of `{table}`, so they are left out: {}; drop \
             the `broker.*` options to take the columns from deep storage",
            Vec::from_iter(unknown).join(", ")
        );
        context.job.warn(warning).await;
    }
    Ok(found.schema)
}

/// A segment that cannot be opened adds nothing here. It fails any scan that needs its rows.
async fn merged_schema(
    context: &Context<'_>,
    datasource: &Datasource,
    scope: SchemaScope,
) -> Result<Schema> {
    let mut work: Vec<_> = datasource
        .work()
        .into_iter()
        .map(|(_, work)| work)
        .collect();
    if scope == SchemaScope::AllTime || work.is_empty() {
        work.extend(datasource.samples_of_all_time(context).await?);
    }
    let opening = stream::iter(work).map(|work| {
        let storage = context.storage.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            Ok::<_, Error>((work.open(&storage).await?.schema(), work.name))
        }))
    });
    let mut opened = opening.buffered(OPENED_AT_ONCE);
    let mut merger = SchemaMerger::new();
    let (mut any_opened, mut failure) = (false, None);
    while let Some(outcome) = opened.next().await {
        match outcome.map_err(Error::failed)? {
            Ok((schema, name)) => {
                merger.add(&name, &schema)?;
                any_opened = true;
            }
            // It may open when it is scanned, and have columns that no other has.
            Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    match failure {
        Some(error) if !any_opened => Err(error),
        _ => Ok(merger.finish()),
    }
}
