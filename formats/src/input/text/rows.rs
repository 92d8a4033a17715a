//! Walks the rows of a text through a window of it, and counts lines.

use std::io::Read;

use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::csv::Dialect;
use super::json::JsonParser;
use super::row::{Row, Step, count_line_ends};
use crate::input::source::Reader;

/// Small enough to stay in the processor's cache.
const WINDOW_BYTES: usize = 256 << 10;
const LONGEST_ROW_BYTES: usize = 256 << 20;

/// How rows are written.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Syntax {
    Delimited(Dialect),
    JsonLines,
    /// An array, or objects over several lines. After a mistake the next row cannot be found.
    JsonDocument,
}

pub(super) enum Parser {
    Delimited { dialect: Dialect, width: usize },
    Json(JsonParser),
}

/// A place in the decoded text.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Position {
    pub(super) offset: u64,
    pub(super) line: u64,
}

/// A row, or the text that should have been one.
pub(super) struct Found<'a> {
    pub(super) start: Position,
    pub(super) last_line: u64,
    pub(super) text: &'a [u8],
    pub(super) row: Result<&'a Row, String>,
}

pub(super) struct Rows {
    reader: Reader,
    window: Vec<u8>,
    window_bytes: usize,
    /// How much of the window has been walked.
    used: usize,
    at_end: bool,
    window_is_utf8: bool,
    pub(super) position: Position,
    pub(super) parser: Parser,
    /// The first line that was passed over as a copy of the header.
    pub(super) repeated_header: Option<u64>,
    row: Row,
}

impl Rows {
    /// `reader` is at `start`.
    pub(super) fn new(
        reader: Reader,
        start: Position,
        syntax: &Syntax,
        columns: &[String],
    ) -> Self {
        let parser = match syntax {
            Syntax::Delimited(dialect) => Parser::Delimited {
                dialect: dialect.clone(),
                width: columns.len(),
            },
            Syntax::JsonLines => Parser::Json(JsonParser::new(false, columns)),
            Syntax::JsonDocument => Parser::Json(JsonParser::new(true, columns)),
        };
        Self {
            reader,
            window: Vec::new(),
            window_bytes: WINDOW_BYTES,
            used: 0,
            at_end: false,
            window_is_utf8: true,
            position: start,
            parser,
            repeated_header: None,
            row: Row::default(),
        }
    }

    pub(super) fn next(&mut self) -> Result<Option<Found<'_>>> {
        loop {
            let (length, outcome) = match self.step() {
                Step::Row(length) => (length, Some(Ok(()))),
                Step::Bad(length, reason) => (length, Some(Err(reason))),
                Step::Filler(length) => (length, None),
                Step::NeedMore if self.at_end => return Ok(None),
                Step::NeedMore => {
                    self.refill()?;
                    continue;
                }
            };
            let (start, first) = (self.position, self.used);
            self.used += length + usize::from(self.splits_line_end(length));
            self.position.offset += (self.used - first) as u64;
            self.position.line += count_line_ends(&self.window[first..self.used]);
            let Some(mut outcome) = outcome else { continue };
            if matches!(&self.parser, Parser::Delimited { dialect, .. } if dialect.repeats_header(&self.window[first..self.used]))
            {
                self.repeated_header.get_or_insert(start.line);
                continue;
            }
            let text = &self.window[first..self.used];
            if !self.window_is_utf8 && simdutf8::basic::from_utf8(text).is_err() {
                outcome = Err("not UTF-8; repair it, or name the file's `input.encoding`".into());
            }
            let row = outcome.map(|()| &self.row);
            let has_line_end = matches!(text, [.., b'\n' | b'\r']);
            return Ok(Some(Found {
                start,
                last_line: self.position.line - u64::from(has_line_end),
                text,
                row,
            }));
        }
    }

    fn step(&mut self) -> Step {
        let mut text = &self.window[self.used..];
        if !self.at_end {
            // A last CR may be half of a CRLF.
            text = text.strip_suffix(b"\r").unwrap_or(text);
        }
        match &mut self.parser {
            _ if text.is_empty() => Step::NeedMore,
            Parser::Delimited { dialect, width } => {
                dialect.parse(text, self.at_end, *width, &mut self.row)
            }
            Parser::Json(parser) => parser.parse(text, self.at_end, &mut self.row),
        }
    }

    fn splits_line_end(&self, length: usize) -> bool {
        self.window[self.used + length - 1..].starts_with(b"\r\n")
    }

    fn refill(&mut self) -> Result<()> {
        self.window.drain(..std::mem::take(&mut self.used));
        if self.window.len() >= LONGEST_ROW_BYTES {
            return Err(Error::failed(format!(
                "the row at line {} does not end within {} MiB; look for an unclosed quote",
                self.position.line,
                LONGEST_ROW_BYTES >> 20
            )));
        }
        let wanted = self.window_bytes.max(self.window.len());
        self.window.reserve(wanted);
        let read = (&mut self.reader)
            .take(wanted as u64)
            .read_to_end(&mut self.window)?;
        self.at_end = read < wanted;
        self.window_is_utf8 = match simdutf8::compat::from_utf8(&self.window) {
            Ok(_) => true,
            Err(error) => error.error_len().is_none() && !self.at_end,
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::csv::Padding;
    use super::*;

    /// Each row's line, and its values or `None` if it is bad.
    fn walk(text: &str, syntax: &Syntax, window_bytes: usize) -> Vec<(u64, Option<Vec<String>>)> {
        let reader = Box::new(std::io::Cursor::new(text.to_owned()));
        let start = Position { offset: 0, line: 1 };
        let mut rows = Rows::new(reader, start, syntax, &["a".into(), "b".into()]);
        rows.window_bytes = window_bytes;
        let mut seen = Vec::new();
        while let Some(Found {
            start, text, row, ..
        }) = rows.next().unwrap()
        {
            let values = row.map(|row| row.values(text).map(|value| value.text.to_vec()));
            let values = values.map(|all| all.map(|v| String::from_utf8(v).unwrap()).collect());
            seen.push((start.line, values.ok()));
        }
        seen
    }

    fn delimited(delimiter: &str) -> Syntax {
        Syntax::Delimited(Dialect {
            delimiter: delimiter.into(),
            quotes: true,
            padding: Padding::None,
            list_delimiter: Vec::new(),
            null_values: Vec::new(),
            pad_short_rows: false,
            header: None,
        })
    }

    const JSON_PIECES: &str = r#"(\{"a":|\{"b" ?:|,"c":|\}\r?\n|\}|\[|\]|,|-?1(\.5)?(e-3)?|null|-Infinity|"é"|"\\ud83d\\ude00"|"|\\|\r){0,40}"#;

    proptest! {
        #[test]
        fn where_a_window_ends_changes_no_csv_row(text in "([aé ,|]{0,9}[aé ,|\"\r\n]){0,40}", size in 1..9usize) {
            for syntax in [delimited(","), delimited(",|")] {
                prop_assert_eq!(walk(&text, &syntax, size), walk(&text, &syntax, 1000));
            }
        }

        #[test]
        fn where_a_window_ends_changes_no_json_row(text in JSON_PIECES, size in 1..9usize) {
            let syntax = Syntax::JsonLines;
            prop_assert_eq!(walk(&text, &syntax, size), walk(&text, &syntax, 1000));
        }

        #[test]
        fn reads_what_the_csv_crate_writes(a in "x[é ,\"\r\n]{0,12}", b in "[é ,\"\r\n]{0,12}") {
            let mut writer = ::csv::Writer::from_writer(Vec::new());
            writer.write_record([&a, &b]).unwrap();
            let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
            prop_assert_eq!(walk(&text, &delimited(","), 5), [(1, Some(vec![a, b]))]);
        }

        #[test]
        fn reads_what_serde_json_writes(a in any::<String>(), b in "[\\x00-\\x7f]{0,12}") {
            let text = serde_json::json!({"b": b, "a": a}).to_string();
            prop_assert_eq!(walk(&text, &Syntax::JsonLines, 5), [(1, Some(vec![a, b]))]);
        }
    }
}
