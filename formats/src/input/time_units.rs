//! Warns of timestamps that are numbers, but probably not milliseconds.
//!
//! Druid's `auto` format reads every number as milliseconds since 1970, and so does Ovate's.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema};
use ovate_segment::DataSchema;
use ovate_segment::time::{TimestampFormat, format_instant};
use ovate_storage::Storage;

use super::{InputPlan, InputSplit, Part, ReadRequest, read};

const SAMPLED_ROWS: usize = 100;
/// Dates that are written as digits alone. Each is as long as its pattern.
const COMPACT_PATTERNS: [&str; 8] = [
    "yyyy",
    "yyyyMM",
    "yyMMdd",
    "yyyyMMdd",
    "yyyyMMddHH",
    "yyyyMMddHHmm",
    "yyyyMMddHHmmss",
    "yyyyMMddHHmmssSSS",
];
/// From 1900 up to 2100, in milliseconds.
const LIKELY_TIMES: std::ops::Range<i64> = -2_208_988_800_000..4_102_444_800_000;

impl InputPlan {
    /// Reads the first times of a Parquet or Arrow file, and adds a warning if they are numbers
    /// that do not look like milliseconds. [`fit_to`](Self::fit_to) does that for text files.
    pub async fn sample_times(&mut self, spec: &DataSchema, storage: &Storage) {
        let spec = &spec.timestamp_spec;
        let Some(column) = self.union.column_like(&spec.column) else {
            return;
        };
        let data_type = column.natural.data_type();
        let is_in_doubt = spec.format == TimestampFormat::default()
            && column.first_number.is_none()
            && (data_type.is_numeric() || *data_type == DataType::Utf8);
        let is_typed = |it: &&InputSplit| matches!(it.piece.part, Part::Parquet(_) | Part::Arrow);
        let Some(split) = self.splits.iter().find(is_typed).filter(|_| is_in_doubt) else {
            return;
        };
        let request = ReadRequest {
            schema: Arc::new(Schema::new(vec![column.natural.clone()])),
            batch_size: SAMPLED_ROWS,
        };
        let (split, storage) = (split.clone(), storage.clone());
        let sample = move || {
            // The write itself reports a file that cannot be read.
            let batch = read(&split, &request, &storage).ok()?.next()?.ok()?;
            let texts = cast(batch.rows.column(0), &DataType::Utf8).ok()?;
            let mut texts = texts.as_string::<i32>().iter().flatten();
            texts.find_map(unit_warning)
        };
        let warning = tokio::task::spawn_blocking(sample).await;
        self.warnings.extend(warning.ok().flatten());
    }
}

/// Whether the text starts with a digit, and has nothing that a number would not.
#[inline]
pub(super) fn looks_like_number(text: &[u8]) -> bool {
    let text = text.trim_ascii();
    let fits = |byte: &u8| matches!(byte, b'0'..=b'9' | b'.' | b'e' | b'E' | b'+');
    text.first().is_some_and(u8::is_ascii_digit) && text.iter().all(fits)
}

/// Says what a timestamp is read as and what it may have meant, unless it looks like milliseconds.
pub(super) fn unit_warning(text: &str) -> Option<String> {
    let text = text.trim();
    let number: f64 = text.parse().ok()?;
    let if_it_is = |what, format| format!("if it is {what}, set `writer.timestampFormat={format}`");
    let advice = match (compact_pattern(text), number) {
        (Some(pattern), _) => if_it_is("a date", pattern),
        (_, 25e3..75e3) => {
            "if it is a spreadsheet's count of days, format the cells as dates".into()
        }
        (_, 1e8..1e10) => if_it_is("seconds", "posix"),
        (_, 1e13..2e14) => "if it is a date or another unit, set `writer.timestampFormat`".into(),
        (_, 3e14..1e16) => if_it_is("microseconds", "micro"),
        (_, 1e17..4e18) => if_it_is("nanoseconds", "nano"),
        _ => return None,
    };
    let instant = format_instant(number as i64);
    let (year, _) = instant.split_once('-')?;
    Some(format!(
        "the timestamp `{text}` is read as milliseconds, so in {year}; {advice}"
    ))
}

/// The pattern under which these digits are a likely date.
fn compact_pattern(text: &str) -> Option<&'static str> {
    let digits = text.strip_suffix(".0").unwrap_or(text);
    COMPACT_PATTERNS.into_iter().find(|pattern| {
        let time = || pattern.parse::<TimestampFormat>().ok()?.parse(digits).ok();
        pattern.len() == digits.len() && time().is_some_and(|time| LIKELY_TIMES.contains(&time))
    })
}
