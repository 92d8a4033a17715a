//! Shows a job's events: rows to their destination, and all else on standard error.

use std::io::Write;
use std::time::Instant;

use futures::{Stream, TryStreamExt};
use indicatif::{ProgressBar, ProgressStyle};
use ovate_client::{Event, Progress};
use ovate_common::storage::Storage;
use ovate_common::{Error, Result};

use super::destination::Destination;

/// Prints a line on standard error, which may be closed. Text from a user's files may be in
/// it, so control characters are spelt out.
pub(crate) fn say(line: &str) {
    let mut shown = String::with_capacity(line.len() + 1);
    for character in line.chars() {
        if character.is_control() && character != '\n' {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown.push('\n');
    let _ = std::io::stderr().write_all(shown.as_bytes());
}

pub(crate) fn warn(message: &str) {
    say(&format!("warning: {message}"));
}

/// Takes one step's events, up to its summary. This blocks while it writes rows.
pub(crate) async fn show_step(
    events: &mut (impl Stream<Item = Result<Event>> + Unpin),
    destination: &Destination,
    storage: &Storage,
    quiet: bool,
) -> Result<()> {
    let started = Instant::now();
    let mut bar = Bar::new(!quiet);
    let mut sink = None;
    while let Some(event) = events.try_next().await? {
        match event {
            Event::Warning(message) => {
                bar.clear();
                warn(&message);
            }
            Event::Progress(progress) => bar.show(progress),
            Event::Schema(schema) => sink = Some(destination.open(schema, storage)?),
            Event::Rows(rows) => {
                if destination.is_standard_output() {
                    bar.make_way_for_rows();
                }
                if let Some(sink) = &mut sink {
                    sink.write(&rows)?;
                }
            }
            Event::Summary(summary) => {
                bar.clear();
                if let Some(sink) = sink {
                    sink.finish().await?;
                }
                if !quiet {
                    let seconds = started.elapsed().as_secs_f64();
                    say(&format!("{} ({seconds:.2} s)", summary.message));
                }
                return Ok(());
            }
            _ => {}
        }
    }
    Err(Error::failed("the job ended before its result was whole"))
}

/// A progress bar that appears with the first progress, and only on a terminal.
pub(super) struct Bar {
    wanted: bool,
    drawn: Option<ProgressBar>,
}

impl Bar {
    pub(super) fn new(wanted: bool) -> Self {
        let drawn = None;
        Self { wanted, drawn }
    }

    pub(super) fn show(&mut self, progress: Progress) {
        if !self.wanted {
            return;
        }
        let bar = self.drawn.get_or_insert_with(|| {
            let style =
                ProgressStyle::with_template("{spinner} {wide_bar} {percent:>3}% {elapsed}");
            ProgressBar::no_length().with_style(style.unwrap_or(ProgressStyle::default_bar()))
        });
        bar.set_length(progress.total.max(1));
        bar.set_position(progress.done);
        bar.tick();
    }

    /// A bar would scribble over rows that go to the same terminal.
    fn make_way_for_rows(&mut self) {
        if std::io::IsTerminal::is_terminal(&std::io::stdout()) {
            self.wanted = false;
            self.clear();
        }
    }

    pub(super) fn clear(&mut self) {
        if let Some(bar) = self.drawn.take() {
            bar.finish_and_clear();
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.clear();
    }
}
