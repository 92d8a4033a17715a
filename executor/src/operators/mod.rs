//! The work that executors do for a job, beside DataFusion's own. Connectors register more.

mod describe;
mod file_scan;
mod operation;
mod segment_scan;
mod verify;
mod write;

pub use describe::{Describe, Description};
pub use file_scan::FileScan;
pub use operation::{Operation, Operator, Operators};
pub use segment_scan::{Form, SegmentScan, SegmentWork};
pub use verify::{Verdict, Verify};
pub use write::{
    BadRow, BuiltSegment, ChunkSample, Gathering, Placement, Report, Sink, Source, VisibleSet,
    Write, WritePlan, WriteTag,
};

impl Operators {
    /// Returns the operators that belong to no connector.
    pub(crate) fn builtin() -> Self {
        let mut operators = Self::empty();
        operators.register::<Describe>();
        operators.register::<FileScan>();
        operators.register::<SegmentScan>();
        operators.register::<Verify>();
        operators.register::<Write>();
        operators
    }
}
