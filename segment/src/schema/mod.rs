//! What to write: Druid's `dataSchema`, and the [`Layout`] that it gives for one input.

mod dimension;
mod input_format;
mod layout;
mod metric;
mod names;
mod resolve;

use serde::{Deserialize, Deserializer, Serialize};

pub use dimension::{DimensionSpec, DimensionType, MultiValueHandling};
pub use input_format::InputFormat;
pub use layout::Layout;
pub(crate) use layout::{Dimension, Metric, check_stored_form, is_string_dictionary};
pub use metric::AggregatorSpec;

use crate::time::{Granularity, Interval, TimestampFormat};

/// The columns, granularities and rollup of a datasource.
///
/// It reads and writes the JSON of Druid's `dataSchema`, with Druid's defaults.
/// [`DataSchema::new`] has defaults that suit typed input better.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
#[non_exhaustive]
pub struct DataSchema {
    /// Where each row's time comes from.
    #[serde(deserialize_with = "null_as_default")]
    pub timestamp_spec: TimestampSpec,
    /// The columns that rows are sorted and grouped by.
    #[serde(deserialize_with = "null_as_default")]
    pub dimensions_spec: DimensionsSpec,
    /// The aggregated columns.
    #[serde(deserialize_with = "null_as_default")]
    pub metrics_spec: Vec<AggregatorSpec>,
    /// Time chunks, time precision and rollup.
    #[serde(deserialize_with = "null_as_default")]
    pub granularity_spec: GranularitySpec,
    /// Gives a dimension without a stated type the type of its input column. Druid makes it a
    /// string.
    pub infer_types: bool,
    /// Stores zero for a null number and the empty string for a null string.
    pub default_for_null: bool,
    /// Stores complex values in their compact form, where they have one.
    pub compact_sketches: bool,
    /// Defaults for string dimensions: the index spec's `stringColumnFormatSpec`, which has to be
    /// known before rows are rolled up.
    pub string_column_format_spec: Option<serde_json::Value>,
    /// The aggregators of input columns that were metrics in the segments that they come from.
    /// Such a column stays a metric if it is found by looking and `metrics_spec` is empty.
    pub source_metrics: Vec<AggregatorSpec>,
    /// Follows Druid's reader of this format: names match exactly, dates are numbers, and nested
    /// values are not discovered as strings.
    pub input_format: Option<InputFormat>,
    /// Defaults for string dimensions, beneath `string_column_format_spec` and in its form: a
    /// cluster's `druid.indexing.formats.*` properties.
    pub string_defaults: Option<serde_json::Value>,
    /// Stores double sums, minima and maxima as floats: `druid.indexing.doubleStorage=float`.
    pub doubles_as_floats: bool,
    /// Leaves a string dimension out of a segment where it has no value: `storeEmptyColumns=false`.
    pub omit_empty_columns: bool,
    /// The rollup and the query granularity that made the input's rows, if they come from
    /// segments. The new segments record both, and no row is changed for it. A segment with a time
    /// that this granularity would truncate records that of `granularity_spec` instead.
    pub already_aggregated: Option<GranularitySpec>,
}

impl DataSchema {
    /// Stores every input column under its own type, in day chunks, without rollup.
    pub fn new(timestamp_column: impl Into<String>) -> Self {
        let mut schema = Self::default();
        schema.timestamp_spec.column = timestamp_column.into();
        schema.granularity_spec.rollup = false;
        schema.infer_types = true;
        schema
    }
}

/// Druid's `timestampSpec`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", from = "TimestampJson")]
#[non_exhaustive]
pub struct TimestampSpec {
    /// The input column.
    pub column: String,
    /// How text and numbers in that column are read.
    pub format: TimestampFormat,
    /// The ISO 8601 time of rows that have none.
    pub missing_value: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct TimestampJson {
    column: Option<String>,
    format: Option<TimestampFormat>,
    missing_value: Option<String>,
}

impl From<TimestampJson> for TimestampSpec {
    fn from(json: TimestampJson) -> Self {
        Self {
            column: json.column.unwrap_or_else(|| "timestamp".into()),
            format: json.format.unwrap_or_default(),
            missing_value: json.missing_value,
        }
    }
}

impl Default for TimestampSpec {
    fn default() -> Self {
        TimestampJson::default().into()
    }
}

/// Druid's `dimensionsSpec`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
#[non_exhaustive]
pub struct DimensionsSpec {
    /// In sort order. If empty, the dimensions are found in the input.
    #[serde(deserialize_with = "null_as_default")]
    pub dimensions: Vec<DimensionSpec>,
    /// Input columns that are never found as dimensions.
    #[serde(deserialize_with = "null_as_default")]
    pub dimension_exclusions: Vec<String>,
    /// Adds the input's other columns after the listed ones.
    #[serde(deserialize_with = "null_as_default")]
    pub include_all_dimensions: bool,
    /// Adds the input's other columns after the listed ones, as `auto` columns.
    #[serde(deserialize_with = "null_as_default")]
    pub use_schema_discovery: bool,
    /// `Some(false)` lets a long dimension `__time` take any place in the sort order.
    pub force_segment_sort_by_time: Option<bool>,
    /// Kept so that [`DataSchema::resolve`] can refuse them.
    #[serde(deserialize_with = "null_as_default")]
    spatial_dimensions: Vec<serde_json::Value>,
}

/// Druid's `granularitySpec`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", try_from = "GranularityJson")]
#[non_exhaustive]
pub struct GranularitySpec {
    /// The length of a time chunk.
    pub segment_granularity: Granularity,
    /// What each row's time is truncated to.
    pub query_granularity: Granularity,
    /// Merges rows that agree on time and every dimension.
    pub rollup: bool,
    /// If any are given, rows outside their time chunks are left out.
    pub intervals: Vec<Interval>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct GranularityJson {
    #[serde(rename = "type")]
    kind: Option<String>,
    segment_granularity: Option<Granularity>,
    query_granularity: Option<Granularity>,
    rollup: Option<bool>,
    intervals: Option<Vec<Interval>>,
}

impl TryFrom<GranularityJson> for GranularitySpec {
    type Error = String;

    fn try_from(json: GranularityJson) -> Result<Self, String> {
        if let Some(kind) = json.kind.filter(|kind| kind != "uniform") {
            return Err(format!(
                "a granularitySpec of type `{kind}` is not supported; use `uniform`"
            ));
        }
        let default = Self::default();
        Ok(Self {
            segment_granularity: json
                .segment_granularity
                .unwrap_or(default.segment_granularity),
            query_granularity: json.query_granularity.unwrap_or(default.query_granularity),
            rollup: json.rollup.unwrap_or(default.rollup),
            intervals: json.intervals.unwrap_or_default(),
        })
    }
}

impl Default for GranularitySpec {
    fn default() -> Self {
        Self {
            segment_granularity: Granularity::DAY,
            query_granularity: Granularity::NONE,
            rollup: true,
            intervals: Vec::new(),
        }
    }
}

/// Druid reads a JSON null as an absent field.
fn null_as_default<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Default + Deserialize<'de>,
{
    Ok(Option::deserialize(deserializer)?.unwrap_or_default())
}
