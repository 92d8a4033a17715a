//! Writes rows as a table, JSON Lines, CSV, Parquet or Arrow.

mod cells;
mod columnar;
mod csv;
mod file;
pub(crate) mod folder;
mod format;
mod jsonl;
mod table;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::io::{BufWriter, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
pub use cells::{is_json, to_json};
pub(crate) use columnar::plain_field;
pub use file::OutputFile;
pub use folder::{Drafts, FolderCommit, FolderExport};
pub use format::OutputFormat;
use ovate_common::{Error, Result};
pub(crate) use table::harmless;

type Sink = BufWriter<Box<dyn Write + Send>>;

const SINK_BUFFER_BYTES: usize = 64 * 1024;

/// Writes batches in one format, as they come. The output is whole only after [`finish`](Self::finish).
pub struct BatchWriter {
    encoder: Encoder,
}

enum Encoder {
    Table(table::TableWriter),
    JsonLines(jsonl::JsonLinesWriter),
    Csv(csv::CsvWriter),
    Columnar(columnar::ColumnarWriter),
}

impl BatchWriter {
    /// A writer of batches of `schema`. With `to_file`, Arrow is an IPC file instead of a stream,
    /// and a table abbreviates nothing.
    pub fn new(
        format: OutputFormat,
        schema: SchemaRef,
        sink: Box<dyn Write + Send>,
        to_file: bool,
    ) -> Result<Self> {
        use columnar::ColumnarWriter as Columnar;
        if matches!(format, OutputFormat::JsonLines | OutputFormat::Parquet) {
            check_distinct_names(&schema, format)?;
        }
        let sink = BufWriter::with_capacity(SINK_BUFFER_BYTES, sink);
        let encoder = match format {
            OutputFormat::Table => Encoder::Table(table::TableWriter::new(schema, sink, !to_file)),
            OutputFormat::JsonLines => {
                Encoder::JsonLines(jsonl::JsonLinesWriter::new(schema, sink))
            }
            OutputFormat::Csv => Encoder::Csv(csv::CsvWriter::new(schema, sink)),
            OutputFormat::Parquet => Encoder::Columnar(Columnar::parquet(&schema, sink)?),
            OutputFormat::Arrow if to_file => Encoder::Columnar(Columnar::file(&schema, sink)?),
            OutputFormat::Arrow => Encoder::Columnar(Columnar::stream(&schema, sink)?),
        };
        Ok(Self { encoder })
    }

    /// In CSV, puts `'` before any text that a spreadsheet would run as a formula.
    #[must_use]
    pub fn escaping_formulas(mut self, escape: bool) -> Self {
        if let Encoder::Csv(csv) = &mut self.encoder {
            csv.escape_formulas = escape;
        }
        self
    }

    /// Shows a table that is wider than a terminal of this many columns as one record for each row.
    #[must_use]
    pub fn fitting_terminal(mut self, width: Option<usize>) -> Self {
        if let Encoder::Table(table) = &mut self.encoder {
            table.terminal_width = width;
        }
        self
    }

    /// Adds rows.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match &mut self.encoder {
            Encoder::Table(writer) => writer.write(batch),
            Encoder::JsonLines(writer) => writer.write(batch),
            Encoder::Csv(writer) => writer.write(batch),
            Encoder::Columnar(writer) => writer.write(batch),
        }
    }

    /// Ends the output and flushes it.
    pub fn finish(self) -> Result<()> {
        let mut sink = match self.encoder {
            Encoder::Table(writer) => writer.finish()?,
            Encoder::JsonLines(writer) => writer.finish(),
            Encoder::Csv(writer) => writer.finish()?,
            Encoder::Columnar(writer) => writer.finish()?,
        };
        Ok(sink.flush()?)
    }
}

/// Readers find these formats' columns by name, and would lose one of the two.
fn check_distinct_names(schema: &Schema, format: OutputFormat) -> Result<()> {
    let mut seen = HashSet::new();
    let mut names = schema.fields().iter().map(|field| field.name());
    match names.find(|name| !seen.insert(*name)) {
        None => Ok(()),
        Some(name) => Err(Error::usage(format!(
            "two columns are named `{name}`, which {format} cannot hold; rename one with `AS`"
        ))),
    }
}
