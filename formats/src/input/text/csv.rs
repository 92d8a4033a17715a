//! Delimited rows: RFC 4180, with any delimiter and any line end.
//!
//! As in Druid, an empty cell is null and `""` is the empty string. The `csv` crate does not say
//! which of the two it saw, nor that a quote was never closed.

use std::ops::{ControlFlow, Range};

use serde::{Deserialize, Serialize};

use super::row::{Row, Span, Step, Token, UTF8_BOM, find_any, positions_of};

/// How one file spells its rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::input) struct Dialect {
    /// Never empty.
    pub(super) delimiter: Vec<u8>,
    pub(super) quotes: bool,
    pub(super) padding: Padding,
    /// Empty for none.
    pub(super) list_delimiter: Vec<u8>,
    pub(super) null_values: Vec<String>,
    pub(super) pad_short_rows: bool,
    /// The header's text, if no row could be the same by chance.
    pub(super) header: Option<Vec<u8>>,
}

/// The spaces around a cell that are not part of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Padding {
    None,
    /// One, after each delimiter.
    AfterDelimiter,
    All,
}

enum Quoted {
    /// The cell, and where what follows it starts.
    Closed(Span, usize),
    Broken,
    NeedMore,
}

impl Dialect {
    /// Reads a row of `width` columns.
    pub(super) fn parse(&self, text: &[u8], at_end: bool, width: usize, row: &mut Row) -> Step {
        let length = match self.split(text, at_end, row) {
            Step::Row(length) => length,
            other => return other,
        };
        let text = &text[..length];
        let blank_from = |column| {
            let mut values = row.values(text).skip(column);
            values.all(|value| value.text.trim_ascii().is_empty())
        };
        if blank_from(0) && !(width == 1 && text.starts_with(b"\"")) {
            return Step::Filler(length);
        }
        let found = row.spans.len();
        if found > width && !blank_from(width) {
            let advice = "quote any value that holds the delimiter";
            return Step::Bad(
                length,
                format!("{found} values for {width} columns; {advice}"),
            );
        }
        if found < width && !self.pad_short_rows {
            let advice = "`input.padShortRows=true` makes the others null";
            return Step::Bad(length, format!("only {found} of {width} values; {advice}"));
        }
        row.spans.truncate(width);
        self.mark_lists_and_nulls(text, row);
        Step::Row(length)
    }

    /// Files that were joined end to end each bring their header.
    #[inline]
    pub(super) fn repeats_header(&self, line: &[u8]) -> bool {
        let line = line.strip_prefix(UTF8_BOM).unwrap_or(line);
        self.header.as_deref() == Some(line.trim_ascii_end())
    }

    /// Cuts the first row of `text` into however many cells it has.
    pub(super) fn split(&self, text: &[u8], at_end: bool, row: &mut Row) -> Step {
        row.clear();
        let mut at = 0;
        if let ([delimiter], Padding::None) = (&self.delimiter[..], self.padding) {
            match split_unquoted(text, *delimiter, row) {
                ControlFlow::Break(length) => return Step::Row(length),
                ControlFlow::Continue(next_cell) => at = next_cell,
            }
        }
        loop {
            at += self.padding_at(text, at);
            let quoted = (self.quotes && text.get(at) == Some(&b'"'))
                .then(|| self.quoted(text, at + 1, at_end, &mut row.unescaped));
            let (span, end) = match quoted {
                Some(Quoted::Closed(span, end)) => (span, end),
                Some(Quoted::NeedMore) => return Step::NeedMore,
                // Many programs that write tabs know no quoting, so there a stray quote is text.
                Some(Quoted::Broken) if self.delimiter != b"\t" => {
                    let reason = "a quoted value is not closed, or holds a quote that is not \
                                  doubled; if quotes are plain text here, set `input.quote=false`";
                    return Step::bad_line(text, at_end, reason);
                }
                _ => self.bare(text, at),
            };
            row.spans.push(span);
            match text.get(end) {
                None if at_end => return Step::Row(end),
                None => return Step::NeedMore,
                Some(b'\n' | b'\r') => return Step::Row(end + 1),
                Some(_) => at = end + self.delimiter.len(),
            }
        }
    }

    fn padding_at(&self, text: &[u8], at: usize) -> usize {
        match self.padding {
            Padding::None => 0,
            Padding::AfterDelimiter => usize::from(text.get(at) == Some(&b' ')),
            Padding::All => self.spaces_at(text, at),
        }
    }

    fn spaces_at(&self, text: &[u8], at: usize) -> usize {
        let is_padding = |&&byte: &&u8| byte == b' ' && self.delimiter[0] != b' ';
        text[at..].iter().take_while(is_padding).count()
    }

    fn ends_cell(&self, rest: &[u8]) -> bool {
        matches!(rest, [] | [b'\n' | b'\r', ..]) || rest.starts_with(&self.delimiter)
    }

    #[inline]
    fn bare(&self, text: &[u8], start: usize) -> (Span, usize) {
        let needles = [self.delimiter[0], b'\n', b'\r'];
        let mut end = find_any(text, start, needles);
        while self.delimiter.len() > 1 && !self.ends_cell(&text[end..]) {
            end = find_any(text, end + 1, needles);
        }
        let length = match self.padding {
            Padding::All => text[start..end].trim_ascii_end().len(),
            _ => end - start,
        };
        let token = if length == 0 {
            Token::Null
        } else {
            Token::Cell
        };
        (Span::verbatim(token, start..start + length), end)
    }

    fn quoted(&self, text: &[u8], start: usize, at_end: bool, unescaped: &mut Vec<u8>) -> Quoted {
        let mut close = find_any(text, start, [b'"'; 3]);
        let mut doubled = false;
        while text[close..].starts_with(b"\"\"") {
            doubled = true;
            close = find_any(text, close + 2, [b'"'; 3]);
        }
        if close == text.len() {
            return if at_end {
                Quoted::Broken
            } else {
                Quoted::NeedMore
            };
        }
        let end = close + 1 + self.spaces_at(text, close + 1);
        if !at_end && text.len() < end + self.delimiter.len() {
            return Quoted::NeedMore;
        }
        if !self.ends_cell(&text[end..]) {
            return Quoted::Broken;
        }
        let span = match doubled {
            true => Span::unescaped(Token::Cell, undouble(&text[start..close], unescaped)),
            false => Span::verbatim(Token::Cell, start..close),
        };
        Quoted::Closed(span, end)
    }

    fn mark_lists_and_nulls(&self, text: &[u8], row: &mut Row) {
        let first_byte = self.list_delimiter.first();
        let lists = first_byte.is_some_and(|&byte| memchr::memchr(byte, text).is_some());
        if !lists && self.null_values.is_empty() {
            return;
        }
        for span in &mut row.spans {
            let cell = span.value(text, &row.unescaped).text;
            let spells = |word: &String| word.as_bytes() == cell.trim_ascii();
            if self.null_values.iter().any(spells) {
                span.token = Token::Null;
            } else if lists && memchr::memmem::find(cell, &self.list_delimiter).is_some() {
                span.token = Token::CellList;
            }
        }
    }
}

/// Cuts cells off `text`, 64 bytes at a time. Breaks with the row's length, or continues with the
/// start of a cell that has a quote or lies too near the end.
fn split_unquoted(text: &[u8], delimiter: u8, row: &mut Row) -> ControlFlow<usize, usize> {
    let mut start = 0;
    for (block, offset) in text.as_chunks().0.iter().zip((0..).step_by(64)) {
        let mut marks = positions_of(block, [delimiter, b'\n', b'\r', b'"']);
        while marks != 0 {
            let end = offset + marks.trailing_zeros() as usize;
            marks &= marks - 1;
            if text[end] == b'"' {
                return ControlFlow::Continue(start);
            }
            let token = if start == end {
                Token::Null
            } else {
                Token::Cell
            };
            row.spans.push(Span::verbatim(token, start..end));
            if matches!(text[end], b'\n' | b'\r') {
                return ControlFlow::Break(end + 1);
            }
            start = end + 1;
        }
    }
    ControlFlow::Continue(start)
}

/// Appends `cell` to `out` with each pair of quotes as one, and says where.
fn undouble(cell: &[u8], out: &mut Vec<u8>) -> Range<usize> {
    let start = out.len();
    let mut keep_quote = false;
    out.extend(cell.iter().filter(|&&byte| {
        keep_quote ^= byte == b'"';
        byte != b'"' || keep_quote
    }));
    start..out.len()
}

/// The items of a cell that holds the list delimiter.
pub(super) fn list_items<'a>(
    cell: &'a [u8],
    delimiter: &'a [u8],
) -> impl Iterator<Item = &'a [u8]> {
    let mut start = 0;
    let ends = memchr::memmem::find_iter(cell, delimiter).chain([cell.len()]);
    ends.map(move |end| &cell[std::mem::replace(&mut start, end + delimiter.len())..end])
}
