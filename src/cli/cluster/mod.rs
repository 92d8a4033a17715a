//! The commands that start a cluster, and those that talk to one.

pub(super) mod args;
pub(super) mod jobs;
mod logging;
pub(super) mod processes;
pub(super) mod remote;

use ovate_common::Error;

/// The client's error, with the kind that sets the exit code.
fn from_client(error: ovate_client::Error) -> Error {
    match error.kind() {
        ovate_client::ErrorKind::Usage => Error::usage(error),
        _ => Error::failed(error),
    }
}
