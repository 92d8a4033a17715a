//! Format 9: Druid's `IndexMergerV9` and `IndexIO.V9IndexLoader`.
//!
//! Beside `version.bin` (a big-endian 9) and `factory.json` lie [smoosh](super::smoosh) files. In
//! them each column is its descriptor (4 + length) and its values. `metadata.drd` is JSON, and
//! `index.drd` is:
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | columns | a list | The metrics, then the dimensions that have values |
//! | dimensions | a list | Those dimensions again |
//! | interval | 8 + 8 | |
//! | bitmaps | 4 + length | JSON. The oldest segments end before this. |
//! | all columns | a list | The name of each null-only column, and a null where one of the first list goes. Segments before Druid 0.23 end before this. |
//! | all dimensions | a list | Likewise |

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::directory::fetch;
use super::smoosh::{self, SmooshWriter};
use super::{
    ByteSource, Contents, Directory, FACTORY_FILE, SegmentFiles, WrittenColumn, ordering_json,
};
use crate::codec::{Cursor, GenericIndexed, InnerFiles, Sink, generic_indexed};
use crate::column::{self, Descriptor, StoredColumn, in_column};
use crate::java::compare_utf16;
use crate::time::Interval;
use crate::write::SegmentWriter;
use crate::{BitmapType, Error, FormatVersion, Result, TIME_COLUMN, limits};

pub(super) const VERSION_FILE: &str = "version.bin";
const VERSION: u32 = 9;
const INDEX_FILE: &str = "index.drd";
const METADATA_FILE: &str = "metadata.drd";

/// Enough for nearly every descriptor, and for the row count that follows that of `__time`.
const HEAD_BYTES: u64 = 1024;

pub(super) fn read(files: &dyn SegmentFiles, version: &dyn ByteSource) -> Result<Contents> {
    check_version(version)?;
    let (directory, size) = smoosh::read(files)?;
    let directory = Arc::new(directory);
    let index = Cursor::open(directory.clone(), INDEX_FILE)
        .and_then(|cursor| Index::read(cursor).map_err(|error| error.at(INDEX_FILE)))?;

    // Druid passes over a column with no name.
    let mut seen = HashSet::from(["", TIME_COLUMN]);
    let [dimensions, metrics] = [&index.dimensions, &index.columns].map(|names| {
        names
            .iter()
            .filter(|name| seen.insert(name))
            .cloned()
            .collect::<Vec<_>>()
    });
    let names = dimensions.iter().chain(&metrics).map(String::as_str);
    let names: Vec<&str> = [TIME_COLUMN].into_iter().chain(names).collect();

    let mut rows = 0;
    let mut columns = Vec::with_capacity(names.len());
    for (&name, head) in names.iter().zip(directory.heads(&names, HEAD_BYTES)?) {
        let (descriptor, mut values) = read_descriptor(&directory, name, Cursor::new(head))
            .map_err(|error| in_column(error, name))?;
        let start = values.position();
        if name == TIME_COLUMN {
            rows = column::count_rows(&descriptor, &mut values)
                .map_err(|error| in_column(error, name))?;
        }
        columns.push(StoredColumn::new(
            name.to_owned(),
            descriptor,
            name.to_owned(),
            start,
        )?);
    }

    // Druid loads a segment whose metadata it cannot parse, but we would not know its order.
    let metadata = directory
        .fetch(METADATA_FILE)?
        .filter(|bytes| !bytes.is_empty());
    let metadata = metadata
        .map(|bytes| serde_json::from_slice(&bytes))
        .transpose();
    Ok(Contents {
        version: FormatVersion::V9,
        size: size + version.len(),
        interval: index.interval,
        rows,
        bitmap: index.bitmap,
        dimensions,
        metrics,
        columns,
        metadata: metadata.map_err(|error| Error::corrupt(error.to_string()).at(METADATA_FILE))?,
        directory,
    })
}

fn check_version(file: &dyn ByteSource) -> Result<()> {
    let bytes = fetch(file, 0..file.len().min(4))?;
    match Cursor::new(bytes)
        .array("the version")
        .map(u32::from_be_bytes)
    {
        Ok(VERSION) => Ok(()),
        Ok(version @ ..VERSION) => Err(Error::unsupported(format!(
            "format {version} is older than the formats 9 and 10 that can be read; reindex it with a Druid that still loads it"
        ))),
        Ok(version) => Err(Error::unsupported(format!(
            "format {version} is unknown; the segment is damaged, or from a newer Druid"
        ))),
        Err(error) => Err(error.at(VERSION_FILE)),
    }
}

/// Returns the descriptor, and a cursor at the start of the column's values.
fn read_descriptor(
    directory: &Arc<Directory>,
    name: &str,
    head: Cursor,
) -> Result<(Descriptor, Cursor)> {
    const WHAT: &str = "the descriptor";
    let fits_head = head.clone().size(WHAT)? as u64 + 16 <= HEAD_BYTES;
    let mut cursor = if fits_head {
        head
    } else {
        Cursor::open(directory.clone(), name)?
    };
    Ok((cursor.json(WHAT)?, cursor))
}

struct Index {
    columns: Vec<String>,
    dimensions: Vec<String>,
    interval: Interval,
    bitmap: BitmapType,
}

impl Index {
    fn read(mut cursor: Cursor) -> Result<Self> {
        let (columns, dimensions) = (read_names(&mut cursor)?, read_names(&mut cursor)?);
        let (start, end) = (cursor.i64("the interval")?, cursor.i64("the interval")?);
        let mut index = Self {
            columns: columns.into_iter().flatten().collect(),
            dimensions: dimensions.into_iter().flatten().collect(),
            interval: Interval::new(start, end).map_err(|error| cursor.corrupt(error))?,
            bitmap: BitmapType::Concise,
        };
        if !cursor.is_empty() {
            index.bitmap = cursor.json("the kind of bitmap")?;
        }
        if !cursor.is_empty() {
            for names in [&mut index.columns, &mut index.dimensions] {
                let mut with_values = std::mem::take(names).into_iter();
                let all = read_names(&mut cursor)?.into_iter();
                let all = all
                    .map(|name| name.or_else(|| with_values.next()))
                    .collect::<Option<_>>();
                *names = all.ok_or_else(|| cursor.corrupt("the lists of columns disagree"))?;
            }
        }
        Ok(index)
    }
}

fn read_names(cursor: &mut Cursor) -> Result<Vec<Option<String>>> {
    let names = GenericIndexed::read(cursor, "the list of columns")?;
    limits::check("the number of columns", names.len(), limits::COLUMNS)?;
    Ok(names
        .iter()
        .map(|name| Some(String::from_utf8_lossy(name?).into_owned()))
        .collect())
}

fn write_names(sink: &mut Sink, names: &[Option<&str>]) -> Result<()> {
    let sorted = names.windows(2).all(|pair| match pair {
        [Some(a), Some(b)] => compare_utf16(a.as_bytes(), b.as_bytes()).is_lt(),
        _ => pair[0].is_none(),
    });
    generic_indexed::write(
        sink,
        INDEX_FILE,
        sorted,
        names.iter().map(|name| name.map(str::as_bytes)),
    )
}

/// Completes a folder whose smoosh files hold `columns`: `__time`, the metrics, the dimensions.
pub(crate) fn finish(
    segment: &SegmentWriter<'_>,
    columns: &[WrittenColumn],
    mut smoosh: SmooshWriter,
    folder: &Path,
) -> Result<()> {
    let lists = [&columns[1..], &columns[1 + segment.metrics.len()..]];
    let mut index = Sink::new(INDEX_FILE);
    for list in lists {
        let with_values = list.iter().filter(|column| !column.descriptor.is_null());
        write_names(
            &mut index,
            &with_values
                .map(|column| Some(&*column.name))
                .collect::<Vec<_>>(),
        )?;
    }
    index.i64(segment.interval.start());
    index.i64(segment.interval.end());
    index.json(&segment.spec.bitmap)?;
    for list in lists {
        let null_only = list
            .iter()
            .map(|column| column.descriptor.is_null().then_some(&*column.name));
        write_names(&mut index, &null_only.collect::<Vec<_>>())?;
    }
    smoosh.add(INDEX_FILE, &[&index.bytes])?;

    let metadata = json!({
        "container": {},
        "aggregators": segment.aggregators,
        "timestampSpec": segment.timestamp_spec,
        "queryGranularity": segment.query_granularity,
        "rollup": segment.rollup,
        "ordering": ordering_json(&segment.ordering),
    });
    smoosh.add(METADATA_FILE, &[metadata.to_string().as_bytes()])?;
    smoosh.finish()?;

    let factory = segment.spec.segment_loader.clone();
    let factory = factory.unwrap_or_else(|| json!({"type": "mMapSegmentFactory"}));
    std::fs::write(folder.join(FACTORY_FILE), factory.to_string())?;
    Ok(std::fs::write(
        folder.join(VERSION_FILE),
        VERSION.to_be_bytes(),
    )?)
}
