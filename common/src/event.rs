//! What a running step reports to whoever started it.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

/// One report from a step. A step that succeeds ends with one [`Event::Summary`].
#[derive(Debug, Clone)]
pub enum Event {
    /// Something that the user should know, and that does not stop the job.
    Warning(String),
    /// How far the step has come, in units that only mean something against each other.
    Progress {
        /// The work done.
        done: u64,
        /// All the work.
        total: u64,
    },
    /// The columns of the step's result. It comes before any rows, even if none follow.
    Schema(SchemaRef),
    /// Rows of the step's result. The result is whole only once the summary has come.
    Rows(RecordBatch),
    /// The step has succeeded.
    Summary(Summary),
}

/// What a step did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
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
