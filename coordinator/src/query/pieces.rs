//! `read --plan`: divides a read into pieces that other processes read without the catalog.

use datafusion::prelude::DataFrame;
use ovate_common::{Error, Result, Summary};
use ovate_executor::from_datafusion;

use crate::context::Context;
use crate::steps::{numbers, texts};
use crate::table::SegmentTable;
use crate::words::count;

/// Lists the segments of `table` that `frame` would read, each as `reader.segments` takes it.
pub(super) async fn list(
    context: &Context<'_>,
    frame: DataFrame,
    table: &SegmentTable,
) -> Result<Summary> {
    // Pruning happens as the scan is planned.
    let planned = frame.create_physical_plan().await;
    planned.map_err(from_datafusion)?;
    let segments = table.planned_segments();
    let descriptors = segments.iter().map(serde_json::to_string);
    let descriptors: Vec<_> = descriptors
        .collect::<Result<_, _>>()
        .map_err(Error::failed_from)?;
    let columns = vec![
        ("id", texts(&segments, |it| Some(it.id()))),
        ("size", numbers(&segments, |it| Some(it.size))),
        ("descriptor", texts(&descriptors, |it| Some(it.clone()))),
    ];
    context.answer(columns).await?;
    let message = format!("{} to read", count(segments.len(), "segment"));
    Ok(Summary::new(message, segments.len() as u64))
}
