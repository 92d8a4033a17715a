//! `inspect`: a row for each column of a segment.

use ovate_common::{Error, Result, Summary};
use ovate_proto::Inspect;
use ovate_segment::{ColumnReport, SegmentReport};

use super::{numbers, texts};
use crate::context::Context;
use crate::words::{count, size};

pub(crate) async fn inspect(context: &Context<'_>, inspect: Inspect) -> Result<Summary> {
    let location = context.location(&inspect.source)?;
    let listing = context.storage.list_segments(&location).await?;
    let [found] = listing.segments.as_slice() else {
        let segments = count(listing.segments.len(), "segment");
        return Err(Error::usage(format!("it holds {segments}; name one of them")).at(location));
    };
    let opened = context.storage.open_segment(&found.load_spec).await;
    let segment = opened
        .map_err(|error| error.at(&location))?
        .named(&inspect.source);
    let report = tokio::task::block_in_place(|| segment.inspect())?;

    for column in &report.columns {
        if let Some(problem) = &column.problem {
            context
                .job
                .warn(format!("column `{}`: {problem}", column.name))
                .await;
        }
    }
    let columns = &report.columns;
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
    ];
    context.answer(listing).await?;
    Ok(Summary::new(overview(&report), columns.len() as u64))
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

fn overview(report: &SegmentReport) -> String {
    let mut line = format!(
        "{} in {}, format {}, {}",
        count(report.rows, "row"),
        report.interval,
        report.format_version,
        size(report.size),
    );
    if report
        .metadata
        .as_ref()
        .is_some_and(|it| it["rollup"] == true)
    {
        line += ", rolled up";
    }
    for projection in &report.projections {
        let (rows, bytes) = (count(projection.rows, "row"), size(projection.size));
        line += &format!("; projection `{}` has {rows} in {bytes}", projection.name);
    }
    line
}
