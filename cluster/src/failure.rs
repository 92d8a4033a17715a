//! Carries a task's error to the coordinator.
//!
//! Ballista reports a failure as text: the `Debug` form of the error, inside
//! messages of its own, escaped once more if the task was retried. Ours travels
//! in it as `<ovate-error KIND MESSAGE>`, URL-encoded so that nothing is escaped.

use std::io;

use ballista_core::error::BallistaError;
use datafusion::error::DataFusionError;
use ovate_common::{Error, ErrorKind};
use ovate_executor::{from_datafusion, to_datafusion};
use url::form_urlencoded;

const OPENING: &str = "<ovate-error ";

const KINDS: [(ErrorKind, &str); 2] = [
    (ErrorKind::Usage, "usage"),
    (ErrorKind::Transient, "transient"),
];

pub(crate) fn is_lost_shuffle_file(error: &DataFusionError) -> bool {
    let DataFusionError::External(cause) = error.find_root() else {
        return false;
    };
    matches!(cause.downcast_ref(), Some(BallistaError::FetchFailed(..)))
}

/// Makes a shuffle reader's error retryable. Ballista does not recognise a connection that breaks
/// before the schema as a lost file, and would fail the job.
pub(crate) fn as_transient(error: DataFusionError) -> DataFusionError {
    if is_lost_shuffle_file(&error) {
        return error;
    }
    let cause = from_datafusion(error);
    to_datafusion(Error::transient(cause).at("cannot read a shuffle file"))
}

/// Encodes an error so that [`task_failure`] can decode it. Ballista retries only an `IoError`.
pub(crate) fn encode_failure(error: &Error) -> DataFusionError {
    let kind = KINDS.iter().find(|(kind, _)| *kind == error.kind());
    let kind = kind.map_or("failed", |(_, name)| name);
    let message: String = form_urlencoded::byte_serialize(error.to_string().as_bytes()).collect();
    let text = format!("{OPENING}{kind} {message}>");
    match error.kind() {
        ErrorKind::Transient => DataFusionError::IoError(io::Error::other(text)),
        _ => DataFusionError::Execution(text),
    }
}

/// The task's own error inside Ballista's `report` of a failed job, if there is one.
pub(crate) fn task_failure(report: &str) -> Option<Error> {
    let (_, rest) = report.split_once(OPENING)?;
    let (name, message) = rest.split_once('>')?.0.split_once(' ')?;
    let kind = KINDS.iter().find(|(_, known)| *known == name);
    let (message, _) = form_urlencoded::parse(message.as_bytes()).next()?;
    Some(Error::new(
        kind.map_or(ErrorKind::Failed, |(kind, _)| *kind),
        message,
    ))
}

#[cfg(test)]
mod tests {
    use ballista_core::serde::protobuf::FailedTask;

    use super::*;

    #[test]
    fn kind_and_message_survive_and_only_transient_errors_are_retried() {
        let message = "file \"a\\b\", line 3:\n<größe> & x=1+1 is 100% wrong";
        for kind in [ErrorKind::Usage, ErrorKind::Transient, ErrorKind::Failed] {
            let sent = encode_failure(&Error::new(kind, message));
            let task = FailedTask::from(BallistaError::from(sent));
            assert_eq!(task.retryable, kind == ErrorKind::Transient);

            let report = format!("most recent failure reason: {:?}", task.error);
            let received = task_failure(&report).unwrap();
            assert_eq!(received.kind(), kind);
            assert_eq!(received.to_string(), message);
        }
    }
}
