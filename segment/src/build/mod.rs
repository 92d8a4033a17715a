//! From stored-form rows to segments: sorted, rolled up, spilled if need be, and cut to size.

mod column;
mod dictionary;
mod growth;
mod keys;
mod merge;
mod output;
mod pool;
mod rollup;
mod shape;
mod spill;
mod strings;
mod table;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{max, min};
use arrow::datatypes::TimestampMillisecondType;

pub use output::BuiltSegment;
pub(crate) use pool::StringPool;

use crate::schema::check_stored_form;
use crate::time::{Interval, format_instant};
use crate::{Error, Extensions, IndexSpec, Layout, Result};
use column::Selection;
use merge::Runs;
use output::Output;
use shape::Shape;
use spill::{Block, SpillFile};
use table::TableBuffer;

/// Collects the rows of one time chunk, and writes them as one segment or several.
///
/// It holds its rows in memory until [`spill`](Self::spill) is called. Spilling changes no byte of
/// the result. After an error the builder must be dropped, since it may have lost rows.
pub struct SegmentBuilder {
    shape: Shape,
    interval: Interval,
    buffer: TableBuffer,
    spilled: Option<Runs>,
}

impl SegmentBuilder {
    /// A builder of segments that cover `interval`.
    pub fn new(layout: &Layout, extensions: &Extensions, interval: Interval) -> Result<Self> {
        let shape = Shape::new(layout, extensions)?;
        Ok(Self {
            buffer: TableBuffer::new(&shape),
            shape,
            interval,
            spilled: None,
        })
    }

    /// Takes rows that an [`Ingester`](crate::Ingester) made, which must lie in the interval.
    pub fn push(&mut self, rows: &RecordBatch) -> Result<()> {
        check_stored_form(&self.shape.schema, rows)?;
        let times = rows.column(0).as_primitive::<TimestampMillisecondType>();
        let mut extremes = [min(times), max(times)].into_iter().flatten();
        if let Some(time) = extremes.find(|time| !self.interval.contains(*time)) {
            return Err(Error::invalid(format!(
                "a row at {} lies outside the segment's interval, {}",
                format_instant(time),
                self.interval
            )));
        }
        self.buffer.push(rows.columns())
    }

    /// The bytes that the rows in memory take, with the room needed to sort them.
    pub fn memory_used(&self) -> usize {
        match self.buffer.rows() {
            0 => 0,
            _ => self.buffer.memory_used(),
        }
    }

    /// The number of rows in memory.
    pub fn buffered_rows(&self) -> usize {
        self.buffer.rows()
    }

    /// Moves the rows in memory to a temporary file in `folder`. The file goes with the builder.
    pub fn spill(&mut self, folder: &Path) -> Result<()> {
        if self.spilled.is_none() && self.buffer.rows() > 0 {
            self.spilled = Some(Runs::create(folder)?);
        }
        self.add_run()
    }

    fn add_run(&mut self) -> Result<()> {
        let Some(runs) = self.spilled.as_mut().filter(|_| self.buffer.rows() > 0) else {
            return Ok(());
        };
        let full = std::mem::replace(&mut self.buffer, TableBuffer::new(&self.shape));
        runs.add(&full.sort(&self.shape)?.into_rows())
    }

    /// Writes the rows, in order, as segments of `max_rows` and a last one of the rest. No rows
    /// give no segment. `next_folder` names the folder of each.
    ///
    /// After a spill this needs memory for one column of one segment on each thread.
    pub fn finish(
        mut self,
        index_spec: &IndexSpec,
        max_rows: usize,
        mut next_folder: impl FnMut() -> io::Result<PathBuf>,
    ) -> Result<Vec<BuiltSegment>> {
        self.add_run()?;
        let max_rows = max_rows.clamp(1, i32::MAX as usize);
        let shape = &self.shape;
        let output = Output {
            shape,
            index_spec,
            interval: self.interval,
        };
        if let Some(runs) = self.spilled {
            return write_merged(runs, &output, max_rows, next_folder);
        }
        if self.buffer.rows() == 0 {
            return Ok(Vec::new());
        }
        let columns = self.buffer.sort(shape)?.into_final_rows(shape)?;
        let total = columns[0].len();
        let segments = (0..total).step_by(max_rows).map(|start| {
            let rows = start..total.min(start + max_rows);
            let load = |column: usize| Ok(columns[column].slice(rows.clone()));
            output.write(next_folder()?, rows.len(), load)
        });
        segments.collect()
    }
}

/// Merging yields whole rows, and a segment is written by column: a file turns one into the other.
fn write_merged(
    runs: Runs,
    output: &Output,
    max_rows: usize,
    mut next_folder: impl FnMut() -> io::Result<PathBuf>,
) -> Result<Vec<BuiltSegment>> {
    let mut segments = Vec::new();
    let mut pending = PendingSegment::new(runs.file.sibling()?);
    runs.merge(output.shape, |table| {
        let columns = table.into_final_rows(output.shape)?;
        let mut start = 0;
        while start < columns[0].len() {
            if pending.rows == max_rows {
                segments.push(pending.write(output, next_folder()?)?);
                pending = PendingSegment::new(pending.file.sibling()?);
            }
            let end = columns[0].len().min(start + max_rows - pending.rows);
            let part: Vec<_> = columns.iter().map(|c| c.slice(start..end)).collect();
            pending.append(&part)?;
            start = end;
        }
        Ok(())
    })?;
    segments.push(pending.write(output, next_folder()?)?);
    Ok(segments)
}

/// The final rows of one segment, on disk.
struct PendingSegment {
    file: SpillFile,
    blocks: Vec<Block>,
    rows: usize,
}

impl PendingSegment {
    fn new(file: SpillFile) -> Self {
        Self {
            file,
            blocks: Vec::new(),
            rows: 0,
        }
    }

    fn append(&mut self, columns: &[Selection]) -> Result<()> {
        self.blocks.extend(self.file.append(columns)?);
        self.rows += columns[0].len();
        Ok(())
    }

    fn write(&self, output: &Output, folder: PathBuf) -> Result<BuiltSegment> {
        output.write(folder, self.rows, |column| {
            let mut file = self.file.open()?;
            let mut buffer = output.shape.buffer(column);
            for block in &self.blocks {
                buffer.push(&file.column(block, column)?)?;
            }
            Ok(buffer.finish()?.select(Vec::from_iter(0..self.rows as u32)))
        })
    }
}
