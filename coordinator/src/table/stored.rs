//! Where a datasource's stored columns are learnt: from the user, a broker or the segments.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use futures::{StreamExt, stream};
use ovate_common::{Error, ErrorKind, Result};
use ovate_datasource::broker::Broker;
use ovate_executor::operators::{Describe, Description, SegmentWork};
use ovate_executor::records;
use ovate_segment::stored::StoredSchema;
use ovate_segment::time::Interval;
use ovate_segment::{ColumnType, DRUID_TYPE_KEY, Extensions, SchemaMerger, unreadable_columns};
use tokio_util::task::AbortOnDropHandle;

use super::{Datasource, Origin, StoredSchemas};
use crate::context::Context;

/// Opening a segment is mostly waiting for its storage.
const OPENED_AT_ONCE: usize = 16;

const HEADERS: Describe = Describe { encodings: false };

/// Which segments a datasource's columns are taken from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SchemaScope {
    /// Those of the interval that is read, so that no others are fetched.
    Interval,
    /// One of any time for each set of columns, to find out whether a column exists at all.
    Samples,
    /// Both of those, for a query that names a column which the interval's segments lack.
    AllTime,
}

/// Returns a datasource's columns, and adds to `opened` what each segment that it opens tells.
pub(super) async fn stored_schema(
    context: &Context<'_>,
    datasource: &Datasource,
    scope: SchemaScope,
    opened: &mut StoredSchemas,
) -> Result<Schema> {
    if let Some(stated) = &datasource.settings.schema {
        return with_complex_types(context, datasource, stated).await;
    }
    let providers = &context.plugins.providers;
    if let Some(table) = table_to_ask_for(datasource)
        && let Some(broker) = Broker::from_options(&context.options, providers)?
    {
        return brokers_schema(context, &broker, table, datasource, scope).await;
    }
    merged_schema(context, datasource, scope, opened).await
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
        let label = |name: &str, found: &Schema, _: StoredSchema| {
            let mut bare = fields.iter_mut().filter(|it| is_bare_binary(it));
            bare.try_for_each(|field| label_as_stored(field, name, found))
        };
        open_each(context, vec![work], HEADERS, label).await?;
    }
    Ok(Schema::new(fields))
}

fn label_as_stored(field: &mut FieldRef, segment: &str, found: &Schema) -> Result<()> {
    let name = field.name();
    let Ok(stored) = found.field_with_name(name) else {
        return Ok(());
    };
    let column_type = ColumnType::of(stored)?;
    if column_type.data_type() != DataType::Binary {
        return Err(Error::usage(format!(
            "option `reader.schema`: column `{name}` is {column_type} in segment `{segment}`, not BINARY; state that type"
        )));
    }
    *field = Arc::new(column_type.field(name, false));
    Ok(())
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
    let interval = match scope != SchemaScope::Interval || work.is_empty() {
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
        context.warn_all(&[warning]).await;
    }
    let unreadable = unreadable_among(context, datasource, &found.schema).await?;
    Ok(without_unreadable(context, found.schema, &unreadable).await)
}

async fn merged_schema(
    context: &Context<'_>,
    datasource: &Datasource,
    scope: SchemaScope,
    opened: &mut StoredSchemas,
) -> Result<Schema> {
    let mut work: Vec<_> = datasource
        .work()
        .into_iter()
        .map(|(_, work)| work)
        .collect();
    if scope == SchemaScope::Samples {
        work.clear();
    }
    if scope == SchemaScope::AllTime || work.is_empty() {
        work.extend(datasource.samples_of_all_time(context).await?);
    }
    let mut merger = SchemaMerger::new();
    let mut unreadable = BTreeSet::new();
    let merge = |name: &str, schema: &Schema, stored: StoredSchema| {
        opened.insert(name, stored);
        unreadable.extend(unreadable_columns(schema));
        Ok(merger.add(name, schema)?)
    };
    match open_each(context, work, HEADERS, merge).await? {
        Some(failure) if opened.is_empty() => Err(failure),
        _ => Ok(without_unreadable(context, merger.finish(), &unreadable).await),
    }
}

/// Takes out the columns that only an extension of Druid can decode, with a warning for each.
async fn without_unreadable(
    context: &Context<'_>,
    schema: Schema,
    unreadable: &BTreeSet<String>,
) -> Schema {
    let warnings = Vec::from_iter(unreadable.iter().map(|name| {
        format!(
            "column `{name}` is left out: only its Druid extension can decode its layout. Whatever \
             is exported or written from these rows lacks it; Druid's own compaction keeps it"
        )
    }));
    context.warn_all(&warnings).await;
    let fields = schema
        .fields()
        .iter()
        .filter(|it| !unreadable.contains(it.name()));
    Schema::new(fields.cloned().collect::<Vec<_>>())
}

/// Finds which of a broker's complex columns cannot be decoded, from the newest segment with each.
async fn unreadable_among(
    context: &Context<'_>,
    datasource: &Datasource,
    schema: &Schema,
) -> Result<BTreeSet<String>> {
    let builtin = Extensions::builtin();
    let is_foreign = |field: &&FieldRef| match ColumnType::of(field) {
        Ok(kind) if kind.is_json() => false,
        Ok(ColumnType::Complex(name)) => builtin.complex_type(&name).is_none(),
        _ => false,
    };
    let foreign = schema.fields().iter().filter(is_foreign);
    let mut unseen: BTreeSet<_> = foreign.map(|field| field.name().clone()).collect();
    let mut samples = Vec::new();
    for (segment, work) in datasource.work().into_iter().rev() {
        let before = unseen.len();
        unseen.retain(|name| !segment.metrics.contains(name) && !segment.dimensions.contains(name));
        if unseen.len() < before {
            samples.push(work);
        }
    }
    let mut unreadable = BTreeSet::new();
    let note = |_: &str, found: &Schema, _: StoredSchema| {
        unreadable.extend(unreadable_columns(found));
        Ok(())
    };
    open_each(context, samples, HEADERS, note).await?;
    Ok(unreadable)
}

/// Shows `take` the name, the columns and the stored schema of each segment.
///
/// One that cannot be opened is passed over, and fails any scan that needs its rows. The first
/// such failure is returned.
pub(super) async fn open_each(
    context: &Context<'_>,
    work: Vec<SegmentWork>,
    describe: Describe,
    mut take: impl FnMut(&str, &Schema, StoredSchema) -> Result<()>,
) -> Result<Option<Error>> {
    let opening = stream::iter(work).map(|work| {
        let storage = context.storage.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            (describe.open(&work, &storage).await, work)
        }))
    });
    let mut opened = opening.buffered(OPENED_AT_ONCE);
    let (mut unopened, mut failure) = (Vec::new(), None);
    while let Some(outcome) = opened.next().await {
        match outcome.map_err(Error::failed_from)? {
            (Ok((schema, stored)), work) => take(&work.name, &schema, stored)?,
            // It may open when it is scanned, and have columns that no other has.
            (Err(error), _) if error.kind() == ErrorKind::Transient => return Err(error),
            (Err(error), work) => {
                failure.get_or_insert(error);
                unopened.push(work);
            }
        }
    }
    if unopened.is_empty() || !context.backend.describes_segments_on_executors() {
        return Ok(failure);
    }
    // Executors may have credentials, plugins or mounts that the coordinator lacks.
    let work = records::distribute(&unopened, context.parallelism().await?, |it| it.bytes)?;
    let plan = context.nodes().on(work, describe);
    let mut failure = None;
    for description in context.gather(plan).await? {
        match description {
            Description::Opened(name, schema, stored) => take(&name, &schema, *stored)?,
            Description::Failed(why) => failure = failure.or(Some(Error::failed(why))),
            Description::Refused(why) => failure = failure.or(Some(Error::usage(why))),
        }
    }
    Ok(failure)
}
