//! ISO 8601 instants, as Joda-Time's `ISODateTimeFormat` reads and prints them.

use super::calendar::{self, Date, HOUR, MINUTE, SECOND};
use super::scanner::Scanner;
use super::zone::Zone;
use crate::{Error, Result};

/// Prints an instant as Druid does in segment ids and payloads: `2024-02-29T13:14:15.678Z`.
pub fn format_instant(millis: i64) -> String {
    let (Date { year, month, day }, time) = calendar::split(millis);
    format!(
        "{}{:04}-{month:02}-{day:02}T{:02}:{:02}:{:02}.{:03}Z",
        if year < 0 { "-" } else { "" },
        year.abs(),
        time / HOUR,
        time % HOUR / MINUTE,
        time % MINUTE / SECOND,
        time % SECOND,
    )
}

/// Reads an ISO 8601 instant, from `2024` to `2024-02-29T13:14:15.678+01:00`. The default zone is UTC.
pub fn parse_instant(text: &str) -> Result<i64> {
    parse(text.trim())
        .map(|reading| reading.instant(Zone::UTC))
        .ok_or_else(|| {
            Error::invalid(format!(
                "`{text}` is not an ISO 8601 time, such as `2024-02-29` or `2024-02-29T13:14:15Z`"
            ))
        })
}

/// What a text says: a clock reading, and perhaps the zone of that clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reading {
    pub(super) clock: i64,
    pub(super) zone: Option<Zone>,
}

impl Reading {
    pub(super) fn instant(self, default_zone: Zone) -> i64 {
        self.zone.unwrap_or(default_zone).instant_of(self.clock)
    }
}

pub(super) fn parse(text: &str) -> Option<Reading> {
    let mut scanner = Scanner::new(text);
    let date = date(&mut scanner)?;
    let (mut time, mut zone) = (0, None);
    if scanner.take(b'T') || scanner.take(b' ') {
        if scanner.digits_ahead() > 0 {
            time = time_of_day(&mut scanner)?;
        }
        if !scanner.is_done() {
            zone = Some(Zone::Fixed(scanner.offset()?));
        }
    }
    let clock = date.at(time)?;
    scanner.is_done().then_some(Reading { clock, zone })
}

/// Takes `2024`, `2024-02`, `2024-02-29`, `2024-060`, `2024-W09` or `2024-W09-4`.
fn date(scanner: &mut Scanner) -> Option<Date> {
    let year = scanner.sign() * scanner.number(9)?;
    if !scanner.take(b'-') {
        return Some(Date::new_year(year));
    }
    let day = |scanner: &mut Scanner| {
        if scanner.take(b'-') {
            scanner.number(2)
        } else {
            Some(1)
        }
    };
    if scanner.take(b'W') {
        Date::from_week(year, scanner.number(2)?, day(scanner)?)
    } else if scanner.digits_ahead() == 3 {
        Date::from_ordinal(year, scanner.number(3)?)
    } else {
        Date::new(year, scanner.number(2)?, day(scanner)?)
    }
}

/// Takes `13`, `13:14` or `13:14:15`; the last number may have a fraction.
pub(super) fn time_of_day(scanner: &mut Scanner) -> Option<i64> {
    let (hour, mut minute, mut second, mut last_unit) = (scanner.number(2)?, 0, 0, HOUR);
    if scanner.take(b':') {
        (minute, last_unit) = (scanner.number(2)?, MINUTE);
        if scanner.take(b':') {
            (second, last_unit) = (scanner.number(2)?, SECOND);
        }
    }
    let mut time = calendar::time_of_day(hour, minute, second)?;
    if scanner.take(b'.') || scanner.take(b',') {
        time += scanner.fraction(last_unit, 18)?;
    }
    Some(time)
}
