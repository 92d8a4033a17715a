//! Functions that reach into JSON columns, and into structs and maps from files.

use std::sync::Arc;

use datafusion::arrow::array::{ListBuilder, StringBuilder};
use datafusion::arrow::datatypes::Field;
use datafusion::logical_expr::ReturnFieldArgs;
use ovate_segment::nested::{self, Document, JsonPath, JsonRows, TypedBuilder, Value};
use ovate_segment::{ColumnType, Error};

use super::plain::{Call, Outcome, PlainFunction};

pub(super) fn functions() -> Vec<PlainFunction> {
    let json = |_: &ReturnFieldArgs| Ok(ColumnType::json().field("", false));
    let text = |_: &ReturnFieldArgs| Ok(ColumnType::String.field("", false));
    let texts = |_: &ReturnFieldArgs| Ok(array_of(ColumnType::String).field("", false));
    let readers = [
        PlainFunction::new("JSON_VALUE(json, path[, type])", returned_field, json_value),
        PlainFunction::new("JSON_QUERY(json, path)", json, json_query),
        PlainFunction::new("JSON_KEYS(json, path)", texts, json_keys),
        PlainFunction::new("JSON_PATHS(json)", texts, json_paths),
        PlainFunction::new("TO_JSON_STRING(value)", text, to_json_string),
    ];
    let parsers = [
        PlainFunction::new("PARSE_JSON(text)", json, |call| parse_json(call, true)),
        PlainFunction::new("TRY_PARSE_JSON(text)", json, |call| parse_json(call, false)),
    ];
    readers
        .into_iter()
        .flat_map(PlainFunction::reading_json)
        .chain(parsers)
        .collect()
}

fn array_of(element: ColumnType) -> ColumnType {
    ColumnType::Array(Box::new(element))
}

fn returned_field(args: &ReturnFieldArgs) -> Outcome<Field> {
    let stated = args
        .scalar_arguments
        .get(2)
        .and_then(|&constant| constant?.try_as_str()?);
    Ok(returned_type(stated)?.field("", false))
}

/// The third argument is what `RETURNING` becomes: a Druid type, such as `'ARRAY<LONG>'`.
fn returned_type(stated: Option<&str>) -> Outcome<ColumnType> {
    let stated = stated.map_or(Ok(ColumnType::String), str::parse)?;
    let (element, is_array) = match &stated {
        ColumnType::Array(element) => (&**element, true),
        scalar => (scalar, false),
    };
    let element = match element {
        ColumnType::Long | ColumnType::String => element.clone(),
        ColumnType::Float | ColumnType::Double => ColumnType::Double,
        _ => {
            return Err(Error::invalid(format!(
                "it cannot return {stated}; use JSON_QUERY"
            )));
        }
    };
    Ok(if is_array { array_of(element) } else { element })
}

fn json_value(call: &Call) -> Outcome {
    let mut values = TypedBuilder::new(&returned_type(call.constant_text(2, "type")?)?);
    for_each_at_path(call, |value| {
        values.append(if value.is_leaf() { value } else { Value::Null })
    })?;
    values.finish()
}

fn json_query(call: &Call) -> Outcome {
    let mut values = TypedBuilder::new(&ColumnType::json());
    for_each_at_path(call, |value| values.append(value))?;
    values.finish()
}

fn json_keys(call: &Call) -> Outcome {
    let mut keys = ListBuilder::new(StringBuilder::new());
    for_each_at_path(call, |value| {
        match value {
            Value::Object(entries) => keys.append_value(entries.map(|(key, _)| Some(key))),
            Value::Array(elements) => {
                keys.append_value((0..elements.count()).map(|index| Some(index.to_string())))
            }
            _ => keys.append_null(),
        }
        Ok(())
    })?;
    Ok(Arc::new(keys.finish()))
}

fn json_paths(call: &Call) -> Outcome {
    let mut paths = ListBuilder::new(StringBuilder::new());
    for_each_value(call, |value| {
        paths.append_value(JsonPath::leaves(value).into_iter().map(Some));
        Ok(())
    })?;
    Ok(Arc::new(paths.finish()))
}

fn to_json_string(call: &Call) -> Outcome {
    Ok(Arc::new(nested::to_json(call.field(0), &call.column(0)?)?))
}

fn parse_json(call: &Call, is_strict: bool) -> Outcome {
    let (json, texts) = (ColumnType::json(), call.texts(0)?);
    let mut failure = None;
    let parsed = nested::cast(&json.field("", false), &texts, &json, |row, reason| {
        let start = || texts.value(row).chars().take(40).collect::<String>();
        failure.get_or_insert_with(|| {
            format!("`{}`: {reason}; TRY_PARSE_JSON gives null instead", start())
        });
    })?;
    match failure {
        Some(message) if is_strict => Err(Error::invalid(message)),
        _ => Ok(parsed),
    }
}

/// Visits the value that the second argument picks from the first, row by row.
fn for_each_at_path(call: &Call, mut visit: impl FnMut(Value<'_>) -> Outcome<()>) -> Outcome<()> {
    let paths = call.texts(1)?;
    let mut paths = paths.iter();
    let mut last: Option<(&str, JsonPath)> = None;
    for_each_value(call, |value| {
        let Some(text) = paths.next().flatten() else {
            return visit(Value::Null);
        };
        let (_, path) = match &mut last {
            Some(same) if same.0 == text => same,
            other => other.insert((text, text.parse()?)),
        };
        visit(path.find(value))
    })
}

/// Visits each row of the first argument. A plain string that holds an object or array counts as
/// that, since SQL loses the mark of JSON in expressions such as `COALESCE`.
fn for_each_value(call: &Call, mut visit: impl FnMut(Value<'_>) -> Outcome<()>) -> Outcome<()> {
    let rows = JsonRows::new(call.field(0), &call.column(0)?)?;
    let (mut document, mut inner) = (Document::default(), Document::default());
    for row in 0..call.rows() {
        let value = match rows.get(row, &mut document)? {
            Value::Text(text) if text.trim_start().starts_with(['{', '[']) => {
                inner.parse(text).unwrap_or(Value::Text(text))
            }
            value => value,
        };
        visit(value)?;
    }
    Ok(())
}
