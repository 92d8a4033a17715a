//! Druid's column types, and the Arrow fields that stand for them.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The name of the time column, which every segment has.
pub const TIME_COLUMN: &str = "__time";

/// The key in a field's metadata that states its Druid type, where Arrow's type cannot.
pub const DRUID_TYPE_KEY: &str = "druid.type";

/// The key in a field's metadata that marks a metric, with the JSON of the aggregator that merges it.
pub const DRUID_AGGREGATOR_KEY: &str = "druid.aggregator";

/// The key in the metadata of `__time` that describes the datasource which the rows came from.
pub const DRUID_SHAPE_KEY: &str = "druid.shape";

const EXTENSION_NAME_KEY: &str = "ARROW:extension:name";
const EXTENSION_METADATA_KEY: &str = "ARROW:extension:metadata";
const JSON_EXTENSION: &str = "arrow.json";
const JSON_TYPE_NAME: &str = "json";
const MAX_ARRAY_DEPTH: usize = 16;

/// The Arrow field of `__time`: milliseconds in UTC, never null.
pub fn time_field() -> Field {
    let data_type = DataType::Timestamp(TimeUnit::Millisecond, Some("UTC".into()));
    Field::new(TIME_COLUMN, data_type, false)
}

/// A Druid type. It prints and parses as Druid's type signature, such as `ARRAY<LONG>`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum ColumnType {
    /// A 64-bit integer.
    Long,
    /// A 32-bit float.
    Float,
    /// A 64-bit float.
    Double,
    /// Text, with one value or several in a row.
    String,
    /// An array of the given type.
    Array(Box<ColumnType>),
    /// A named type, such as `json` or `hyperUnique`.
    Complex(String),
}

impl ColumnType {
    /// `COMPLEX<json>`.
    pub fn json() -> Self {
        Self::Complex(JSON_TYPE_NAME.to_owned())
    }

    /// Whether this is `COMPLEX<json>`.
    pub fn is_json(&self) -> bool {
        matches!(self, Self::Complex(name) if name == JSON_TYPE_NAME)
    }

    /// Whether this is `LONG`, `FLOAT` or `DOUBLE`.
    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Long | Self::Float | Self::Double)
    }

    /// The Arrow type of one value.
    pub fn data_type(&self) -> DataType {
        match self {
            Self::Long => DataType::Int64,
            Self::Float => DataType::Float32,
            Self::Double => DataType::Float64,
            Self::String => DataType::Utf8,
            Self::Array(element) => list_of(element.data_type()),
            Self::Complex(_) if self.is_json() => DataType::Utf8,
            Self::Complex(_) => DataType::Binary,
        }
    }

    /// The nullable Arrow field for a column of this type. Only a string can be `multi_value`.
    pub fn field(&self, name: impl Into<String>, multi_value: bool) -> Field {
        let data_type = match self {
            Self::String if multi_value => list_of(DataType::Utf8),
            _ => self.data_type(),
        };
        let mut metadata = HashMap::new();
        let needs_label = match self {
            Self::Array(element) => !element.is_numeric(),
            other => matches!(other, Self::Complex(_)),
        };
        if needs_label {
            metadata.insert(DRUID_TYPE_KEY.to_owned(), self.to_string());
        }
        if self.is_json() {
            metadata.insert(EXTENSION_NAME_KEY.to_owned(), JSON_EXTENSION.to_owned());
            metadata.insert(EXTENSION_METADATA_KEY.to_owned(), String::new());
        }
        Field::new(name, data_type, true).with_metadata(metadata)
    }

    /// The type that `field` is stored as when no spec states one. Its `druid.type` wins, unless
    /// that is left over from before a cast.
    pub fn of(field: &Field) -> Result<Self> {
        let marked = match field.metadata().get(DRUID_TYPE_KEY) {
            Some(signature) => Some(signature.parse::<Self>()),
            None => (field.extension_type_name() == Some(JSON_EXTENSION)).then(|| Ok(Self::json())),
        };
        let found = match marked {
            Some(Ok(kind)) if kind.is_contradicted_by(field.data_type()) => {
                Self::infer(field.data_type())
            }
            marked => marked.unwrap_or_else(|| Self::infer(field.data_type())),
        };
        found.map_err(|error| error.at(format_args!("column `{}`", field.name())))
    }

    fn is_contradicted_by(&self, data_type: &DataType) -> bool {
        let is_number = data_type.is_numeric() || *data_type == DataType::Boolean;
        match self {
            Self::Array(_) => is_number || data_type.is_string(),
            Self::Complex(_) => is_number,
            _ => false,
        }
    }

    /// Whether `field` is a multi-value string: a list of strings that is not an `ARRAY<STRING>`.
    pub fn is_multi_value(field: &Field) -> bool {
        list_element(field.data_type()).is_some() && matches!(Self::of(field), Ok(Self::String))
    }

    fn infer(data_type: &DataType) -> Result<Self> {
        use DataType as Arrow;
        if let Some(element) = list_element(data_type) {
            let nested = list_element(element.data_type()).is_some();
            return Ok(match Self::of(element)? {
                Self::String if !nested => Self::String,
                number if number.is_numeric() => Self::Array(Box::new(number)),
                _ => Self::json(),
            });
        }
        Ok(match data_type {
            Arrow::Boolean | Arrow::Timestamp(..) | Arrow::Duration(_) => Self::Long,
            integer if integer.is_integer() => Self::Long,
            Arrow::Float16 | Arrow::Float32 => Self::Float,
            number if number.is_numeric() => Self::Double,
            Arrow::Null | Arrow::Utf8 | Arrow::LargeUtf8 | Arrow::Utf8View => Self::String,
            Arrow::Date32 | Arrow::Date64 | Arrow::Time32(_) | Arrow::Time64(_) => Self::String,
            Arrow::Struct(_) | Arrow::Map(..) => Self::json(),
            Arrow::Dictionary(_, values) => Self::infer(values)?,
            Arrow::RunEndEncoded(_, values) => Self::of(values)?,
            other => {
                return Err(Error::invalid(format!(
                    "Druid has no type for {other}; state the column's type, cast it or leave it out"
                )));
            }
        })
    }

    fn parse(text: &str, depth: usize) -> Option<Self> {
        let text = text.trim();
        let (name, argument) = match text.split_once('<') {
            Some((name, rest)) => (name, Some(rest.strip_suffix('>')?)),
            None => (text, None),
        };
        Some(match (name.to_ascii_uppercase().as_str(), argument) {
            ("LONG", None) => Self::Long,
            ("FLOAT", None) => Self::Float,
            ("DOUBLE", None) => Self::Double,
            ("STRING", None) => Self::String,
            ("LONG_ARRAY", None) => Self::Array(Box::new(Self::Long)),
            ("DOUBLE_ARRAY", None) => Self::Array(Box::new(Self::Double)),
            ("STRING_ARRAY", None) => Self::Array(Box::new(Self::String)),
            ("ARRAY", Some(element)) if depth < MAX_ARRAY_DEPTH => {
                Self::Array(Box::new(Self::parse(element, depth + 1)?))
            }
            ("COMPLEX", Some(name)) if !name.is_empty() => Self::Complex(name.to_owned()),
            _ => return None,
        })
    }
}

pub(crate) fn list_of(element: DataType) -> DataType {
    DataType::List(Arc::new(Field::new_list_field(element, true)))
}

pub(crate) fn list_element(data_type: &DataType) -> Option<&Field> {
    match data_type {
        DataType::List(element)
        | DataType::LargeList(element)
        | DataType::ListView(element)
        | DataType::LargeListView(element)
        | DataType::FixedSizeList(element, _) => Some(element),
        _ => None,
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Long => f.write_str("LONG"),
            Self::Float => f.write_str("FLOAT"),
            Self::Double => f.write_str("DOUBLE"),
            Self::String => f.write_str("STRING"),
            Self::Array(element) => write!(f, "ARRAY<{element}>"),
            Self::Complex(name) => write!(f, "COMPLEX<{name}>"),
        }
    }
}

impl FromStr for ColumnType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, 0).ok_or_else(|| {
            Error::invalid(format!(
                "`{text}` is not a Druid type; use LONG, FLOAT, DOUBLE, STRING, ARRAY<type> or COMPLEX<name>"
            ))
        })
    }
}

impl TryFrom<String> for ColumnType {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<ColumnType> for String {
    fn from(column_type: ColumnType) -> Self {
        column_type.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_survives_its_field() {
        let signatures = "LONG FLOAT DOUBLE STRING ARRAY<LONG> ARRAY<STRING> ARRAY<ARRAY<DOUBLE>> \
                          COMPLEX<json> COMPLEX<hyperUnique>";
        for signature in signatures.split_whitespace() {
            let field = signature.parse::<ColumnType>().unwrap().field("c", false);
            assert_eq!(ColumnType::of(&field).unwrap().to_string(), signature);
            assert!(!ColumnType::is_multi_value(&field));
        }
        assert!(ColumnType::is_multi_value(
            &ColumnType::String.field("c", true)
        ));
    }

    #[test]
    fn unlabelled_bytes_have_no_type() {
        let error = ColumnType::of(&Field::new("blob", DataType::Binary, true)).unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with("column `blob`: Druid has no type for Binary")
        );
    }
}
