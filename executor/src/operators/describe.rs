//! Finds the columns of segments that only executors can open.

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use ovate_common::{Error, ErrorKind, Result};
use ovate_segment::stored::StoredSchema;
use ovate_storage::Storage;
use serde::{Deserialize, Serialize};

use super::{Operator, SegmentWork};
use crate::task::{Input, Task};

/// Reports a [`Description`] of each [`SegmentWork`] that its input lists.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Describe {
    /// Whether to find the segments' encodings too, which fetches some of their columns.
    pub encodings: bool,
}

/// What opening one segment came to.
#[derive(Serialize, Deserialize)]
pub enum Description {
    /// The segment's name, its columns, and what it tells of how it was written.
    Opened(
        String,
        #[serde(with = "crate::codec::schema")] SchemaRef,
        Box<StoredSchema>,
    ),
    /// Why it cannot be opened.
    Failed(String),
    /// Why it cannot be opened, if the job is at fault.
    Refused(String),
}

impl Describe {
    /// Opens one segment, and returns its columns and what it tells of how it was written.
    pub async fn open(
        &self,
        work: &SegmentWork,
        storage: &Storage,
    ) -> Result<(SchemaRef, StoredSchema)> {
        let segment = work.open(storage).await?;
        let schema = segment.schema();
        if !self.encodings {
            return Ok((schema, StoredSchema::of_segment(&segment)));
        }
        let stored = tokio::task::spawn_blocking(move || StoredSchema::with_encodings(&segment));
        Ok((schema, stored.await.map_err(Error::failed_from)??))
    }
}

#[async_trait]
impl Operator for Describe {
    fn name() -> &'static str {
        "DescribeExec"
    }

    async fn run(&self, input: Input, task: &Task) -> Result<()> {
        for work in input.work::<SegmentWork>().await? {
            let description = match self.open(&work, &task.storage).await {
                Ok((schema, stored)) => Description::Opened(work.name, schema, stored.into()),
                Err(error) if error.kind() == ErrorKind::Transient => return Err(error),
                Err(error) if error.kind() == ErrorKind::Usage => {
                    Description::Refused(error.to_string())
                }
                Err(error) => Description::Failed(error.to_string()),
            };
            task.report(description).await?;
        }
        Ok(())
    }
}
