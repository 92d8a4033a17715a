//! Shows a job's events: rows to their destination, and all else on standard error.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use futures::{Stream, TryStreamExt};
use indicatif::{ProgressBar, ProgressStyle};
use ovate_common::{Error, ErrorKind, Event, Result, Summary};
use ovate_storage::Storage;
use serde_json::{Value, json};

use super::destination::Destination;

static SPEAKS_JSON: AtomicBool = AtomicBool::new(false);

/// From now on, each message is a line of JSON.
pub(crate) fn speak_json() {
    SPEAKS_JSON.store(true, Ordering::Relaxed);
}

fn tell(for_people: &str, for_programs: Value) {
    match SPEAKS_JSON.load(Ordering::Relaxed) {
        true => drop(std::io::stderr().write_all(format!("{for_programs}\n").as_bytes())),
        false => print(for_people),
    }
}

/// Prints a line on standard error, which may be closed. Text from a user's files may be in
/// it, so control characters are spelt out.
fn print(line: &str) {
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

pub(crate) fn say(message: &str) {
    tell(message, json!({"type": "note", "message": message}));
}

pub(crate) fn warn(message: &str) {
    let warning = json!({"type": "warning", "message": message});
    tell(&format!("warning: {message}"), warning);
}

pub(crate) fn fail(error: &Error) {
    let kind = match error.kind() {
        ErrorKind::Usage => "usage",
        ErrorKind::Transient => "transient",
        _ => "failed",
    };
    let failure = json!({"type": "error", "message": error.to_string(), "kind": kind});
    tell(&format!("error: {error}"), failure);
}

fn summarise(summary: &Summary, seconds: f64) {
    let (message, rows, segments) = (&summary.message, summary.rows, &summary.segments);
    tell(
        &format!("{message} ({seconds:.2} s)"),
        json!({"type": "summary", "message": message, "rows": rows, "segments": segments}),
    );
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
            Event::Progress { done, total } => bar.show(done, total),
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
                    summarise(&summary, started.elapsed().as_secs_f64());
                }
                return Ok(());
            }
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

    pub(super) fn show(&mut self, done: u64, total: u64) {
        if !self.wanted {
            return;
        }
        let bar = self.drawn.get_or_insert_with(|| {
            let style =
                ProgressStyle::with_template("{spinner} {wide_bar} {percent:>3}% {elapsed}");
            ProgressBar::no_length().with_style(style.unwrap_or(ProgressStyle::default_bar()))
        });
        bar.set_length(total.max(1));
        bar.set_position(done);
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
