//! JSON values into typed Arrow columns, by the rules of `ExprEval.castTo`.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, Float64Builder, Int64Builder, ListArray, NullBufferBuilder, StringArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;

use super::document::Document;
use super::rows::JsonRows;
use super::value::Value;
use crate::{ColumnType, Error, Result};

/// Converts a column as an `auto` dimension's `castToType` does.
///
/// A row that cannot be converted is null, and is passed to `reject` with the reason.
pub fn cast(
    field: &Field,
    column: &dyn Array,
    to: &ColumnType,
    mut reject: impl FnMut(usize, String),
) -> Result<ArrayRef> {
    let rows = JsonRows::new(field, column)?;
    let mut document = Document::default();
    let mut builder = TypedBuilder::new(to);
    for row in 0..column.len() {
        let value =
            rows.get(row, &mut document)
                .and_then(|value| match to.is_json() || value.is_leaf() {
                    true => Ok(value),
                    false => Err(Error::invalid(format!("a nested value cannot become {to}"))),
                });
        builder.append(value.unwrap_or_else(|error| {
            reject(row, error.to_string());
            Value::Null
        }))?;
    }
    builder.finish()
}

/// Builds a column of a Druid type from values of any type.
///
/// What has no such form is null. A scalar becomes an array of one, and an array of one a scalar.
pub struct TypedBuilder(Builder);

enum Builder {
    Long(Int64Builder),
    Double(Float64Builder),
    Text(Slots, Vec<u8>),
    Json(Slots, Vec<u8>),
    Array(Slots, Box<TypedBuilder>),
}

/// Where each row's bytes or elements end, and which rows are null.
struct Slots {
    offsets: Vec<i32>,
    nulls: NullBufferBuilder,
}

impl Slots {
    fn new() -> Self {
        Self {
            offsets: vec![0],
            nulls: NullBufferBuilder::new(0),
        }
    }

    fn close(&mut self, end: usize, is_valid: bool) -> Result<()> {
        let end = i32::try_from(end).map_err(|_| {
            Error::unsupported("a column holds more than 2 GiB in one batch; use smaller batches")
        })?;
        self.offsets.push(end);
        self.nulls.append(is_valid);
        Ok(())
    }
}

impl TypedBuilder {
    /// A builder for `column_type`. Floats are built as doubles, and complex types as JSON text.
    pub fn new(column_type: &ColumnType) -> Self {
        Self(match column_type {
            ColumnType::Long => Builder::Long(Int64Builder::new()),
            ColumnType::Float | ColumnType::Double => Builder::Double(Float64Builder::new()),
            ColumnType::String => Builder::Text(Slots::new(), Vec::new()),
            ColumnType::Array(element) => {
                Builder::Array(Slots::new(), Box::new(Self::new(element)))
            }
            ColumnType::Complex(_) => Builder::Json(Slots::new(), Vec::new()),
        })
    }

    /// Adds a row.
    pub fn append(&mut self, value: Value<'_>) -> Result<()> {
        match &mut self.0 {
            Builder::Long(longs) => longs.append_option(scalar(value).as_long()),
            Builder::Double(doubles) => doubles.append_option(scalar(value).as_double()),
            Builder::Text(slots, bytes) => {
                let text = scalar(value).as_text();
                bytes.extend_from_slice(text.as_deref().unwrap_or_default().as_bytes());
                slots.close(bytes.len(), text.is_some())?;
            }
            Builder::Json(slots, bytes) => {
                if !value.is_null() {
                    value.write_json(bytes)?;
                }
                slots.close(bytes.len(), !value.is_null())?;
            }
            Builder::Array(slots, builder) => {
                let is_valid = !matches!(value, Value::Null | Value::Object(_));
                match value {
                    Value::Array(mut elements) => {
                        elements.try_for_each(|element| builder.append(element))?
                    }
                    scalar if is_valid => builder.append(scalar)?,
                    _ => {}
                }
                slots.close(builder.len(), is_valid)?;
            }
        }
        Ok(())
    }

    fn len(&self) -> usize {
        match &self.0 {
            Builder::Long(longs) => longs.values_slice().len(),
            Builder::Double(doubles) => doubles.values_slice().len(),
            Builder::Text(slots, _) | Builder::Json(slots, _) | Builder::Array(slots, _) => {
                slots.offsets.len() - 1
            }
        }
    }

    /// The column, in the Arrow type of [`ColumnType::data_type`].
    pub fn finish(self) -> Result<ArrayRef> {
        Ok(match self.0 {
            Builder::Long(mut longs) => Arc::new(longs.finish()),
            Builder::Double(mut doubles) => Arc::new(doubles.finish()),
            Builder::Text(mut slots, bytes) | Builder::Json(mut slots, bytes) => {
                Arc::new(StringArray::try_new(
                    OffsetBuffer::new(slots.offsets.into()),
                    bytes.into(),
                    slots.nulls.finish(),
                )?)
            }
            Builder::Array(mut slots, builder) => {
                let elements = builder.finish()?;
                let field = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
                Arc::new(ListArray::try_new(
                    field,
                    OffsetBuffer::new(slots.offsets.into()),
                    elements,
                    slots.nulls.finish(),
                )?)
            }
        })
    }
}

/// The scalar that Druid sees in a value: an array of one is its element, and a boolean a number.
fn scalar(value: Value<'_>) -> Value<'_> {
    match value {
        Value::Bool(value) => Value::Long(value.into()),
        Value::Array(mut elements) => match (elements.next(), elements.next()) {
            (Some(only), None) if only.is_scalar() => scalar(only),
            _ => Value::Null,
        },
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nested::to_json;

    fn cast_all(values: &[&str], to: &str) -> (String, Vec<usize>) {
        let (json, to) = (ColumnType::json().field("x", false), to.parse().unwrap());
        let mut rejected = Vec::new();
        let column = cast(&json, &StringArray::from(values.to_vec()), &to, |row, _| {
            rejected.push(row)
        })
        .unwrap();
        assert_eq!(column.data_type(), &to.data_type());
        let texts = to_json(&to.field("x", false), &column).unwrap();
        (
            texts
                .iter()
                .map(|text| text.unwrap_or("null"))
                .collect::<Vec<_>>()
                .join(" "),
            rejected,
        )
    }

    #[test]
    fn casts_by_druids_rules() {
        let values = [
            "1e7",
            r#""2.9""#,
            "true",
            r#""x""#,
            "[3]",
            "[4,null]",
            r#"{"a":1}"#,
            "{",
        ];
        for (to, expected) in [
            ("LONG", "10000000 2 1 null 3 null null null"),
            ("STRING", r#""1.0E7" "2.9" "1" "x" "3" null null null"#),
            (
                "ARRAY<DOUBLE>",
                "[10000000.0] [2.9] [1.0] [null] [3.0] [4.0,null] null null",
            ),
        ] {
            assert_eq!(cast_all(&values, to), (expected.to_owned(), vec![6, 7]));
        }
    }
}
