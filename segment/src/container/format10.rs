//! Format 10, the single file `druid.segment`: Druid's `SegmentFileBuilderV10`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 10 |
//! | compression | 1 | Of the header |
//! | size | 4 | Of the header; little-endian |
//! | compressed size | 4 | Likewise; left out under compression `none` |
//! | header | | JSON: the inner files, the columns' descriptors, and the projections |
//! | containers | | The inner files end to end |
//!
//! The rows themselves are the first projection, and their columns are named `__base/<column>`.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::directory::fetch;
use super::smoosh::SmooshWriter;
use super::{ByteSource, Contents, Directory, FACTORY_FILE, WrittenColumn, ordering_json};
use crate::codec::compression::{Compressor, decompress};
use crate::codec::{ByteOrder, Cursor, Sink};
use crate::column::{Descriptor, StoredColumn};
use crate::time::Interval;
use crate::write::SegmentWriter;
use crate::{
    BitmapType, ColumnType, Compression, Error, FormatVersion, Result, TIME_COLUMN, limits,
};

pub(super) const FILE: &str = "druid.segment";
pub(super) const VERSION: u8 = 10;
const BASE: &str = "__base";
const TABLE: &str = "base-table";
const ROLLUP_TABLE: &str = "base-table-rollup";
const WHAT: &str = "the header";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Header {
    containers: Vec<Container>,
    files: BTreeMap<String, InnerFile>,
    interval: Interval,
    column_descriptors: BTreeMap<String, Descriptor>,
    projections: Vec<Projection>,
    bitmap_encoding: BitmapType,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Container {
    start_offset: u64,
    size: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct InnerFile {
    container: usize,
    start_offset: u64,
    size: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Projection {
    num_rows: usize,
    schema: Value,
}

/// The inner file of a column of the rows themselves.
pub(crate) fn file_name(column: &str) -> String {
    format!("{BASE}/{column}")
}

pub(super) fn read(file: Arc<dyn ByteSource>) -> Result<Contents> {
    let (mut header, body_start) = read_header(&*file)?;
    let Some((base, projections)) = header.projections.split_first() else {
        return Err(Error::corrupt("the header lists no rows"));
    };
    check_is_plain_table(&base.schema, &header)?;

    let size = file.len();
    let mut directory = Directory::new(vec![file]);
    for (name, inner) in &header.files {
        let container = header.containers.get(inner.container);
        let container =
            container.ok_or_else(|| Error::corrupt(format!("`{name}` has no container")))?;
        let start = body_start
            .saturating_add(container.start_offset)
            .saturating_add(inner.start_offset);
        directory.insert(name, 0, start..start.saturating_add(inner.size))?;
    }

    let rollup = base.schema["type"] == ROLLUP_TABLE;
    let items = |key: &str| base.schema[key].as_array().cloned().unwrap_or_default();
    let aggregators = items("aggregators");
    let metrics = aggregators
        .iter()
        .map(|aggregator| aggregator_name(aggregator).clone())
        .collect();
    let mut seen = HashSet::new();
    let mut columns = Vec::new();
    // Druid passes over a column that has no descriptor.
    let mut take_columns = |names: Vec<Value>| -> Result<Vec<String>> {
        let first = columns.len();
        for name in names.iter().filter_map(Value::as_str) {
            let file = file_name(name);
            if let Some(descriptor) = header.column_descriptors.remove(&file) {
                columns.push(StoredColumn::new(name.to_owned(), descriptor, file, 0)?);
            } else if header.files.contains_key(&file) && !seen.contains(name) {
                return Err(Error::corrupt(format!("column `{name}` has no descriptor")));
            }
            seen.insert(name.to_owned());
        }
        Ok(columns[first..]
            .iter()
            .map(|column| column.name.clone())
            .collect())
    };
    let time = take_columns(vec![json!(TIME_COLUMN)])?;
    let dimensions = take_columns(items(if rollup { "groupingColumns" } else { "columns" }))?;
    let metrics = take_columns(metrics)?;
    if time.is_empty() || columns[0].column_type != ColumnType::Long {
        return Err(Error::corrupt("there is no `__time` column of longs"));
    }

    Ok(Contents {
        version: FormatVersion::V10,
        directory: Arc::new(directory),
        size,
        interval: header.interval,
        rows: base.num_rows,
        bitmap: header.bitmap_encoding,
        dimensions,
        metrics,
        columns,
        metadata: Some(json!({
            "aggregators": aggregators,
            "virtualColumns": base.schema["virtualColumns"],
            "rollup": rollup,
            "ordering": base.schema["ordering"],
            "projections": projections,
        })),
    })
}

/// A filtered aggregator may leave its name to the one that it wraps.
fn aggregator_name(aggregator: &Value) -> &Value {
    match (&aggregator["name"], aggregator.get("aggregator")) {
        (Value::Null, Some(wrapped)) => aggregator_name(wrapped),
        (name, _) => name,
    }
}

/// Returns the header, and where the containers start.
fn read_header(file: &dyn ByteSource) -> Result<(Header, u64)> {
    let mut cursor = Cursor::new(fetch(file, 0..file.len().min(10))?);
    cursor.version(&[VERSION], "the segment")?;
    let compression = Compression::read(&mut cursor)?;
    let size = cursor.size_in(ByteOrder::Little, WHAT)?;
    limits::check("the size of the header", size, limits::HEADER_BYTES)?;
    let stored_size = match compression {
        Compression::None => size,
        _ => cursor.size_in(ByteOrder::Little, WHAT)?,
    };
    let end = (cursor.position() + stored_size) as u64;
    let stored = fetch(file, cursor.position() as u64..end).map_err(|error| error.at(WHAT))?;
    let mut json = vec![0; size];
    let len = decompress(compression, &stored, &mut json).map_err(|error| error.at(WHAT))?;
    let header = serde_json::from_slice(&json[..len]);
    Ok((
        header.map_err(|error| Error::corrupt(error.to_string()).at(WHAT))?,
        end,
    ))
}

/// A clustered segment spreads its rows over groups of columns, so reading `__base` would miss them.
fn check_is_plain_table(schema: &Value, header: &Header) -> Result<()> {
    let kind = schema["type"].as_str().unwrap_or_default();
    let group_prefix = format!("{BASE}$");
    if kind.contains("cluster")
        || header
            .files
            .keys()
            .any(|name| name.starts_with(&group_prefix))
    {
        return Err(Error::unsupported(
            "clustered segments cannot be read; compact the interval without clustering",
        ));
    }
    if kind != TABLE && kind != ROLLUP_TABLE {
        return Err(Error::unsupported(format!(
            "its rows are stored as `{kind}`, which is unknown; the segment is damaged, or from a newer Druid"
        )));
    }
    Ok(())
}

/// Turns the chunks that hold `columns` into the one file of the segment.
pub(crate) fn finish(
    segment: &SegmentWriter<'_>,
    columns: Vec<WrittenColumn>,
    smoosh: SmooshWriter,
    folder: &Path,
) -> Result<()> {
    let mut end = 0;
    let containers = smoosh.chunks.iter().map(|&size| {
        end += size as u64;
        Container {
            start_offset: end - size as u64,
            size: size as u64,
        }
    });
    let files = smoosh.entries.iter().map(|(name, (container, range))| {
        let (start_offset, size) = (range.start as u64, range.len() as u64);
        (
            name.clone(),
            InnerFile {
                container: *container,
                start_offset,
                size,
            },
        )
    });
    let descriptors = columns
        .into_iter()
        .map(|column| (file_name(&column.name), column.descriptor));
    let header = Header {
        containers: containers.collect(),
        files: files.collect(),
        interval: segment.interval,
        column_descriptors: descriptors.collect(),
        projections: vec![Projection {
            num_rows: segment.rows,
            schema: base_schema(segment),
        }],
        bitmap_encoding: segment.spec.bitmap,
    };

    let mut file = File::create(folder.join(FILE))?;
    let compression = segment
        .spec
        .metadata_compression
        .unwrap_or(Compression::None);
    file.write_all(&encode_header(
        json!(header).to_string().as_bytes(),
        compression,
    )?)?;
    let chunks: Vec<_> = (0..smoosh.chunks.len())
        .map(|chunk| smoosh.chunk_path(chunk))
        .collect();
    drop(smoosh);
    for chunk in chunks {
        std::io::copy(&mut File::open(&chunk)?, &mut file)?;
        std::fs::remove_file(chunk)?;
    }
    if let Some(factory) = &segment.spec.segment_loader {
        std::fs::write(folder.join(FACTORY_FILE), factory.to_string())?;
    }
    Ok(())
}

fn base_schema(segment: &SegmentWriter<'_>) -> Value {
    let granularity = segment.query_granularity.to_expression().map(|expression| {
        json!({"type": "expression", "name": "__virtualGranularity", "expression": expression, "outputType": "LONG"})
    });
    let mut columns: Vec<&str> = segment.dimensions.iter().map(String::as_str).collect();
    let before_time = segment
        .ordering
        .iter()
        .take_while(|name| *name != TIME_COLUMN);
    columns.insert(
        before_time
            .filter(|name| segment.dimensions.contains(name))
            .count(),
        TIME_COLUMN,
    );

    let (kind, columns_key) = if segment.rollup {
        (ROLLUP_TABLE, "groupingColumns")
    } else {
        (TABLE, "columns")
    };
    let mut schema =
        json!({"type": kind, "virtualColumns": Vec::from_iter(granularity), columns_key: columns});
    if !segment.aggregators.is_empty() {
        schema["aggregators"] = json!(segment.aggregators);
    }
    schema["ordering"] = ordering_json(&segment.ordering);
    schema["name"] = json!(BASE);
    schema["timeColumnName"] = json!(TIME_COLUMN);
    schema
}

fn encode_header(json: &[u8], compression: Compression) -> Result<Vec<u8>> {
    let mut compressed = Vec::new();
    Compressor::new(compression).compress(json, &mut compressed)?;
    let shrank = 4 + compressed.len() < json.len();
    let mut sink = Sink::new(FILE);
    sink.put(&[
        VERSION,
        if shrank {
            compression
        } else {
            Compression::None
        }
        .id(),
    ]);
    sink.size_le(json.len())?;
    if shrank {
        sink.size_le(compressed.len())?;
    }
    sink.put(if shrank { &compressed } else { json });
    Ok(sink.bytes)
}
