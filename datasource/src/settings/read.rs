//! The `reader.*` options.

use std::path::Path;

use arrow::datatypes::Schema;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_segment::time::{Interval, TimestampFormat, parse_instant};
use ovate_storage::Location;
use serde_json::Value;

use super::{given, parsed, schema, wrong_option};
use crate::descriptor::DataSegment;

/// How a datasource is read.
#[derive(Debug, Clone)]
pub struct ReadSettings {
    /// The segments to read in place of the catalog's.
    pub segments: Option<Vec<DataSegment>>,
    /// The folder whose listing stands in for the catalog. It holds the datasources' folders.
    pub input_path: Option<Location>,
    /// The rows' times lie in this.
    pub interval: Interval,
    /// The columns that the user stated. The time column is `__time` here, if it is among them.
    pub schema: Option<Schema>,
    /// The name under which `__time` comes.
    pub time_column: String,
    /// Its form, unless it is an Arrow timestamp.
    pub time_format: Option<TimestampFormat>,
    /// Reads null as 0 or the empty string.
    pub default_for_null: bool,
    /// Gives complex values as Druid's queries do.
    pub finalize: bool,
    /// Gives sketches in their compact form.
    pub compact_sketches: bool,
    /// Lets a version that lacks partitions be visible.
    pub allow_incomplete: bool,
    /// Prunes segments, rows and columns before decoding.
    pub pushdown: bool,
    /// Rows in one batch.
    pub batch_size: usize,
}

impl ReadSettings {
    /// The settings that `options` give.
    pub fn from_options(options: &Options) -> Result<Self> {
        let time_column = options.require("reader.timestampColumn")?;
        let stated = given(options, "reader.schema").map(|text| schema::parse(text, time_column));
        let stated = stated
            .transpose()
            .map_err(|error| wrong_option("reader.schema", error))?;
        let stated_format = stated.as_ref().and_then(|stated| stated.time_format);
        let format = options
            .get("reader.timestampFormat")
            .or(stated_format)
            .or(options.text("reader.timestampFormat"));
        let input_path =
            given(options, "reader.inputPath").map(|path| Location::parse(path, Path::new("")));
        Ok(Self {
            segments: segments(options)?,
            input_path: input_path.transpose()?,
            interval: interval(options)?,
            schema: stated.map(|stated| stated.schema),
            time_column: time_column.to_owned(),
            time_format: time_format(format)?,
            default_for_null: options.flag("reader.useDefaultValueForNull"),
            finalize: options.flag("reader.finalize"),
            compact_sketches: options.flag("reader.useCompactSketches"),
            allow_incomplete: options.flag("reader.allowIncompletePartitions"),
            pushdown: !options.flag("reader.disablePushdown"),
            batch_size: options.number("reader.batchSize").unwrap_or(1) as usize,
        })
    }

    /// The folder to list for `table`, under `reader.inputPath`.
    pub fn folder_of(&self, table: &str) -> Option<Location> {
        self.input_path.as_ref().map(|root| root.join(table))
    }
}

fn time_format(name: Option<&str>) -> Result<Option<TimestampFormat>> {
    let name = match name {
        Some(name) if name.eq_ignore_ascii_case("timestamp") => None,
        Some(name) if name.eq_ignore_ascii_case("auto") => Some("millis"),
        name => name,
    };
    parsed(name, "reader.timestampFormat")
}

/// The connector's Scala API makes a list of JSON texts; people write a list of objects.
fn segments(options: &Options) -> Result<Option<Vec<DataSegment>>> {
    const KEY: &str = "reader.segments";
    let items = match options.json(KEY)? {
        None => return Ok(None),
        Some(Value::Array(items)) => items,
        Some(one) => vec![one],
    };
    let parse = |(index, item): (usize, Value)| {
        match item {
            Value::String(text) => serde_json::from_str(&text),
            object => serde_json::from_value(object),
        }
        .map_err(|error| wrong_option(KEY, format!("segment {}: {error}", index + 1)))
    };
    items
        .into_iter()
        .enumerate()
        .map(parse)
        .collect::<Result<_>>()
        .map(Some)
}

fn interval(options: &Options) -> Result<Interval> {
    let bound = |key| {
        given(options, key)
            .map(parse_instant)
            .transpose()
            .map_err(|error| wrong_option(key, error))
    };
    let start = bound("reader.startDate")?.unwrap_or(Interval::ETERNITY.start());
    let end = bound("reader.endDate")?.unwrap_or(Interval::ETERNITY.end());
    let interval = Interval::new(start, end)
        .ok()
        .filter(|interval| !interval.is_empty());
    interval.ok_or_else(|| {
        wrong_option(
            "reader.endDate",
            "it is the first day not read, so it must come after `reader.startDate`",
        )
    })
}
