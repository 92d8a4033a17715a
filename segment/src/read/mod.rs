//! Opens a segment, and reads its rows.

mod batches;
mod convert;
mod filter;
mod inspect;
mod options;
mod report;
mod selection;
pub mod stored;
mod verify;

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use serde_json::Value;

use crate::column::{ColumnReader, StoredColumn};
use crate::container::{self, Contents, ZipFiles};
use crate::schema_merger::ALL_NULL_KEY;
use crate::time::Interval;
use crate::{ByteSource, Error, Result, SegmentFiles, limits, time_field};
pub use batches::Batches;
pub use options::ReadOptions;
pub use report::{ColumnReport, ProjectionReport, SectionReport, SegmentReport};

/// The key in a schema's metadata of a JSON list of the columns that were left out.
const UNREADABLE_KEY: &str = "druid.unreadableColumns";

/// The columns that a [`Segment::schema`] leaves out, because they are complex columns in a layout
/// that only an extension of Druid can decode. A read that asks for one fails.
///
/// ```
/// use ovate_segment::{Segment, unreadable_columns};
///
/// let segment = Segment::open("../tests/corpus/segments/plain-lz4/index.zip")?;
/// assert!(unreadable_columns(&segment.schema()).is_empty());
/// # Ok::<(), ovate_segment::Error>(())
/// ```
pub fn unreadable_columns(schema: &Schema) -> Vec<String> {
    let names = schema.metadata().get(UNREADABLE_KEY);
    let names = names.and_then(|names| serde_json::from_str(names).ok());
    names.unwrap_or_default()
}

/// One segment. Opening it reads its list of columns; their values are fetched by each read.
///
/// ```
/// use ovate_segment::{ReadOptions, Segment};
///
/// let segment = Segment::open("../tests/corpus/segments/plain-lz4/index.zip")?;
/// let mut rows = 0;
/// for batch in segment.read(&ReadOptions::new(segment.schema()))? {
///     rows += batch?.num_rows();
/// }
/// assert_eq!(rows, 9000);
/// # Ok::<(), ovate_segment::Error>(())
/// ```
#[derive(Clone)]
pub struct Segment {
    name: Option<Arc<str>>,
    contents: Arc<Contents>,
    schema: SchemaRef,
    positions: Arc<HashMap<String, usize>>,
}

impl Segment {
    /// Opens a local `index.zip`, folder or `druid.segment`. The files must not change meanwhile.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with_temp(path.as_ref(), &std::env::temp_dir())
    }

    /// Like [`open`](Self::open), with the folder in which a zip's large files are inflated.
    pub fn open_with_temp(path: &Path, temp_folder: &Path) -> Result<Self> {
        let name = path.display().to_string();
        match container::open_path(path, temp_folder).and_then(Self::from_files) {
            Ok(segment) => Ok(segment.named(name)),
            Err(error) => Err(in_segment(error, &name)),
        }
    }

    /// Opens an unzipped segment. A read fetches only the ranges of the columns that it needs.
    pub fn from_files(files: Arc<dyn SegmentFiles>) -> Result<Self> {
        let contents = Contents::read(&*files)?;
        limits::check("the number of rows", contents.rows, limits::ROWS)?;
        let others = contents.columns[1..].iter();
        let (unreadable, others): (Vec<_>, Vec<_>) = others.partition(|it| it.has_unknown_layout());
        let others = others.into_iter().map(|column| {
            let mut field = column
                .column_type
                .field(&column.name, column.is_multi_value());
            if column.is_null() {
                field
                    .metadata_mut()
                    .insert(ALL_NULL_KEY.to_owned(), true.to_string());
            }
            field
        });
        let mut schema = Schema::new([time_field()].into_iter().chain(others).collect::<Vec<_>>());
        if !unreadable.is_empty() {
            let names = Value::from_iter(unreadable.iter().map(|column| column.name.as_str()));
            schema = schema.with_metadata(HashMap::from([(
                UNREADABLE_KEY.to_owned(),
                names.to_string(),
            )]));
        }
        let positions = contents
            .columns
            .iter()
            .map(|column| column.name.clone())
            .zip(0..)
            .collect();
        Ok(Self {
            name: None,
            contents: Arc::new(contents),
            schema: Arc::new(schema),
            positions: Arc::new(positions),
        })
    }

    /// Opens a zipped segment, which has to be fetched and inflated whole.
    pub fn from_zip(zip: Arc<dyn ByteSource>) -> Result<Self> {
        Self::from_zip_with_temp(zip, &std::env::temp_dir())
    }

    /// Like [`from_zip`](Self::from_zip), with the folder in which its large files are inflated.
    pub fn from_zip_with_temp(zip: Arc<dyn ByteSource>, temp_folder: &Path) -> Result<Self> {
        Self::from_files(Arc::new(ZipFiles::new(zip, temp_folder)?))
    }

    /// Sets what errors call this segment.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into().into()),
            ..self
        }
    }

    /// `__time`, the dimensions and the metrics, except the [`unreadable_columns`].
    pub fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    /// The number of rows.
    pub fn num_rows(&self) -> usize {
        self.contents.rows
    }

    /// The interval that the segment states for its rows. Its catalog entry may have a wider one.
    pub fn interval(&self) -> Interval {
        self.contents.interval
    }

    /// The names of the dimensions, in stored order.
    pub fn dimensions(&self) -> &[String] {
        &self.contents.dimensions
    }

    /// The names of the metrics.
    pub fn metrics(&self) -> &[String] {
        &self.contents.metrics
    }

    /// Druid's record of how the rows were made: `aggregators`, `rollup`, `ordering` and more.
    pub fn metadata(&self) -> Option<&Value> {
        self.contents.metadata.as_ref()
    }

    /// The size in bytes, unzipped.
    pub fn size(&self) -> u64 {
        self.contents.size
    }

    /// 9 or 10.
    pub fn format_version(&self) -> u32 {
        self.contents.version.into()
    }

    /// Reads rows in their stored order.
    pub fn read(&self, options: &ReadOptions) -> Result<Batches> {
        Batches::new(self, options).map_err(|error| self.place(error))
    }

    /// Describes the columns and their encodings. It fetches every column, but decodes no rows.
    pub fn inspect(&self) -> Result<SegmentReport> {
        inspect::inspect(self).map_err(|error| self.place(error))
    }

    /// Decodes everything, and checks dictionaries, indexes, the order of rows and their times.
    /// It passes over the [`unreadable_columns`].
    pub fn verify(&self) -> Result<()> {
        verify::verify(self).map_err(|error| self.place(error))
    }

    fn column(&self, name: &str) -> Option<&StoredColumn> {
        Some(&self.contents.columns[*self.positions.get(name)?])
    }

    fn time_column(&self) -> &StoredColumn {
        &self.contents.columns[0]
    }

    fn open_column(&self, column: &StoredColumn) -> Result<Box<dyn ColumnReader>> {
        column.open(self.contents.directory.clone(), self.contents.rows)
    }

    fn place(&self, error: Error) -> Error {
        match &self.name {
            Some(name) => in_segment(error, name),
            None => error,
        }
    }
}

fn in_segment(error: Error, name: &str) -> Error {
    error.at(format_args!("segment `{name}`"))
}

impl fmt::Debug for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Segment")
            .field("name", &self.name)
            .field("interval", &self.interval())
            .field("rows", &self.num_rows())
            .finish_non_exhaustive()
    }
}
