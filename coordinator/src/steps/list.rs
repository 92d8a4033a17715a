//! `segments` and `tables`. With a catalog, neither touches deep storage.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::BooleanArray;
use ovate_common::{Result, Summary};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::keys;
use ovate_proto::ListSegments;
use ovate_segment::time::{Interval, format_instant};

use super::{numbers, texts};
use crate::context::{self, Context};
use crate::table::{Datasource, Origin};
use crate::words::count;

struct Part {
    segment: Arc<DataSegment>,
    interval: Interval,
    hidden_because: Option<String>,
}

pub(crate) async fn segments(context: &Context<'_>, list: ListSegments) -> Result<Summary> {
    let interval = context::interval(list.interval.as_deref())?;
    let datasource = Datasource::find_or_empty(context, list.source, list.table, interval).await?;
    let part = |segment, interval, hidden_because| Part {
        segment,
        interval,
        hidden_because,
    };
    let visible = datasource.parts.iter();
    let mut parts: Vec<_> = visible
        .map(|it| part(Arc::clone(&it.segment), it.interval, None))
        .collect();
    let mut message = count(parts.len(), "visible part");
    if list.all && datasource.origin != Origin::Given {
        let hidden = datasource
            .timeline
            .explain(datasource.interval)?
            .into_iter();
        parts.extend(hidden.map(|it| part(it.segment, it.interval, Some(it.reason.to_string()))));
        parts.extend(
            unused(context, &datasource)
                .await?
                .into_iter()
                .filter_map(|it| {
                    let interval = it.interval.intersect(datasource.interval)?;
                    Some(part(it.into(), interval, Some("marked unused".into())))
                }),
        );
        message += &format!(", {} hidden", parts.len() - datasource.parts.len());
        parts.sort_by_key(|it| it.interval.start());
    }
    if parts.is_empty() && datasource.origin == Origin::Catalog {
        check_name(context, &datasource.name).await?;
    }

    let shard = |it: &DataSegment| match it.is_tombstone() {
        true => "tombstone".to_owned(),
        false => it.shard_spec.kind().to_owned(),
    };
    let mut columns = vec![
        ("id", texts(&parts, |it| Some(it.segment.id()))),
        (
            "interval",
            texts(&parts, |it| Some(it.interval.to_string())),
        ),
        (
            "version",
            texts(&parts, |it| Some(it.segment.version.clone())),
        ),
        (
            "partition",
            numbers(&parts, |it| Some(it.segment.shard_spec.partition().into())),
        ),
        ("shard", texts(&parts, |it| Some(shard(&it.segment)))),
        ("rows", numbers(&parts, |it| it.segment.total_rows)),
        ("size", numbers(&parts, |it| Some(it.segment.size))),
    ];
    if list.locations {
        // A storage that this process lacks leaves the load spec itself, which says as much.
        let location = |it: &DataSegment| match context.storage.location_of(&it.load_spec) {
            _ if it.is_tombstone() => None,
            Ok(location) => Some(location.to_string()),
            Err(_) => serde_json::to_string(&it.load_spec).ok(),
        };
        columns.push(("location", texts(&parts, |it| location(&it.segment))));
    }
    if list.all {
        let visible: BooleanArray = parts
            .iter()
            .map(|it| Some(it.hidden_because.is_none()))
            .collect();
        columns.push(("visible", Arc::new(visible)));
        columns.push(("reason", texts(&parts, |it| it.hidden_because.clone())));
    }
    context.answer(columns).await?;
    Ok(Summary::new(message, parts.len() as u64))
}

/// An unknown name is a mistake, unless the catalog has no datasource that could have been meant.
async fn check_name(context: &Context<'_>, table: &str) -> Result<()> {
    let catalog = context.catalog().await?;
    match catalog.require_table(table).await {
        Err(unknown) if catalog.is_blank().await? => {
            context.job.warn(unknown.to_string()).await;
            Ok(())
        }
        checked => checked,
    }
}

async fn unused(context: &Context<'_>, datasource: &Datasource) -> Result<Vec<DataSegment>> {
    if datasource.origin != Origin::Catalog {
        return Ok(Vec::new());
    }
    let catalog = context.catalog().await?;
    Ok(catalog
        .segments(&datasource.name, datasource.interval, true)
        .await?
        .unused)
}

#[derive(Default)]
struct Table {
    name: String,
    span: Option<Interval>,
    segments: u64,
    size: u64,
}

pub(crate) async fn tables(context: &Context<'_>) -> Result<Summary> {
    let catalog = context.catalog().await?;
    let allow_incomplete = context
        .options
        .value(&keys::reader::ALLOW_INCOMPLETE_PARTITIONS);
    let mut tables = Vec::new();
    for name in catalog.tables().await? {
        let timeline = catalog
            .timeline(&name, Interval::ETERNITY, allow_incomplete)
            .await?;
        let mut table = Table {
            name,
            ..Table::default()
        };
        let mut counted = HashSet::new();
        for part in timeline.visible(Interval::ETERNITY)? {
            if part.segment.is_tombstone() {
                continue;
            }
            table.span = Some(
                table
                    .span
                    .map_or(part.interval, |it| it.span(part.interval)),
            );
            if counted.insert(part.segment.id()) {
                table.segments += 1;
                table.size += part.segment.size;
            }
        }
        tables.push(table);
    }
    let columns = vec![
        ("table", texts(&tables, |it| Some(it.name.clone()))),
        (
            "start",
            texts(&tables, |it| Some(format_instant(it.span?.start()))),
        ),
        (
            "end",
            texts(&tables, |it| Some(format_instant(it.span?.end()))),
        ),
        ("segments", numbers(&tables, |it| Some(it.segments))),
        ("size", numbers(&tables, |it| Some(it.size))),
    ];
    context.answer(columns).await?;
    let message = format!("{} in {catalog}", count(tables.len(), "datasource"));
    Ok(Summary::new(message, tables.len() as u64))
}
