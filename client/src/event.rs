//! What a running job tells its caller.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

/// One piece of news from a job. Each step that succeeds ends with one [`Event::Summary`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// Something that the user should know, and that does not stop the job.
    Warning(String),
    /// How far the current step has come.
    Progress(Progress),
    /// The columns of the step's result. It comes before any rows, even if none follow.
    Schema(SchemaRef),
    /// Rows of the step's result. The result is whole only once the summary has come.
    Rows(RecordBatch),
    /// The step has succeeded.
    Summary(Summary),
}

/// A fraction of a step's work, in units that only mean something against each other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The work done.
    pub done: u64,
    /// All the work.
    pub total: u64,
}

impl Progress {
    /// `done` out of `total`.
    pub fn new(done: u64, total: u64) -> Self {
        Self { done, total }
    }
}

/// What a step did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// One line for the user.
    pub message: String,
    /// The rows returned, exported or stored.
    pub rows: u64,
    /// The ids of the segments that the step published.
    pub segments: Vec<String>,
}

impl Summary {
    /// The summary of a step that published nothing.
    pub fn new(message: impl Into<String>, rows: u64) -> Self {
        Self {
            message: message.into(),
            rows,
            segments: Vec::new(),
        }
    }
}
