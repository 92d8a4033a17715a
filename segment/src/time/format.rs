//! The `format` of a `timestampSpec`. Defined by `TimestampParser`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::calendar::SECOND;
use super::pattern::Pattern;
use super::scanner::Scanner;
use super::spelling::{self, DateOrder, Unclear};
use super::zone::Zone;
use super::{Interval, iso};
use crate::{Error, Result};

/// Java's own three-letter zone ids, which the tz database lacks.
const JAVA_ZONE_IDS: &str = "ACT AET AGT ART AST BET BST CAT CNT CST CTT EAT ECT IET IST JST MIT NET NST PLT PNT PRT PST SST VST";

/// How times are spelled: `auto`, `iso`, `millis`, `posix`, `micro`, `nano`, `ruby` or a Joda pattern.
///
/// `auto` takes ISO 8601, milliseconds, and any common spelling that has only one meaning.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimestampFormat {
    name: String,
    pub(super) kind: Kind,
    pub(super) zone: Zone,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Kind {
    Auto(Option<DateOrder>),
    Iso,
    Posix,
    Ruby,
    /// Milliseconds, or this many parts of one.
    Ticks {
        per_milli: i64,
    },
    Pattern(Pattern),
}

impl TimestampFormat {
    /// `auto`, with dates such as `02/03/2024` read in this order. The order is not serialized.
    pub fn auto_with_order(order: DateOrder) -> Self {
        Self {
            kind: Kind::Auto(Some(order)),
            ..Self::default()
        }
    }

    /// Prints in this zone, and assumes it where a text states none. The zone is not serialized.
    pub fn in_zone(self, time_zone: &str) -> Result<Self> {
        Ok(Self {
            zone: time_zone.parse()?,
            ..self
        })
    }

    /// Whether this is `auto`.
    pub fn is_auto(&self) -> bool {
        matches!(self.kind, Kind::Auto(_))
    }

    /// Milliseconds since 1970. Spaces and double quotes around the text are ignored.
    pub fn parse(&self, text: &str) -> Result<i64> {
        let text = unquoted(text);
        let millis = match &self.kind {
            _ if text.is_empty() => return Err(Error::invalid("the timestamp is empty")),
            Kind::Auto(order) => self
                .parse_any(text, *order)
                .map_err(|unclear| explain(text, unclear))?,
            Kind::Iso => iso::parse(text)
                .ok_or_else(|| self.mismatch(text))?
                .instant(self.zone),
            Kind::Pattern(pattern) => pattern
                .parse(text)
                .ok_or_else(|| self.mismatch(text))?
                .instant(self.zone),
            Kind::Posix | Kind::Ruby | Kind::Ticks { .. } => {
                return match text.parse() {
                    Ok(number) => self.parse_integer(number),
                    Err(_) => self.parse_float(text.parse().map_err(|_| self.mismatch(text))?),
                };
            }
        };
        storable(millis, text)
    }

    pub(super) fn parse_integer(&self, number: i64) -> Result<i64> {
        let millis = match self.kind {
            Kind::Auto(_) => number,
            Kind::Ticks { per_milli } => number / per_milli,
            Kind::Posix | Kind::Ruby => number.saturating_mul(SECOND),
            Kind::Iso | Kind::Pattern(_) => return self.parse(itoa::Buffer::new().format(number)),
        };
        storable(millis, number)
    }

    pub(super) fn parse_float(&self, number: f64) -> Result<i64> {
        match self.kind {
            _ if !number.is_finite() || number.abs() >= i64::MAX as f64 => {
                Err(out_of_range(number))
            }
            Kind::Ruby => storable((number * 1000.0) as i64, number),
            Kind::Iso | Kind::Pattern(_) => self.parse(&number.to_string()),
            _ => self.parse_integer(number as i64),
        }
    }

    fn parse_any(&self, text: &str, order: Option<DateOrder>) -> Result<i64, Unclear> {
        if let Ok(millis) = text.parse() {
            return Ok(millis);
        }
        // Joda-Time would put `29-02-24` in the year 29.
        let has_short_year = (1..=2).contains(&Scanner::new(text).digits_ahead());
        if !has_short_year
            && let Some(reading) = iso::parse(text).or_else(|| iso::parse(without_zone_name(text)?))
        {
            return Ok(reading.instant(self.zone));
        }
        match text.parse::<f64>() {
            // Smaller fractions are more likely parts of dates, such as `2024.02`.
            Ok(millis) if millis.is_finite() && millis.abs() >= 1e9 => Ok(millis as i64),
            _ => Ok(spelling::parse(text, order)?.instant(self.zone)),
        }
    }

    #[cold]
    fn mismatch(&self, text: &str) -> Error {
        Error::invalid(format!(
            "`{}` is not a time in the format `{self}`; correct it, or set `writer.timestampFormat`",
            excerpt(text)
        ))
    }
}

fn unquoted(text: &str) -> &str {
    let text = text.trim();
    text.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .map_or(text, str::trim)
}

/// Druid accepts a zone's name after a time, and lets it change nothing.
fn without_zone_name(text: &str) -> Option<&str> {
    let (time, name) = text.rsplit_once(' ')?;
    let is_zone =
        name.parse::<chrono_tz::Tz>().is_ok() || JAVA_ZONE_IDS.split(' ').any(|id| id == name);
    is_zone.then_some(time)
}

pub(super) fn storable(millis: i64, shown: impl fmt::Display) -> Result<i64> {
    if Interval::ETERNITY.contains(millis) {
        Ok(millis)
    } else {
        Err(out_of_range(shown))
    }
}

#[cold]
fn out_of_range(shown: impl fmt::Display) -> Error {
    Error::invalid(format!(
        "`{}` is beyond the times that Druid can store; check `writer.timestampFormat`",
        excerpt(&shown.to_string())
    ))
}

#[cold]
fn explain(text: &str, unclear: Unclear) -> Error {
    let (problem, patterns) = match unclear {
        Unclear::NotADate => (
            "is not a date or time that `auto` knows",
            "`dd/MM/yyyy HH:mm`".to_owned(),
        ),
        Unclear::DayOrMonthFirst => (
            "is ambiguous: the day or the month may come first",
            patterns_like(text, [["dd", "MM", "yyyy"], ["MM", "dd", "yyyy"]]),
        ),
        Unclear::YearFirstOrLast => (
            "is ambiguous: the year may come first or last",
            patterns_like(text, [["yy", "MM", "dd"], ["dd", "MM", "yy"]]),
        ),
    };
    Error::invalid(format!(
        "`{}` {problem}; set `writer.timestampFormat` to a pattern such as {patterns}",
        excerpt(text)
    ))
}

/// Two patterns with the separator and the clock of `text`, ready to paste.
fn patterns_like(text: &str, orders: [[&str; 3]; 2]) -> String {
    let separator = if text.contains('/') { "/" } else { "-" };
    let has_half_day = text.ends_with(['M', 'm']);
    let clock = match (text.matches(':').count(), has_half_day) {
        (0, _) => "",
        (1, false) => " HH:mm",
        (1, true) => " hh:mm a",
        (_, false) => " HH:mm:ss",
        (_, true) => " hh:mm:ss a",
    };
    let has_full_year = text
        .split(|c: char| !c.is_ascii_digit())
        .any(|number| number.len() == 4);
    let year = if has_full_year { "yyyy" } else { "yy" };
    orders
        .map(|order| format!("`{}{clock}`", order.join(separator).replace("yyyy", year)))
        .join(" or ")
}

fn excerpt(text: &str) -> String {
    text.chars()
        .take(80)
        .map(|c| if c.is_control() { ' ' } else { c })
        .collect()
}

impl Default for TimestampFormat {
    fn default() -> Self {
        Self {
            name: "auto".to_owned(),
            kind: Kind::Auto(None),
            zone: Zone::UTC,
        }
    }
}

impl FromStr for TimestampFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let kind = match name.to_ascii_lowercase().as_str() {
            "auto" => Kind::Auto(None),
            "iso" => Kind::Iso,
            "posix" => Kind::Posix,
            "ruby" => Kind::Ruby,
            "millis" => Kind::Ticks { per_milli: 1 },
            "micro" => Kind::Ticks { per_milli: 1000 },
            "nano" => Kind::Ticks { per_milli: 1_000_000 },
            _ => Kind::Pattern(Pattern::new(name).map_err(|problem| {
                Error::invalid(format!(
                    "`{name}` is not a timestamp format: {problem}; use auto, iso, millis, posix, micro, nano, ruby, \
                     or a pattern such as `yyyy-MM-dd'T'HH:mm:ss`"
                ))
            })?),
        };
        Ok(Self {
            name: name.to_owned(),
            kind,
            zone: Zone::UTC,
        })
    }
}

impl fmt::Display for TimestampFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Serialize for TimestampFormat {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name)
    }
}

impl<'de> Deserialize<'de> for TimestampFormat {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}
