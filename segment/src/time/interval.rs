//! Half-open spans of time.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::iso::{self, format_instant, parse_instant};
use super::period::Period;
use super::zone::Zone;
use crate::{Error, Result};

/// The instants from `start` up to, and not including, `end`, in milliseconds since 1970.
///
/// Intervals sort by start, then end. As text, either side may be a period: `2024-02-01/P1M`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Interval {
    start: i64,
    end: i64,
}

impl Interval {
    /// All the time that Druid can store.
    pub const ETERNITY: Self = Self {
        start: i64::MIN / 2,
        end: i64::MAX / 2,
    };

    /// An interval, which may be empty. Fails if it ends before it starts.
    pub fn new(start: i64, end: i64) -> Result<Self> {
        let interval = Self { start, end };
        if end < start {
            return Err(Error::invalid(format!(
                "the interval `{interval}` ends before it starts"
            )));
        }
        Ok(interval)
    }

    pub(super) fn ordered(start: i64, end: i64) -> Self {
        Self {
            start,
            end: end.max(start),
        }
    }

    /// The first instant.
    pub const fn start(&self) -> i64 {
        self.start
    }

    /// The instant after the last.
    pub const fn end(&self) -> i64 {
        self.end
    }

    /// Whether it holds no instant.
    pub const fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// Whether it holds the instant.
    pub const fn contains(&self, millis: i64) -> bool {
        self.start <= millis && millis < self.end
    }

    /// Whether the two share an instant.
    pub fn overlaps(&self, other: Self) -> bool {
        self.intersect(other).is_some()
    }

    /// Whether `other` lies wholly inside.
    pub const fn encloses(&self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    /// The instants that the two share, if any.
    pub fn intersect(&self, other: Self) -> Option<Self> {
        let (start, end) = (self.start.max(other.start), self.end.min(other.end));
        (start < end).then_some(Self { start, end })
    }

    /// The shortest interval that encloses both.
    #[must_use]
    pub fn span(&self, other: Self) -> Self {
        Self {
            start: self.start.min(other.start),
            end: self.end.max(other.end),
        }
    }
}

impl FromStr for Interval {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((start, end)) = text.split_once('/') else {
            return Err(Error::invalid(format!(
                "`{text}` is not an interval; write a start and an end, such as `2024-02-01/2024-03-01` or `2024-02-01/P1M`"
            )));
        };
        let (start, end) = (start.trim(), end.trim());
        if start.starts_with(['P', 'p']) {
            Self::new(shift(end, start, -1)?, parse_instant(end)?)
        } else if end.starts_with(['P', 'p']) {
            Self::new(parse_instant(start)?, shift(start, end, 1)?)
        } else {
            Self::new(parse_instant(start)?, parse_instant(end)?)
        }
    }
}

/// Adds a period on the clock that `instant` is written in.
fn shift(instant: &str, period: &str, times: i64) -> Result<i64> {
    let zone = iso::parse(instant)
        .and_then(|reading| reading.zone)
        .unwrap_or(Zone::UTC);
    Ok(period
        .parse::<Period>()?
        .add_to(parse_instant(instant)?, times, zone))
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}/{}",
            format_instant(self.start),
            format_instant(self.end)
        )
    }
}

impl fmt::Debug for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Interval {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}
