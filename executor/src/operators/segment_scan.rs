//! Reads segments.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, AsArray, BinaryBuilder, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{SchemaRef, TimestampMillisecondType};
use futures::{StreamExt, stream};
use ovate_common::{Error, Result};
use ovate_datasource::descriptor::LoadSpec;
use ovate_segment::time::{Interval, TimestampFormat};
use ovate_segment::{Extensions, Predicate, ReadOptions, Segment};
use ovate_storage::Storage;
use serde::{Deserialize, Serialize};
use tokio_util::task::AbortOnDropHandle;

use super::Operator;
use crate::task::{Input, Task};

/// Reads the [`SegmentWork`] that its input lists.
#[derive(Serialize, Deserialize)]
pub struct SegmentScan {
    /// The columns to decode.
    #[serde(with = "crate::codec::schema")]
    pub stored: SchemaRef,
    /// What becomes of each of them.
    pub forms: Vec<Form>,
    /// The columns after that.
    #[serde(with = "crate::codec::schema")]
    pub output: SchemaRef,
    /// Rows that cannot meet this may be skipped.
    pub predicate: Option<Predicate>,
    /// A task stops once it has given this many rows.
    pub limit: Option<usize>,
    /// The most rows in a batch.
    pub batch_size: usize,
    /// Whether null is read as zero or the empty string.
    pub default_for_null: bool,
    /// Whether there are too few segments to give each thread its own.
    pub parallel_columns: bool,
    /// The size of all the segments.
    pub bytes: u64,
    /// What planning chose and pruned, for `EXPLAIN`.
    pub choice: String,
}

/// How a stored column is given to the user.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Form {
    /// As it is.
    Stored,
    /// The time, as text or a number.
    Time(TimestampFormat),
    /// As Druid's queries finalise this complex type.
    Finalized(String),
    /// In this complex type's compact form.
    Compact(String),
}

/// One segment to read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SegmentWork {
    /// Its name in messages.
    pub name: String,
    /// Where it is.
    pub load_spec: LoadSpec,
    /// The times whose rows are visible and wanted.
    pub intervals: Vec<Interval>,
    /// Its size.
    pub bytes: u64,
}

impl SegmentWork {
    /// Opens the segment, and names it in any error.
    pub async fn open(&self, storage: &Storage) -> Result<Segment> {
        self.named(storage, storage.open_segment(&self.load_spec).await)
    }

    fn named(&self, storage: &Storage, opened: Result<Segment>) -> Result<Segment> {
        // Storage errors give the location, which includes the name of a segment read by its path.
        let is_named_by_path = || {
            let location = storage.location_of(&self.load_spec);
            location.is_ok_and(|it| it.to_string().contains(&self.name))
        };
        let segment = opened.map_err(|error| match is_named_by_path() {
            true => error,
            false => error.at(format!("segment `{}`", self.name)),
        })?;
        Ok(segment.named(&self.name))
    }
}

#[async_trait]
impl Operator for SegmentScan {
    fn name() -> &'static str {
        "SegmentScanExec"
    }

    fn describe(&self) -> Vec<(&'static str, String)> {
        let columns: Vec<_> = self.output.fields().iter().map(|it| &**it.name()).collect();
        let mut facts = vec![
            ("segments", self.choice.clone()),
            ("columns", format!("[{}]", columns.join(", "))),
        ];
        facts.extend(
            self.predicate
                .iter()
                .map(|it| ("indexes", format!("{it:?}"))),
        );
        facts.extend(self.limit.map(|rows| ("limit", rows.to_string())));
        facts
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.output)
    }

    fn bytes_to_read(&self) -> u64 {
        self.bytes
    }

    async fn run(&self, input: Input, task: &Task) -> Result<()> {
        let work: Vec<SegmentWork> = input.work().await?;
        let opening = stream::iter(work).map(|work| {
            let task = task.clone();
            AbortOnDropHandle::new(tokio::spawn(async move {
                (
                    work.named(&task.storage, task.open_segment(&work.load_spec).await),
                    work,
                )
            }))
        });
        // The next segment is fetched while this one is decoded, unless it may not be needed.
        let mut opened = opening.buffered(if self.limit.is_some() { 1 } else { 2 });
        let mut rows_wanted = self.limit.unwrap_or(usize::MAX);
        while let Some(next) = opened.next().await {
            let (segment, work) = next.map_err(Error::failed_from)?;
            let (segment, options) = (segment?, self.read_options(&work));
            let batches = task.worker.compute(|| segment.read(&options)).await?;
            let extensions = &task.worker.plugins().extensions;
            let mut batches = batches.map(|rows| {
                let presented = self.present(&rows?, extensions);
                presented.map_err(|error| error.at(format!("segment `{}`", work.name)))
            });
            let mut bytes_left = work.bytes;
            while let Some(rows) = task.pull(&mut batches).await? {
                let bytes_per_row = work.bytes / segment.num_rows().max(1) as u64;
                let bytes = bytes_left.min(bytes_per_row * rows.num_rows() as u64);
                bytes_left -= bytes;
                task.advance(bytes);
                rows_wanted = rows_wanted.saturating_sub(rows.num_rows());
                task.emit(rows).await?;
                if rows_wanted == 0 {
                    return Ok(());
                }
            }
            task.advance(bytes_left);
        }
        Ok(())
    }
}

impl SegmentScan {
    fn read_options(&self, work: &SegmentWork) -> ReadOptions {
        let mut options = ReadOptions::new(Arc::clone(&self.stored));
        options.intervals = Some(work.intervals.clone());
        options.predicate = self.predicate.clone();
        options.batch_size = self.batch_size.min(self.limit.unwrap_or(usize::MAX)).max(1);
        options.default_for_null = self.default_for_null;
        options.parallel_columns = self.parallel_columns;
        options
    }

    fn present(&self, rows: &RecordBatch, extensions: &Extensions) -> Result<RecordBatch> {
        let columns = rows
            .columns()
            .iter()
            .zip(&self.forms)
            .zip(self.output.fields());
        let columns = columns.map(|((column, form), field)| {
            let presented = form.apply(column, extensions);
            presented.map_err(|error| error.at(format!("column `{}`", field.name())))
        });
        let columns = columns.collect::<Result<_>>()?;
        let count = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
        let schema = Arc::clone(&self.output);
        Ok(RecordBatch::try_new_with_options(schema, columns, &count)?)
    }
}

impl Form {
    fn apply(&self, column: &ArrayRef, extensions: &Extensions) -> Result<ArrayRef> {
        let complex_type = |name: &str| {
            let found = extensions.complex_type(name);
            found.ok_or_else(|| Error::failed(format!("this executor lacks the type `{name}`")))
        };
        Ok(match self {
            Self::Stored => Arc::clone(column),
            Self::Time(format) => {
                format.format(column.as_primitive::<TimestampMillisecondType>().values())?
            }
            Self::Finalized(name) => complex_type(name)?.finalize(column.as_binary())?,
            Self::Compact(name) => {
                let complex_type = complex_type(name)?;
                let mut compact = BinaryBuilder::new();
                for value in column.as_binary::<i32>() {
                    compact.append_option(value.map(|it| complex_type.compact(it)).transpose()?);
                }
                Arc::new(compact.finish())
            }
        })
    }
}
