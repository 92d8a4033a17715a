//! `reader.schema`: the columns that a user states, in Druid's words or in Spark's.

use arrow::datatypes::{DataType, Field, Schema};
use ovate_common::{Error, Result};
use ovate_segment::{ColumnType, DRUID_TYPE_KEY, TIME_COLUMN, time_field};
use serde_json::{Map, Value};

pub(super) struct StatedSchema {
    pub(super) schema: Schema,
    /// The `reader.timestampFormat` that the stated type of the time column implies.
    pub(super) time_format: Option<&'static str>,
}

/// A column that is called `time_column` stands for `__time`.
pub(super) fn parse(text: &str, time_column: &str) -> Result<StatedSchema> {
    let columns = match text.starts_with(['{', '[']) {
        true => from_json(&serde_json::from_str(text).map_err(Error::usage_from)?)?,
        false => from_list(text)?,
    };
    let mut fields: Vec<Field> = Vec::new();
    let mut time_format = None;
    for (name, type_name) in columns {
        let in_column = |error: Error| error.at(format!("column `{name}`"));
        let field = if name == TIME_COLUMN || name == time_column {
            time_format = Some(implied_time_format(&type_name).map_err(in_column)?);
            time_field()
        } else {
            field(&name, &type_name).map_err(in_column)?
        };
        if fields.iter().any(|earlier| earlier.name() == field.name()) {
            return Err(in_column(Error::usage("it is there twice")));
        }
        fields.push(field);
    }
    if fields.is_empty() {
        return Err(Error::usage("it has no columns"));
    }
    Ok(StatedSchema {
        schema: Schema::new(fields),
        time_format,
    })
}

fn implied_time_format(type_name: &str) -> Result<&'static str> {
    match type_name.to_ascii_lowercase().as_str() {
        "timestamp" => Ok("timestamp"),
        "long" | "bigint" => Ok("millis"),
        "double" => Ok("ruby"),
        "string" | "varchar" => Ok("iso"),
        _ => Err(Error::usage("the time is a TIMESTAMP, a LONG or a STRING")),
    }
}

fn field(name: &str, type_name: &str) -> Result<Field> {
    match type_name.to_ascii_lowercase().as_str() {
        "multi_value" => Ok(ColumnType::String.field(name, true)),
        "binary" => Ok(Field::new(name, DataType::Binary, true)),
        _ => Ok(column_type(type_name)?.field(name, false)),
    }
}

fn column_type(type_name: &str) -> Result<ColumnType> {
    let scalar = |name: &str| match name.trim() {
        "long" | "bigint" | "int" | "integer" => Some(ColumnType::Long),
        "float" | "real" => Some(ColumnType::Float),
        "double" => Some(ColumnType::Double),
        "string" | "varchar" => Some(ColumnType::String),
        "json" => Some(ColumnType::json()),
        _ => None,
    };
    let lower = type_name.to_ascii_lowercase();
    let array = || {
        Some(ColumnType::Array(Box::new(scalar(
            lower.strip_prefix("array<")?.strip_suffix('>')?,
        )?)))
    };
    scalar(&lower).or_else(array).or_else(|| type_name.parse().ok()).ok_or_else(|| {
        Error::usage(format!(
            "`{type_name}` is not a type; use LONG, FLOAT, DOUBLE, STRING, MULTI_VALUE, ARRAY<…>, JSON, BINARY or COMPLEX<…>"
        ))
    })
}

/// `name TYPE` or `name: TYPE`, with commas between. A name may be in backticks or double quotes.
fn from_list(text: &str) -> Result<Vec<(String, String)>> {
    let mut quote = None;
    let is_separator = |letter| {
        match letter {
            '`' | '"' if quote.is_none() => quote = Some(letter),
            _ if quote == Some(letter) => quote = None,
            _ => {}
        }
        letter == ',' && quote.is_none()
    };
    let column = |column: &str| match column.rsplit_once([' ', ':']) {
        Some((name, type_name)) => {
            let name = name
                .trim_end()
                .trim_end_matches(':')
                .trim_matches(['`', '"']);
            Ok((name.to_owned(), type_name.to_owned()))
        }
        None => Err(Error::usage(format!(
            "`{column}` has no type; write `{column} STRING`, for one"
        ))),
    };
    text.split(is_separator)
        .map(str::trim)
        .filter(|column| !column.is_empty())
        .map(column)
        .collect()
}

/// An object of names and types, a list of `{name, type}`, or Spark's `StructType.json`, where a
/// `druid.type` in a field's metadata wins.
fn from_json(json: &Value) -> Result<Vec<(String, String)>> {
    let column = |name: Option<&str>, described: &Value| {
        let column = name.map(str::to_owned).zip(json_type(described));
        column.ok_or_else(|| Error::usage("every column needs a `name` and a `type`"))
    };
    match json
        .get("fields")
        .filter(|fields| fields.is_array())
        .unwrap_or(json)
    {
        Value::Array(fields) => fields
            .iter()
            .map(|field| {
                let label = field["metadata"].get(DRUID_TYPE_KEY);
                column(field["name"].as_str(), label.unwrap_or(&field["type"]))
            })
            .collect(),
        other => other
            .as_object()
            .unwrap_or(&Map::new())
            .iter()
            .map(|(name, described)| column(Some(name), described))
            .collect(),
    }
}

/// To the Spark connector, an array of strings is a multi-value column.
fn json_type(described: &Value) -> Option<String> {
    match described.as_str() {
        Some(name) => Some(name.trim().to_owned()),
        None => match described["elementType"].as_str()? {
            "string" => Some("MULTI_VALUE".to_owned()),
            element => Some(format!("ARRAY<{element}>")),
        },
    }
}
