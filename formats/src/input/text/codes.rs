//! Cells that parse as fractions but may be codes, such as the version `1.10` or the part `12E3`.
//!
//! As numbers they would become `1.1` and `12000`. One cell cannot tell, so the column is judged.

use super::profile::Example;
use crate::input::excerpt;

/// Last words of a column's name which suggest that `1.10` in it is not an amount.
const CODE_NAMES: [&str; 7] = [
    "chapter", "code", "id", "release", "section", "sku", "version",
];

/// How a column spells its numbers that are not whole.
#[derive(Default)]
pub(super) struct CodeEvidence {
    /// The number of digits after the point, in the first cell that has one.
    places: Option<usize>,
    /// Whether another cell has more or fewer. Amounts with trailing zeros are padded evenly.
    has_uneven_places: bool,
    /// Whether some cell is spelled as programs print numbers: `1.5`, `1e-05`, `NaN`.
    has_fraction: bool,
    /// The first cell like `1.10`.
    trailing_zero: Option<Example>,
    /// The first cell like `1E5`, which a few programs print.
    short_exponent: Option<Example>,
    /// The first cell like `12E3`, which is not normalized as printed numbers are.
    long_exponent: Option<Example>,
}

impl CodeEvidence {
    /// Takes a cell that is a fraction under a decimal point.
    #[inline]
    pub(super) fn add(&mut self, text: &[u8], line: u64) {
        let is_digit = |byte: &&u8| byte.is_ascii_digit();
        let places = text.iter().rev().take_while(is_digit).count();
        let example = match &text[..text.len() - places] {
            [.., b'.'] => {
                self.has_fraction = true;
                self.has_uneven_places |= *self.places.get_or_insert(places) != places;
                if places < 2 || !text.ends_with(b"0") {
                    return;
                }
                &mut self.trailing_zero
            }
            [b'0'..=b'9', b'e' | b'E'] => &mut self.short_exponent,
            [digits @ .., b'e' | b'E'] if digits.iter().all(u8::is_ascii_digit) => {
                &mut self.long_exponent
            }
            _ => {
                self.has_fraction = true;
                return;
            }
        };
        example.get_or_insert_with(|| Example::new(text, line));
    }

    /// A cell that makes the column text: a code like `12E3`, among nothing but whole numbers.
    pub(super) fn code(&self) -> Option<&Example> {
        self.long_exponent.as_ref().filter(|_| !self.has_fraction)
    }

    /// The warning for a column that is read as numbers, and may be codes.
    pub(super) fn warning(&self, name: &str) -> Option<String> {
        let is_suspect = self.has_uneven_places || is_code_name(name);
        let trailing_zero = self.trailing_zero.as_ref().filter(|_| is_suspect);
        let short_exponent = self.short_exponent.as_ref().filter(|_| !self.has_fraction);
        let long_exponent = self.long_exponent.as_ref();
        let Example { line, text } = trailing_zero.or(long_exponent).or(short_exponent)?;
        Some(format!(
            "column `{}` is read as numbers, but `{text}` on line {line} is ambiguous: it may be \
             a code, whose spelling would be lost; to keep it, make the column a string dimension \
             or set `input.parseNumbers=false`; `input.parseNumbers=true` confirms numbers",
            excerpt(name.as_bytes())
        ))
    }
}

/// Matches `version`, `app_version` and `appVersion`, but not `paid` or `conversion`.
fn is_code_name(name: &str) -> bool {
    CODE_NAMES.iter().any(|word| {
        let start = name.len().saturating_sub(word.len());
        name.split_at_checked(start).is_some_and(|(before, last)| {
            let starts_word = !before.ends_with(char::is_alphabetic)
                || (before.ends_with(char::is_lowercase) && last.starts_with(char::is_uppercase));
            starts_word && last.eq_ignore_ascii_case(word)
        })
    })
}
