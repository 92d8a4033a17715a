//! Adds up what a write's tasks reported, and accounts for every row that was left out.

use std::io::Write;

use ovate_common::{Error, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::keys;
use ovate_executor::operators::{BadRow, BuiltSegment, Report};
use ovate_formats::output::OutputFile;
use ovate_segment::Layout;
use ovate_storage::Location;

use crate::context::Context;
use crate::services::BAD_ROWS;
use crate::words::count;

/// More would bury the summary; the saved file has them all.
const BAD_ROWS_SHOWN: usize = 10;

const YEAR_1971: i64 = 365 * 86_400_000;
const YEAR_10000: i64 = 253_402_300_800_000;

#[derive(Default)]
pub(super) struct Tally {
    pub(super) built: Vec<BuiltSegment>,
    pub(super) input_rows: u64,
    pub(super) outside: u64,
    pub(super) bad: Vec<BadRow>,
}

impl Tally {
    /// Each task knew only its own bad rows, so the limit is checked again here.
    pub(super) fn of(reports: Vec<Report>, max_errors: u64) -> Result<Self> {
        let mut tally = Self::default();
        for report in reports {
            match report {
                Report::Ingested { rows, outside, .. } => {
                    tally.input_rows += rows;
                    tally.outside += outside;
                }
                Report::Bad(bad) if tally.bad.len() as u64 == max_errors => {
                    return Err(bad.one_too_many(max_errors));
                }
                Report::Bad(bad) => tally.bad.push(bad),
                Report::Built(built) => tally.built.push(*built),
                Report::Surveyed(_) | Report::Sent { .. } | Report::Received(_) => {}
            }
        }
        Ok(tally)
    }

    /// Checks that the segments hold as many rows as the tasks took in, or fewer under rollup.
    pub(super) fn check_count(&self, segments: &[DataSegment], layout: &Layout) -> Result<()> {
        let stored: u64 = segments.iter().filter_map(|it| it.total_rows).sum();
        let taken = self.taken();
        if stored == taken || layout.rollup() && (1..taken).contains(&stored) {
            return Ok(());
        }
        Err(Error::failed(format!(
            "the segments hold {}, from {} of input, so nothing is published; this is a fault \
             in Ovate: run the write again, and please report it",
            count(stored, "row"),
            count(taken, "row"),
        )))
    }

    fn taken(&self) -> u64 {
        self.input_rows
            .saturating_sub(self.outside + self.bad.len() as u64)
    }

    pub(super) async fn warn(
        &self,
        context: &Context<'_>,
        segments: &[DataSegment],
        layout: &Layout,
    ) {
        for BadRow { place, reason, .. } in self.bad.iter().take(BAD_ROWS_SHOWN) {
            context
                .job
                .warn(format!("left out {place}: {reason}"))
                .await;
        }
        let in_1970 = |it: &DataSegment| it.interval.start() >= 0 && it.interval.end() <= YEAR_1971;
        if segments.is_empty() {
            context.job.warn("there are no rows to store").await;
        } else if layout.timestamp_format().is_auto() && segments.iter().all(in_1970) {
            let warning = "every row falls in 1970, because a bare number is read as milliseconds; \
                           for seconds, set `writer.timestampFormat=posix`";
            context.job.warn(warning).await;
        } else if layout.timestamp_format().is_auto()
            && let Some(pattern) = compact_date_pattern(segments)
        {
            let warning = format!(
                "every row falls where a date written as `{pattern}` would, because a bare number \
                 is read as milliseconds; for such dates, set `writer.timestampFormat={pattern}`"
            );
            context.job.warn(warning).await;
        } else if segments.iter().any(|it| it.interval.start() >= YEAR_10000) {
            let warning = "some rows fall after the year 9999, where Druid's catalog queries miss \
                           them; if the times are finer than milliseconds, set \
                           `writer.timestampFormat` to `micro` or `nano`";
            context.job.warn(warning).await;
        }
    }

    /// Writes the bad rows as JSON Lines, if there are any.
    pub(super) async fn save_bad_rows(
        &self,
        context: &Context<'_>,
        default_name: &str,
    ) -> Result<()> {
        if self.bad.is_empty() {
            return Ok(());
        }
        let location = match context.options.value(&keys::writer::ERRORS_FILE) {
            Some(file) => context.location(file)?,
            None => Location::from_path(context.warehouse.join(BAD_ROWS).join(default_name))?,
        };
        let mut file = OutputFile::create(&location, &context.storage)?;
        let mut lines = file.sink()?;
        for bad in &self.bad {
            writeln!(
                lines,
                "{}",
                serde_json::to_string(bad).map_err(Error::failed_from)?
            )?;
        }
        lines.flush()?;
        drop(lines);
        file.commit().await?;
        let saved = count(self.bad.len(), "bad row");
        context
            .job
            .warn(format!("saved {saved} to {location}"))
            .await;
        Ok(())
    }

    /// The end of the summary: how the rows stored differ from those read.
    pub(super) fn remarks(&self, stored_rows: u64) -> String {
        let mut remarks = String::new();
        let taken = self.taken();
        if taken != stored_rows {
            remarks += &format!("; rolled up from {}", count(taken, "row"));
        }
        if self.outside > 0 {
            remarks += &format!(
                "; left out {} outside the intervals",
                count(self.outside, "row")
            );
        }
        if !self.bad.is_empty() {
            remarks += &format!("; left out {}", count(self.bad.len(), "bad row"));
        }
        remarks
    }
}

/// The pattern whose dates from 1990 to 2100, read as milliseconds, fall in every one of `segments`.
fn compact_date_pattern(segments: &[DataSegment]) -> Option<&'static str> {
    let patterns = [
        ("yyyyMMddHHmm", 10_i64.pow(8)),
        ("yyyyMMddHHmmss", 10_i64.pow(10)),
    ];
    let found = patterns.into_iter().find(|&(_, year)| {
        let mut intervals = segments.iter().map(|it| it.interval);
        // A chunk of all time says nothing of its rows.
        intervals.all(|it| it.start() > 0 && it.start() < 2100 * year && it.end() > 1990 * year)
    });
    found.map(|(pattern, _)| pattern)
}
