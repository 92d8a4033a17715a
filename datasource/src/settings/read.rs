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
use crate::keys;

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
        let time_column = options.require(&keys::reader::TIMESTAMP_COLUMN)?;
        let stated =
            given(options, &keys::reader::SCHEMA).map(|text| schema::parse(text, time_column));
        let stated = stated
            .transpose()
            .map_err(|error| wrong_option(&keys::reader::SCHEMA, error))?;
        let stated_format = stated.as_ref().and_then(|stated| stated.time_format);
        let format = options
            .get(&keys::reader::TIMESTAMP_FORMAT)
            .or(stated_format)
            .or(Some(options.value(&keys::reader::TIMESTAMP_FORMAT)));
        let input_path = given(options, &keys::reader::INPUT_PATH)
            .map(|path| Location::parse(path, Path::new("")));
        Ok(Self {
            segments: segments(options)?,
            input_path: input_path.transpose()?,
            interval: interval(options)?,
            schema: stated.map(|stated| stated.schema),
            time_column: time_column.to_owned(),
            time_format: time_format(format)?,
            default_for_null: options.value(&keys::reader::USE_DEFAULT_VALUE_FOR_NULL),
            finalize: options.value(&keys::reader::FINALIZE),
            compact_sketches: options.value(&keys::reader::USE_COMPACT_SKETCHES),
            allow_incomplete: options.value(&keys::reader::ALLOW_INCOMPLETE_PARTITIONS),
            pushdown: !options.value(&keys::reader::DISABLE_PUSHDOWN),
            batch_size: options.value(&keys::reader::BATCH_SIZE) as usize,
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
    parsed(name, &keys::reader::TIMESTAMP_FORMAT)
}

/// The connector's Scala API makes a list of JSON texts; people write a list of objects.
fn segments(options: &Options) -> Result<Option<Vec<DataSegment>>> {
    const KEY: &str = keys::reader::SEGMENTS.name();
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
    let start = bound(keys::reader::START_DATE.name())?.unwrap_or(Interval::ETERNITY.start());
    let end = bound(keys::reader::END_DATE.name())?.unwrap_or(Interval::ETERNITY.end());
    let interval = Interval::new(start, end)
        .ok()
        .filter(|interval| !interval.is_empty());
    interval.ok_or_else(|| {
        wrong_option(
            &keys::reader::END_DATE,
            "it is the first day not read, so it must come after `reader.startDate`",
        )
    })
}
