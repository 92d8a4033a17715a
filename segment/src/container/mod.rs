//! What lies around the columns: a segment's files, and its list of what is in them.

mod directory;
pub(crate) mod format10;
pub(crate) mod format9;
mod local;
pub(crate) mod smoosh;
mod source;
mod zip;

use std::sync::Arc;

use serde_json::Value;

use crate::column::StoredColumn;
use crate::time::Interval;
use crate::{BitmapType, Error, FormatVersion, Result, TIME_COLUMN};
pub(crate) use directory::Directory;
pub(crate) use local::open_path;
pub use source::{ByteSource, SegmentFiles};
pub(crate) use zip::ZipFiles;
pub use zip::zip_folder;

/// Names the class that Druid loads a segment with.
pub(crate) const FACTORY_FILE: &str = "factory.json";

/// What either format says about a segment before any column is fetched.
pub(crate) struct Contents {
    pub(crate) version: FormatVersion,
    pub(crate) directory: Arc<Directory>,
    pub(crate) size: u64,
    pub(crate) interval: Interval,
    pub(crate) rows: usize,
    pub(crate) bitmap: BitmapType,
    pub(crate) dimensions: Vec<String>,
    pub(crate) metrics: Vec<String>,
    /// `__time`, the dimensions and the metrics.
    pub(crate) columns: Vec<StoredColumn>,
    /// In the shape of Druid's `Metadata`.
    pub(crate) metadata: Option<Value>,
}

impl Contents {
    pub(crate) fn read(files: &dyn SegmentFiles) -> Result<Self> {
        let mut contents = if let Some(version) = files.open(format9::VERSION_FILE)? {
            format9::read(files, &*version)?
        } else if let Some(file) = files.open(format10::FILE)? {
            format10::read(file)?
        } else {
            return Err(Error::invalid(format!(
                "this is not a segment: it has neither `{}` nor `{}`",
                format9::VERSION_FILE,
                format10::FILE
            )));
        };
        for column in &mut contents.columns {
            column.look_for_values(&contents.directory)?;
        }
        for column in contents.columns.iter_mut().skip(1) {
            column.recognise_layout(&contents.directory, contents.rows)?;
        }
        contents.size += files.open(FACTORY_FILE)?.map_or(0, |file| file.len());
        Ok(contents)
    }

    /// The columns that the rows ascend by. Segments that state none are sorted by time.
    pub(crate) fn ordering(&self) -> Vec<String> {
        let stated = self
            .metadata
            .as_ref()
            .and_then(|metadata| metadata["ordering"].as_array());
        let Some(stated) = stated else {
            return vec![TIME_COLUMN.to_owned()];
        };
        let ascending = stated.iter().take_while(|key| key["order"] == "ascending");
        ascending
            .map_while(|key| Some(key["columnName"].as_str()?.to_owned()))
            .collect()
    }
}

/// A column once it is in the segment's files.
pub(crate) struct WrittenColumn {
    pub(crate) name: String,
    pub(crate) descriptor: crate::column::Descriptor,
}

/// The `ordering` of Druid's metadata.
fn ordering_json(columns: &[String]) -> Value {
    let keys = columns
        .iter()
        .map(|name| serde_json::json!({"columnName": name, "order": "ascending"}));
    keys.collect()
}
