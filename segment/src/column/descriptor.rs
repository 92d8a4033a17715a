//! The JSON that says how a column is stored: Druid's `ColumnDescriptor` and `ColumnPartSerde`.
//!
//! Fields are declared in the order that Druid writes them.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use crate::codec::ByteOrder;
use crate::nested::NestedPart;
use crate::{BitmapType, ColumnType, Error, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Descriptor {
    pub(crate) value_type: String,
    #[serde(default)]
    pub(crate) has_multiple_values: bool,
    /// Parsed only on use, so that a column of an unknown kind does not stop the others.
    pub(crate) parts: Vec<Value>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(
    tag = "type",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
pub(super) enum Part {
    Long(NumericLayout),
    Float(NumericLayout),
    Double(NumericLayout),
    LongV2(NumericLayout),
    FloatV2(NumericLayout),
    DoubleV2(NumericLayout),
    StringDictionary {
        #[serde(
            rename = "bitmapSerdeFactory",
            default = "oldest_bitmap",
            deserialize_with = "bitmap"
        )]
        bitmap: BitmapType,
        byte_order: ByteOrder,
    },
    Complex {
        type_name: String,
    },
    Null {
        num_rows: usize,
        #[serde(
            rename = "bitmapSerdeFactory",
            default = "oldest_bitmap",
            deserialize_with = "bitmap"
        )]
        bitmap: BitmapType,
    },
    NestedCommonFormat(NestedPart),
}

/// The `type` of each variant of [`Part`], to tell an unknown encoding from a damaged descriptor.
const ENCODINGS: [&str; 10] = [
    "long",
    "float",
    "double",
    "longV2",
    "floatV2",
    "doubleV2",
    "stringDictionary",
    "complex",
    "null",
    "nestedCommonFormat",
];

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct NumericLayout {
    pub(super) byte_order: ByteOrder,
    #[serde(
        rename = "bitmapSerdeFactory",
        default = "oldest_bitmap",
        deserialize_with = "bitmap"
    )]
    pub(super) bitmap: BitmapType,
}

/// Segments that name no kind of bitmap date from when there was only one.
fn oldest_bitmap() -> BitmapType {
    BitmapType::Concise
}

fn bitmap<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BitmapType, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_else(oldest_bitmap))
}

impl Descriptor {
    pub(crate) fn new(value_type: &str, part: impl Serialize) -> Self {
        Self {
            value_type: value_type.to_owned(),
            has_multiple_values: false,
            parts: vec![json!(part)],
        }
    }

    pub(super) fn part(&self) -> Result<Part> {
        let [part] = self.parts.as_slice() else {
            let parts = self.parts.len();
            return Err(Error::unsupported(format!(
                "it is stored in {parts} parts rather than one"
            )));
        };
        Part::deserialize(part).map_err(|error| {
            if let Some(encoding) = part["type"].as_str().filter(|it| !ENCODINGS.contains(it)) {
                return Error::unsupported(format!(
                    "its encoding `{encoding}` is unknown; the segment is damaged, or from a newer Druid or an extension"
                ));
            }
            Error::corrupt(format!("its descriptor cannot be parsed: {error}"))
        })
    }

    /// Whether the column stores nothing, because all its rows are null.
    pub(crate) fn is_null(&self) -> bool {
        matches!(self.part(), Ok(Part::Null { .. }))
    }

    /// Whether the column was ingested as `auto` or `json`, whatever type it turned out to have.
    pub(crate) fn is_nested(&self) -> bool {
        matches!(self.part(), Ok(Part::NestedCommonFormat(_)))
    }

    /// The settings of a column that was ingested as `auto` or `json`.
    pub(crate) fn nested_part(&self) -> Option<NestedPart> {
        match self.part() {
            Ok(Part::NestedCommonFormat(part)) => Some(part),
            _ => None,
        }
    }

    /// Whether the column was ingested as `auto`, and its values are of one type.
    pub(super) fn is_plain_auto(&self) -> bool {
        matches!(self.part(), Ok(Part::NestedCommonFormat(part)) if !part.is_variant_type)
    }

    /// The part has the last word on the type, as it does in Druid.
    pub(super) fn column_type(&self) -> Result<ColumnType> {
        Ok(match self.part() {
            Ok(Part::Long(_) | Part::LongV2(_)) => ColumnType::Long,
            Ok(Part::Float(_) | Part::FloatV2(_)) => ColumnType::Float,
            Ok(Part::Double(_) | Part::DoubleV2(_)) => ColumnType::Double,
            Ok(Part::StringDictionary { .. }) => ColumnType::String,
            Ok(Part::Complex { type_name }) => ColumnType::Complex(type_name),
            Ok(Part::NestedCommonFormat(part)) => part.logical_type,
            Ok(Part::Null { .. }) | Err(_) => match self.value_type.as_str() {
                "COMPLEX" => ColumnType::json(),
                "ARRAY" => ColumnType::Array(Box::new(ColumnType::String)),
                other => other
                    .parse()
                    .map_err(|_| Error::unsupported(format!("the type `{other}` is unknown")))?,
            },
        })
    }
}
