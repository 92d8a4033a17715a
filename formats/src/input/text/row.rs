//! One row of a text file, as the positions of its values. Nothing is allocated for a value.

use std::ops::Range;

pub(super) const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

/// What the syntax alone says of a value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Token {
    #[default]
    Null,
    /// A CSV cell, which may spell anything.
    Cell,
    /// A CSV cell that holds the list delimiter.
    CellList,
    Boolean,
    Integer,
    Float,
    String,
    List,
    Object,
}

/// A value's text, without quotes or escapes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Value<'a> {
    pub(super) token: Token,
    pub(super) text: &'a [u8],
}

/// Where a value's text is: in the row's own text, or in the buffer of unescaped text.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub(super) token: Token,
    unescaped: bool,
    start: u32,
    end: u32,
}

impl Span {
    pub(super) fn verbatim(token: Token, range: Range<usize>) -> Self {
        Self {
            token,
            unescaped: false,
            start: range.start as u32,
            end: range.end as u32,
        }
    }

    pub(super) fn unescaped(token: Token, range: Range<usize>) -> Self {
        Self {
            unescaped: true,
            ..Self::verbatim(token, range)
        }
    }

    #[inline]
    pub(super) fn value<'a>(self, text: &'a [u8], unescaped: &'a [u8]) -> Value<'a> {
        let source = if self.unescaped { unescaped } else { text };
        Value {
            token: self.token,
            text: &source[self.start as usize..self.end as usize],
        }
    }
}

/// The buffers that a parser fills for each row.
#[derive(Default)]
pub(super) struct Row {
    /// By column.
    pub(super) spans: Vec<Span>,
    pub(super) unescaped: Vec<u8>,
}

impl Row {
    pub(super) fn clear(&mut self) {
        self.spans.clear();
        self.unescaped.clear();
    }

    /// Null past the row's last value.
    #[inline]
    pub(super) fn value<'a>(&'a self, text: &'a [u8], column: usize) -> Value<'a> {
        let span = self.spans.get(column).copied().unwrap_or_default();
        span.value(text, &self.unescaped)
    }

    pub(super) fn values<'a>(&'a self, text: &'a [u8]) -> impl Iterator<Item = Value<'a>> {
        self.spans
            .iter()
            .map(|span| span.value(text, &self.unescaped))
    }
}

/// What a parser found at the start of some text, and its length.
pub(super) enum Step {
    Row(usize),
    Filler(usize),
    Bad(usize, String),
    /// The text ends too soon to tell.
    NeedMore,
}

impl Step {
    /// Gives up on the first line of `text`.
    pub(super) fn bad_line(text: &[u8], at_end: bool, reason: impl Into<String>) -> Self {
        match line_length(text) {
            Some(length) => Self::Bad(length, reason.into()),
            None if at_end => Self::Bad(text.len(), reason.into()),
            None => Self::NeedMore,
        }
    }
}

/// The length of the first line with its end: LF, CRLF or CR.
pub(super) fn line_length(text: &[u8]) -> Option<usize> {
    let end = memchr::memchr2(b'\n', b'\r', text)?;
    Some(
        end + if text[end..].starts_with(b"\r\n") {
            2
        } else {
            1
        },
    )
}

pub(super) fn count_line_ends(text: &[u8]) -> u64 {
    let ends = memchr::memchr2_iter(b'\n', b'\r', text);
    ends.filter(|&at| !text[at..].starts_with(b"\r\n")).count() as u64
}

/// The position of the first of `needles` from `from` on, or the length of `text`.
///
/// Most values are a few bytes long, so this looks at a word at a time, with none of the set-up
/// that a vector search pays on each call.
#[inline]
pub(super) fn find_any(text: &[u8], from: usize, needles: [u8; 3]) -> usize {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let mut at = from;
    while let Some(word) = text[at..].first_chunk() {
        let word = u64::from_le_bytes(*word);
        let zeroed = needles.map(|needle| word ^ (ONES * u64::from(needle)));
        let borrows = zeroed
            .iter()
            .fold(0, |all, x| all | (x.wrapping_sub(ONES) & !x));
        let hits = borrows & (ONES << 7);
        if hits != 0 {
            return at + hits.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    let found = text[at..].iter().position(|byte| needles.contains(byte));
    found.map_or(text.len(), |offset| at + offset)
}

/// A bit for each byte of `block`, set if it is one of `needles`. The comparisons vectorise.
#[inline]
pub(super) fn positions_of(block: &[u8; 64], needles: [u8; 4]) -> u64 {
    /// Multiplying by this gathers the low bit of each byte into the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut hits = [0; 64];
    for (hit, &byte) in hits.iter_mut().zip(block) {
        *hit = needles
            .iter()
            .fold(0, |any, &needle| any | u8::from(byte == needle));
    }
    let words = hits.as_chunks().0.iter().enumerate();
    words.fold(0, |all, (index, word)| {
        all | u64::from_le_bytes(*word).wrapping_mul(GATHER) >> 56 << (8 * index)
    })
}
