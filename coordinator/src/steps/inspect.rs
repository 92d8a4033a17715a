//! `inspect`: a row for each column of a segment.

use std::sync::Arc;

use datafusion::arrow::array::BooleanArray;
use ovate_common::{Error, Result, Summary};
use ovate_proto::Inspect;
use ovate_segment::stored::StoredSchema;
use ovate_segment::time::{Interval, format_instant, parse_instant};
use ovate_segment::{ColumnReport, Segment, SegmentReport, TIME_COLUMN};

use super::{numbers, texts};
use crate::context::Context;
use crate::words::{count, size};

pub(crate) async fn inspect(context: &Context<'_>, inspect: Inspect) -> Result<Summary> {
    let source = &inspect.source;
    let segment = match (open_place(context, source).await, parse_id(source)) {
        (Err(_), Some((table, chunk))) if !is_there(context, source) => {
            open_by_id(context, source, &table, chunk).await?
        }
        (opened, _) => opened?,
    };
    let segment = segment.named(source);
    let report = tokio::task::block_in_place(|| segment.inspect())?;
    let stored = StoredSchema::of_segment(&segment);

    for column in &report.columns {
        if let Some(problem) = &column.problem {
            context
                .job
                .warn(format!("column `{}`: {problem}", column.name))
                .await;
        }
    }
    let columns = &report.columns;
    let aggregator = |column: &ColumnReport| {
        Some(
            stored
                .metric(&column.name)?
                .aggregator
                .as_ref()?
                .to_string(),
        )
    };
    let rollup = columns
        .iter()
        .map(|it| stored.rollup.filter(|_| it.name == TIME_COLUMN));
    let rollup: BooleanArray = rollup.collect();
    let listing = vec![
        ("column", texts(columns, |it| Some(it.name.clone()))),
        ("role", texts(columns, |it| Some(it.role.into()))),
        ("type", texts(columns, |it| Some(type_name(it)))),
        (
            "cardinality",
            numbers(columns, |it| Some(it.cardinality? as u64)),
        ),
        ("size", numbers(columns, |it| Some(it.size))),
        ("encoding", texts(columns, |it| Some(sections(it)))),
        ("aggregator", texts(columns, aggregator)),
        ("rollup", Arc::new(rollup)),
    ];
    context.answer(listing).await?;
    Ok(Summary::new(
        overview(&report, &stored),
        columns.len() as u64,
    ))
}

async fn open_place(context: &Context<'_>, source: &str) -> Result<Segment> {
    let location = context.location(source)?;
    let listing = context.storage.list_segments(&location).await?;
    let [found] = listing.segments.as_slice() else {
        let segments = count(listing.segments.len(), "segment");
        return Err(Error::usage(format!("it holds {segments}; name one of them")).at(location));
    };
    let opened = context.storage.open_segment(&found.load_spec).await;
    opened.map_err(|error| error.at(&location))
}

/// Whether `source` is a local file or folder that the job may read.
fn is_there(context: &Context<'_>, source: &str) -> bool {
    let location = context.location(source);
    location.is_ok_and(|it| it.as_path().is_some_and(|path| path.exists()))
}

/// The datasource and the time chunk in a segment's id, which is `TABLE_START_END_VERSION[_N]`.
/// The datasource's name may have underscores of its own.
fn parse_id(text: &str) -> Option<(String, Interval)> {
    if text.contains('/') {
        return None;
    }
    let parts: Vec<_> = text.split('_').collect();
    [3, 4].into_iter().find_map(|from_end| {
        let (table, rest) = parts.split_at(parts.len().checked_sub(from_end)?);
        let instant = |text: &str| {
            parse_instant(text)
                .ok()
                .filter(|it| format_instant(*it) == text)
        };
        let chunk = Interval::new(instant(rest[0])?, instant(rest[1])?).ok()?;
        (!table.is_empty()).then(|| (table.join("_"), chunk))
    })
}

async fn open_by_id(
    context: &Context<'_>,
    id: &str,
    table: &str,
    chunk: Interval,
) -> Result<Segment> {
    let rows = context
        .catalog()
        .await?
        .segments(table, chunk, true)
        .await?;
    let in_segment = |error: Error| error.at(format!("segment `{id}`"));
    let load_spec = match rows
        .used
        .iter()
        .chain(&rows.unused)
        .find(|it| it.id() == id)
    {
        Some(row) if row.is_tombstone() => Err(Error::usage(
            "it is a tombstone, which hides older rows and has no columns",
        )),
        Some(row) => Ok(row.load_spec.clone()),
        None => Err(Error::usage(format!(
            "the catalog has no such segment; `ovate segments --table {table} --all` lists the ids"
        ))),
    };
    let load_spec = load_spec.map_err(in_segment)?;
    context
        .storage
        .open_segment(&load_spec)
        .await
        .map_err(in_segment)
}

fn type_name(column: &ColumnReport) -> String {
    match column.multi_value {
        true => format!("{} (multi-value)", column.column_type),
        false => column.column_type.to_string(),
    }
}

fn sections(column: &ColumnReport) -> String {
    let sections = column.sections.iter().map(|it| match it.encoding.as_str() {
        "" => format!("{}: {}", it.name, size(it.size)),
        encoding => format!("{}: {} ({encoding})", it.name, size(it.size)),
    });
    sections.collect::<Vec<_>>().join("\n")
}

fn overview(report: &SegmentReport, stored: &StoredSchema) -> String {
    let mut line = format!(
        "{} in {}, format {}, {}",
        count(report.rows, "row"),
        report.interval,
        report.format_version,
        size(report.size),
    );
    match stored.rollup {
        Some(true) => line += ", rolled up",
        Some(false) => line += ", not rolled up",
        None => {}
    }
    if let Some(granularity) = &stored.query_granularity {
        line += &format!(", query granularity {granularity}");
    }
    for projection in &report.projections {
        let (rows, bytes) = (count(projection.rows, "row"), size(projection.size));
        line += &format!("; projection `{}` has {rows} in {bytes}", projection.name);
    }
    line
}
