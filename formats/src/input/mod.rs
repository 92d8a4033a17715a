//! Reads rows from Parquet, Arrow, CSV and JSON files.
//!
//! [`plan`] looks at every file once, for one schema and a list of splits. Any process can then
//! [`read`] a split.

mod detect;
mod discover;
mod druid_sources;
mod fit;
mod guard;
mod ipc;
mod listing;
mod options;
mod parquet;
mod plan;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time_units;
mod union;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
pub use detect::looks_like_data_file;
pub use guard::{decoding, guarded};
use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage};
pub use parquet::{dictionary_columns, int96_as_microseconds, read_parquet_footer};
pub use plan::{InputPlan, plan};
use serde::{Deserialize, Serialize};
pub use table::{InputTable, TableBatch, TablePlace, table_around};

use self::source::Source;

/// Some rows of one file, with all that is needed to read them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InputSplit {
    /// The file's place among the inputs; the files of a folder or glob go in name order.
    pub file_index: usize,
    source: Source,
    piece: Piece,
}

impl InputSplit {
    /// The file, as messages name it.
    pub fn name(&self) -> &str {
        &self.source.name
    }

    /// Where the file is.
    pub fn location(&self) -> &Location {
        &self.source.location
    }

    /// The split's share of the file's size.
    pub fn bytes(&self) -> u64 {
        self.piece.bytes
    }

    /// The number of rows, bad ones aside, if it is known.
    pub fn rows(&self) -> Option<u64> {
        self.piece.rows
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Piece {
    part: Part,
    bytes: u64,
    rows: Option<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Part {
    Parquet(parquet::ParquetPart),
    Arrow,
    Text(Box<text::TextPart>),
    Table { reader: String, work: String },
}

/// A file that is about to be looked at.
struct Surveyor {
    source: Source,
    options: Arc<options::InputOptions>,
    storage: Storage,
    /// How many pieces are wanted; at least one.
    pieces: u64,
}

/// What one file holds.
struct Survey {
    columns: Vec<union::Column>,
    pieces: Vec<Piece>,
    warnings: Vec<String>,
}

/// What to read of a split.
#[derive(Debug, Clone)]
pub struct ReadRequest {
    /// Some fields of the plan's schema. A string field may be made `Dictionary(Int32, Utf8)`,
    /// which keeps Parquet's dictionaries.
    pub schema: SchemaRef,
    /// The most rows in a batch.
    pub batch_size: usize,
}

impl ReadRequest {
    /// The indexes of a file's columns that are wanted.
    fn columns_of(&self, file: &Schema) -> Vec<usize> {
        let is_wanted = |&index: &usize| {
            self.schema
                .fields()
                .find(file.field(index).name())
                .is_some()
        };
        (0..file.fields().len()).filter(is_wanted).collect()
    }
}

/// Some good rows, and the bad ones that were among them.
#[derive(Debug)]
pub struct InputBatch {
    /// The rows, in the requested schema.
    pub rows: RecordBatch,
    /// What could not be read as a row.
    pub bad: Vec<BadRow>,
    name: Arc<str>,
    places: Places,
}

#[derive(Debug)]
enum Places {
    Lines(Vec<u64>),
    Rows(Vec<u64>),
    RowsAfter(u64),
}

impl InputBatch {
    /// Where a row of this batch is: `events.csv, line 7`.
    pub fn place(&self, row: usize) -> String {
        match &self.places {
            Places::Lines(lines) => format!("{}, line {}", self.name, lines[row]),
            Places::Rows(rows) => format!("{}, row {}", self.name, rows[row]),
            Places::RowsAfter(before) => format!("{}, row {}", self.name, before + row as u64 + 1),
        }
    }
}

/// Text that should have been a row.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct BadRow {
    /// The file and line.
    pub place: String,
    /// How many of its batch's good rows come before it.
    pub rows_before: usize,
    /// What is wrong, and what to do.
    pub reason: String,
    /// The text as it is in the file.
    pub text: String,
}

type Batches<T> = Box<dyn Iterator<Item = Result<T>> + Send>;

/// The batches of a split. It blocks, and ends after an error.
pub struct InputBatches {
    name: String,
    batches: Option<Batches<InputBatch>>,
    planned_rows: Option<u64>,
    rows: u64,
}

/// Opens a split. This blocks.
pub fn read(split: &InputSplit, request: &ReadRequest, storage: &Storage) -> Result<InputBatches> {
    let source = &split.source;
    let request = &ReadRequest {
        schema: request.schema.clone(),
        batch_size: request.batch_size.max(1),
    };
    let batches = guarded(&source.name, || {
        let (batches, rows_before) = match &split.piece.part {
            Part::Text(part) => {
                let reader = text::TextReader::open(source, part, request, storage)?;
                return Ok(Box::new(reader) as Batches<InputBatch>);
            }
            Part::Parquet(part) => (part.read(source, request, storage)?, part.rows_before()),
            Part::Arrow => (ipc::read(source, request, storage)?, 0),
            Part::Table { .. } => return Err(Error::failed("a table needs its own reader")),
        };
        Ok(numbered(
            batches,
            source,
            rows_before,
            request.schema.clone(),
        ))
    })?;
    Ok(InputBatches::new(split, batches))
}

fn numbered(
    batches: Batches<RecordBatch>,
    source: &Source,
    mut rows_before: u64,
    schema: SchemaRef,
) -> Batches<InputBatch> {
    let name: Arc<str> = source.name.as_str().into();
    Box::new(batches.map(move |batch| {
        let rows = union::conform(&batch?, &schema)?;
        let places = Places::RowsAfter(rows_before);
        rows_before += rows.num_rows() as u64;
        Ok(InputBatch {
            rows,
            bad: Vec::new(),
            name: name.clone(),
            places,
        })
    }))
}

impl InputBatches {
    fn new(split: &InputSplit, batches: Batches<InputBatch>) -> Self {
        Self {
            name: split.name().to_owned(),
            batches: Some(batches),
            planned_rows: split.rows(),
            rows: 0,
        }
    }
}

impl Iterator for InputBatches {
    type Item = Result<InputBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut batches = self.batches.take()?;
        let next = guarded(&self.name, || match (batches.next(), self.planned_rows) {
            (None, Some(planned)) if planned != self.rows => Err(Error::failed(format!(
                "expected {planned} rows and found {}; the file is damaged, or changed while it \
                 was read",
                self.rows
            ))),
            (next, _) => next.transpose(),
        });
        if let Ok(Some(batch)) = &next {
            self.rows += batch.rows.num_rows() as u64;
            self.batches = Some(batches);
        }
        next.transpose()
    }
}

/// The start of a value, safe to print.
fn excerpt(text: &[u8]) -> String {
    const LETTERS: usize = 40;
    let text = String::from_utf8_lossy(&text[..text.len().min(LETTERS * 4 + 1)]);
    match text.char_indices().nth(LETTERS) {
        Some((end, _)) => crate::output::harmless(&text[..end]) + "…",
        None => crate::output::harmless(&text),
    }
}
