//! Reads a segment.
#![allow(missing_docs, unused_variables)]

mod options;
mod report;

use crate::{ByteSource, Error, Result, SegmentFiles, time::Interval};
use arrow::{array::RecordBatch, datatypes::SchemaRef};
pub use options::ReadOptions;
pub use report::{ColumnReport, ProjectionReport, SectionReport, SegmentReport};
use std::{path::Path, sync::Arc};

#[derive(Debug, Clone)]
pub struct Segment {
    schema: SchemaRef,
    names: Vec<String>,
}
pub struct Batches;
impl Iterator for Batches {
    type Item = Result<RecordBatch>;
    fn next(&mut self) -> Option<Self::Item> {
        None
    }
}
fn pending<T>() -> Result<T> {
    Err(Error::unsupported("reading"))
}
impl Segment {
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        pending()
    }
    pub fn from_files(files: Arc<dyn SegmentFiles>) -> Result<Self> {
        pending()
    }
    pub fn from_zip(zip: Arc<dyn ByteSource>) -> Result<Self> {
        pending()
    }
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        self
    }
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
    pub fn num_rows(&self) -> usize {
        0
    }
    pub fn interval(&self) -> Interval {
        Interval::ETERNITY
    }
    pub fn dimensions(&self) -> &[String] {
        &self.names
    }
    pub fn metrics(&self) -> &[String] {
        &self.names
    }
    pub fn metadata(&self) -> Option<&serde_json::Value> {
        None
    }
    pub fn size(&self) -> u64 {
        0
    }
    pub fn format_version(&self) -> u32 {
        9
    }
    pub fn read(&self, options: &ReadOptions) -> Result<Batches> {
        pending()
    }
    pub fn inspect(&self) -> Result<SegmentReport> {
        pending()
    }
    pub fn verify(&self) -> Result<()> {
        pending()
    }
}
