//! ISO 8601 periods, such as `P1M` and `PT15M`.

use std::fmt;
use std::str::FromStr;

use super::calendar::{self, DAY, HOUR, MINUTE, SECOND};
use super::scanner::Scanner;
use super::zone::Zone;
use crate::{Error, Result};

/// Fields stay as written, since Druid aligns `P1W` and `P7D` differently.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Period {
    pub(super) years: i64,
    pub(super) months: i64,
    pub(super) weeks: i64,
    pub(super) days: i64,
    pub(super) hours: i64,
    pub(super) minutes: i64,
    pub(super) seconds: i64,
    pub(super) millis: i64,
}

impl Period {
    pub(super) fn fields_in_use(&self) -> usize {
        let Self {
            years,
            months,
            weeks,
            days,
            hours,
            minutes,
            seconds,
            millis,
        } = *self;
        [years, months, weeks, days, hours, minutes, seconds, millis]
            .iter()
            .filter(|&&field| field != 0)
            .count()
    }

    pub(super) fn total_months(&self) -> i64 {
        self.years * 12 + self.months
    }

    pub(super) fn total_days(&self) -> i64 {
        self.weeks * 7 + self.days
    }

    fn time_millis(&self) -> i64 {
        self.hours * HOUR + self.minutes * MINUTE + self.seconds * SECOND + self.millis
    }

    /// The length: exact without months and clock changes, and the average with them.
    pub(super) fn usual_millis(&self) -> i64 {
        const AVERAGE_MONTH: i64 = 2_629_746 * SECOND;
        self.total_months() * AVERAGE_MONTH + self.total_days() * DAY + self.time_millis()
    }

    /// Adds the period `times` times. Days and months follow the zone's clocks; hours do not.
    pub(super) fn add_to(&self, instant: i64, times: i64, zone: Zone) -> i64 {
        let mut instant = instant;
        if self.total_months() != 0 || self.total_days() != 0 {
            let (date, time) = calendar::split(zone.clock_at(instant));
            let days =
                date.plus_months(self.total_months() * times).days() + self.total_days() * times;
            instant = zone.instant_of(days.saturating_mul(DAY).saturating_add(time));
        }
        instant.saturating_add(self.time_millis().saturating_mul(times))
    }

    fn parse(text: &str) -> Option<Self> {
        let mut scanner = Scanner::new(text);
        let mut period = Self::default();
        if !scanner.take(b'P') {
            return None;
        }
        // Seven digits of years stay well inside the range of an instant.
        for (letter, field) in [
            (b'Y', &mut period.years),
            (b'M', &mut period.months),
            (b'W', &mut period.weeks),
            (b'D', &mut period.days),
        ] {
            *field = take_field(&mut scanner, 7, letter);
        }
        if scanner.take(b'T') {
            period.hours = take_field(&mut scanner, 9, b'H');
            period.minutes = take_field(&mut scanner, 9, b'M');
            if let Some(seconds) = scanner.number(10) {
                period.seconds = seconds;
                if scanner.take(b'.') || scanner.take(b',') {
                    period.millis = scanner.fraction(SECOND, 9)?;
                }
                scanner.take(b'S').then_some(())?;
            }
        }
        (scanner.is_done() && text.bytes().any(|byte| byte.is_ascii_digit())).then_some(period)
    }
}

/// Takes a number if `letter` follows it.
fn take_field(scanner: &mut Scanner, max_digits: usize, letter: u8) -> i64 {
    let mut ahead = *scanner;
    match ahead.number(max_digits) {
        Some(value) if ahead.take(letter) => {
            *scanner = ahead;
            value
        }
        _ => 0,
    }
}

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            Error::invalid(format!(
                "`{text}` is not an ISO 8601 period, such as `P1D` or `PT15M`"
            ))
        })
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let field = |f: &mut fmt::Formatter<'_>, value, letter| match value {
            0 => Ok(()),
            _ => write!(f, "{value}{letter}"),
        };
        f.write_str("P")?;
        field(f, self.years, 'Y')?;
        field(f, self.months, 'M')?;
        field(f, self.weeks, 'W')?;
        field(f, self.days, 'D')?;
        if self.time_millis() != 0 {
            f.write_str("T")?;
        }
        field(f, self.hours, 'H')?;
        field(f, self.minutes, 'M')?;
        match self.millis {
            0 => field(f, self.seconds, 'S'),
            millis => write!(f, "{}.{millis:03}S", self.seconds),
        }
    }
}
