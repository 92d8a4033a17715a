//! Gives stored values the type that a read asks for.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, ListArray, Scalar, StringArray, new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::kernels::zip::zip;
use arrow::compute::{CastOptions, cast_with_options, filter, is_not_null, is_null};
use arrow::datatypes::{DataType, Field, Float32Type, Float64Type};

use crate::column::StoredColumn;
use crate::java::{double_to_string, float_to_string};
use crate::schema_merger::common_type;
use crate::{ColumnType, Error, Result, TIME_COLUMN, nested, time_field};

/// The way from a stored column to one wanted field.
pub(super) struct Conversion {
    /// The wanted type as [`ColumnType::field`] has it.
    plain: DataType,
    wanted: DataType,
    fills_nulls: bool,
    /// What is done first to a column that is an array or JSON only in other segments.
    promotion: Option<Promotion>,
}

enum Promotion {
    /// Each value becomes a list of one, and a null stays null.
    Array,
    /// The values of this field become JSON text.
    Json(Field),
}

impl Conversion {
    /// Refuses a field that cannot hold the values of `stored`.
    pub(super) fn new(
        stored: Option<&StoredColumn>,
        field: &Field,
        default_for_null: bool,
    ) -> Result<Self> {
        let wanted = field.data_type().clone();
        if field.name() == TIME_COLUMN {
            return Ok(Self {
                plain: time_field().data_type().clone(),
                wanted,
                fills_nulls: false,
                promotion: None,
            });
        }
        let stored = stored.filter(|stored| !stored.is_null());
        let wanted_type = match (ColumnType::of(field), stored) {
            (Ok(wanted_type), _) => wanted_type,
            (Err(_), Some(stored)) if stored.column_type.data_type() == DataType::Binary => {
                stored.column_type.clone()
            }
            (Err(_), None) => {
                return Ok(Self {
                    plain: wanted.clone(),
                    wanted,
                    fills_nulls: false,
                    promotion: None,
                });
            }
            (Err(error), _) => return Err(error),
        };
        let multi_value = ColumnType::is_multi_value(field);
        if let Some(stored) = stored
            && !fits(stored, &wanted_type, multi_value)
        {
            let prefix = |multi_value| if multi_value { "multi-value " } else { "" };
            return Err(Error::invalid(format!(
                "column `{}` is {}{} here, which cannot be read as {}{wanted_type}; give it a wider type in the schema",
                stored.name,
                prefix(stored.is_multi_value()),
                stored.column_type,
                prefix(multi_value),
            )));
        }
        let promotion = stored.and_then(|stored| match (&stored.column_type, &wanted_type) {
            (from, to) if to.is_json() && !from.is_json() => {
                Some(Promotion::Json(from.field("", stored.is_multi_value())))
            }
            (ColumnType::Array(_), _) => None,
            (_, ColumnType::Array(_)) if !stored.is_multi_value() => Some(Promotion::Array),
            _ => None,
        });
        Ok(Self {
            promotion,
            plain: wanted_type.field("", multi_value).data_type().clone(),
            wanted,
            fills_nulls: default_for_null
                && (wanted_type.is_numeric() || wanted_type == ColumnType::String),
        })
    }

    pub(super) fn fills_nulls(&self) -> bool {
        self.fills_nulls
    }

    pub(super) fn wants_dictionary(&self) -> bool {
        self.promotion.is_none()
            && matches!(&self.wanted, DataType::Dictionary(key, value) if **key == DataType::Int32 && **value == DataType::Utf8)
    }

    /// The values of a column that the segment lacks.
    pub(super) fn missing(&self, rows: usize) -> Result<ArrayRef> {
        self.apply(new_null_array(&self.plain, rows))
    }

    pub(super) fn apply(&self, stored: ArrayRef) -> Result<ArrayRef> {
        let promoted: ArrayRef = match &self.promotion {
            Some(Promotion::Json(field)) => Arc::new(nested::to_json(field, &stored)?),
            Some(Promotion::Array) => lists_of_one(&stored)?,
            None => stored,
        };
        let mut values = widen(promoted, &self.plain)?;
        if self.fills_nulls {
            values = fill_nulls(values)?;
        }
        cast(values, &self.wanted)
    }
}

fn fits(stored: &StoredColumn, wanted: &ColumnType, multi_value: bool) -> bool {
    use ColumnType::{Array, Complex, Float, String};
    match (&stored.column_type, wanted) {
        _ if stored.is_multi_value() => {
            multi_value || wanted.is_json() || *wanted == Array(Box::new(String))
        }
        (number, Float) => number.is_numeric(),
        (json, String) if json.is_json() => !multi_value,
        (Array(element), String) => multi_value && **element == String,
        (stored, Complex(_)) => common_type(stored, wanted).is_some(),
        (stored, _) => common_type(stored, wanted).as_ref() == Some(wanted),
    }
}

fn lists_of_one(values: &ArrayRef) -> Result<ArrayRef> {
    let present = is_not_null(values)?;
    let offsets = OffsetBuffer::from_lengths(present.values().iter().map(usize::from));
    let element = Arc::new(Field::new_list_field(values.data_type().clone(), true));
    let elements = filter(values, &present)?;
    Ok(Arc::new(ListArray::try_new(
        element,
        offsets,
        elements,
        values.logical_nulls(),
    )?))
}

/// Like a cast, but with Java's text for numbers, and with a list of one for a single value.
fn widen(values: ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(match (values.data_type(), to) {
        (from, _) if from == to => values,
        (DataType::List(_), DataType::List(element)) => {
            let (_, offsets, elements, nulls) = values.as_list::<i32>().clone().into_parts();
            let elements = widen(elements, element.data_type())?;
            Arc::new(ListArray::try_new(
                Arc::clone(element),
                offsets,
                elements,
                nulls,
            )?)
        }
        (DataType::Null, _) => new_null_array(to, values.len()),
        (_, DataType::List(element)) => {
            let offsets = OffsetBuffer::from_repeated_length(1, values.len());
            let elements = widen(values, element.data_type())?;
            Arc::new(ListArray::try_new(
                Arc::clone(element),
                offsets,
                elements,
                None,
            )?)
        }
        (DataType::Float64, DataType::Utf8) => {
            let doubles = values.as_primitive::<Float64Type>().iter();
            Arc::new(
                doubles
                    .map(|value| value.map(double_to_string))
                    .collect::<StringArray>(),
            )
        }
        (DataType::Float32, DataType::Utf8) => {
            let floats = values.as_primitive::<Float32Type>().iter();
            Arc::new(
                floats
                    .map(|value| value.map(float_to_string))
                    .collect::<StringArray>(),
            )
        }
        _ => cast(values, to)?,
    })
}

/// Fails on a value that does not fit, where Arrow's default would make it null.
fn cast(values: ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if values.data_type() == to {
        return Ok(values);
    }
    Ok(cast_with_options(
        &values,
        to,
        &CastOptions {
            safe: false,
            ..CastOptions::default()
        },
    )?)
}

fn fill_nulls(values: ArrayRef) -> Result<ArrayRef> {
    let default: ArrayRef = match values.data_type() {
        DataType::List(_) => {
            let (element, offsets, elements, nulls) = values.as_list::<i32>().clone().into_parts();
            return Ok(Arc::new(ListArray::try_new(
                element,
                offsets,
                fill_nulls(elements)?,
                nulls,
            )?));
        }
        _ if values.null_count() == 0 => return Ok(values),
        DataType::Utf8 => Arc::new(StringArray::from(vec![""])),
        number => cast(Arc::new(Int64Array::from(vec![0])), number)?,
    };
    Ok(zip(&is_null(&values)?, &Scalar::new(default), &values)?)
}
