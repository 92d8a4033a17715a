//! Time zones, resolving skipped and repeated clock readings as Joda-Time does.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, NaiveDateTime, Offset, TimeZone};
use chrono_tz::Tz;

use super::calendar::{DAY, HOUR, MINUTE, SECOND};
use super::scanner::Scanner;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Zone {
    /// Milliseconds east of UTC.
    Fixed(i64),
    Named(Tz),
}

impl Zone {
    pub(super) const UTC: Self = Self::Fixed(0);

    /// The zone of a name in the tz database, or of an offset.
    pub(super) fn find(name: &str) -> Option<Self> {
        if matches!(name, "UTC" | "Etc/UTC" | "GMT") {
            return Some(Self::UTC);
        }
        let mut scanner = Scanner::new(name);
        match scanner.offset() {
            Some(offset) if scanner.is_done() => Some(Self::Fixed(offset)),
            _ => name.parse().ok().map(Self::Named),
        }
    }

    /// Milliseconds east of UTC at `instant`.
    pub(super) fn offset_at(self, instant: i64) -> i64 {
        match self {
            Self::Fixed(offset) => offset,
            Self::Named(zone) => {
                millis_east(zone.offset_from_utc_datetime(&nearest_datetime(instant)))
            }
        }
    }

    /// What the zone's clocks read at `instant`.
    pub(super) fn clock_at(self, instant: i64) -> i64 {
        instant.saturating_add(self.offset_at(instant))
    }

    /// When the clocks first read `clock`. A skipped reading moves on by the length of the gap.
    pub(super) fn instant_of(self, clock: i64) -> i64 {
        let offset = match self {
            Self::Fixed(offset) => offset,
            Self::Named(zone) => zone
                .offset_from_local_datetime(&nearest_datetime(clock))
                .earliest()
                .map_or_else(|| self.offset_at(clock.saturating_sub(DAY)), millis_east),
        };
        clock.saturating_sub(offset)
    }
}

/// Prints `+05:30` or `-0800`.
pub(super) fn print_offset(offset: i64, separator: &str, out: &mut impl fmt::Write) -> fmt::Result {
    let sign = if offset < 0 { '-' } else { '+' };
    let (hours, minutes) = (offset.abs() / HOUR, offset.abs() % HOUR / MINUTE);
    write!(out, "{sign}{hours:02}{separator}{minutes:02}")
}

fn millis_east(offset: impl Offset) -> i64 {
    i64::from(offset.fix().local_minus_utc()) * SECOND
}

/// No zone changes its rules 100,000 years from now, so the nearest time that `chrono` holds will do.
fn nearest_datetime(millis: i64) -> NaiveDateTime {
    const LIMIT: i64 = 100_000 * 365 * DAY;
    DateTime::from_timestamp_millis(millis.clamp(-LIMIT, LIMIT))
        .unwrap_or_default()
        .naive_utc()
}

impl FromStr for Zone {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::find(name).ok_or_else(|| {
            Error::invalid(format!("`{name}` is not a time zone; use a name such as `Europe/Berlin` or an offset such as `+05:30`"))
        })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Fixed(0) => f.write_str("UTC"),
            Self::Fixed(offset) => print_offset(offset, ":", f),
            Self::Named(zone) => f.write_str(zone.name()),
        }
    }
}
