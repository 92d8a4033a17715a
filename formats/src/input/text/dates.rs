//! Dates such as `02/03/2024`, which only the rest of their column can settle.

use ovate_common::{Error, Result};
use ovate_segment::time::{DateOrder, TimestampFormat, format_instant};
use serde::{Deserialize, Serialize};

use crate::input::excerpt;

/// For each order, the place and text of a date that can be read in no other.
#[derive(Debug, Clone, Default)]
pub(in crate::input) struct DateEvidence {
    day_first: Option<String>,
    month_first: Option<String>,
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
        let example = match std::str::from_utf8(text.trim_ascii()).map(DateOrder::shown_by) {
            Ok(Some(DateOrder::DayFirst)) => &mut self.day_first,
            Ok(Some(DateOrder::MonthFirst)) => &mut self.month_first,
            _ => return,
        };
        example.get_or_insert_with(|| format!("line {line} has `{}`", excerpt(text)));
    }

    /// Adds what another file showed.
    pub(in crate::input) fn extend(&mut self, other: Self, file: &str) {
        let placed = |example: Option<String>| Some(format!("{file}, {}", example?));
        self.day_first = self.day_first.take().or(placed(other.day_first));
        self.month_first = self.month_first.take().or(placed(other.month_first));
    }

    /// How to read the column, if its dates say.
    pub(in crate::input) fn verdict(&self, column: &str) -> Result<Option<OrderedDates>> {
        match (&self.day_first, &self.month_first) {
            (None, None) => Ok(None),
            (Some(day), Some(month)) => Err(Error::failed(format!(
                "column `{column}` has dates with the day first ({day}) and with the month first \
                 ({month}); say which is right with `writer.timestampFormat`, such as `dd/MM/yyyy`"
            ))),
            (day_first, _) => Ok(Some(OrderedDates {
                column: column.to_owned(),
                day_first: day_first.is_some(),
            })),
        }
    }
}

/// A column whose dates are known to have the day first, or the month.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::input) struct OrderedDates {
    pub(super) column: String,
    day_first: bool,
}

impl OrderedDates {
    /// Gives a date in ISO 8601.
    pub(super) fn respeller(&self) -> impl Fn(&str) -> Option<String> {
        let format = TimestampFormat::auto_with_order(match self.day_first {
            true => DateOrder::DayFirst,
            false => DateOrder::MonthFirst,
        });
        move |text| format.parse(text).ok().map(format_instant)
    }
}
