//! Labels a result's columns with what they are in their datasource, so that an export can be
//! written back as the same datasource.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use ovate_datasource::shape::{Shape, with_labels};
use ovate_segment::TIME_COLUMN;

use crate::context::Context;
use crate::table::{Depth, SegmentTable};

/// A read waits for no more records than this.
const MOST_RECORDS: usize = 8;

/// The `result` of a query over `tables`, with the labels that their segments give it.
pub(super) async fn labelled_schema(
    context: &Context<'_>,
    result: SchemaRef,
    tables: &[Arc<SegmentTable>],
) -> SchemaRef {
    let (mut metrics, mut whole) = (Vec::new(), None);
    for table in tables {
        let is_whole =
            tables.len() == 1 && result.index_of(TIME_COLUMN).is_ok() && table.is_all_in(&result);
        let has_metrics = || {
            table
                .metric_names()
                .iter()
                .any(|it| result.index_of(it).is_ok())
        };
        if !is_whole && !has_metrics() {
            continue;
        }
        let depth = Depth {
            // Where a broker gave the columns, no segment has been opened.
            files: usize::from(table.has_brokers_schema() && has_metrics()),
            records: if is_whole { MOST_RECORDS } else { 0 },
            encodings: 0,
        };
        let mut segments = table.scanned_segments();
        // A result without rows, as from `LIMIT 0`, still says what its columns are.
        if segments.is_empty() {
            segments = table.all_segments();
        }
        // The rows are right without labels, and a store that fails will fail the scan too.
        let Ok(survey) = table.survey(context, segments, depth).await else {
            continue;
        };
        let shapes = survey.opened_shapes();
        let mut shape = Shape::common(&shapes);
        metrics.extend(shape.metrics_in(&result));
        if is_whole && !shapes.is_empty() {
            if !table.has_descriptors() {
                (shape.segment_granularity, shape.sharding) = (None, None);
            }
            whole = Some(shape);
        }
    }
    match metrics.is_empty() && whole.is_none() {
        true => result,
        false => Arc::new(with_labels(&result, &metrics, whole.as_ref())),
    }
}
