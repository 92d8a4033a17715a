//! The error that every job reports: a message, a kind, and the error that caused it.

use std::error::Error as StdError;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

use arrow::error::ArrowError;
use ovate_segment::registry::UnknownPlugin;

/// A result whose error is Ovate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an [`Error`], for callers that handle some failures differently.
///
/// `Usage` gives exit code 2, and every other kind exit code 1. Between processes, only `Usage` and
/// `Transient` are told apart from `Failed`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call itself is wrong: an unknown option, a malformed value.
    Usage,
    /// The same call may succeed if it is retried.
    Transient,
    /// The reader of the output has closed it.
    OutputClosed,
    /// A failure that fits no other kind.
    Failed,
    /// A file, bucket or datasource does not exist.
    NotFound,
    /// The work was cancelled.
    Cancelled,
    /// Stored bytes break their format.
    Corrupt,
    /// The data uses a feature that Ovate does not handle.
    Unsupported,
    /// A schema or a value in the data cannot be used.
    Invalid,
}

/// A failure, worded for the user: where, what and what next.
///
/// The message is complete without the [source](StdError::source), and holds no secret. Neither
/// `Display` nor `Debug` shows the source, which is there for programs to downcast.
///
/// ```
/// use std::error::Error as _;
/// use std::io;
///
/// use ovate_common::{Error, ErrorKind};
///
/// let error = Error::from(io::Error::from(io::ErrorKind::NotFound)).at("a.csv");
/// assert_eq!(error.kind(), ErrorKind::NotFound);
/// assert!(error.source().is_some_and(|source| source.is::<io::Error>()));
/// ```
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    source: Option<Arc<dyn StdError + Send + Sync>>,
}

// The source is never mutated, so a panic cannot leave it half changed.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

impl Error {
    /// Creates an error of any kind.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self {
            kind,
            message: message.to_string(),
            source: None,
        }
    }

    /// Creates an error that has the message of `source`, and keeps `source`.
    pub fn from_source(kind: ErrorKind, source: impl StdError + Send + Sync + 'static) -> Self {
        Self::new(kind, &source).with_source(source)
    }

    /// Creates an [`ErrorKind::Failed`] that has the message of `source`, and keeps `source`.
    pub fn failed_from(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from_source(ErrorKind::Failed, source)
    }

    /// Creates an [`ErrorKind::Usage`] that has the message of `source`, and keeps `source`.
    pub fn usage_from(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from_source(ErrorKind::Usage, source)
    }

    /// Creates an [`ErrorKind::Usage`]: the call is wrong.
    pub fn usage(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// Creates an [`ErrorKind::Failed`]: a retry will not help.
    pub fn failed(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Failed, message)
    }

    /// Creates an [`ErrorKind::Transient`]: a retry may succeed.
    pub fn transient(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Transient, message)
    }

    /// Creates an [`ErrorKind::NotFound`].
    pub fn not_found(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    /// Creates an [`ErrorKind::Cancelled`].
    pub fn cancelled(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Cancelled, message)
    }

    /// Sets the error that caused this one. The message does not change.
    #[must_use]
    pub fn with_source(mut self, source: impl StdError + Send + Sync + 'static) -> Self {
        self.source = Some(Arc::new(source));
        self
    }

    /// Puts the place of the failure in front of the message. The kind and the source stay.
    #[must_use]
    pub fn at(mut self, place: impl fmt::Display) -> Self {
        self.message = format!("{place}: {}", self.message);
        self
    }

    /// Returns the category of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind)
            .field("message", &self.message)
            .finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(self.source.as_deref()?)
    }
}

impl From<ovate_segment::Error> for Error {
    fn from(source: ovate_segment::Error) -> Self {
        Self::from_source(segment_kind(&source), source)
    }
}

impl From<io::Error> for Error {
    fn from(source: io::Error) -> Self {
        Self::from_source(io_kind(&source), source)
    }
}

impl From<ArrowError> for Error {
    fn from(source: ArrowError) -> Self {
        let kind = match source {
            ArrowError::IoError(_, cause) => return cause.into(),
            ArrowError::ExternalError(ref cause) => wrapped_kind(cause.as_ref()),
            _ => None,
        };
        Self::from_source(kind.unwrap_or(ErrorKind::Failed), source)
    }
}

/// A closed pipe, or a failure of our own, keeps its kind.
#[cfg(feature = "parquet")]
impl From<parquet::errors::ParquetError> for Error {
    fn from(source: parquet::errors::ParquetError) -> Self {
        match source {
            parquet::errors::ParquetError::External(cause) => match cause.downcast::<io::Error>() {
                Ok(cause) => Self::from(*cause),
                Err(cause) => Self::failed(cause),
            },
            other => Self::failed_from(other),
        }
    }
}

impl From<UnknownPlugin> for Error {
    fn from(source: UnknownPlugin) -> Self {
        Self::usage(source)
    }
}

fn segment_kind(error: &ovate_segment::Error) -> ErrorKind {
    match error.kind() {
        ovate_segment::ErrorKind::Corrupt => ErrorKind::Corrupt,
        ovate_segment::ErrorKind::Unsupported => ErrorKind::Unsupported,
        ovate_segment::ErrorKind::Invalid => ErrorKind::Invalid,
        _ => error.io_error().map_or(ErrorKind::Failed, io_kind),
    }
}

fn io_kind(error: &io::Error) -> ErrorKind {
    let wrapped = error.get_ref().and_then(wrapped_kind);
    wrapped.unwrap_or(match error.kind() {
        io::ErrorKind::BrokenPipe => ErrorKind::OutputClosed,
        io::ErrorKind::NotFound => ErrorKind::NotFound,
        _ => ErrorKind::Failed,
    })
}

/// Returns the kind of `error` if it is one of Ovate's, which another library has wrapped.
fn wrapped_kind(error: &(dyn StdError + Send + Sync + 'static)) -> Option<ErrorKind> {
    let own = error.downcast_ref::<Error>().map(Error::kind);
    own.or_else(|| error.downcast_ref().map(segment_kind))
}

/// Returns the known name that `given` most likely misspells, if any is close.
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

#[cfg(test)]
mod tests {
    use ovate_segment::Error as SegmentError;

    use super::*;

    #[test]
    fn a_segment_error_keeps_its_kind_and_is_the_source() {
        let missing = io::Error::from(io::ErrorKind::NotFound);
        for (source, kind) in [
            (SegmentError::corrupt("x"), ErrorKind::Corrupt),
            (SegmentError::unsupported("x"), ErrorKind::Unsupported),
            (SegmentError::invalid("x"), ErrorKind::Invalid),
            (missing.into(), ErrorKind::NotFound),
        ] {
            let (message, inner_kind) = (format!("here: {source}"), source.kind());
            let error = Error::from(source).at("here");
            assert_eq!((error.kind(), error.to_string()), (kind, message));
            let source = error.source().unwrap().downcast_ref::<SegmentError>();
            assert_eq!(source.unwrap().kind(), inner_kind);
        }
    }

    #[test]
    fn the_kind_survives_the_wrappers_of_other_libraries() {
        let io = || io::Error::other(Error::cancelled("stop"));
        for error in [
            Error::from(io()),
            Error::from(SegmentError::from(io())),
            Error::from(ArrowError::from(io())),
            Error::from(ArrowError::ExternalError(Box::new(Error::cancelled(
                "stop",
            )))),
        ] {
            assert_eq!(error.kind(), ErrorKind::Cancelled, "{error}");
        }
        let corrupt = io::Error::other(SegmentError::corrupt("x"));
        assert_eq!(Error::from(corrupt).kind(), ErrorKind::Corrupt);
    }

    #[test]
    fn the_source_is_never_printed() {
        let error = Error::failed("refused").with_source(io::Error::other("?sig=hunter2"));
        assert!(!format!("{error} {error:?} {error:#?}").contains("hunter2"));
    }
}
