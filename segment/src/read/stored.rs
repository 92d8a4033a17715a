//! What a segment tells of how it was written: its columns' roles, its rollup and its encodings.
//!
//! This module is internal to Ovate and changes without notice.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Segment;
use crate::column::StoredColumn;
use crate::time::Granularity;
use crate::{
    ColumnType, DimensionSpec, DimensionType, ErrorKind, IndexSpec, Layout, Result, TIME_COLUMN,
};

/// The columns and the rollup of stored rows. `None` stands for what is not known.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct StoredSchema {
    /// The dimensions, in sort order.
    pub dimensions: Vec<StoredDimension>,
    /// How many dimensions sort before the time.
    pub time_position: usize,
    /// The metrics.
    pub metrics: Vec<StoredMetric>,
    /// Whether the rows are rolled up.
    pub rollup: Option<bool>,
    /// What the rows' times are truncated to.
    pub query_granularity: Option<Granularity>,
    /// The encodings.
    pub index_spec: Option<IndexSpec>,
}

/// A dimension of a [`StoredSchema`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredDimension {
    /// A spec that makes such a column.
    pub spec: DimensionSpec,
    /// The type of its values, if it has any.
    pub column_type: Option<ColumnType>,
}

/// A metric of a [`StoredSchema`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredMetric {
    /// The column's name.
    pub name: String,
    /// The type of its values.
    pub column_type: Option<ColumnType>,
    /// Its aggregator, as Druid's JSON. A segment has the one that merges the stored column.
    pub aggregator: Option<Value>,
}

impl StoredDimension {
    /// Whether the dimension is an `auto` or `json` column.
    pub fn is_nested(&self) -> bool {
        matches!(
            self.spec.kind,
            Some(DimensionType::Auto | DimensionType::Json)
        )
    }
}

impl StoredSchema {
    /// Reads what a segment's header tells. It fetches nothing, and leaves the encodings unknown.
    pub fn of_segment(segment: &Segment) -> Self {
        let metadata = segment.metadata().unwrap_or(&Value::Null);
        let aggregators = metadata["aggregators"].as_array();
        let metric = |column: &StoredColumn| {
            let merges = |it: &&Value| it["name"] == column.name && it["fieldName"] == column.name;
            StoredMetric {
                name: column.name.clone(),
                column_type: Some(column.column_type.clone()),
                aggregator: aggregators.and_then(|all| all.iter().find(merges).cloned()),
            }
        };
        let column = |name: &String| segment.column(name);
        let ordering = segment.contents.ordering();
        let before_time = ordering.iter().take_while(|name| *name != TIME_COLUMN);
        let dimensions = segment.dimensions().iter().filter_map(column);
        let metrics = segment.metrics().iter().filter_map(column);
        Self {
            dimensions: dimensions.map(dimension).collect(),
            time_position: before_time.filter_map(column).count(),
            metrics: metrics.map(metric).collect(),
            rollup: metadata["rollup"].as_bool(),
            query_granularity: query_granularity(metadata),
            index_spec: None,
        }
    }

    /// Reads a segment's header and its encodings, for which it fetches the time, the string
    /// columns and the sketches. A column that cannot be decoded is passed over.
    ///
    /// # Errors
    ///
    /// Fails if a column cannot be fetched.
    pub fn with_encodings(segment: &Segment) -> Result<Self> {
        let mut schema = Self::of_segment(segment);
        let mut index_spec = IndexSpec {
            format_version: segment.contents.version,
            bitmap: segment.contents.bitmap,
            ..IndexSpec::default()
        };
        for column in &segment.contents.columns {
            if let Some(part) = column.descriptor.nested_part() {
                part.note_encodings(&mut index_spec);
                continue;
            }
            if column.is_null() || column.column_type.is_numeric() && column.name != TIME_COLUMN {
                continue;
            }
            let mut reader = match segment.open_column(column) {
                Ok(reader) => reader,
                Err(error) if error.kind() == ErrorKind::Io => return Err(segment.place(error)),
                Err(_) => continue,
            };
            reader.note_encodings(&mut index_spec);
            let mut dimensions = schema.dimensions.iter_mut();
            if reader.as_strings().is_some_and(|it| !it.has_bitmaps())
                && let Some(dimension) = dimensions.find(|it| it.spec.name == column.name)
            {
                dimension.spec.create_bitmap_index = Some(false);
            }
        }
        schema.index_spec = Some(index_spec);
        Ok(schema)
    }

    /// Describes the segments that a write makes. Its aggregators are those that read the input.
    pub fn of_layout(layout: &Layout, index_spec: &IndexSpec) -> Self {
        let dimensions = layout.dimensions.iter().map(|it| StoredDimension {
            spec: it.spec.clone().of_type(it.kind),
            column_type: Some(it.column_type.clone()),
        });
        let metrics = layout.metrics.iter().map(|metric| {
            let stated = layout.aggregators().iter();
            let mut known = stated.chain(&metric.merged_by);
            let aggregator = known.find(|it| it.name() == metric.name);
            StoredMetric {
                name: metric.name.clone(),
                column_type: Some(metric.column_type.clone()),
                aggregator: aggregator.map(|it| json!(it.json())),
            }
        });
        let earlier = layout.spec.already_aggregated.as_ref();
        let query_granularity =
            earlier.map_or(layout.query_granularity(), |it| &it.query_granularity);
        Self {
            dimensions: dimensions.collect(),
            time_position: layout.time_position,
            metrics: metrics.collect(),
            rollup: Some(layout.rollup() || earlier.is_some_and(|it| it.rollup)),
            query_granularity: Some(query_granularity.clone()),
            index_spec: Some(index_spec.clone()),
        }
    }

    /// The dimension of that name.
    pub fn dimension(&self, name: &str) -> Option<&StoredDimension> {
        self.dimensions.iter().find(|it| it.spec.name == name)
    }

    /// The metric of that name.
    pub fn metric(&self, name: &str) -> Option<&StoredMetric> {
        self.metrics.iter().find(|it| it.name == name)
    }
}

fn dimension(column: &StoredColumn) -> StoredDimension {
    let mut spec = DimensionSpec::new(&column.name);
    let nested = column.descriptor.nested_part();
    // A column without values is a string, or JSON, only for want of a better type.
    let is_typed = !column.is_null() || column.column_type.is_numeric();
    spec.kind = match &column.column_type {
        _ if nested.is_some() => Some(DimensionType::Auto),
        ColumnType::Long => Some(DimensionType::Long),
        ColumnType::Float => Some(DimensionType::Float),
        ColumnType::Double => Some(DimensionType::Double),
        ColumnType::String => is_typed.then_some(DimensionType::String),
        ColumnType::Array(_) => Some(DimensionType::Auto),
        complex => complex.is_json().then_some(DimensionType::Auto),
    };
    if let Some(part) = nested {
        spec.cast_to_type = part.stated_type();
        spec.column_format_spec = part.own_format_spec();
    }
    StoredDimension {
        spec,
        column_type: is_typed.then(|| column.column_type.clone()),
    }
}

/// Format 9 states the query granularity. Format 10 has it as an expression.
fn query_granularity(metadata: &Value) -> Option<Granularity> {
    if let Some(stated) = metadata.get("queryGranularity") {
        return Granularity::deserialize(stated).ok();
    }
    let mut computed = metadata["virtualColumns"].as_array()?.iter();
    let column = computed.find(|it| it["name"] == "__virtualGranularity")?;
    let expression = column["expression"].as_str()?;
    if expression.trim_matches('"') == TIME_COLUMN {
        return Some(Granularity::NONE);
    }
    let arguments = expression.strip_prefix("timestamp_floor(")?;
    let arguments = arguments.strip_suffix(')')?.split(',').skip(1);
    let mut texts = arguments.map(|it| it.trim().strip_prefix('\'')?.strip_suffix('\''));
    let (period, origin, zone) = (texts.next()??, texts.next(), texts.next());
    let json = json!({"period": period, "origin": origin.flatten(), "timeZone": zone.flatten()});
    Granularity::deserialize(json).ok()
}
