//! A column that is written to, and the values that it would change without a word.
//!
//! The server warns of what it truncates or clips. It does not warn when it rounds a number to an
//! integer or a float, drops part of a second, or strips spaces.

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

const INTEGERS: [&str; 5] = ["tinyint", "smallint", "mediumint", "int", "bigint"];

#[derive(Clone, Serialize, Deserialize)]
enum Holds {
    Float,
    Double,
    Decimal,
    Integer,
    Bits(usize),
    /// Years, of which 20 would become 2020.
    Years,
    /// Text without spaces at its end.
    Unpadded,
    /// So many bytes, since fewer would be padded.
    Bytes(usize),
    /// One of these. Digits would be taken for a position, and letter case would be lost.
    Enum(Vec<String>),
    /// Some of these, in this order.
    Set(Vec<String>),
    Other,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Slot {
    pub(super) name: String,
    /// As the server spells it.
    pub(super) sql_type: String,
    pub(super) collation: Option<String>,
    pub(super) is_required: bool,
    /// Whether its values are bytes, which travel as hex digits.
    pub(super) is_hex: bool,
    fraction_digits: Option<usize>,
    holds: Holds,
}

impl Slot {
    pub(super) fn new(name: &str, sql_type: &str, is_hex: bool) -> Self {
        let base = base_type(sql_type);
        let arguments = sql_type.split(['(', ')']).nth(1).unwrap_or_default();
        let argument = |index| arguments.split(',').nth(index)?.trim().parse().ok();
        Self {
            name: name.to_owned(),
            sql_type: sql_type.to_owned(),
            collation: None,
            is_required: false,
            is_hex,
            fraction_digits: match base {
                "datetime" | "timestamp" | "time" => argument(0).or(Some(0)),
                "decimal" | "float" | "double" => argument(1),
                "bit" | "year" => Some(0),
                _ => INTEGERS.contains(&base).then_some(0),
            },
            holds: match base {
                "float" => Holds::Float,
                "double" => Holds::Double,
                "char" => Holds::Unpadded,
                "year" => Holds::Years,
                "decimal" => Holds::Decimal,
                "bit" => Holds::Bits(argument(0).unwrap_or(1)),
                "binary" => Holds::Bytes(argument(0).unwrap_or(1)),
                "enum" => Holds::Enum(members(sql_type)),
                "set" => Holds::Set(members(sql_type)),
                _ if INTEGERS.contains(&base) => Holds::Integer,
                _ => Holds::Other,
            },
        }
    }

    /// Whether the server would read values of this type as something else: the digits of a
    /// number as a date, say, or bytes as digits.
    pub(super) fn would_misread(&self, given: &DataType) -> bool {
        use DataType::{Dictionary, Duration, Time32, Time64};
        let is_span = matches!(given, Time32(_) | Time64(_) | Duration(_));
        match (base_type(&self.sql_type), given) {
            (_, Dictionary(_, values)) => self.would_misread(values),
            ("date" | "datetime" | "timestamp", _) => given.is_numeric() || is_span,
            ("time", _) => given.is_numeric(),
            ("decimal" | "float" | "double" | "bit" | "year", _) => self.is_hex,
            (base, _) => self.is_hex && INTEGERS.contains(&base),
        }
    }

    /// Its type with its collation.
    pub(super) fn full_type(&self) -> String {
        match &self.collation {
            Some(collation) => format!("{} COLLATE {collation}", self.sql_type),
            None => self.sql_type.clone(),
        }
    }

    /// The type that takes its values as text. A BIT would take the digits' bytes, and a YEAR
    /// would take `0` for 2000.
    pub(super) fn staged_type(&self) -> String {
        match base_type(&self.sql_type) {
            "bit" | "year" => "bigint unsigned".to_owned(),
            _ => self.full_type(),
        }
    }

    /// Refuses a value that would not be kept as it is. It may respell one that would.
    pub(super) fn fit(&self, text: &mut String) -> Result<(), String> {
        let is_kept = self
            .fraction_digits
            .is_none_or(|most| fraction(text).len() <= most)
            && match &self.holds {
                Holds::Float => fit_float(text),
                Holds::Double => text.parse::<f64>().map_or(true, |it| is_spelt(it, text)),
                Holds::Unpadded => !text.ends_with(' '),
                // An exponent would hide digits that are rounded away.
                Holds::Decimal | Holds::Integer => !text.contains(['e', 'E']),
                Holds::Bits(count) => whole(text).is_some_and(|it| it >= 0 && it >> count == 0),
                Holds::Years => matches!(whole(text), Some(0 | 1901..=2155)),
                Holds::Bytes(count) => text.len() == count * (1 + usize::from(self.is_hex)),
                Holds::Enum(members) => members.contains(text),
                Holds::Set(members) => {
                    let mut rest = members.iter();
                    text.is_empty() || text.split(',').all(|it| rest.any(|member| member == it))
                }
                Holds::Other => true,
            };
        match is_kept {
            true => Ok(()),
            false => Err(format!(
                "{} cannot hold all of {:?}",
                self.sql_type,
                text.chars().take(80).collect::<String>()
            )),
        }
    }
}

fn base_type(sql_type: &str) -> &str {
    sql_type.split(['(', ' ']).next().unwrap_or_default()
}

/// The values of `enum('a','b')`, as `SHOW COLUMNS` spells them.
fn members(sql_type: &str) -> Vec<String> {
    let (mut all, mut letters) = (Vec::new(), sql_type.chars().peekable());
    while letters.any(|it| it == '\'') {
        let mut member = String::new();
        while let Some(letter) = letters.next() {
            member.push(match letter {
                '\'' if letters.next_if_eq(&'\'').is_none() => break,
                '\\' => match letters.next() {
                    Some('n') => '\n',
                    Some('r') => '\r',
                    Some('0') => '\0',
                    other => other.unwrap_or('\\'),
                },
                other => other,
            });
        }
        all.push(member);
    }
    all
}

fn whole(text: &str) -> Option<i128> {
    text.split('.').next()?.trim().parse().ok()
}

/// The digits after the point, without zeros at their end.
fn fraction(text: &str) -> &str {
    let digits = text.split_once('.').map_or("", |(_, digits)| digits);
    digits.trim_end_matches('0')
}

/// Whether `text`, if it is plain digits, is the shortest that means `number`, or is its very value.
fn is_spelt(number: f64, text: &str) -> bool {
    let places = fraction(text).len();
    let digits = match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.'),
        false => text,
    };
    // Every number of fifteen digits survives a double.
    digits.len() <= 15
        || text.contains(['e', 'E'])
        || number.to_string() == digits
        || (places == 0 && format!("{number:.0}") == digits)
}

/// The server reads a double and narrows it, so it gets the float's exact value.
fn fit_float(text: &mut String) -> bool {
    let (Ok(narrow), Ok(wide)) = (text.parse::<f32>(), text.parse::<f64>()) else {
        return true;
    };
    let is_same = f64::from(narrow) == wide || narrow.to_string().parse() == Ok(wide);
    let is_kept = is_same && is_spelt(wide, text);
    if is_kept {
        *text = f64::from(narrow).to_string();
    }
    is_kept
}

#[cfg(test)]
mod tests {
    use super::Slot;

    #[test]
    fn refuses_what_the_server_would_round_in_silence() {
        for (sql_type, kept, refused) in [
            ("int(11) unsigned", "5.00", "5.5"),
            ("decimal(10,2)", "1.2300", "1.234"),
            (
                "datetime",
                "2024-01-01 00:00:00.000",
                "2024-01-01 00:00:00.5",
            ),
            ("time(3)", "-01:00:00.123000", "01:00:00.1234"),
            ("float", "0.1", "16777217"),
            ("float(7,2)", "0.25", "0.125"),
            ("double", "9007199254740992", "9007199254740993"),
            ("double", "1152921504606846976", "0.12345678901234567891"),
            ("char(4)", " a", "a "),
            ("year(4)", "2020", "20"),
            ("year(4)", "0", "20.0"),
            ("int(11)", "-15", "15e-1"),
            ("bit(3)", "7", "8"),
            ("binary(2)", "ab", "a"),
            ("enum('10','20','it''s')", "it's", "2"),
            ("enum('a','b')", "a", "A"),
            ("set('x','y','z')", "x,z", "z,x"),
        ] {
            let slot = Slot::new("c", sql_type, false);
            assert_eq!(slot.fit(&mut kept.into()), Ok(()), "{sql_type}");
            assert!(slot.fit(&mut refused.into()).is_err(), "{sql_type}");
        }
    }
}
