//! The `writer.*` and `indexSpec.*` options, on top of a Druid spec or of our defaults.

use std::collections::BTreeMap;

use arrow::datatypes::Schema;
use ovate_common::options::Options;
use ovate_common::{Error, Result, nearest};
use ovate_segment::{DataSchema, DimensionSpec, FormatVersion, IndexSpec};
use ovate_storage::check_name;
use serde_json::{Map, Value, json};

use super::{given, parsed, wrong_option};
use crate::keys;
use crate::spec::IngestionSpec;

/// Without an option, the time is in this column, or else in the only one of the others.
const USUAL_TIME_COLUMN: &str = "ts";
const OTHER_TIME_COLUMNS: [&str; 3] = ["__time", "timestamp", "time"];

/// What a write makes, and how.
#[derive(Debug, Clone)]
pub struct WriteSettings {
    /// The datasource.
    pub table: String,
    /// Its columns, granularities and rollup.
    pub data_schema: DataSchema,
    /// The segments' encodings.
    pub index_spec: IndexSpec,
    /// How time chunks are split.
    pub partitioning: Partitioning,
    /// The version, if the user chose one.
    pub version: Option<String>,
    /// Whether each segment is stored as a zip.
    pub zip: bool,
    /// How many bad rows may be left out.
    pub max_errors: u64,
    /// The rows that one segment holds in memory before they spill.
    pub rows_per_persist: usize,
    /// Settings that were given and have no effect.
    pub warnings: Vec<String>,
}

/// How the rows of a time chunk are divided into segments.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Partitioning {
    /// The registered name of the shard spec type.
    pub shard_type: String,
    /// The dimensions that place a row.
    pub dimensions: Vec<String>,
    /// The shards in each chunk, if the user fixed that.
    pub num_shards: Option<u32>,
    /// The rows in one segment.
    pub target_rows: u64,
    /// For each input file, by its number, the fields of its shard spec.
    pub partition_map: Option<BTreeMap<u32, BTreeMap<String, String>>>,
    /// Whether each chunk's partitions are renumbered from 0.
    pub rationalize: bool,
}

impl WriteSettings {
    /// The settings for rows of the `input` schema. An option wins over the `spec`.
    pub fn new(options: &Options, spec: Option<&IngestionSpec>, input: &Schema) -> Result<Self> {
        let encodings = spec.map(|spec| spec.index_spec.clone()).unwrap_or_default();
        Self::with_encodings(options, spec, input, encodings)
    }

    /// Like [`new`](Self::new), with the index spec that lies beneath the options.
    pub fn with_encodings(
        options: &Options,
        spec: Option<&IngestionSpec>,
        input: &Schema,
        encodings: IndexSpec,
    ) -> Result<Self> {
        let options = &spec.map_or_else(|| options.clone(), |spec| spec.beneath(options));
        let table = given(options, &ovate_common::keys::TABLE)
            .ok_or_else(|| Error::usage("name the datasource to write, with `--table`"))?;
        check_name(table, "datasource")?;
        let version = given(options, &keys::writer::VERSION);
        version
            .map(|version| check_name(version, "version"))
            .transpose()?;
        let index_spec = index_spec(options, encodings)?;
        let mut data_schema = data_schema(options, spec, input)?;
        data_schema.string_column_format_spec = index_spec.string_column_format_spec.clone();
        let is_local = options
            .require(&ovate_storage::keys::DEEP_STORAGE_TYPE)?
            .eq_ignore_ascii_case("local");
        let mut warnings = spec.map(|spec| spec.warnings.clone()).unwrap_or_default();
        warnings.extend(idle_options(options, input));
        Ok(Self {
            table: table.to_owned(),
            data_schema,
            index_spec,
            partitioning: Partitioning::from_options(options)?,
            version: version.map(str::to_owned),
            zip: options.value(&keys::writer::ZIP).unwrap_or(!is_local),
            max_errors: options.value(&keys::writer::MAX_ERRORS),
            rows_per_persist: options
                .value(&keys::writer::ROWS_PER_PERSIST)
                .unwrap_or(i32::MAX as u64 / 2) as usize,
            warnings,
        })
    }
}

impl Partitioning {
    /// The partitioning that `options` give.
    pub fn from_options(options: &Options) -> Result<Self> {
        let shard_type = match options.require(&keys::writer::SHARD_SPEC_TYPE)? {
            name if name.eq_ignore_ascii_case("single_dim") => "single",
            name => name,
        };
        let dimensions = options.value(&keys::writer::PARTITION_DIMENSIONS);
        if !dimensions.is_empty()
            && ["numbered", "linear"]
                .iter()
                .any(|name| name.eq_ignore_ascii_case(shard_type))
        {
            return Err(wrong_option(
                &keys::writer::PARTITION_DIMENSIONS,
                format!(
                    "`{shard_type}` shards have none; set `writer.shardSpecType` to `hashed`, `single` or `range`"
                ),
            ));
        }
        let partition_map = partition_map(options)?;
        Ok(Self {
            shard_type: shard_type.to_owned(),
            dimensions,
            num_shards: options
                .value(&keys::writer::NUM_SHARDS)
                .map(|count| count as u32),
            target_rows: options.value(&keys::writer::TARGET_ROWS_PER_SEGMENT),
            rationalize: options
                .value(&keys::writer::RATIONALIZE_SEGMENTS)
                .unwrap_or(partition_map.is_none()),
            partition_map,
        })
    }
}

fn partition_map(options: &Options) -> Result<Option<BTreeMap<u32, BTreeMap<String, String>>>> {
    let as_texts = |fields: Map<String, Value>| {
        let text = |(name, value)| match value {
            Value::Null => None,
            Value::String(text) => Some((name, text)),
            other => Some((name, other.to_string())),
        };
        fields.into_iter().filter_map(text).collect()
    };
    let map: Option<BTreeMap<u32, Map<String, Value>>> =
        options.json(&keys::writer::PARTITION_MAP)?;
    Ok(map.map(|map| {
        map.into_iter()
            .map(|(file, fields)| (file, as_texts(fields)))
            .collect()
    }))
}

fn data_schema(
    options: &Options,
    spec: Option<&IngestionSpec>,
    input: &Schema,
) -> Result<DataSchema> {
    // A spec has Druid's defaults, so only an option that was given may change it.
    let option = |key| {
        if spec.is_some() {
            options.get(key)
        } else {
            options.text(key)
        }
    };
    let mut schema = match (spec, option(keys::writer::TIMESTAMP_COLUMN.name())) {
        (Some(spec), _) => spec.data_schema.clone(),
        (None, Some(column)) => DataSchema::new(column),
        (None, None) => DataSchema::new(find_time_column(input)?),
    };
    let parse = |key| (option(key), key);
    replace(
        &mut schema.timestamp_spec.column,
        parse(keys::writer::TIMESTAMP_COLUMN.name()),
    )?;
    replace(
        &mut schema.timestamp_spec.format,
        parse(keys::writer::TIMESTAMP_FORMAT.name()),
    )?;
    replace(
        &mut schema.granularity_spec.segment_granularity,
        parse(keys::writer::SEGMENT_GRANULARITY.name()),
    )?;
    replace(
        &mut schema.granularity_spec.query_granularity,
        parse(keys::writer::QUERY_GRANULARITY.name()),
    )?;
    if let Some(metrics) = given(options, &keys::writer::METRICS) {
        schema.metrics_spec = json_list(metrics, &keys::writer::METRICS)?;
    }
    if spec.is_none() {
        schema.granularity_spec.rollup = !schema.metrics_spec.is_empty();
    }
    replace(
        &mut schema.granularity_spec.rollup,
        parse(keys::writer::ROLL_UP_SEGMENTS.name()),
    )?;
    let dimensions = &mut schema.dimensions_spec;
    if let Some(listed) = given(options, &keys::writer::DIMENSIONS) {
        dimensions.dimensions = match listed.starts_with(['[', '{']) {
            true => json_list(listed, &keys::writer::DIMENSIONS)?,
            false => options
                .value(&keys::writer::DIMENSIONS)
                .into_iter()
                .map(DimensionSpec::new)
                .collect(),
        };
        dimensions.include_all_dimensions = false;
        dimensions.use_schema_discovery = false;
    } else if options.get(&keys::writer::EXCLUDED_DIMENSIONS).is_some() {
        let excluded = options.value(&keys::writer::EXCLUDED_DIMENSIONS);
        let listed = &mut dimensions.dimensions;
        // An empty list means every column, so the last listed one cannot be taken out.
        if !listed.is_empty()
            && listed
                .iter()
                .all(|dimension| excluded.contains(&dimension.name))
        {
            return Err(wrong_option(
                &keys::writer::EXCLUDED_DIMENSIONS,
                "this leaves none of the spec's dimensions",
            ));
        }
        listed.retain(|dimension| !excluded.contains(&dimension.name));
        dimensions.dimension_exclusions.extend(excluded);
    }
    schema.default_for_null = options.value(&keys::writer::USE_DEFAULT_VALUE_FOR_NULL);
    schema.compact_sketches = options.value(&keys::writer::USE_COMPACT_SKETCHES);
    Ok(schema)
}

fn replace<T>(setting: &mut T, (text, key): (Option<&str>, &str)) -> Result<()>
where
    T: std::str::FromStr<Err: std::fmt::Display>,
{
    if let Some(value) = parsed(text, key)? {
        *setting = value;
    }
    Ok(())
}

/// A JSON list, or one object that stands for a list of one.
fn json_list<T: serde::de::DeserializeOwned>(text: &str, key: &str) -> Result<Vec<T>> {
    match text.starts_with('{') {
        true => serde_json::from_str(text).map(|one| vec![one]),
        false => serde_json::from_str(text),
    }
    .map_err(|error| wrong_option(key, format!("this must be Druid's JSON list: {error}")))
}

fn find_time_column(input: &Schema) -> Result<&str> {
    let names: Vec<_> = input
        .fields()
        .iter()
        .map(|field| field.name().as_str())
        .collect();
    let called = |wanted: &[&str]| -> Vec<&str> {
        let is_wanted = |name: &&str| {
            wanted
                .iter()
                .any(|wanted| name.trim().eq_ignore_ascii_case(wanted))
        };
        names.iter().copied().filter(is_wanted).collect()
    };
    let found = match called(&[USUAL_TIME_COLUMN]) {
        _ if names.contains(&USUAL_TIME_COLUMN) => vec![USUAL_TIME_COLUMN],
        usual if usual.is_empty() => called(&OTHER_TIME_COLUMNS),
        usual => usual,
    };
    let problem = match found[..] {
        [only] => return Ok(only),
        [] => format!(
            "the input has no column `ts`, `__time`, `timestamp` or `time`, only {}",
            names.join(", ")
        ),
        _ => format!("the time could be in `{}`", found.join("` or `")),
    };
    Err(Error::usage(format!(
        "{problem}; name the time column with `-o writer.timestampColumn=…`"
    )))
}

/// The options are put into Druid's JSON, so that one parser checks both.
fn index_spec(options: &Options, mut index_spec: IndexSpec) -> Result<IndexSpec> {
    for (field, text) in options.matching("indexSpec.*") {
        let key = format!("indexSpec.{field}");
        let mut fields = json!(index_spec);
        fields[field] = match field {
            "compressRunOnSerialization" => continue,
            _ if text.starts_with('{') => options.json(&key)?.unwrap_or_default(),
            "bitmap" => json!({"type": text.to_ascii_lowercase()}),
            "stringDictionaryEncoding" => {
                json!({"type": text.to_ascii_lowercase().replace("coded", "Coded")})
            }
            _ => text.into(),
        };
        index_spec = serde_json::from_value(fields).map_err(|error| wrong_option(&key, error))?;
    }
    if options.get(&keys::writer::FORMAT_VERSION).is_some() {
        index_spec.format_version = match options.value(&keys::writer::FORMAT_VERSION) {
            10 => FormatVersion::V10,
            _ => FormatVersion::V9,
        };
    }
    index_spec.validate().map_err(Error::usage_from)?;
    Ok(index_spec)
}

fn idle_options(options: &Options, input: &Schema) -> Vec<String> {
    let mut warnings = Vec::new();
    if !options.value(&keys::index_spec::COMPRESS_RUN_ON_SERIALIZATION) {
        warnings.push("option `indexSpec.compressRunOnSerialization` has no effect: as in today's Druid, runs are always allowed".to_owned());
    }
    let excluded = options.value(&keys::writer::EXCLUDED_DIMENSIONS);
    if !excluded.is_empty() && given(options, &keys::writer::DIMENSIONS).is_some() {
        warnings.push(
            "option `writer.excludedDimensions` has no effect: `writer.dimensions` is given"
                .to_owned(),
        );
        return warnings;
    }
    let names = || input.fields().iter().map(|field| field.name().as_str());
    for name in excluded
        .iter()
        .filter(|name| !names().any(|known| known.trim().eq_ignore_ascii_case(name)))
    {
        let hint = nearest(name, names())
            .map(|near| format!("; did you mean `{near}`?"))
            .unwrap_or_default();
        warnings.push(format!(
            "option `writer.excludedDimensions`: the input has no column `{name}`{hint}"
        ));
    }
    warnings
}
