//! Conditions for the server that keep every row which Arrow's comparisons keep.
//!
//! Text is compared as UTF-8 bytes, so that no collation and no padding has a say.

use chrono::{DateTime, Datelike, NaiveTime};

use super::columns::{Column, Kind};
use crate::session::Flavor;
use crate::sql;

/// A condition on rows, in SQL's three-valued logic.
#[derive(Debug, Clone)]
pub enum Filter {
    /// A column against a value.
    Compare(String, Comparison, Literal),
    /// A column against several.
    In(String, Vec<Literal>),
    /// A column against a `LIKE` pattern.
    Like(String, String),
    /// A column is null.
    IsNull(String),
    /// The opposite.
    Not(Box<Filter>),
    /// Both.
    And(Box<[Filter; 2]>),
    /// Either.
    Or(Box<[Filter; 2]>),
    /// Something that only the caller can decide.
    Other,
}

/// How a column relates to a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    /// `=`
    Equal,
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `>`
    Greater,
    /// `>=`
    AtLeast,
}

/// A value that is not null.
#[derive(Debug, Clone)]
pub enum Literal {
    /// An integer or a decimal, in digits.
    Exact(String),
    /// A float of either width.
    Float(f64),
    /// Text.
    Text(String),
    /// Binary.
    Bytes(Vec<u8>),
    /// A timestamp, or the start of a date, in microseconds since 1970.
    Instant(i64),
}

/// How much of a filter the server does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pushdown {
    /// Nothing.
    None,
    /// It keeps the rows that match, and may keep others.
    Inexact,
    /// All of it.
    Exact,
}

pub(super) struct Condition {
    /// It can be joined to others with `AND`.
    pub(super) sql: String,
    /// Whether it is true, false and null just when the filter is.
    pub(super) is_exact: bool,
}

impl Condition {
    fn new(sql: String, is_exact: bool) -> Option<Self> {
        Some(Self { sql, is_exact })
    }

    fn join(self, word: &str, other: Self) -> Option<Self> {
        let sql = format!("({} {word} {})", self.sql, other.sql);
        Self::new(sql, self.is_exact && other.is_exact)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Translator<'a> {
    pub(super) columns: &'a [Column],
    pub(super) flavor: Flavor,
    /// Whether the columns are known to be a table's, and not computed.
    pub(super) is_stored: bool,
    /// Within a negation, which no index helps, and which needs an exact condition.
    pub(super) is_negated: bool,
}

impl Translator<'_> {
    pub(super) fn translate(&self, filter: &Filter) -> Option<Condition> {
        match filter {
            Filter::Compare(name, comparison, value) => {
                self.compare(self.column(name)?, *comparison, std::slice::from_ref(value))
            }
            Filter::In(name, values) if !values.is_empty() => {
                self.compare(self.column(name)?, Comparison::Equal, values)
            }
            // To the server `_` would be one byte, and not one letter.
            Filter::Like(name, pattern) if !pattern.contains(['_', '\\']) => {
                let bytes = self.text_as_bytes(self.column(name)?)?;
                let pattern = sql::bytes(pattern.as_bytes());
                Condition::new(format!("{bytes} LIKE {pattern}"), true)
            }
            Filter::IsNull(name) => match self.column(name)?.kind {
                // A date that the calendar lacks may be read as null.
                Kind::Date | Kind::DateTime | Kind::Timestamp => None,
                _ => Condition::new(format!("{} IS NULL", sql::name(name)), true),
            },
            Filter::Not(inner) => {
                let negated = Self {
                    is_negated: true,
                    ..*self
                };
                let inner = negated.translate(inner).filter(|it| it.is_exact)?;
                Condition::new(format!("(NOT ({}))", inner.sql), true)
            }
            Filter::And(both) => match both.each_ref().map(|it| self.translate(it)) {
                [Some(left), Some(right)] => left.join("AND", right),
                [left, right] => Condition::new(left.or(right)?.sql, false),
            },
            Filter::Or(either) => {
                let [left, right] = either.each_ref().map(|it| self.translate(it));
                left?.join("OR", right?)
            }
            Filter::In(..) | Filter::Like(..) | Filter::Other => None,
        }
    }

    fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|it| it.name == name)
    }

    /// Against one value, or for equality with any of several.
    fn compare(
        &self,
        column: &Column,
        comparison: Comparison,
        values: &[Literal],
    ) -> Option<Condition> {
        let test = |operand: &str, spell: &dyn Fn(&Literal) -> Option<String>| {
            let values: Vec<_> = values.iter().map(spell).collect::<Option<_>>()?;
            let sign = match comparison {
                _ if values.len() > 1 => {
                    return Some(format!("{operand} IN ({})", values.join(", ")));
                }
                Comparison::Equal => "=",
                Comparison::Less => "<",
                Comparison::AtMost => "<=",
                Comparison::Greater => ">",
                Comparison::AtLeast => ">=",
            };
            Some(format!("{operand} {sign} {}", values.first()?))
        };
        let spell = |value: &Literal| literal(column.kind, value);
        let selected = column.selected();
        match column.kind {
            Kind::Text => {
                let exact = self.text_as_bytes(column).and_then(|it| test(&it, &spell));
                // Equal bytes are equal in every collation, and this form can use an index.
                let indexed = test(&selected, &plain_text);
                let helps = comparison == Comparison::Equal && !self.is_negated;
                match (indexed.filter(|_| helps), exact) {
                    (Some(indexed), Some(exact)) => {
                        // MySQL's optimiser may put the value in place of the column.
                        let is_exact = self.flavor == Flavor::MariaDb;
                        Condition::new(format!("({indexed} AND {exact})"), is_exact)
                    }
                    (Some(indexed), None) => Condition::new(indexed, false),
                    (None, exact) => Condition::new(exact?, true),
                }
            }
            // A computed decimal has more digits than the server sends.
            Kind::Decimal { scale, .. } if !self.is_stored => {
                Condition::new(test(&format!("ROUND({selected}, {scale})"), &spell)?, true)
            }
            // A computed FLOAT may have a double's digits, likewise.
            Kind::Float if !self.is_stored => None,
            Kind::Integer | Kind::Unsigned | Kind::Year | Kind::Decimal { .. } => {
                Condition::new(test(&selected, &spell)?, true)
            }
            Kind::Bytes => {
                let bytes = format!("CAST({selected} AS BINARY)");
                Condition::new(test(&bytes, &spell)?, self.flavor != Flavor::SingleStore)
            }
            _ => Condition::new(test(&selected, &spell)?, false),
        }
    }

    /// SingleStore has no such conversion.
    fn text_as_bytes(&self, column: &Column) -> Option<String> {
        let name = sql::name(&column.name);
        (column.kind == Kind::Text && self.flavor != Flavor::SingleStore)
            .then(|| format!("CAST(CONVERT({name} USING utf8mb4) AS BINARY)"))
    }
}

/// `None` where the server might compare the value in a way of its own.
fn literal(kind: Kind, value: &Literal) -> Option<String> {
    const MOST_DIGITS: usize = 65;
    match (kind, value) {
        (
            Kind::Integer | Kind::Unsigned | Kind::Year | Kind::Bits { .. } | Kind::Decimal { .. },
            Literal::Exact(digits),
        ) => {
            let count = digits.bytes().filter(u8::is_ascii_digit).count();
            let is_number = digits
                .bytes()
                .all(|it| matches!(it, b'0'..=b'9' | b'.' | b'-'));
            (is_number && count <= MOST_DIGITS).then(|| digits.clone())
        }
        // Arrow tells the two zeros apart.
        (Kind::Float | Kind::Double, Literal::Float(number)) => {
            number.is_normal().then(|| format!("{number:e}"))
        }
        (Kind::Text, Literal::Text(text)) => Some(sql::bytes(text.as_bytes())),
        (Kind::Bytes, Literal::Bytes(bytes)) => Some(sql::bytes(bytes)),
        (Kind::Date | Kind::DateTime | Kind::Timestamp, Literal::Instant(micros)) => {
            let instant = DateTime::from_timestamp_micros(*micros)?.naive_utc();
            let (years, format) = match kind {
                Kind::Date if instant.time() == NaiveTime::MIN => (1000..=9999, "'%Y-%m-%d'"),
                Kind::Date => return None,
                Kind::DateTime => (1000..=9999, "'%Y-%m-%d %H:%M:%S%.6f'"),
                _ => (1971..=2037, "'%Y-%m-%d %H:%M:%S%.6f'"),
            };
            let is_in_range = years.contains(&instant.year());
            is_in_range.then(|| instant.format(format).to_string())
        }
        _ => None,
    }
}

/// Text that every character set has, so that comparing it with any column is no error.
fn plain_text(value: &Literal) -> Option<String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b" -_.,:/".contains(&byte);
    match value {
        // An index on an ENUM or a SET takes digits for a position, and has no empty string.
        Literal::Text(text) if text.trim().parse::<f64>().is_ok() || text.is_empty() => None,
        Literal::Text(text) if text.bytes().all(is_plain) => Some(sql::text(text)),
        _ => None,
    }
}
