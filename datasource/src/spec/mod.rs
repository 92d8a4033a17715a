//! Druid's batch ingestion spec, `index_parallel` or `index`.
//!
//! Every field is used, passed over because it cannot change the result, refused by name,
//! or named in a warning.

mod defaults;
mod fields;
mod format;
mod source;
#[cfg(test)]
mod tests;
mod tuning;

use std::path::{Path, PathBuf};

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_segment::{DataSchema, IndexSpec};
use serde_json::{Map, Value};

use self::fields::Fields;
pub use self::source::{Input, Selection};
use crate::keys;

const USE_A_QUERY: &str = "do that in SQL, with `ovate write --query`";

/// The fields of Druid's `DimensionSchema` classes.
const DIMENSION_FIELDS: &[&str] = &[
    "type",
    "name",
    "multiValueHandling",
    "createBitmapIndex",
    "maxStringLength",
    "castToType",
    "columnFormatSpec",
    "formatVersion",
];

/// How the name of a scratch file starts if it holds an `inline` input source. Messages show the
/// name without its folder.
pub const INLINE_DATA: &str = "the spec's inline data";

/// What a spec asks for.
#[derive(Clone)]
pub struct IngestionSpec {
    pub(crate) data_schema: DataSchema,
    pub(crate) index_spec: IndexSpec,
    /// The task context's `storeEmptyColumns`, which wins over the cluster's default.
    store_empty_columns: Option<bool>,
    /// The `indexSpec` as it was written, without defaults.
    stated_index_spec: Map<String, Value>,
    pub(crate) warnings: Vec<String>,
    /// The datasource, the input format and the partitioning.
    options: Options,
    /// Read only when it is needed: inputs on the command line stand in for any source.
    input_source: Fields,
    base_dir: PathBuf,
}

impl IngestionSpec {
    /// Reads a whole task, or its `spec` alone. Relative paths start at `base_dir`.
    pub fn parse(text: &str, base_dir: &Path) -> Result<Self> {
        let task = serde_json::from_str(text).map_err(|error| {
            // A message about a value's type would quote the value, and a spec can hold secrets.
            Error::usage(match error.is_data() {
                true => "a spec must be a JSON object".to_owned(),
                false => format!("the spec is not valid JSON: {error}"),
            })
        })?;
        let mut task = Fields::new("", task);
        if let Some(kind) = task
            .text("type")?
            .filter(|kind| !matches!(kind.as_str(), "index_parallel" | "index"))
        {
            return Err(task.wrong(
                "type",
                format!("`{kind}` tasks are not supported; use an `index_parallel` spec"),
            ));
        }
        task.skip(&["id", "groupId", "resource", "dataSource"]);
        let mut spec = Self {
            data_schema: DataSchema::default(),
            index_spec: IndexSpec::default(),
            store_empty_columns: None,
            stated_index_spec: Map::new(),
            warnings: Vec::new(),
            options: Options::new(),
            input_source: Fields::default(),
            base_dir: base_dir.to_owned(),
        };
        // Of a task's context, only this changes what is stored.
        let stores_empty = task.object("context")?.text("storeEmptyColumns")?;
        spec.store_empty_columns = stores_empty.map(|text| text.eq_ignore_ascii_case("true"));
        let mut body = match task.take("spec")? {
            Some(body) => task
                .finish(&mut spec.warnings)
                .map(|()| Fields::new("", body))?,
            None => task,
        };
        if !body.has("dataSchema") {
            return Err(Error::usage(
                "the spec has no `dataSchema`; is it a Druid `index_parallel` spec?",
            ));
        }
        spec.read_data_schema(body.object("dataSchema")?)?;
        spec.read_io_config(body.object("ioConfig")?)?;
        spec.read_tuning_config(body.object("tuningConfig")?)?;
        body.skip(&["context"]);
        body.finish(&mut spec.warnings)?;
        Ok(spec)
    }

    /// The `given` options, with the spec's datasource, input format and partitioning beneath them.
    pub fn beneath(&self, given: &Options) -> Options {
        let differs = |key| {
            given
                .get(key)
                .is_some_and(|value| Some(value) != self.options.get(key))
        };
        // What only served a setting that is overridden goes with it.
        let is_outdated = |key: &str| match key {
            _ if key == keys::writer::PARTITION_DIMENSIONS.name() => {
                matches!(
                    given.get(&keys::writer::SHARD_SPEC_TYPE),
                    Some("numbered" | "linear")
                )
            }
            _ if key == keys::writer::NUM_SHARDS.name() => {
                differs(keys::writer::TARGET_ROWS_PER_SEGMENT.name())
            }
            _ => keys::input::SECTION.contains(key) && differs(keys::input::FORMAT.name()),
        };
        let mut own = self.options.clone();
        for (key, _) in self.options.pairs().filter(|(key, _)| is_outdated(key)) {
            own.remove(key);
        }
        own.overlay(given)
    }

    fn read_data_schema(&mut self, mut schema: Fields) -> Result<()> {
        schema.refuse(
            "parser",
            "give `timestampSpec`, `dimensionsSpec` and `ioConfig.inputFormat` instead",
        )?;
        schema.refuse(
            "projections",
            "Druid answers the same without them, so take them out",
        )?;
        let mut transform = schema.object("transformSpec")?;
        transform.refuse("transforms", USE_A_QUERY)?;
        transform.refuse("filter", USE_A_QUERY)?;
        transform.finish(&mut self.warnings)?;
        if let Some(table) = schema.text("dataSource")? {
            check_table_to_write(&table)
                .and_then(|()| self.options.set(&ovate_common::keys::TABLE, &table))
                .map_err(|error| schema.wrong("dataSource", error))?;
        }
        let parts: [(_, &[_]); 3] = [
            ("timestampSpec", &["column", "format", "missingValue"]),
            (
                "granularitySpec",
                &[
                    "type",
                    "segmentGranularity",
                    "queryGranularity",
                    "rollup",
                    "intervals",
                ],
            ),
            (
                "dimensionsSpec",
                &[
                    "dimensions",
                    "dimensionExclusions",
                    "spatialDimensions",
                    "includeAllDimensions",
                    "useSchemaDiscovery",
                    "forceSegmentSortByTime",
                ],
            ),
        ];
        let mut known = Map::new();
        for (name, fields) in parts {
            let mut part = schema.object(name)?;
            known.insert(name.to_owned(), part.to_value());
            part.skip(fields);
            part.finish(&mut self.warnings)?;
        }
        self.check_dimensions(&known["dimensionsSpec"]["dimensions"])?;
        known.insert(
            "metricsSpec".to_owned(),
            schema.take("metricsSpec")?.unwrap_or_default(),
        );
        self.data_schema = serde_json::from_value(Value::Object(known))
            .map_err(|error| Error::usage(format!("`dataSchema`: {error}")))?;
        schema.finish(&mut self.warnings)
    }

    /// Refuses a misspelt field inside a dimension, and warns of an unknown one.
    fn check_dimensions(&mut self, dimensions: &Value) -> Result<()> {
        for (index, dimension) in dimensions.as_array().into_iter().flatten().enumerate() {
            if let Value::Object(fields) = dimension {
                let path = format!("dataSchema.dimensionsSpec.dimensions[{index}]");
                let mut fields = Fields::new(path, fields.clone());
                fields.skip(DIMENSION_FIELDS);
                fields.finish(&mut self.warnings)?;
            }
        }
        Ok(())
    }

    fn read_io_config(&mut self, mut io: Fields) -> Result<()> {
        io.refuse("firehose", "give `inputSource` and `inputFormat` instead")?;
        io.skip(&["type"]);
        for (name, instead) in [
            ("appendToExisting", "`--mode append`"),
            ("dropExisting", "`--mode overwrite` with `--interval`"),
        ] {
            if io.is_true(name)? {
                self.warn_idle(&io, name, instead);
            }
        }
        self.input_source = io.object("inputSource")?;
        self.read_input_format(io.object("inputFormat")?)?;
        io.finish(&mut self.warnings)
    }

    /// Makes a field, if it is there, the value of an option.
    fn copy(&mut self, fields: &mut Fields, name: &'static str, key: &str) -> Result<()> {
        match fields.text(name)? {
            Some(value) => self
                .options
                .set(key, value)
                .map_err(|error| fields.wrong(name, error)),
            None => Ok(()),
        }
    }

    /// The mode and bad rows follow our rules, whatever a spec says.
    fn warn_idle(&mut self, fields: &Fields, name: &str, instead: &str) {
        self.warnings.push(format!(
            "the spec's `{}` has no effect; Ovate's own is {instead}",
            fields.name_of(name)
        ));
    }
}

/// Refuses the name of a datasource to write if it begins or ends with white space. Options lose
/// such space, and MySQL's comparisons ignore it, so the rows would reach another datasource.
pub fn check_table_to_write(table: &str) -> Result<()> {
    if table.trim() == table {
        return Ok(());
    }
    Err(Error::usage(format!(
        "{table:?} cannot name a datasource: it begins or ends with white space; remove that"
    )))
}
