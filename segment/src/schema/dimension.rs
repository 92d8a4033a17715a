//! One entry of `dimensionsSpec.dimensions`: a name, or Druid's `DimensionSchema`.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use crate::{ColumnType, Error, Result};

/// A dimension as the user states it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DimensionSpec {
    /// The name of the column, in the input and in the segment.
    pub name: String,
    /// If absent, see [`DataSchema::infer_types`](super::DataSchema::infer_types).
    #[serde(rename = "type")]
    pub kind: Option<DimensionType>,
    /// What becomes of a string row with several values.
    pub multi_value_handling: Option<MultiValueHandling>,
    /// Whether a string column gets a bitmap for each value. By default it does.
    pub create_bitmap_index: Option<bool>,
    /// Cuts strings to this many UTF-16 code units.
    pub max_string_length: Option<usize>,
    /// The type that an `auto` column's values are converted to.
    pub cast_to_type: Option<ColumnType>,
    /// The encodings of an `auto` or `json` column, as in Druid's JSON.
    pub column_format_spec: Option<Value>,
}

impl DimensionSpec {
    /// A dimension without a stated type.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            kind: None,
            multi_value_handling: None,
            create_bitmap_index: None,
            max_string_length: None,
            cast_to_type: None,
            column_format_spec: None,
        }
    }

    /// States the type.
    #[must_use]
    pub fn of_type(mut self, kind: DimensionType) -> Self {
        self.kind = Some(kind);
        self
    }

    /// Fills what is not stated from a `stringColumnFormatSpec`.
    pub(super) fn apply_defaults(&mut self, format: &Value) -> Result<()> {
        let defaults = Self::deserialize(json!({"name": self.name, "columnFormatSpec": format}))
            .map_err(|error| Error::invalid(format!("`stringColumnFormatSpec`: {error}")))?;
        self.multi_value_handling = self.multi_value_handling.or(defaults.multi_value_handling);
        self.create_bitmap_index = self.create_bitmap_index.or(defaults.create_bitmap_index);
        self.max_string_length = self.max_string_length.or(defaults.max_string_length);
        Ok(())
    }
}

/// The `type` of a dimension.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DimensionType {
    /// One string in each row, or several.
    String,
    /// 64-bit integers.
    Long,
    /// 32-bit floats.
    Float,
    /// 64-bit floats.
    Double,
    /// Whatever the values are: numbers, strings, arrays or objects.
    Auto,
    /// Nested JSON.
    Json,
}

/// How the values of a multi-value row are stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum MultiValueHandling {
    /// Sorted, with repeats.
    #[default]
    SortedArray,
    /// Sorted, each value once.
    SortedSet,
    /// As they came.
    Array,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct DimensionJson {
    name: String,
    #[serde(rename = "type")]
    kind: Option<String>,
    multi_value_handling: Option<String>,
    create_bitmap_index: Option<bool>,
    max_string_length: Option<usize>,
    cast_to_type: Option<ColumnType>,
    column_format_spec: Option<Value>,
}

/// Druid's `StringColumnFormatSpec`, whose settings win over the dimension's own.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct FormatJson {
    index_type: Option<Value>,
    multi_value_handling: Option<String>,
    max_string_length: Option<usize>,
}

impl DimensionJson {
    fn into_spec(self) -> serde_json::Result<DimensionSpec> {
        let format = self
            .column_format_spec
            .as_ref()
            .map(FormatJson::deserialize);
        let format = format.transpose()?.unwrap_or_default();
        let handling = format.multi_value_handling.or(self.multi_value_handling);
        let indexed = format.index_type.map(|index| index["type"] != "none");
        Ok(DimensionSpec {
            name: self.name,
            kind: from_word(self.kind.map(|kind| kind.to_lowercase()))?,
            multi_value_handling: from_word(handling.map(|word| word.to_uppercase()))?,
            create_bitmap_index: indexed.or(self.create_bitmap_index),
            max_string_length: format.max_string_length.or(self.max_string_length),
            cast_to_type: self.cast_to_type,
            column_format_spec: self.column_format_spec,
        })
    }
}

fn from_word<T: for<'de> Deserialize<'de>>(word: Option<String>) -> serde_json::Result<Option<T>> {
    serde_json::from_value(word.into())
}

impl<'de> Deserialize<'de> for DimensionSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(name) => Ok(Self::new(name)),
            json => DimensionJson::deserialize(&json)
                .and_then(DimensionJson::into_spec)
                .map_err(|error| D::Error::custom(format!("dimension {json}: {error}"))),
        }
    }
}
