//! Merges sorted runs on disk into one order, a window of rows at a time.
//!
//! A window holds the next block or two of each run, and is sorted by the code that sorts a table
//! in memory. Its rows are final up to the frontier: the lowest of the runs' last loaded rows.
//! Runs are not rolled up, and equal rows keep the order in which they came, so even a sum of
//! floats is the same as without spilling.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::Path;

use arrow::array::ArrayRef;

use super::column::Selection;
use super::shape::Shape;
use super::spill::{Block, SpillFile, SpillReader};
use super::table::{SortedTable, TableBuffer};
use crate::Result;

/// More runs than this are merged in several passes.
const FAN_IN: usize = if cfg!(test) { 3 } else { 32 };

/// Sorted runs in one file, oldest first.
pub(super) struct Runs {
    pub(super) file: SpillFile,
    runs: Vec<Vec<Block>>,
}

impl Runs {
    pub(super) fn create(folder: &Path) -> Result<Self> {
        Ok(Self {
            file: SpillFile::create(folder)?,
            runs: Vec::new(),
        })
    }

    pub(super) fn add(&mut self, sorted: &[Selection]) -> Result<()> {
        self.runs.push(self.file.append(sorted)?);
        Ok(())
    }

    /// Gives all rows to `emit`, in order. No tie is split between two calls.
    pub(super) fn merge(
        mut self,
        shape: &Shape,
        emit: impl FnMut(SortedTable) -> Result<()>,
    ) -> Result<()> {
        while self.runs.len() > FAN_IN {
            let file = self.file.sibling()?;
            let mut longer = Vec::new();
            for runs in self.runs.chunks(FAN_IN) {
                let mut run = Vec::new();
                merge(shape, &self.file, runs, |table| {
                    run.extend(file.append(&table.into_rows())?);
                    Ok(())
                })?;
                longer.push(run);
            }
            self = Self { file, runs: longer };
        }
        merge(shape, &self.file, &self.runs, emit)
    }
}

/// Some rows, as one array for each column.
type Chunk = Vec<ArrayRef>;

fn slice(chunk: &Chunk, rows: Range<usize>) -> Chunk {
    let columns = chunk.iter();
    columns.map(|c| c.slice(rows.start, rows.len())).collect()
}

/// How far the merge has come in one run.
struct Cursor<'a> {
    unread: VecDeque<&'a Block>,
    /// The rows that are read and not yet emitted. No chunk is empty.
    loaded: VecDeque<Chunk>,
}

impl Cursor<'_> {
    fn load(&mut self, file: &mut SpillReader) -> Result<()> {
        if let Some(block) = self.unread.pop_front() {
            self.loaded.push_back(file.block(block)?);
        }
        Ok(())
    }

    fn is_low(&self) -> bool {
        let rows: usize = self.loaded.iter().map(|chunk| chunk[0].len()).sum();
        self.unread.front().is_some_and(|next| rows < next.rows)
    }

    fn first_and_last_row(&self) -> Vec<Chunk> {
        let first = self.loaded.front().map(|chunk| slice(chunk, 0..1));
        let last = self.loaded.back();
        let last = last.map(|chunk| slice(chunk, chunk[0].len() - 1..chunk[0].len()));
        first.into_iter().chain(last).collect()
    }

    fn skip(&mut self, mut rows: usize) {
        while let Some(chunk) = self.loaded.pop_front() {
            let len = chunk[0].len();
            if rows < len {
                return self.loaded.push_front(slice(&chunk, rows..len));
            }
            rows -= len;
        }
    }
}

fn merge(
    shape: &Shape,
    file: &SpillFile,
    runs: &[Vec<Block>],
    mut emit: impl FnMut(SortedTable) -> Result<()>,
) -> Result<()> {
    let mut file = file.open()?;
    let cursors = runs.iter().map(|run| Cursor {
        unread: run.iter().collect(),
        loaded: VecDeque::new(),
    });
    let mut cursors: Vec<_> = cursors.collect();
    loop {
        for cursor in cursors.iter_mut().filter(|cursor| cursor.is_low()) {
            cursor.load(&mut file)?;
        }
        cursors.retain(|cursor| !cursor.loaded.is_empty());
        if cursors.is_empty() {
            return Ok(());
        }

        let mut due = due_cursors(shape, &mut cursors)?;
        let mut window = Window::of(shape, &due, |cursor| cursor.loaded.clone().into())?;
        if let (Some(lowest), 0) = (window.lowest, window.settled) {
            // One tie fills the window, and may go on in this run.
            due[lowest].load(&mut file)?;
            continue;
        }
        for (cursor, taken) in due.iter_mut().zip(window.rows_by_run(window.settled)) {
            cursor.skip(taken);
        }
        window.table.truncate(window.settled);
        emit(window.table)?;
    }
}

/// The runs with a row that is not beyond the frontier. When the input came sorted, that is one.
fn due_cursors<'a, 'b>(
    shape: &Shape,
    cursors: &'b mut [Cursor<'a>],
) -> Result<Vec<&'b mut Cursor<'a>>> {
    let all: Vec<_> = cursors.iter_mut().collect();
    let ends = Window::of(shape, &all, |cursor| cursor.first_and_last_row())?;
    let reached = ends.rows_by_run(ends.reached);
    let due = all.into_iter().zip(reached).filter(|(_, rows)| *rows > 0);
    Ok(due.map(|(cursor, _)| cursor).collect())
}

/// Rows of several runs, sorted together.
struct Window {
    table: SortedTable,
    /// Where each run's rows end, in the table's own numbering.
    ends: Vec<u32>,
    /// The run whose last row is the frontier. There is none once all runs are read to their ends.
    lowest: Option<usize>,
    /// How many rows sort before the frontier.
    settled: usize,
    /// How many rows sort before it or tie with it.
    reached: usize,
}

impl Window {
    /// `rows_of` gives rows of a run, in order, ending with the last one that is loaded.
    fn of(
        shape: &Shape,
        cursors: &[&mut Cursor],
        rows_of: impl Fn(&Cursor) -> Vec<Chunk>,
    ) -> Result<Self> {
        let mut buffer = TableBuffer::new(shape);
        let mut ends = Vec::new();
        for cursor in cursors {
            for chunk in rows_of(cursor) {
                buffer.push(&chunk)?;
            }
            ends.push(buffer.rows() as u32);
        }
        let table = buffer.sort(shape)?;

        let frontier = (0..).zip(&table.order).find_map(|(place, row)| {
            let run = ends.binary_search(&(row + 1)).ok()?;
            (!cursors[run].unread.is_empty()).then_some((run, place))
        });
        let all = table.order.len() as u32;
        let tied = frontier.map_or(all..all, |(_, place)| {
            let tie = table.ties.iter().find(|tie| tie.contains(&place));
            tie.cloned().unwrap_or(place..place + 1)
        });
        Ok(Self {
            table,
            ends,
            lowest: frontier.map(|(run, _)| run),
            settled: tied.start as usize,
            reached: tied.end as usize,
        })
    }

    /// How many of the first `count` rows each run gave.
    fn rows_by_run(&self, count: usize) -> Vec<usize> {
        let mut counts = vec![0; self.ends.len()];
        for row in &self.table.order[..count] {
            counts[self.ends.partition_point(|end| end <= row)] += 1;
        }
        counts
    }
}
