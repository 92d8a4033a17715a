//! Dates as people and programs commonly spell them, beyond ISO 8601.
//!
//! `2024/02/29`, `29.02.2024 13:14`, `Feb 29, 2024 1:14 PM`, `Thu, 29 Feb 2024 13:14:15 GMT`,
//! `29/Feb/2024:13:14:15 -0800` and `20240229T131415Z` each have one meaning. `02/03/2024` has two.

use super::calendar::{self, Date, HOUR, MONTHS, SECOND, WEEKDAYS};
use super::iso::{self, Reading};
use super::scanner::Scanner;
use super::zone::Zone;

/// Which comes first in a date such as `02/03/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum DateOrder {
    /// The second of March.
    DayFirst,
    /// The third of February.
    MonthFirst,
}

impl DateOrder {
    /// The order in which alone `text` is a date: `25/03/2024` shows that days come first.
    ///
    /// `24-03-01` shows no order, because with dashes the year comes first as often as last.
    pub fn shown_by(text: &str) -> Option<Self> {
        let parts = Parts::scan(text)?;
        if parts.separator == Some(b'-') && parts.date_with_year_first().is_some() {
            return None;
        }
        match [Self::DayFirst, Self::MonthFirst].map(|order| parts.date(Some(order))) {
            [Ok(_), Err(_)] => Some(Self::DayFirst),
            [Err(_), Ok(_)] => Some(Self::MonthFirst),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unclear {
    NotADate,
    DayOrMonthFirst,
    YearFirstOrLast,
}

pub(super) fn parse(text: &str, order: Option<DateOrder>) -> Result<Reading, Unclear> {
    let parts = Parts::scan(text).ok_or(Unclear::NotADate)?;
    let clock = parts
        .date(order)?
        .at(parts.time.unwrap_or(0))
        .ok_or(Unclear::NotADate)?;
    Ok(Reading {
        clock,
        zone: parts.zone,
    })
}

#[derive(Default, Clone, Copy)]
struct Number {
    value: i64,
    digits: usize,
}

impl Number {
    fn as_year(self) -> Option<i64> {
        match self.digits {
            2 => Some(calendar::full_year(self.value)),
            4 => Some(self.value),
            _ => None,
        }
    }
}

/// What a text holds, before it is known which number is which.
#[derive(Default)]
struct Parts {
    numbers: [Number; 3],
    number_count: usize,
    named_month: Option<i64>,
    /// What follows the first number.
    separator: Option<u8>,
    time: Option<i64>,
    zone: Option<Zone>,
}

impl Parts {
    fn scan(text: &str) -> Option<Self> {
        let mut parts = Self::default();
        let scanner = &mut Scanner::new(text);
        while let Some(next) = scanner.peek() {
            match next {
                b'0'..=b'9' => parts.take_digits(scanner)?,
                b'+' | b'-' if parts.time.is_some() => {
                    parts.zone = Some(Zone::Fixed(scanner.offset()?))
                }
                b' ' | b',' | b'/' | b'-' | b':' | b'.' | b'_' => {
                    if parts.number_count == 1 && next != b' ' {
                        parts.separator = Some(next);
                    }
                    scanner.take(next);
                }
                // Recent Java and browsers put a narrow no-break space before AM and PM.
                _ if scanner.take_text("\u{202f}") || scanner.take_text("\u{a0}") => {}
                _ => parts.take_word(scanner.take_while(|byte| byte.is_ascii_alphabetic()))?,
            }
        }
        Some(parts)
    }

    fn take_digits(&mut self, scanner: &mut Scanner) -> Option<()> {
        let digits = scanner.digits_ahead();
        let mut after = *scanner;
        after.number(digits);
        match digits {
            1 | 2 if self.time.is_none() && after.peek() == Some(b':') => {
                self.time = Some(iso::time_of_day(scanner)?)
            }
            1 | 2 | 4 => self.take_number(scanner, digits)?,
            8 if self.number_count == 0 => {
                for digits in [4, 2, 2] {
                    self.take_number(scanner, digits)?;
                }
            }
            6 if self.time.is_none() && self.number_count == 3 => {
                let time = calendar::time_of_day(
                    scanner.number(2)?,
                    scanner.number(2)?,
                    scanner.number(2)?,
                )?;
                let millis = if scanner.take(b'.') {
                    scanner.fraction(SECOND, 18)?
                } else {
                    0
                };
                self.time = Some(time + millis);
            }
            _ => return None,
        }
        Some(())
    }

    fn take_number(&mut self, scanner: &mut Scanner, digits: usize) -> Option<()> {
        *self.numbers.get_mut(self.number_count)? = Number {
            value: scanner.number(digits)?,
            digits,
        };
        self.number_count += 1;
        Some(())
    }

    fn take_word(&mut self, word: &str) -> Option<()> {
        let is_one_of = |words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
        if is_one_of(&["am", "pm"]) {
            let time = self.time.filter(|time| (HOUR..13 * HOUR).contains(time))?;
            self.time = Some(time % (12 * HOUR) + if is_one_of(&["pm"]) { 12 * HOUR } else { 0 });
        } else if is_one_of(&["z", "ut", "utc", "gmt"]) {
            self.zone.get_or_insert(Zone::UTC);
        } else if let Some(month) = abbreviated(word, &MONTHS) {
            self.named_month.replace(month).is_none().then_some(())?;
        } else if !is_one_of(&["t", "at", "of", "st", "nd", "rd", "th"]) {
            abbreviated(word, &WEEKDAYS)?;
        }
        Some(())
    }

    fn date_with_year_first(&self) -> Option<Date> {
        let [year, month, day] = self.numbers;
        Date::new(year.as_year()?, month.value, day.value)
    }

    fn date(&self, order: Option<DateOrder>) -> Result<Date, Unclear> {
        let date = |year: Number, month, day: Number| Date::new(year.as_year()?, month, day.value);
        let found = match (self.named_month, &self.numbers[..self.number_count]) {
            (Some(month), &[year, day]) if year.digits == 4 => date(year, month, day),
            (Some(month), &[day, year]) => date(year, month, day),
            (None, &[year, month, day]) if year.digits == 4 => date(year, month.value, day),
            (None, &[first, second, third]) => {
                let day_first = date(third, second.value, first);
                let month_first = date(third, first.value, second);
                let year_first = self.date_with_year_first();
                // Dots put the day before the month, wherever they are used.
                let is_dotted = self.separator == Some(b'.');
                match order.or(is_dotted.then_some(DateOrder::DayFirst)) {
                    Some(DateOrder::DayFirst) => day_first,
                    Some(DateOrder::MonthFirst) => month_first,
                    None if differ(day_first, month_first) => return Err(Unclear::DayOrMonthFirst),
                    None if differ(day_first.or(month_first), year_first) => {
                        return Err(Unclear::YearFirstOrLast);
                    }
                    None => day_first.or(month_first),
                }
            }
            _ => None,
        };
        found.ok_or(Unclear::NotADate)
    }
}

fn differ(one: Option<Date>, other: Option<Date>) -> bool {
    one.zip(other).is_some_and(|(one, other)| one != other)
}

/// The place, counted from 1, of the name that starts with `word`.
fn abbreviated(word: &str, names: &[&str]) -> Option<i64> {
    let starts = |name: &&str| word.len() >= 3 && Scanner::new(name).take_text(word);
    names.iter().position(starts).map(|place| place as i64 + 1)
}
