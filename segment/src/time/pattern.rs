//! Joda-Time patterns, such as `dd/MMM/yyyy:HH:mm:ss Z`, in English.
//!
//! Defined by Joda-Time's `DateTimeFormat`.

use std::fmt::{self, Write};

use super::calendar::{self, Date, HOUR, MINUTE, MONTHS, SECOND, WEEKDAYS};
use super::iso::Reading;
use super::scanner::Scanner;
use super::zone::{self, Zone};
use crate::{Error, Result};

/// The zone names that Joda-Time parses, with their hours east of UTC.
const ZONE_NAMES: [(&str, i64); 11] = [
    ("UTC", 0),
    ("UT", 0),
    ("GMT", 0),
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Pattern {
    tokens: Vec<Token>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Token {
    Literal(String),
    /// A field, and how often its letter is repeated.
    Field(Field, usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Field {
    Era,
    Year,
    WeekYear,
    Month,
    MonthName,
    Week,
    DayOfYear,
    Day,
    Weekday,
    WeekdayName,
    HalfDay,
    /// Hours on a dial of `size` whose first number is `first`.
    Hour {
        size: i64,
        first: i64,
    },
    Minute,
    Second,
    Fraction,
    Offset,
    ZoneId,
    ZoneName,
}

impl Field {
    fn of(letter: char, count: usize) -> Option<Self> {
        Some(match letter {
            'G' => Self::Era,
            'y' | 'Y' => Self::Year,
            'x' => Self::WeekYear,
            'M' if count >= 3 => Self::MonthName,
            'M' => Self::Month,
            'w' => Self::Week,
            'D' => Self::DayOfYear,
            'd' => Self::Day,
            'e' => Self::Weekday,
            'E' => Self::WeekdayName,
            'a' => Self::HalfDay,
            'H' => Self::Hour { size: 24, first: 0 },
            'k' => Self::Hour { size: 24, first: 1 },
            'K' => Self::Hour { size: 12, first: 0 },
            'h' => Self::Hour { size: 12, first: 1 },
            'm' => Self::Minute,
            's' => Self::Second,
            'S' => Self::Fraction,
            'Z' if count >= 3 => Self::ZoneId,
            'Z' => Self::Offset,
            'z' => Self::ZoneName,
            _ => return None,
        })
    }

    fn is_number(self) -> bool {
        use Field::*;
        !matches!(
            self,
            Era | MonthName | WeekdayName | HalfDay | Offset | ZoneId | ZoneName
        )
    }
}

impl Pattern {
    pub(super) fn new(pattern: &str) -> Result<Self> {
        let mut tokens = Vec::new();
        let mut characters = pattern.chars().peekable();
        let mut is_quoted = false;
        while let Some(character) = characters.next() {
            if character == '\'' && characters.next_if_eq(&'\'').is_none() {
                is_quoted = !is_quoted;
            } else if character.is_ascii_alphabetic() && !is_quoted {
                let count = 1 + std::iter::from_fn(|| characters.next_if_eq(&character)).count();
                let field = Field::of(character, count)
                    .filter(|_| count <= 18)
                    .ok_or_else(|| {
                        Error::invalid(format!(
                            "`{}` is no field of a Joda pattern",
                            character.to_string().repeat(count)
                        ))
                    })?;
                tokens.push(Token::Field(field, count));
            } else if let Some(Token::Literal(text)) = tokens.last_mut() {
                text.push(character);
            } else {
                tokens.push(Token::Literal(character.into()));
            }
        }
        if tokens
            .iter()
            .all(|token| matches!(token, Token::Literal(_)))
        {
            return Err(Error::invalid("it has no field"));
        }
        Ok(Self { tokens })
    }

    pub(super) fn parse(&self, text: &str) -> Option<Reading> {
        let mut scanner = Scanner::new(text);
        let mut fields = Fields::default();
        for (index, token) in self.tokens.iter().enumerate() {
            match token {
                Token::Literal(text) => scanner.take_text(text).then_some(())?,
                Token::Field(field, count) => {
                    let next = self.tokens.get(index + 1);
                    let number_follows =
                        matches!(next, Some(Token::Field(next, _)) if next.is_number());
                    fields.take(&mut scanner, *field, *count, number_follows)?;
                }
            }
        }
        scanner.is_done().then_some(())?;
        fields.reading()
    }

    /// Prints what the clocks of `zone` read at an instant.
    pub(super) fn print(&self, millis: i64, zone: Zone, out: &mut impl Write) -> fmt::Result {
        let (date, time) = calendar::split(zone.clock_at(millis));
        self.tokens.iter().try_for_each(|token| match *token {
            Token::Literal(ref text) => out.write_str(text),
            Token::Field(Field::Offset, count) => zone::print_offset(
                zone.offset_at(millis),
                if count == 1 { "" } else { ":" },
                out,
            ),
            Token::Field(Field::ZoneId | Field::ZoneName, _) => write!(out, "{zone}"),
            Token::Field(field, count) => print_field(field, count, date, time, out),
        })
    }
}

fn print_field(
    field: Field,
    count: usize,
    date: Date,
    time: i64,
    out: &mut impl Write,
) -> fmt::Result {
    let name = |names: &[&'static str], place: i64| {
        let name = names[place as usize - 1];
        if count >= 4 { name } else { &name[..3] }
    };
    let year = |year: i64| if count == 2 { year.abs() % 100 } else { year };
    let number = match field {
        Field::Era => return out.write_str(if date.year > 0 { "AD" } else { "BC" }),
        Field::MonthName => return out.write_str(name(&MONTHS, date.month)),
        Field::WeekdayName => return out.write_str(name(&WEEKDAYS, date.weekday())),
        Field::HalfDay => return out.write_str(if time < 12 * HOUR { "AM" } else { "PM" }),
        Field::Offset | Field::ZoneId | Field::ZoneName => return Ok(()),
        Field::Fraction => (i128::from(time % SECOND) * 10_i128.pow(count as u32) / 1000) as i64,
        Field::Year => year(date.year),
        Field::WeekYear => year(date.week().0),
        Field::Month => date.month,
        Field::Week => date.week().1,
        Field::DayOfYear => date.day_of_year(),
        Field::Day => date.day,
        Field::Weekday => date.weekday(),
        Field::Hour { size, first } => (time / HOUR - first).rem_euclid(size) + first,
        Field::Minute => time % HOUR / MINUTE,
        Field::Second => time % MINUTE / SECOND,
    };
    write!(
        out,
        "{}{:0count$}",
        if number < 0 { "-" } else { "" },
        number.abs()
    )
}

/// The fields that a text has given so far.
#[derive(Default)]
struct Fields {
    is_before_christ: bool,
    year: Option<i64>,
    week_year: Option<i64>,
    month: Option<i64>,
    week: Option<i64>,
    day_of_year: Option<i64>,
    day: Option<i64>,
    weekday: Option<i64>,
    is_afternoon: Option<bool>,
    hour: i64,
    minute: i64,
    second: i64,
    millis: i64,
    zone: Option<Zone>,
}

impl Fields {
    fn take(
        &mut self,
        scanner: &mut Scanner,
        field: Field,
        count: usize,
        number_follows: bool,
    ) -> Option<()> {
        match field {
            Field::Era => self.is_before_christ = take_either(scanner, "BC", "AD")?,
            Field::Year => self.year = Some(take_year(scanner, count, number_follows)?),
            Field::WeekYear => self.week_year = Some(take_year(scanner, count, number_follows)?),
            Field::Month => {
                self.month = Some(scanner.number(2).filter(|month| (1..=12).contains(month))?)
            }
            Field::MonthName => self.month = Some(scanner.name(&MONTHS)?),
            Field::Week => self.week = Some(scanner.number(count.clamp(2, 9))?),
            Field::DayOfYear => self.day_of_year = Some(scanner.number(count.clamp(3, 9))?),
            Field::Day => self.day = Some(scanner.number(count.max(2))?),
            Field::Weekday => {
                self.weekday = Some(scanner.number(count).filter(|day| (1..=7).contains(day))?)
            }
            Field::WeekdayName => self.weekday = Some(scanner.name(&WEEKDAYS)?),
            Field::HalfDay => self.is_afternoon = Some(take_either(scanner, "PM", "AM")?),
            Field::Hour { size, first } => {
                self.hour = scanner
                    .number(count.max(2))
                    .filter(|hour| (first..first + size).contains(hour))?
                    % size;
            }
            Field::Minute => self.minute = scanner.number(count.max(2))?,
            Field::Second => self.second = scanner.number(count.max(2))?,
            Field::Fraction => self.millis = scanner.fraction(SECOND, count)?,
            Field::Offset => self.zone = Some(Zone::Fixed(scanner.offset()?)),
            Field::ZoneId => {
                let id = scanner
                    .take_while(|byte| byte.is_ascii_alphanumeric() || b"/_+-".contains(&byte));
                self.zone = Some(Zone::find(id)?);
            }
            Field::ZoneName => {
                let (_, hours) = ZONE_NAMES
                    .iter()
                    .find(|(name, _)| scanner.take_text(name))?;
                self.zone = Some(Zone::Fixed(hours * HOUR));
            }
        }
        Some(())
    }

    fn reading(&self) -> Option<Reading> {
        let hour = self.hour
            + if self.is_afternoon == Some(true) && self.hour < 12 {
                12
            } else {
                0
            };
        let time = calendar::time_of_day(hour, self.minute, self.second)? + self.millis;
        Some(Reading {
            clock: self.date()?.at(time)?,
            zone: self.zone,
        })
    }

    fn date(&self) -> Option<Date> {
        // Without a year, Joda-Time picks one that has a 29th of February.
        let has_day = self
            .month
            .or(self.day)
            .or(self.day_of_year)
            .or(self.week)
            .or(self.weekday)
            .is_some();
        let year = self
            .year
            .or(self.week_year)
            .unwrap_or(if has_day { 2000 } else { 1970 });
        let year = if self.is_before_christ {
            1 - year
        } else {
            year
        };
        let date = match (self.day_of_year, self.month.or(self.day)) {
            (Some(day_of_year), _) => Date::from_ordinal(year, day_of_year)?,
            (None, None) if self.week.or(self.week_year).is_some() => {
                Date::from_week(year, self.week.unwrap_or(1), 1)?
            }
            _ => Date::new(year, self.month.unwrap_or(1), self.day.unwrap_or(1))?,
        };
        // A weekday moves the date within its week.
        let shift = self.weekday.map_or(0, |weekday| weekday - date.weekday());
        Some(Date::from_days(date.days() + shift))
    }
}

fn take_either(scanner: &mut Scanner, yes: &str, no: &str) -> Option<bool> {
    let is_yes = scanner.take_text(yes);
    (is_yes || scanner.take_text(no)).then_some(is_yes)
}

fn take_year(scanner: &mut Scanner, count: usize, number_follows: bool) -> Option<i64> {
    if count == 2 && (number_follows || scanner.digits_ahead() == 2) {
        return scanner.number(2).map(calendar::full_year);
    }
    Some(scanner.sign() * scanner.number(if number_follows { count.min(9) } else { 9 })?)
}
