//! Decodes whole segments, and checks them against what the catalog says of them.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{Field, Schema, TimestampMillisecondType};
use ovate_common::{Error, ErrorKind, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_segment::time::format_instant;
use ovate_segment::{ColumnType, ReadOptions, Segment, time_field, unreadable_columns};
use serde::{Deserialize, Serialize};

use super::Operator;
use crate::plugins::ExecutorPlugins;
use crate::task::{Input, Task};

/// Reports a [`Verdict`] for each name and [`DataSegment`] that its input lists.
#[derive(Serialize, Deserialize)]
pub struct Verify {
    /// The size of all the segments.
    pub bytes: u64,
}

/// What was found in one segment.
#[derive(Serialize, Deserialize)]
pub struct Verdict {
    /// The segment's name.
    pub segment: String,
    /// Its rows, if it could be opened.
    pub rows: Option<u64>,
    /// The first fault.
    pub problem: Option<String>,
    /// The columns that could not be checked, because their layout is an extension's own.
    pub unchecked: Vec<String>,
}

#[async_trait]
impl Operator for Verify {
    fn name() -> &'static str {
        "VerifyExec"
    }

    fn bytes_to_read(&self) -> u64 {
        self.bytes
    }

    async fn run(&self, input: Input, task: &Task) -> Result<()> {
        for (name, descriptor) in input.work::<(String, DataSegment)>().await? {
            let opened = task.open_segment(&descriptor.load_spec).await;
            let rows = opened.as_ref().ok().map(|it| it.num_rows() as u64);
            let unchecked = opened.as_ref().map(|it| unreadable_columns(&it.schema()));
            let unchecked = unchecked.unwrap_or_default();
            let check = || check(&opened?, &descriptor, task.worker.plugins());
            let problem = match task.worker.compute(check).await {
                Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
                outcome => outcome.err().map(|error| error.to_string()),
            };
            task.advance(descriptor.size);
            let segment = name;
            task.report(Verdict {
                segment,
                rows,
                problem,
                unchecked,
            })
            .await?;
        }
        Ok(())
    }
}

fn check(segment: &Segment, descriptor: &DataSegment, plugins: &ExecutorPlugins) -> Result<()> {
    segment.verify()?;
    let rows = segment.num_rows() as u64;
    if let Some(stated) = descriptor.total_rows.filter(|&stated| stated != rows) {
        return Err(Error::failed(format!(
            "it has {rows} rows, and the catalog says {stated}"
        )));
    }
    check_complex_values(segment, plugins)?;
    check_placement(segment, descriptor, plugins)
}

/// Finalising a value decodes all of it.
fn check_complex_values(segment: &Segment, plugins: &ExecutorPlugins) -> Result<()> {
    for field in segment.schema().fields() {
        let Ok(ColumnType::Complex(name)) = ColumnType::of(field) else {
            continue;
        };
        let Some(complex_type) = plugins.extensions.complex_type(&name) else {
            continue;
        };
        for batch in segment.read(&only(vec![Field::clone(field)]))? {
            if let Some(values) = batch?.column(0).as_binary_opt() {
                let column = format!("column `{}`", field.name());
                complex_type.finalize(values).map_err(|it| it.at(column))?;
            }
        }
    }
    Ok(())
}

fn check_placement(
    segment: &Segment,
    descriptor: &DataSegment,
    plugins: &ExecutorPlugins,
) -> Result<()> {
    let spec = &descriptor.shard_spec;
    let shard_type = plugins.shard_types.find(spec.kind());
    let checked = shard_type.map_or(Vec::new(), |it| it.checked_columns(spec));
    let schema = segment.schema();
    let others = schema.fields().iter().skip(1);
    let others = others.filter(|field| checked.contains(field.name()));
    let fields = std::iter::once(time_field()).chain(others.map(|it| Field::clone(it)));
    let mut first_row = 0;
    for batch in segment.read(&only(fields.collect()))? {
        let batch = batch?;
        let times = batch.column(0).as_primitive::<TimestampMillisecondType>();
        let interval = descriptor.interval;
        if let Some(&time) = times.values().iter().find(|&&it| !interval.contains(it)) {
            return Err(Error::failed(format!(
                "a row at {} lies outside {interval}, so Druid never returns it; write it again",
                format_instant(time)
            )));
        }
        let misplaced = shard_type.map(|it| it.first_misplaced(spec, &batch));
        if let Some(row) = misplaced.transpose()?.flatten() {
            return Err(Error::failed(format!(
                "row {} does not belong in its `{}` shard, so a broker can miss it; write the chunk again",
                first_row + row + 1,
                spec.kind()
            )));
        }
        first_row += batch.num_rows();
    }
    Ok(())
}

fn only(fields: Vec<Field>) -> ReadOptions {
    ReadOptions::new(Arc::new(Schema::new(fields)))
}
