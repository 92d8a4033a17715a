//! Finds rows that a pair of stray quotes has joined into one.
//!
//! A cell that starts with a quote and a later one that ends with an inch mark look like one quoted
//! value with line breaks. What gives them away is that each of its lines is a whole row.

use std::ops::RangeInclusive;

/// What a file's rows of more than one line look like.
#[derive(Default)]
pub(super) struct StrayQuotes {
    /// The lines of the first row that looks like several.
    first: Option<RangeInclusive<u64>>,
    joined_rows: u64,
    /// Rows that only quoting explains. They show that the file's writer quotes its values.
    quoted_rows: u64,
}

impl StrayQuotes {
    /// Takes the text of a row that covers these `lines` of a table of `width` columns.
    pub(super) fn add(
        &mut self,
        text: &[u8],
        lines: RangeInclusive<u64>,
        delimiter: &[u8],
        width: usize,
    ) {
        let (mut filled, mut whole) = (0, 0);
        let pieces = text.split(|byte| matches!(byte, b'\n' | b'\r'));
        for line in pieces.filter(|line| !line.is_empty()) {
            let cells = memchr::memmem::find_iter(line, delimiter).count() + 1;
            // The cell with the opening quote may hold delimiters of its own.
            whole += usize::from(cells == width || (filled == 0 && cells > width));
            filled += 1;
        }
        if whole >= 2 && whole * 2 > filled {
            self.first.get_or_insert(lines);
            self.joined_rows += 1;
        } else {
            self.quoted_rows += 1;
        }
    }

    /// Describes the first joined row, unless the rest of the file shows that it is really one.
    pub(super) fn finding(&self) -> Option<String> {
        let lines = self.first.as_ref()?;
        (self.joined_rows >= self.quoted_rows).then(|| {
            format!(
                "lines {} to {} are ambiguous: each looks like a row, but quotes join them",
                lines.start(),
                lines.end()
            )
        })
    }
}
