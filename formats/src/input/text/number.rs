//! Numbers as text files spell them. A code that only looks like one, such as `08001` or `+4930`,
//! is not a number: storing it as one would change it.

use serde::{Deserialize, Serialize};

/// What separates a number's whole part from its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::input) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    pub(super) const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    pub(super) fn symbol(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Number {
    Integer(i64),
    /// A whole number that 64 bits do not hold.
    Huge(f64),
    Float(f64),
}

impl Number {
    #[inline]
    pub(super) fn parse(text: &[u8], mark: DecimalMark) -> Option<Self> {
        Self::parse_short(text, mark).or_else(|| Some(Self::parse_any(text, mark)?.0))
    }

    /// The usual case: a few digits, perhaps with a minus and a fraction.
    #[inline]
    pub(super) fn parse_short(text: &[u8], mark: DecimalMark) -> Option<Self> {
        /// A double holds this many digits exactly, so one division rounds correctly.
        const EXACT_DIGITS: usize = 15;
        const POWERS: [f64; EXACT_DIGITS] = [
            1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14,
        ];
        let digits = text.strip_prefix(b"-").unwrap_or(text);
        let sign = if digits.len() < text.len() { -1 } else { 1 };
        if digits.len() > EXACT_DIGITS || matches!(digits, [] | [b'0', b'0'..=b'9', ..]) {
            return None;
        }
        let (mut value, mut places) = (0, 0);
        for (index, &byte) in digits.iter().enumerate() {
            if byte.is_ascii_digit() {
                value = value * 10 + i64::from(byte - b'0');
            } else if byte == mark.symbol() as u8 && places == 0 && index + 1 < digits.len() {
                places = digits.len() - index - 1;
            } else {
                return None;
            }
        }
        Some(match places {
            0 => Self::Integer(sign * value),
            _ => Self::Float(sign as f64 * value as f64 / POWERS[places]),
        })
    }

    /// Any spelling, and whether it has marks between its thousands.
    pub(super) fn parse_any(text: &[u8], mark: DecimalMark) -> Option<(Self, bool)> {
        let text = std::str::from_utf8(text).ok()?.trim();
        let unsigned = text.strip_prefix(['-', '\u{2212}']).unwrap_or(text);
        let sign = if unsigned.len() < text.len() { "-" } else { "" };
        if matches!(unsigned, "NaN" | "nan" | "Infinity" | "Inf" | "inf") {
            return Some((
                Self::Float(format!("{sign}{unsigned}").parse().ok()?),
                false,
            ));
        }
        let starts_well = |letter: char| letter.is_ascii_digit() || letter == mark.symbol();
        if !unsigned.starts_with(starts_well) || !unsigned.ends_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let whole_length = unsigned.find([mark.symbol(), 'e', 'E']);
        let (whole, rest) = unsigned.split_at(whole_length.unwrap_or(unsigned.len()));
        let digits = without_grouping(whole, mark)?;
        if (digits.len() > 1 && digits.starts_with('0')) || rest.contains(mark.other().symbol()) {
            return None;
        }
        let plain = format!("{sign}{digits}{}", rest.replace(',', "."));
        let float = || plain.parse().ok().filter(|value: &f64| value.is_finite());
        let number = match plain.parse() {
            Ok(integer) => Self::Integer(integer),
            Err(_) if rest.is_empty() => Self::Huge(float()?),
            Err(_) => Self::Float(float()?),
        };
        Some((number, digits.len() < whole.len()))
    }

    pub(super) fn as_float(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Huge(value) | Self::Float(value) => value,
        }
    }
}

/// `1.234,5` as `1234.5`.
pub(super) fn with_decimal_point(text: &str) -> Option<String> {
    Number::parse(text.as_bytes(), DecimalMark::Comma).map(|number| match number {
        Number::Integer(value) => value.to_string(),
        other => other.as_float().to_string(),
    })
}

/// The digits of `1234567` or `1,234,567`.
fn without_grouping(whole: &str, mark: DecimalMark) -> Option<String> {
    let separators = [mark.other().symbol(), '\u{a0}', '\u{202f}', '\'', '’'];
    let groups: Vec<_> = whole.split(separators).collect();
    let regular = match groups[..] {
        [first, ref rest @ ..] if !rest.is_empty() => {
            (1..=3).contains(&first.len()) && rest.iter().all(|group| group.len() == 3)
        }
        _ => true,
    };
    let digits = groups.concat();
    (regular && digits.bytes().all(|byte| byte.is_ascii_digit())).then_some(digits)
}

/// `true` or `false`, in any letter case.
pub(super) fn parse_boolean(text: &[u8]) -> Option<bool> {
    let is = |word: &[u8]| text.trim_ascii().eq_ignore_ascii_case(word);
    (is(b"true") || is(b"false")).then(|| is(b"true"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::DecimalMark::{Comma, Point};
    use super::Number::{self, Float, Huge, Integer};

    #[test]
    fn reads_the_spellings_of_each_locale() {
        for (text, mark, number) in [
            ("-9223372036854775808", Point, Integer(i64::MIN)),
            ("9223372036854775808", Point, Huge(2f64.powi(63))),
            (" 1.5E+3 ", Point, Float(1500.0)),
            ("\u{2212}.5", Point, Float(-0.5)),
            ("1,234.5", Point, Float(1234.5)),
            ("1.234,5", Comma, Float(1234.5)),
            ("12\u{a0}000", Comma, Integer(12_000)),
            ("-inf", Point, Float(f64::NEG_INFINITY)),
        ] {
            assert_eq!(Number::parse(text.as_bytes(), mark), Some(number), "{text}");
        }
    }

    #[test]
    fn codes_are_not_numbers() {
        for text in [
            "08001", "+4930", "1.2.3", "12,34", "0,123", "5.", "-", ".", "7e9999", "1-2",
        ] {
            assert_eq!(Number::parse(text.as_bytes(), Point), None, "{text}");
        }
    }

    proptest! {
        #[test]
        fn rounds_as_the_standard_library_does(text in "-?(0|[1-9][0-9]{0,9})\\.[0-9]{1,12}") {
            let parsed = Number::parse(text.as_bytes(), Point).unwrap().as_float();
            prop_assert_eq!(parsed.to_bits(), text.parse::<f64>().unwrap().to_bits());
        }
    }
}
