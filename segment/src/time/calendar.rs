//! The proleptic Gregorian calendar.
//!
//! Druid's eternity spans 292 million years, far more than `chrono` holds, so the arithmetic is here.

use std::sync::LazyLock;

pub(super) const SECOND: i64 = 1000;
pub(super) const MINUTE: i64 = 60 * SECOND;
pub(super) const HOUR: i64 = 60 * MINUTE;
pub(super) const DAY: i64 = 24 * HOUR;
pub(super) const WEEK: i64 = 7 * DAY;

pub(super) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(super) const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];

/// The calendar repeats every 400 years, which hold this many days.
const DAYS_PER_CYCLE: i64 = 146_097;
/// From 0000-03-01 to 1970-01-01. Counting from March puts the leap day last in its year.
const DAYS_BEFORE_1970: i64 = 719_468;

/// A day of the calendar. Year 0 is the one before year 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Date {
    pub(super) year: i64,
    pub(super) month: i64,
    pub(super) day: i64,
}

impl Date {
    /// The date, if the calendar has it.
    pub(super) fn new(year: i64, month: i64, day: i64) -> Option<Self> {
        let exists = (1..=12).contains(&month) && (1..=days_in_month(year, month)).contains(&day);
        exists.then_some(Self { year, month, day })
    }

    pub(super) fn new_year(year: i64) -> Self {
        Self {
            year,
            month: 1,
            day: 1,
        }
    }

    /// The date that lies `days` after 1970-01-01.
    pub(super) fn from_days(days: i64) -> Self {
        let days = days + DAYS_BEFORE_1970;
        let of_cycle = days.rem_euclid(DAYS_PER_CYCLE);
        let years = (of_cycle - of_cycle / 1460 + of_cycle / 36_524 - of_cycle / 146_096) / 365;
        let since_march = of_cycle - (365 * years + years / 4 - years / 100);
        let months = (5 * since_march + 2) / 153;
        let month = (months + 2) % 12 + 1;
        Self {
            year: days.div_euclid(DAYS_PER_CYCLE) * 400 + years + i64::from(month <= 2),
            month,
            day: since_march - (153 * months + 2) / 5 + 1,
        }
    }

    /// The day `day_of_year` of `year`, counted from 1.
    pub(super) fn from_ordinal(year: i64, day_of_year: i64) -> Option<Self> {
        let date = Self::from_days(Self::new_year(year).days() + day_of_year - 1);
        (date.year == year).then_some(date)
    }

    /// The date of an ISO week and weekday; Monday is 1.
    pub(super) fn from_week(week_year: i64, week: i64, weekday: i64) -> Option<Self> {
        let in_first_week = Self {
            year: week_year,
            month: 1,
            day: 4,
        };
        let first_monday = in_first_week.days() - (in_first_week.weekday() - 1);
        let date = Self::from_days(first_monday + (week - 1) * 7 + weekday - 1);
        (date.week() == (week_year, week) && date.weekday() == weekday).then_some(date)
    }

    /// Days since 1970-01-01.
    pub(super) fn days(self) -> i64 {
        let year = self.year - i64::from(self.month <= 2);
        let years = year.rem_euclid(400);
        let since_march = (153 * ((self.month + 9) % 12) + 2) / 5 + self.day - 1;
        let of_cycle = 365 * years + years / 4 - years / 100 + since_march;
        year.div_euclid(400) * DAYS_PER_CYCLE + of_cycle - DAYS_BEFORE_1970
    }

    /// The clock reading, in milliseconds since 1970, at `time_of_day` on this date.
    pub(super) fn at(self, time_of_day: i64) -> Option<i64> {
        self.days().checked_mul(DAY)?.checked_add(time_of_day)
    }

    /// From 1 for Monday to 7 for Sunday.
    pub(super) fn weekday(self) -> i64 {
        (self.days() + 3).rem_euclid(7) + 1
    }

    pub(super) fn day_of_year(self) -> i64 {
        self.days() - Self::new_year(self.year).days() + 1
    }

    /// The ISO week-year and week, which are those of the week's Thursday.
    pub(super) fn week(self) -> (i64, i64) {
        let thursday = Self::from_days(self.days() + 4 - self.weekday());
        (thursday.year, (thursday.day_of_year() + 6) / 7)
    }

    /// The same day of another month, or that month's last day.
    pub(super) fn plus_months(self, months: i64) -> Self {
        let months = self.year * 12 + self.month - 1 + months;
        let (year, month) = (months.div_euclid(12), months.rem_euclid(12) + 1);
        Self {
            year,
            month,
            day: self.day.min(days_in_month(year, month)),
        }
    }
}

/// Splits a clock reading into its date and the milliseconds since midnight.
pub(super) fn split(millis: i64) -> (Date, i64) {
    (
        Date::from_days(millis.div_euclid(DAY)),
        millis.rem_euclid(DAY),
    )
}

/// Milliseconds since midnight, if a clock can show these numbers.
pub(super) fn time_of_day(hour: i64, minute: i64, second: i64) -> Option<i64> {
    (hour < 24 && minute < 60 && second < 60)
        .then(|| hour * HOUR + minute * MINUTE + second * SECOND)
}

/// The year that ends in two digits, from 80 years ago to 19 years ahead, as in Joda-Time.
pub(super) fn full_year(two_digits: i64) -> i64 {
    static EARLIEST: LazyLock<i64> =
        LazyLock::new(|| split(chrono::Utc::now().timestamp_millis()).0.year - 80);
    *EARLIEST + (two_digits - *EARLIEST).rem_euclid(100)
}

fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 if year % 4 == 0 && (year % 100 != 0 || year % 400 == 0) => 29,
        2 => 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

#[cfg(test)]
mod tests {
    use chrono::{Datelike, NaiveDate};

    use super::*;

    #[test]
    fn agrees_with_chrono() {
        for days in (-1_000_000..1_000_000).step_by(97) {
            let expected = NaiveDate::from_epoch_days(days).unwrap();
            let date = Date::from_days(days.into());
            assert_eq!(
                Date::new(
                    expected.year().into(),
                    expected.month().into(),
                    expected.day().into()
                ),
                Some(date)
            );
            assert_eq!(date.days(), i64::from(days));
            let (year, week) = (
                expected.iso_week().year().into(),
                expected.iso_week().week().into(),
            );
            assert_eq!(
                Date::from_week(year, week, expected.weekday().number_from_monday().into()),
                Some(date)
            );
            assert_eq!(
                Date::from_ordinal(date.year, expected.ordinal().into()),
                Some(date)
            );
        }
    }
}
