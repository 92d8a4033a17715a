//! The results, as a Markdown table.

use std::fmt;

use crate::bench::Timing;

#[derive(Clone, Copy)]
pub(crate) enum Target {
    AtMost(f64),
    AtLeast(f64),
    None,
}

/// One measured ratio.
pub(crate) struct Line {
    pub(crate) name: String,
    pub(crate) ratio: f64,
    /// What the ratio is to.
    pub(crate) against: String,
    pub(crate) target: Target,
    /// The job's timing and its number of rows.
    job: Option<(Timing, u64)>,
}

impl Line {
    pub(crate) fn new(name: &str, ratio: f64, against: &str, target: Target) -> Self {
        let (name, against) = (name.to_owned(), against.to_owned());
        Self {
            name,
            ratio,
            against,
            target,
            job: None,
        }
    }

    /// A job's time as a multiple of some other time.
    pub(crate) fn timed(
        name: &str,
        job: Timing,
        rows: u64,
        (what, seconds): (&str, f64),
        target: Target,
    ) -> Self {
        let against = format!("{what} ({seconds:.3} s)");
        Self::new(name, job.seconds / seconds, &against, target).of_job(job, rows)
    }

    /// How many times as fast as `slow` a job is. Only wall-clock time can show that.
    pub(crate) fn speedup(
        name: &str,
        job: Timing,
        rows: u64,
        (what, slow): (&str, Timing),
        least: f64,
    ) -> Self {
        let against = format!("the speed of {what} ({:.3} s)", slow.wall_seconds);
        let ratio = slow.wall_seconds / job.wall_seconds;
        let job = Timing {
            seconds: job.wall_seconds,
            ..job
        };
        Self::new(name, ratio, &against, Target::AtLeast(least)).of_job(job, rows)
    }

    pub(crate) fn of_job(mut self, timing: Timing, rows: u64) -> Self {
        self.job = Some((timing, rows));
        self
    }

    pub(crate) fn is_missed(&self) -> bool {
        match self.target {
            Target::AtMost(most) => self.ratio > most,
            Target::AtLeast(least) => self.ratio < least,
            Target::None => false,
        }
    }
}

pub(crate) fn print_header() {
    print_cells([
        "Job",
        "Ratio",
        "To",
        "Target",
        "Seconds",
        "Rows a second",
        "Peak MiB",
    ]);
    print_cells(["---"; 7]);
}

fn print_cells(cells: [&str; 7]) {
    println!("{}", row(cells));
}

fn row([job, ratio, against, target, seconds, speed, peak]: [&str; 7]) -> String {
    format!(
        "| {job:<26} | {ratio:>6} | {against:<38} | {target:<14} | {seconds:>7} | {speed:>13} | {peak:>8} |"
    )
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.is_missed() { "missed" } else { "met" };
        let target = match self.target {
            Target::AtMost(most) => format!("≤ {most}, {verdict}"),
            Target::AtLeast(least) => format!("≥ {least}, {verdict}"),
            Target::None => String::new(),
        };
        let [seconds, speed, peak] = self.job.map_or_else(Default::default, |(timing, rows)| {
            [
                format!("{:.3}", timing.seconds),
                format!("{:.0}", rows as f64 / timing.seconds),
                (timing.peak_bytes >> 20).to_string(),
            ]
        });
        let ratio = format!("{:.2}", self.ratio);
        f.write_str(&row([
            &self.name,
            &ratio,
            &self.against,
            &target,
            &seconds,
            &speed,
            &peak,
        ]))
    }
}
