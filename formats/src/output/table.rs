//! Aligned columns, for people. The first rows set the widths, and the rest stream past.
//!
//! A terminal would fold a grid that is too wide for it, so there each row becomes a record.

use std::io::Write;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use ovate_common::Result;
use unicode_width::UnicodeWidthStr;

use super::Sink;
use super::cells::Cells;

const MEASURED_ROWS: usize = 1000;
/// A longer value is shown whole, but the other rows are not padded to match it.
const WIDEST_COLUMN: usize = 80;
const SHOWN_BASE64: usize = 40;
/// A cell's left border, and a space on each side.
const CELL_MARGIN: usize = 3;

pub(super) struct TableWriter {
    schema: SchemaRef,
    names: Vec<String>,
    sink: Sink,
    abbreviate_bytes: bool,
    pub(super) terminal_width: Option<usize>,
    held_rows: Vec<Vec<String>>,
    /// Known once the first rows are measured.
    shape: Option<Shape>,
}

enum Shape {
    /// A line for each row, in columns of these widths.
    Grid(Vec<usize>),
    /// A line for each value.
    Records { written: u64 },
}

impl TableWriter {
    pub(super) fn new(schema: SchemaRef, sink: Sink, abbreviate_bytes: bool) -> Self {
        let fields = schema.fields().iter();
        Self {
            names: fields.map(|field| harmless(field.name())).collect(),
            schema,
            sink,
            abbreviate_bytes,
            terminal_width: None,
            held_rows: Vec::new(),
            shape: None,
        }
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = Cells::of_batch(&self.schema, batch)?;
        for row in 0..batch.num_rows() {
            let cells = columns.iter().map(|cells| self.text(cells, row));
            self.held_rows.push(cells.collect());
            if self.held_rows.len() == MEASURED_ROWS {
                self.write_held_rows()?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Sink> {
        self.write_held_rows()?;
        if let Some(Shape::Grid(widths)) = self.shape.take() {
            self.write_rule(&widths)?;
        }
        Ok(self.sink)
    }

    fn text(&self, cells: &Cells, row: usize) -> String {
        if cells.is_null(row) {
            return "NULL".to_owned();
        }
        let mut text = Vec::new();
        cells.text(row, &mut text);
        if self.abbreviate_bytes && cells.holds_bytes() && text.len() > SHOWN_BASE64 {
            text.splice(SHOWN_BASE64.., "…".bytes());
        }
        String::from_utf8_lossy(&text).into_owned()
    }

    fn write_held_rows(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.held_rows);
        let mut shape = match self.shape.take() {
            Some(shape) => shape,
            None => self.begin(&rows)?,
        };
        for row in &rows {
            match &mut shape {
                Shape::Grid(widths) => self.write_line(row, widths, true)?,
                Shape::Records { written } => {
                    *written += 1;
                    self.write_record(row, *written)?;
                }
            }
        }
        self.shape = Some(shape);
        Ok(())
    }

    /// Picks the shape that suits the first rows, and writes its header.
    fn begin(&mut self, rows: &[Vec<String>]) -> Result<Shape> {
        let widths = self.names.iter().enumerate().map(|(column, name)| {
            let widths = rows.iter().map(|row| harmless(&row[column]).width());
            widths.fold(name.width(), usize::max)
        });
        let mut widths: Vec<_> = widths.collect();
        let total = widths.iter().sum::<usize>() + CELL_MARGIN * widths.len() + 1;
        match self.terminal_width {
            Some(room) if total > room && !rows.is_empty() => {
                return Ok(Shape::Records { written: 0 });
            }
            Some(_) => {}
            None => {
                for (width, name) in widths.iter_mut().zip(&self.names) {
                    *width = name.width().max(WIDEST_COLUMN.min(*width));
                }
            }
        }
        self.write_rule(&widths)?;
        self.write_line(&self.names.clone(), &widths, false)?;
        self.write_rule(&widths)?;
        Ok(Shape::Grid(widths))
    }

    fn write_line(&mut self, row: &[String], widths: &[usize], align_numbers: bool) -> Result<()> {
        for ((cell, width), field) in row.iter().zip(widths).zip(self.schema.fields()) {
            let cell = harmless(cell);
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if align_numbers && field.data_type().is_numeric() {
                write!(self.sink, "| {padding}{cell} ")?;
            } else {
                write!(self.sink, "| {cell}{padding} ")?;
            }
        }
        Ok(writeln!(self.sink, "|")?)
    }

    fn write_rule(&mut self, widths: &[usize]) -> Result<()> {
        for width in widths {
            write!(self.sink, "+{}", "-".repeat(width + 2))?;
        }
        Ok(writeln!(self.sink, "+")?)
    }

    /// A value's further lines go below its first, with no name beside them.
    fn write_record(&mut self, row: &[String], number: u64) -> Result<()> {
        let name_width = self.names.iter().map(|name| name.width()).max();
        writeln!(self.sink, "-[ row {number} ]-")?;
        for (name, cell) in self.names.iter().zip(row) {
            let mut label = name.as_str();
            for line in cell.split('\n') {
                let padding = " ".repeat(name_width.unwrap_or(0) - label.width());
                writeln!(self.sink, "{label}{padding} | {}", harmless(line))?;
                label = "";
            }
        }
        Ok(())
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
