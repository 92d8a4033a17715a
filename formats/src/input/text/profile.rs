//! What each column of a text holds, gathered from every row, and the type that follows.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use ovate_segment::ColumnType;

use super::codes::CodeEvidence;
use super::dates::DateEvidence;
use super::json::all_items;
use super::number::{DecimalMark, Number, parse_boolean};
use super::row::{Token, Value};
use crate::input::excerpt;
use crate::input::time_units::looks_like_number;
use crate::input::union::Column;

/// A set of kinds of value.
type Kinds = u8;
const INTEGER: Kinds = 1;
const HUGE: Kinds = 1 << 1;
const FLOAT: Kinds = 1 << 2;
const BOOLEAN: Kinds = 1 << 3;
const TEXT: Kinds = 1 << 4;
const NESTED: Kinds = 1 << 5;
/// A number with marks between its thousands.
const GROUPED: Kinds = 1 << 6;
/// One that has a fraction too, and so can be nothing but a number.
const GROUPED_FLOAT: Kinds = 1 << 7;
const NUMBERS: Kinds = INTEGER | HUGE | FLOAT;
const GROUPING: Kinds = GROUPED | GROUPED_FLOAT;

/// After this many texts a column is text, and a stray among numbers is not the cause.
const ENOUGH_TEXTS: u64 = 100;

#[derive(Default)]
pub(super) struct Profile {
    /// Under each decimal mark.
    scalars: [Kinds; 2],
    /// The kinds of list items, if there are lists.
    items: Option<Kinds>,
    numbers: u64,
    texts: u64,
    first_number: Option<String>,
    first_text: Option<Example>,
    /// The first number that the two decimal marks read differently.
    first_marked: Option<Example>,
    /// The first number with its thousands grouped under either mark, such as `1'200`.
    first_grouped: Option<Example>,
    /// Whether some cell, such as `1,5`, is a number only with a decimal comma.
    has_decimal_comma: bool,
    /// The first whole number that a double would round.
    first_inexact: Option<Example>,
    dates: DateEvidence,
    codes: CodeEvidence,
}

#[derive(Clone)]
pub(super) struct Example {
    pub(super) line: u64,
    pub(super) text: String,
}

impl Example {
    pub(super) fn new(text: &[u8], line: u64) -> Self {
        let text = excerpt(text);
        Self { line, text }
    }
}

/// How the cells of one delimited file become numbers.
#[derive(Clone, Copy)]
pub(super) struct NumberStyle {
    pub(super) mark: DecimalMark,
    /// Whether `1,200` is known to be a number, as opposed to a list or a code.
    pub(super) grouping: bool,
    /// If not, a number stays text wherever Druid could parse that text.
    pub(super) parse: bool,
    /// Whether cells such as `1.10` and `12E3` may be codes. Not if the user asked for numbers.
    pub(super) may_be_codes: bool,
}

impl Profile {
    #[inline]
    pub(super) fn add(&mut self, value: Value, line: u64) {
        match value.token {
            Token::Null => return,
            Token::Cell | Token::String if self.texts >= ENOUGH_TEXTS => {
                self.dates.add(value.text, line)
            }
            Token::Cell => self.add_cell(value.text, line),
            Token::String => self.add_text(value.text, line),
            Token::CellList => self.items = Some(TEXT),
            Token::List => self.add_list(value.text),
            _ => self.add_number(json_kind(value)),
        }
        if self.texts == 0 && self.first_inexact.is_none() && is_rounded_by_a_double(value.text) {
            self.first_inexact = Some(Example::new(value.text, line));
        }
        if self.first_number.is_none() && looks_like_number(value.text) {
            self.first_number = Some(excerpt(value.text));
        }
    }

    fn add_number(&mut self, kind: Kinds) {
        self.scalars = self.scalars.map(|kinds| kinds | kind);
        self.numbers += 1;
    }

    fn add_list(&mut self, list: &[u8]) {
        let kinds = self.items.get_or_insert(0);
        let readable = all_items(list, |item| {
            *kinds |= json_kind(item);
            true
        });
        *kinds |= if readable { 0 } else { NESTED };
    }

    #[inline]
    fn add_cell(&mut self, text: &[u8], line: u64) {
        let [point, comma] = &mut self.scalars;
        match Number::parse_short(text, DecimalMark::Point) {
            Some(Number::Integer(_)) => self.add_number(INTEGER),
            Some(_) if *comma & TEXT != 0 => {
                *point |= FLOAT;
                self.codes.add(text, line);
                self.numbers += 1;
            }
            _ => self.add_unusual_cell(text, line),
        }
    }

    fn add_unusual_cell(&mut self, text: &[u8], line: u64) {
        if text.trim_ascii().is_empty() {
            return;
        }
        let [point, comma] = DecimalMark::BOTH.map(|mark| match self.scalars[mark as usize] {
            // One mark is ruled out, and the other fits so far.
            kinds if kinds & TEXT != 0 && !self.is_text(mark.other()) => TEXT,
            _ => cell_kind(text, mark),
        });
        if point & comma & TEXT != 0 {
            return self.add_text(text, line);
        }
        if point & FLOAT != 0 {
            self.codes.add(text.trim_ascii(), line);
        }
        if point & comma & GROUPED != 0 && self.first_grouped.is_none() {
            self.first_grouped = Some(Example::new(text, line));
        }
        self.has_decimal_comma |= point == TEXT && comma & FLOAT != 0;
        if point != comma && self.first_marked.is_none() {
            self.first_marked = Some(Example::new(text, line));
        }
        self.scalars = [self.scalars[0] | point, self.scalars[1] | comma];
        self.numbers += 1;
    }

    fn add_text(&mut self, text: &[u8], line: u64) {
        if self.first_text.is_none() {
            self.first_text = Some(Example::new(text, line));
        }
        self.dates.add(text, line);
        self.scalars = self.scalars.map(|kinds| kinds | TEXT);
        self.texts += 1;
    }

    fn is_text(&self, mark: DecimalMark) -> bool {
        self.scalars[mark as usize] & TEXT != 0
    }

    pub(super) fn is_empty(&self) -> bool {
        self.scalars == [0, 0] && self.items.is_none()
    }

    /// Whether the column has fractions, and is numbers under this mark alone.
    pub(super) fn proves(&self, mark: DecimalMark) -> bool {
        self.scalars[mark as usize] & (FLOAT | TEXT) == FLOAT && self.is_text(mark.other())
    }

    /// Whether the column would prove a decimal comma, but for a few words such as `n/a`.
    pub(super) fn suggests_decimal_comma(&self) -> bool {
        self.has_decimal_comma && self.numbers >= self.texts
    }

    pub(super) fn proves_grouping(&self, mark: DecimalMark) -> bool {
        self.scalars[mark as usize] & (GROUPED_FLOAT | TEXT) == GROUPED_FLOAT
    }

    /// A value such as `1.234`, in a column that is numbers under either mark.
    pub(super) fn ambiguous_number(&self) -> Option<&Example> {
        let fits_both = DecimalMark::BOTH.iter().all(|&mark| !self.is_text(mark));
        self.first_marked.as_ref().filter(|_| fits_both)
    }

    pub(super) fn into_cell_column(self, name: &str, style: NumberStyle) -> Column {
        let kinds = self.scalars[style.mark as usize];
        let written = match self.items {
            Some(_) => list_of(DataType::Utf8),
            None if kinds == 0 => DataType::Null,
            None => DataType::Utf8,
        };
        let doubtful = kinds & GROUPING != 0 && !style.grouping;
        let druid_parses =
            kinds & GROUPING == 0 && (style.mark == DecimalMark::Point || kinds & FLOAT == 0);
        let mut natural = match self.items.is_some() || doubtful || (druid_parses && !style.parse) {
            true => written.clone(),
            false => scalar_type(kinds & !GROUPING),
        };
        let may_be_codes = style.may_be_codes && natural == DataType::Float64;
        let note = match self.first_marked.as_ref().or(self.first_grouped.as_ref()) {
            _ if may_be_codes => match self.codes.code() {
                Some(example) => {
                    natural = DataType::Utf8;
                    let advice = "if that is a number, set `input.parseNumbers=true`";
                    Some(text_note(name, example, advice))
                }
                // Under a decimal comma, a point separates thousands.
                None if style.mark == DecimalMark::Comma => None,
                None => self.codes.warning(name),
            },
            _ if natural != DataType::Utf8 || !style.parse => None,
            Some(example) if self.texts == 0 && kinds & (TEXT | GROUPING) != 0 => {
                let mark = if kinds & TEXT == 0 {
                    style.mark
                } else {
                    style.mark.other()
                };
                let advice = format!(
                    "if that is a number, set `input.decimalMark={}`",
                    mark.symbol()
                );
                Some(text_note(name, example, &advice))
            }
            _ => self.stray_note(name, "`input.nullValues` lists the words that mean null"),
        };
        self.into_column(
            Field::new(name, natural, true),
            Field::new(name, written, true),
            note,
        )
    }

    pub(super) fn into_json_column(self, name: &str) -> Column {
        let (scalars, items) = (self.scalars[0], self.items);
        let kinds = scalars | items.unwrap_or(0);
        let json = ColumnType::json().field(name, false);
        let natural = match items {
            _ if kinds & NESTED != 0 => json.clone(),
            Some(_) => Field::new(name, list_of(scalar_type(kinds)), true),
            None => Field::new(name, scalar_type(kinds), true),
        };
        let is_uniform = kinds.count_ones() <= 1
            && kinds != HUGE
            && items.is_none_or(|items| scalars == 0 && items != 0);
        let written = if is_uniform { natural.clone() } else { json };
        let note = self.stray_note(name, "state its type to have it converted");
        self.into_column(natural, written, note.filter(|_| kinds & NESTED == 0))
    }

    /// Says why a column that is mostly numbers is text. Codes such as `08001` get no note.
    fn stray_note(&self, name: &str, advice: &str) -> Option<String> {
        let example = self.first_text.as_ref()?;
        let is_code = example.text.starts_with('0') && example.text.parse::<u128>().is_ok();
        let is_stray =
            self.numbers >= self.texts && (self.scalars[0] | self.scalars[1]) & NUMBERS != 0;
        (is_stray && !is_code).then(|| text_note(name, example, advice))
    }

    fn into_column(self, natural: Field, written: Field, note: Option<String>) -> Column {
        let is_double = *natural.data_type() == DataType::Float64;
        let rounding = self.first_inexact.filter(|_| is_double).map(|Example { line, text }| {
            format!(
                "column `{}` has fractions, so it is DOUBLE, which rounds `{text}` on line {line}; \
                 make it a string dimension to keep every digit",
                excerpt(natural.name().as_bytes())
            )
        });
        Column {
            natural: Arc::new(natural),
            written: Arc::new(written),
            dictionary_encoded: false,
            first_number: self.first_number,
            dates: self.dates,
            note: rounding.or(note),
        }
    }
}

fn text_note(name: &str, Example { line, text }: &Example, advice: &str) -> String {
    let name = excerpt(name.as_bytes());
    format!("column `{name}` is read as text, because line {line} has `{text}`; {advice}")
}

#[inline]
fn is_rounded_by_a_double(text: &[u8]) -> bool {
    let whole = || std::str::from_utf8(text).ok()?.parse::<i128>().ok();
    text.len() > f64::DIGITS as usize && whole().is_some_and(|whole| whole as f64 as i128 != whole)
}

fn cell_kind(text: &[u8], mark: DecimalMark) -> Kinds {
    let short = Number::parse_short(text, mark).map(|number| (number, false));
    match short.or_else(|| Number::parse_any(text, mark)) {
        Some((Number::Float(_), true)) => FLOAT | GROUPING,
        Some((Number::Float(_), false)) => FLOAT,
        Some((Number::Integer(_), grouped)) => INTEGER | if grouped { GROUPED } else { 0 },
        Some((Number::Huge(_), grouped)) => HUGE | if grouped { GROUPED } else { 0 },
        None if parse_boolean(text).is_some() => BOOLEAN,
        None => TEXT,
    }
}

#[inline]
fn json_kind(value: Value) -> Kinds {
    /// Any integer this long fits in 64 bits.
    const SAFE_DIGITS: usize = 18;
    match value.token {
        Token::Null => 0,
        Token::Boolean => BOOLEAN,
        Token::Integer if value.text.len() <= SAFE_DIGITS => INTEGER,
        Token::Integer => cell_kind(value.text, DecimalMark::Point),
        Token::Float => FLOAT,
        Token::String | Token::Cell | Token::CellList => TEXT,
        Token::List | Token::Object => NESTED,
    }
}

/// Whole numbers beyond 64 bits are most often identifiers, so they keep their digits, as text.
fn scalar_type(kinds: Kinds) -> DataType {
    match kinds {
        0 => DataType::Null,
        INTEGER => DataType::Int64,
        BOOLEAN => DataType::Boolean,
        _ if kinds & !NUMBERS == 0 && kinds & FLOAT != 0 => DataType::Float64,
        _ => DataType::Utf8,
    }
}

fn list_of(item: DataType) -> DataType {
    DataType::new_list(item, true)
}
