//! Reads Parquet, CSV, JSON and Arrow files, and Delta tables, for a query.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use ovate_common::{Error, Result};
use ovate_formats::input::{InputSplit, ReadRequest};
use serde::{Deserialize, Serialize};

use super::Operator;
use crate::task::{Input, Task};

/// Reads the [`InputSplit`]s that its input lists. A bad row fails the query.
#[derive(Serialize, Deserialize)]
pub struct FileScan {
    /// The columns to read.
    #[serde(with = "crate::codec::schema")]
    pub schema: SchemaRef,
    /// The most rows in a batch.
    pub batch_size: usize,
    /// The size of all the splits.
    pub bytes: u64,
}

#[async_trait]
impl Operator for FileScan {
    fn name() -> &'static str {
        "FileScanExec"
    }

    fn describe(&self) -> Vec<(&'static str, String)> {
        let columns: Vec<_> = self.schema.fields().iter().map(|it| &**it.name()).collect();
        vec![("columns", format!("[{}]", columns.join(", ")))]
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn bytes_to_read(&self) -> u64 {
        self.bytes
    }

    async fn run(&self, input: Input, task: &Task) -> Result<()> {
        let request = ReadRequest {
            schema: self.schema(),
            batch_size: self.batch_size,
        };
        for split in input.work::<InputSplit>().await? {
            let mut batches = task.open_split(&split, &request).await?;
            while let Some(batch) = task.pull(&mut batches).await? {
                if let Some(bad) = batch.bad.first() {
                    return Err(Error::failed(&bad.reason).at(&bad.place));
                }
                task.emit(batch.rows).await?;
            }
            task.advance(split.bytes());
        }
        Ok(())
    }
}
