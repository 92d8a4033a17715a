//! The log of a coordinator or an executor.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use super::args::{Log, LogFormat};

/// Starts the log, unless a custom build has started its own.
pub(super) fn start(log: &Log, quiet: bool) {
    let ours = if quiet {
        log.log_level.min(Level::WARN)
    } else {
        log.log_level
    };
    // Below `info`, libraries print whole requests, credentials included.
    let libraries = if ours > Level::INFO {
        Level::INFO
    } else {
        Level::ERROR
    };
    let filter = Targets::new()
        .with_default(libraries)
        .with_target("ovate", ours);

    let lines = fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let lines = match log.log_format {
        LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => lines
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .boxed(),
    };
    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .try_init();
}
