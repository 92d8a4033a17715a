//! Aligned columns, for people. The first rows set the widths, and the rest stream past.

use std::io::Write;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use unicode_width::UnicodeWidthStr;

use super::Sink;
use super::cells::Cells;
use crate::Result;

const MEASURED_ROWS: usize = 1000;
/// A longer value is shown whole, but the other rows are not padded to match it.
const WIDEST_COLUMN: usize = 80;
const SHOWN_BASE64: usize = 40;

pub(super) struct TableWriter {
    schema: SchemaRef,
    sink: Sink,
    abbreviate_bytes: bool,
    held_rows: Vec<Vec<String>>,
    /// Known once the header is written.
    widths: Option<Vec<usize>>,
}

impl TableWriter {
    pub(super) fn new(schema: SchemaRef, sink: Sink, abbreviate_bytes: bool) -> Self {
        Self {
            schema,
            sink,
            abbreviate_bytes,
            held_rows: Vec::new(),
            widths: None,
        }
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = Cells::of_batch(&self.schema, batch)?;
        for row in 0..batch.num_rows() {
            let cells = columns.iter().map(|cells| self.shown(cells, row));
            self.held_rows.push(cells.collect());
            if self.held_rows.len() == MEASURED_ROWS {
                self.write_held_rows()?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Sink> {
        self.write_held_rows()?;
        self.write_rule()?;
        Ok(self.sink)
    }

    fn shown(&self, cells: &Cells, row: usize) -> String {
        if cells.is_null(row) {
            return "NULL".to_owned();
        }
        let mut text = Vec::new();
        cells.text(row, &mut text);
        if self.abbreviate_bytes && cells.holds_bytes() && text.len() > SHOWN_BASE64 {
            text.splice(SHOWN_BASE64.., "…".bytes());
        }
        harmless(&String::from_utf8_lossy(&text))
    }

    fn write_held_rows(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.held_rows);
        if self.widths.is_none() {
            let fields = self.schema.fields().iter();
            let names: Vec<_> = fields.map(|field| harmless(field.name())).collect();
            let widths = names.iter().enumerate().map(|(column, name)| {
                let widths = rows
                    .iter()
                    .map(|row| row[column].width().min(WIDEST_COLUMN));
                widths.fold(name.width(), usize::max)
            });
            self.widths = Some(widths.collect());
            self.write_rule()?;
            self.write_row(&names, false)?;
            self.write_rule()?;
        }
        rows.iter().try_for_each(|row| self.write_row(row, true))
    }

    fn write_row(&mut self, cells: &[String], align_numbers: bool) -> Result<()> {
        let columns = self
            .schema
            .fields()
            .iter()
            .zip(self.widths.iter().flatten());
        for (cell, (field, width)) in cells.iter().zip(columns) {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if align_numbers && field.data_type().is_numeric() {
                write!(self.sink, "| {padding}{cell} ")?;
            } else {
                write!(self.sink, "| {cell}{padding} ")?;
            }
        }
        Ok(writeln!(self.sink, "|")?)
    }

    fn write_rule(&mut self) -> Result<()> {
        for width in self.widths.iter().flatten() {
            write!(self.sink, "+{}", "-".repeat(width + 2))?;
        }
        Ok(writeln!(self.sink, "+")?)
    }
}

/// Spells out the characters that a terminal would obey: controls, and overrides of direction.
pub(crate) fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control()
            || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}
