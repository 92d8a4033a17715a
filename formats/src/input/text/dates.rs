//! Dates such as `02/03/2024` and `24-03-01`, which only the rest of their column can settle.

use ovate_common::{Error, Result};
use ovate_segment::time::{DateOrder, TimestampFormat, format_instant, parse_instant};
use serde::{Deserialize, Serialize};

use crate::input::excerpt;

/// What a column's dates say about the order of their numbers. Each example is a place and a text.
#[derive(Debug, Clone, Default)]
pub(in crate::input) struct DateEvidence {
    /// A date that cannot have the month first.
    day_first: Option<String>,
    /// A date that cannot have the day first.
    month_first: Option<String>,
    /// A date like `24-03-01`, which may start with its year.
    dashed: Option<String>,
    /// A date like `24/03/01`, which may start with its year.
    slashed: Option<String>,
    /// A date like `24.03.01`, which may start with its year.
    dotted: Option<String>,
    /// Whether some date cannot start with its year.
    has_year_last: bool,
}

impl DateEvidence {
    #[inline]
    pub(super) fn add(&mut self, text: &[u8], line: u64) {
        let could_be_date = matches!(
            text.trim_ascii_start(),
            [b'0'..=b'9', b'/' | b'-' | b'.', ..] | [b'0'..=b'9', _, b'/' | b'-' | b'.', ..]
        );
        if !could_be_date {
            return;
        }
        let Ok(date) = std::str::from_utf8(text.trim_ascii()) else {
            return;
        };
        let note = |example: &mut Option<String>| {
            example.get_or_insert_with(|| format!("line {line} has `{}`", excerpt(text)));
        };
        match separator_after_short_year(date) {
            Some('-') => note(&mut self.dashed),
            Some('/') => note(&mut self.slashed),
            Some(_) => note(&mut self.dotted),
            None => self.has_year_last = true,
        }
        match DateOrder::shown_by(date) {
            Some(DateOrder::DayFirst) => note(&mut self.day_first),
            Some(DateOrder::MonthFirst) => note(&mut self.month_first),
            None => {}
        }
    }

    /// Adds what another file showed.
    pub(in crate::input) fn extend(&mut self, other: Self, file: &str) {
        for (known, example) in [
            (&mut self.day_first, other.day_first),
            (&mut self.month_first, other.month_first),
            (&mut self.dashed, other.dashed),
            (&mut self.slashed, other.slashed),
            (&mut self.dotted, other.dotted),
        ] {
            if known.is_none() {
                *known = example.map(|example| format!("{file}, {example}"));
            }
        }
        self.has_year_last |= other.has_year_last;
    }

    /// How to read the column, if its dates say. With `as_druid`, `24-03-01` is in the year 24.
    pub(in crate::input) fn verdict(
        &self,
        column: &str,
        as_druid: bool,
    ) -> Result<Option<OrderedDates>> {
        let day_first = match (&self.day_first, &self.month_first) {
            (None, None) => None,
            (Some(day), Some(month)) => {
                return Err(Error::failed(format!(
                    "column `{column}` has dates with the day first ({day}) and with the month \
                     first ({month}); say which is right with `writer.timestampFormat`, such as \
                     `dd/MM/yyyy`"
                )));
            }
            (day_first, _) => Some(day_first.is_some()),
        };
        let short_years_are_iso = as_druid && self.dashed.is_some();
        let dates = OrderedDates {
            column: column.to_owned(),
            day_first,
            short_years_are_iso,
        };
        Ok((day_first.is_some() || short_years_are_iso).then_some(dates))
    }

    /// The warning for dates with a two-digit year, if they are read though they are ambiguous.
    pub(in crate::input) fn warning(&self, as_druid: bool) -> Option<String> {
        let (example, reading, separator) = match (&self.dashed, &self.slashed, &self.dotted) {
            (Some(example), ..) if as_druid => {
                (example, "starting with a year before 100, as in Druid", '-')
            }
            _ if self.has_year_last => return None,
            (_, Some(example), _) if self.day_first.is_some() => (example, "day first", '/'),
            (.., Some(example)) => (example, "day first", '.'),
            _ => return None,
        };
        Some(format!(
            "{example}, which is ambiguous and is read as {reading}; set `writer.timestampFormat` \
             to a pattern such as `yy{separator}MM{separator}dd` or `dd{separator}MM{separator}yy`"
        ))
    }
}

/// The separator of a date that could be a two-digit year, a month and a day, in that order.
fn separator_after_short_year(date: &str) -> Option<char> {
    let separator = date.chars().nth(2).filter(|it| "-/.".contains(*it))?;
    let mut numbers = date.split(|letter: char| !letter.is_ascii_digit());
    let (year, month, day) = (numbers.next()?, numbers.next()?, numbers.next()?);
    let is_within = |text: &str, last: u8| text.parse().is_ok_and(|it| (1..=last).contains(&it));
    (year.len() == 2 && is_within(month, 12) && day.len() == 2 && is_within(day, 31))
        .then_some(separator)
}

/// A column whose dates are known to have their numbers in one order.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::input) struct OrderedDates {
    pub(super) column: String,
    /// Whether the day comes before the month, if any date says.
    day_first: Option<bool>,
    /// Whether `24-03-01` is read as ISO 8601.
    short_years_are_iso: bool,
}

impl OrderedDates {
    /// Gives a date in ISO 8601.
    pub(super) fn respeller(&self) -> impl Fn(&str) -> Option<String> {
        let format = match self.day_first {
            Some(true) => TimestampFormat::auto_with_order(DateOrder::DayFirst),
            Some(false) => TimestampFormat::auto_with_order(DateOrder::MonthFirst),
            None => TimestampFormat::default(),
        };
        let short_years_are_iso = self.short_years_are_iso;
        move |text| {
            let is_iso =
                short_years_are_iso && separator_after_short_year(text.trim()) == Some('-');
            let time = match is_iso {
                true => parse_instant(text),
                false => format.parse(text),
            };
            time.ok().map(format_instant)
        }
    }
}
