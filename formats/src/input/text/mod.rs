//! CSV and JSON, in two passes.
//!
//! The survey reads every row, so that a column's type fits all of its values and the file can be
//! cut between rows, even ones that hold line breaks. Readers then turn the pieces into batches.

mod builder;
mod codes;
mod csv;
mod dates;
mod encoding;
mod header;
mod json;
mod number;
mod profile;
mod reader;
mod row;
mod rows;
mod stray_quotes;
mod survey;

use serde::{Deserialize, Serialize};

pub(super) use dates::{DateEvidence, OrderedDates};
pub(super) use encoding::marked_encoding;
pub(super) use number::DecimalMark;
pub(super) use reader::TextReader;
pub(super) use survey::survey;

/// Some whole rows of a text file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct TextPart {
    layout: TextLayout,
    start: rows::Position,
    end: u64,
}

/// All that the survey learnt about how to read a file.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct TextLayout {
    encoding: String,
    syntax: rows::Syntax,
    columns: Vec<String>,
    mark: DecimalMark,
    /// Whether the mark is a comma, and no column says otherwise.
    has_only_decimal_commas: bool,
    respelled_dates: Option<OrderedDates>,
    respelled_numbers: Vec<String>,
}

impl TextPart {
    pub(super) fn is_json(&self) -> bool {
        !matches!(self.layout.syntax, rows::Syntax::Delimited(_))
    }

    /// The names that a header gave, which may be spelled otherwise in another file.
    pub(super) fn header_mut(&mut self) -> Option<&mut Vec<String>> {
        let is_delimited = matches!(self.layout.syntax, rows::Syntax::Delimited(_));
        is_delimited.then_some(&mut self.layout.columns)
    }

    /// Has the numbers in these columns of text given with a decimal point.
    pub(super) fn respell_numbers(&mut self, columns: &[String]) {
        if self.layout.has_only_decimal_commas {
            self.layout.respelled_numbers = columns.to_vec();
        }
    }

    /// Has the dates of a column given in ISO 8601.
    pub(super) fn respell_dates(&mut self, dates: &OrderedDates) {
        self.layout.respelled_dates = Some(dates.clone());
    }
}
