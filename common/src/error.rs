//! The error that every job reports: one message, and how to treat it.

use std::fmt;

/// A result whose error is Ovate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// How a caller should treat a failure.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call itself is wrong: an unknown option, a malformed value.
    Usage,
    /// The same call may succeed if it is tried again.
    Transient,
    /// Whoever was reading the output has gone.
    OutputClosed,
    /// Anything else.
    Failed,
}

/// A failure, worded for the user: where, what and what next. It holds no secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self { kind, message }
    }

    /// A wrong call.
    pub fn usage(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// A failure that trying again will not mend.
    pub fn failed(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Failed, message)
    }

    /// A failure that trying again may mend.
    pub fn transient(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Transient, message)
    }

    /// Puts the place of the failure in front of its message.
    #[must_use]
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }

    /// How to treat the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<ovate_segment::Error> for Error {
    fn from(source: ovate_segment::Error) -> Self {
        let kind = source.io_error().map_or(ErrorKind::Failed, io_kind);
        Self::new(kind, source)
    }
}

impl From<std::io::Error> for Error {
    fn from(source: std::io::Error) -> Self {
        Self::new(io_kind(&source), source)
    }
}

impl From<arrow::error::ArrowError> for Error {
    fn from(source: arrow::error::ArrowError) -> Self {
        match source {
            arrow::error::ArrowError::IoError(_, cause) => cause.into(),
            other => Self::failed(other),
        }
    }
}

/// One of our errors keeps its kind when it travels inside an `io::Error`.
fn io_kind(error: &std::io::Error) -> ErrorKind {
    match error
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<Error>())
    {
        Some(ours) => ours.kind,
        None if error.kind() == std::io::ErrorKind::BrokenPipe => ErrorKind::OutputClosed,
        None => ErrorKind::Failed,
    }
}

/// The known name that `given` most likely misspells, if any is close.
pub fn nearest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given = given.to_lowercase();
    known
        .into_iter()
        .map(|name| {
            (
                strsim::normalized_damerau_levenshtein(&given, &name.to_lowercase()),
                name,
            )
        })
        .filter(|(likeness, _)| *likeness >= 0.5)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}
