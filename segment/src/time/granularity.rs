//! Druid's granularities: ways to cut time into buckets.
//!
//! Defined by `PeriodGranularity` and `DurationGranularity`. In a few corners before 1970 Druid
//! rounds up. [`Granularity::truncate`] does the same, so that stored times are Druid's.
//! [`Granularity::bucket`] does not, since a row outside its segment's interval is never served.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Value, json};

use super::calendar::{DAY, HOUR, MINUTE, SECOND, WEEK};
use super::period::Period;
use super::zone::Zone;
use super::{Interval, format_instant, parse_instant};
use crate::{Error, Result};

const NAMED_PERIODS: [(&str, &str); 14] = [
    ("SECOND", "PT1S"),
    ("MINUTE", "PT1M"),
    ("FIVE_MINUTE", "PT5M"),
    ("TEN_MINUTE", "PT10M"),
    ("FIFTEEN_MINUTE", "PT15M"),
    ("THIRTY_MINUTE", "PT30M"),
    ("HOUR", "PT1H"),
    ("SIX_HOUR", "PT6H"),
    ("EIGHT_HOUR", "PT8H"),
    ("DAY", "P1D"),
    ("WEEK", "P1W"),
    ("MONTH", "P1M"),
    ("QUARTER", "P3M"),
    ("YEAR", "P1Y"),
];

/// A way to cut time into buckets.
///
/// Parses from a name (`day`), an ISO 8601 period (`PT15M`) or Druid's JSON, and serializes as Druid does.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Granularity(Kind);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    All,
    None,
    Duration {
        millis: i64,
        origin: i64,
    },
    Period {
        period: Period,
        zone: Zone,
        origin: Option<i64>,
    },
}

impl Granularity {
    /// One bucket for all time.
    pub const ALL: Self = Self(Kind::All);
    /// A bucket for each millisecond.
    pub const NONE: Self = Self(Kind::None);
    /// A bucket for each day in UTC.
    pub const DAY: Self = Self(Kind::Period {
        period: Period {
            years: 0,
            months: 0,
            weeks: 0,
            days: 1,
            hours: 0,
            minutes: 0,
            seconds: 0,
            millis: 0,
        },
        zone: Zone::UTC,
        origin: None,
    });

    /// Buckets of an ISO 8601 period, on the clocks of `time_zone` (UTC), counted from `origin`.
    pub fn period(period: &str, time_zone: Option<&str>, origin: Option<i64>) -> Result<Self> {
        let (text, period) = (period, period.parse::<Period>()?);
        if period.fields_in_use() == 0 {
            return Err(Error::invalid(format!(
                "the period `{text}` has no length; use `none` to keep times as they are"
            )));
        }
        let zone = time_zone.map_or(Ok(Zone::UTC), str::parse)?;
        Ok(Self(Kind::Period {
            period,
            zone,
            origin: origin.map(within_eternity),
        }))
    }

    /// The bucket that holds an instant. Instants beyond [`Interval::ETERNITY`] count as its ends.
    pub fn bucket(&self, millis: i64) -> Interval {
        let instant = within_eternity(millis);
        match self.0 {
            Kind::All => Interval::ETERNITY,
            Kind::None => Interval::ordered(instant, instant + 1),
            Kind::Duration { millis, origin } => even_bucket(instant, millis, origin),
            Kind::Period {
                period,
                zone,
                origin,
            } => period_bucket(instant, period, zone, origin),
        }
    }

    /// The time that Druid stores for an instant: the start of its bucket.
    ///
    /// Before 1970, some buckets of several hours or of a duration round to their end instead.
    pub fn truncate(&self, millis: i64) -> i64 {
        self.round_within(self.bucket(millis), millis)
    }

    fn round_within(&self, bucket: Interval, instant: i64) -> i64 {
        let rounds_up = instant < 0
            && instant > bucket.start()
            && match self.0 {
                Kind::Duration { millis, origin } => instant % millis - origin < -millis,
                Kind::Period {
                    period,
                    zone,
                    origin,
                } => {
                    let counts_hours =
                        period.fields_in_use() == 1 && period.hours > i64::from(origin.is_none());
                    let origin = origin.unwrap_or_else(|| zone.instant_of(0));
                    counts_hours && instant < origin && origin <= 0
                }
                Kind::All | Kind::None => false,
            };
        if rounds_up {
            bucket.end()
        } else {
            bucket.start()
        }
    }

    /// Truncates many instants. The calendar is consulted about once for each day among them.
    pub fn truncate_all(&self, instants: &mut [i64]) {
        /// Each slot remembers a bucket for 2^26 milliseconds, which is most of a day.
        const SLOT_BITS: u32 = 26;
        const MOST_SLOTS: usize = 2048;
        if self.0 == Kind::None {
            return;
        }
        let slots = instants.len().next_power_of_two().min(MOST_SLOTS);
        let mut known = vec![Interval::ordered(0, 0); slots];
        for instant in instants {
            let bucket = &mut known[(*instant >> SLOT_BITS) as usize & (slots - 1)];
            if !bucket.contains(*instant) {
                *bucket = self.bucket(*instant);
            }
            *instant = self.round_within(*bucket, *instant);
        }
    }

    /// The whole buckets that overlap an interval, in order.
    pub fn buckets(&self, interval: Interval) -> impl Iterator<Item = Interval> + use<> {
        let granularity = self.clone();
        let first = (!interval.is_empty()).then(|| self.bucket(interval.start()));
        let end = interval.end().min(Interval::ETERNITY.end());
        std::iter::successors(first, move |last| {
            (last.end() < end).then(|| granularity.bucket(last.end()))
        })
    }

    fn from_name(text: &str) -> Result<Self> {
        let name = text.to_ascii_uppercase();
        if let Some((_, period)) = NAMED_PERIODS.iter().find(|(known, _)| *known == name) {
            return Self::period(period, None, None);
        }
        match name.as_str() {
            "ALL" => Ok(Self::ALL),
            "NONE" => Ok(Self::NONE),
            _ if name.starts_with('P') => Self::period(text, None, None),
            _ => {
                let names = NAMED_PERIODS
                    .map(|(name, _)| name.to_ascii_lowercase())
                    .join(", ");
                Err(Error::invalid(format!(
                    "`{text}` is not a granularity; use none, {names}, all, or a period such as `PT2H`"
                )))
            }
        }
    }

    fn from_json(json: &Value) -> Result<Self> {
        let invalid = |problem| Error::invalid(format!("the granularity {json} {problem}"));
        let origin = match &json["origin"] {
            Value::Null => None,
            Value::String(text) => Some(parse_instant(text)?),
            other => Some(
                other
                    .as_i64()
                    .ok_or_else(|| invalid("needs a time as its `origin`"))?,
            ),
        };
        match json.as_str().or(json["type"].as_str()) {
            Some("duration") => {
                let duration = &json["duration"];
                let millis = duration
                    .as_i64()
                    .or_else(|| duration.as_str()?.parse().ok())
                    .filter(|millis| (1..=Interval::ETERNITY.end()).contains(millis))
                    .ok_or_else(|| invalid("needs a positive `duration` in milliseconds"))?;
                Ok(Self(Kind::Duration {
                    millis,
                    origin: origin.unwrap_or(0) % millis,
                }))
            }
            Some("period") | None => {
                let period = json["period"]
                    .as_str()
                    .ok_or_else(|| invalid("needs a `period`, such as \"P1D\""))?;
                Self::period(period, json["timeZone"].as_str(), origin)
            }
            Some(name) => Self::from_name(name),
        }
    }

    /// The Druid expression over `__time` by which format 10 records this; none for `all`.
    pub(crate) fn to_expression(&self) -> Option<String> {
        match self.0 {
            Kind::All => None,
            Kind::None | Kind::Duration { .. } => Some("__time".to_owned()),
            Kind::Period {
                period,
                zone,
                origin,
            } => {
                let origin = origin.map(|origin| format!("'{}'", format_instant(origin)));
                let origin = origin.as_deref().unwrap_or("null");
                Some(format!(
                    "timestamp_floor(__time,'{period}',{origin},'{zone}')"
                ))
            }
        }
    }

    fn to_json(&self) -> Value {
        match self.0 {
            Kind::All => json!({"type": "all"}),
            Kind::None => json!({"type": "none"}),
            Kind::Duration { millis, origin } => {
                json!({"type": "duration", "duration": millis, "origin": format_instant(origin)})
            }
            Kind::Period {
                period,
                zone,
                origin,
            } => {
                let period = period.to_string();
                match NAMED_PERIODS.iter().find(|(_, known)| *known == period) {
                    Some((name, _)) if zone == Zone::UTC && origin.is_none() => json!(name),
                    _ => json!({
                        "type": "period",
                        "period": period,
                        "timeZone": zone.to_string(),
                        "origin": origin.map(format_instant),
                    }),
                }
            }
        }
    }
}

fn within_eternity(millis: i64) -> i64 {
    millis.clamp(Interval::ETERNITY.start(), Interval::ETERNITY.end() - 1)
}

/// One of the equally long buckets that are counted from `origin`.
fn even_bucket(instant: i64, length: i64, origin: i64) -> Interval {
    let start = instant - (instant - origin).rem_euclid(length);
    Interval::ordered(start, start + length)
}

fn period_bucket(instant: i64, period: Period, zone: Zone, origin: Option<i64>) -> Interval {
    let length = period.usual_millis();
    let is_simple = period.fields_in_use() == 1;
    // A single week starts on a Monday; all else counts from Thursday, 1970-01-01.
    let first_day = if is_simple && period.weeks == 1 {
        -3 * DAY
    } else {
        0
    };
    let start = origin.unwrap_or_else(|| zone.instant_of(first_day));

    if period.total_months() == 0 && period.total_days() == 0 {
        let is_one_unit = is_simple
            && [
                (period.hours, HOUR),
                (period.minutes, MINUTE),
                (period.seconds, SECOND),
            ]
            .contains(&(1, length));
        if is_one_unit && origin.is_none() {
            return even_bucket(instant, length, -zone.offset_at(instant));
        }
        // From an origin before 1970, Druid moves buckets of hours back to the clock's full hour.
        let past_the_hour = match is_simple && period.hours > 0 && start < 0 {
            true => (start + zone.offset_at(instant)).rem_euclid(HOUR),
            false => 0,
        };
        even_bucket(instant, length, start - past_the_hour)
    } else if period.total_months() == 0 && matches!(zone, Zone::Fixed(_)) {
        even_bucket(instant, length, start)
    } else if is_simple || (instant - start).abs() > 50_000 * WEEK {
        calendar_bucket(instant, period, zone, start)
    } else {
        stepped_bucket(instant, period, zone, start)
    }
}

/// Bucket `n` starts `n` periods after `origin`: estimates `n`, then corrects it.
fn calendar_bucket(instant: i64, period: Period, zone: Zone, origin: i64) -> Interval {
    let start_of = |n| period.add_to(origin, n, zone);
    let mut n = (instant - origin).div_euclid(period.usual_millis());
    while start_of(n) > instant {
        n -= 1;
    }
    while start_of(n + 1) <= instant {
        n += 1;
    }
    Interval::ordered(start_of(n), start_of(n + 1))
}

/// Adding `P1M1D` twice is not adding `P2M2D`, so Druid walks from the origin. So do we, for a thousand years.
fn stepped_bucket(instant: i64, period: Period, zone: Zone, origin: i64) -> Interval {
    let (mut start, mut end) = (origin, origin);
    while instant < start {
        (start, end) = (period.add_to(start, -1, zone), start);
    }
    while end <= instant {
        (start, end) = (end, period.add_to(end, 1, zone));
    }
    Interval::ordered(start, end)
}

impl FromStr for Granularity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if !text.starts_with(['{', '"']) {
            return Self::from_name(text);
        }
        let json = serde_json::from_str(text).map_err(|error| {
            Error::invalid(format!(
                "the granularity `{text}` is not valid JSON: {error}"
            ))
        })?;
        Self::from_json(&json)
    }
}

/// The name if it has one, and otherwise Druid's JSON.
impl fmt::Display for Granularity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0, self.to_json()) {
            (Kind::All, _) => f.write_str("all"),
            (Kind::None, _) => f.write_str("none"),
            (_, Value::String(name)) => f.write_str(&name.to_ascii_lowercase()),
            (_, json) => write!(f, "{json}"),
        }
    }
}

impl Serialize for Granularity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_json().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Granularity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_json(&Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
