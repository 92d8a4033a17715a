//! CSV by RFC 4180. A null is an empty cell and an empty string is `""`, which is how Druid and
//! PostgreSQL tell them apart, and what the `csv` crate cannot write.

use std::io::Write;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use ovate_common::Result;

use super::Sink;
use super::cells::Cells;

pub(super) struct CsvWriter {
    schema: SchemaRef,
    sink: Sink,
    header_written: bool,
    pub(super) escape_formulas: bool,
}

impl CsvWriter {
    pub(super) fn new(schema: SchemaRef, sink: Sink) -> Self {
        Self {
            schema,
            sink,
            header_written: false,
            escape_formulas: false,
        }
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.write_header()?;
        let columns = Cells::of_batch(&self.schema, batch)?;
        let mut line = Vec::new();
        for row in 0..batch.num_rows() {
            line.clear();
            for (index, cells) in columns.iter().enumerate() {
                line.extend((index > 0).then_some(b','));
                if cells.is_null(row) {
                    continue;
                }
                let start = line.len();
                cells.text(row, &mut line);
                if !cells.holds_numbers() {
                    let escape_formula = self.escape_formulas && cells.holds_strings();
                    protect(&mut line, start, escape_formula);
                }
            }
            if line.is_empty() {
                // Readers skip a blank line, which would lose the row.
                line.extend_from_slice(b"\"\"");
            }
            line.push(b'\n');
            self.sink.write_all(&line)?;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Sink> {
        self.write_header()?;
        Ok(self.sink)
    }

    fn write_header(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.header_written, true) {
            return Ok(());
        }
        let mut line = Vec::new();
        for (index, field) in self.schema.fields().iter().enumerate() {
            line.extend((index > 0).then_some(b','));
            let start = line.len();
            line.extend_from_slice(field.name().as_bytes());
            protect(&mut line, start, self.escape_formulas);
        }
        line.push(b'\n');
        Ok(self.sink.write_all(&line)?)
    }
}

/// Quotes the cell at the end of `line`, from `start` on, if a reader could mistake it.
fn protect(line: &mut Vec<u8>, start: usize, escape_formula: bool) {
    if escape_formula && is_formula(&line[start..]) {
        line.insert(start, b'\'');
    }
    let cell = &line[start..];
    // A spreadsheet, or any reader that guesses the delimiter, may split at the last three.
    let special = |byte: &u8| matches!(byte, b',' | b'"' | b'\n' | b'\r' | b';' | b'\t' | b'|');
    if cell.is_empty() || cell.trim_ascii().len() < cell.len() || cell.iter().any(special) {
        let cell = line.split_off(start);
        line.push(b'"');
        for byte in cell {
            line.extend((byte == b'"').then_some(b'"'));
            line.push(byte);
        }
        line.push(b'"');
    }
}

fn is_formula(cell: &[u8]) -> bool {
    matches!(cell.first(), Some(b'\t' | b'\r'))
        || matches!(cell.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..])
}
