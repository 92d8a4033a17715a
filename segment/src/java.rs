//! The behaviour of Java that shows in what Druid stores: string order, and numbers as text.

use std::cmp::Ordering;
use std::fmt::LowerExp;

/// Compares UTF-8 strings as `String.compareTo` does: by UTF-16 code unit.
pub fn compare_utf16(left: &[u8], right: &[u8]) -> Ordering {
    match left.iter().zip(right).find(|(left, right)| left != right) {
        Some((&left, &right)) => utf16_rank(left).cmp(&utf16_rank(right)),
        None => left.len().cmp(&right.len()),
    }
}

/// Maps a byte of UTF-8 so that byte order becomes UTF-16 order.
///
/// The two differ only in that U+E000 to U+FFFF, led by 0xEE and 0xEF, come after surrogate pairs.
pub const fn utf16_rank(byte: u8) -> u8 {
    match byte {
        0xEE | 0xEF => byte + 0x10,
        0xF0.. => byte - 2,
        _ => byte,
    }
}

/// Compares as `Double.compare` does: -0 before 0, and every NaN equal and last.
pub fn compare_doubles(left: f64, right: f64) -> Ordering {
    match (left.is_nan(), right.is_nan()) {
        (false, false) => left.total_cmp(&right),
        (left, right) => left.cmp(&right),
    }
}

/// `Double.toString`: `1.0`, `0.001`, `1.0E7`.
pub fn double_to_string(value: f64) -> String {
    number_to_string(value)
}

/// `Float.toString`.
pub fn float_to_string(value: f32) -> String {
    number_to_string(value)
}

fn number_to_string(value: impl LowerExp + std::fmt::Display + Into<f64> + Copy) -> String {
    let wide: f64 = value.into();
    if wide.is_nan() {
        return "NaN".to_owned();
    }
    if wide.is_infinite() {
        return if wide > 0.0 { "Infinity" } else { "-Infinity" }.to_owned();
    }
    if wide == 0.0 || (1e-3..1e7).contains(&wide.abs()) {
        let plain = value.to_string();
        return if plain.contains('.') {
            plain
        } else {
            plain + ".0"
        };
    }
    // Java prints at least two digits, and the nearest two at that.
    let shortest = format!("{value:e}");
    let scientific = if shortest.contains('.') {
        shortest
    } else {
        format!("{value:.1e}")
    };
    scientific.replace('e', "E")
}

/// Guava's `Doubles.tryParse`: a decimal literal of Java, `NaN` or `Infinity`, with no spaces.
pub fn parse_double(text: &str) -> Option<f64> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    match unsigned.as_bytes().first()? {
        b'0'..=b'9' | b'.' => text
            .strip_suffix(['d', 'D', 'f', 'F'])
            .unwrap_or(text)
            .parse()
            .ok(),
        _ if matches!(unsigned, "NaN" | "Infinity") => text.parse().ok(),
        _ => None,
    }
}

/// Druid's `GuavaUtils.tryParseLong`: digits with an optional sign, and no spaces.
pub fn parse_long(text: &str) -> Option<i64> {
    text.parse().ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn prints_numbers_as_java_does() {
        for (value, text) in [
            (1.0, "1.0"),
            (-0.0, "-0.0"),
            (0.001, "0.001"),
            (0.000_99, "9.9E-4"),
            (9_999_999.5, "9999999.5"),
            (1e7, "1.0E7"),
            (5e-324, "4.9E-324"),
            (f64::MAX, "1.7976931348623157E308"),
            (f64::NEG_INFINITY, "-Infinity"),
        ] {
            assert_eq!(double_to_string(value), text);
            assert_eq!(parse_double(text), Some(value));
        }
        assert_eq!(float_to_string(0.1), "0.1");
        assert_eq!(float_to_string(f32::MAX), "3.4028235E38");
    }

    #[test]
    fn parses_only_what_java_does() {
        assert_eq!(parse_double("+1.5f"), Some(1.5));
        for text in ["", " 1", "inf", "nan", "1e", "."] {
            assert_eq!(parse_double(text), None, "{text}");
        }
    }

    proptest! {
        #[test]
        fn orders_by_utf16_code_unit(left in "[aé\u{d7ff}\u{e000}\u{ffff}\u{10000}\u{10ffff}]{0,3}", right in "[aé\u{d7ff}\u{e000}\u{ffff}\u{10000}\u{10ffff}]{0,3}") {
            let expected = left.encode_utf16().cmp(right.encode_utf16());
            prop_assert_eq!(compare_utf16(left.as_bytes(), right.as_bytes()), expected);
        }
    }
}
