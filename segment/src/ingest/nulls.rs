//! `default_for_null`: zero for a null number, the empty string for a null string.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};

/// Replaces the nulls of a stored-form column. Bytes keep theirs.
pub(crate) fn default_for_null(values: ArrayRef) -> ArrayRef {
    match values.data_type() {
        DataType::Int64 => Arc::new(zero_for_null(values.as_primitive::<Int64Type>())),
        DataType::Float32 => Arc::new(zero_for_null(values.as_primitive::<Float32Type>())),
        DataType::Float64 => Arc::new(zero_for_null(values.as_primitive::<Float64Type>())),
        DataType::Utf8 if values.null_count() > 0 => {
            let strings = values.as_string::<i32>().iter();
            let filled = strings.map(Option::unwrap_or_default);
            Arc::new(StringArray::from_iter_values(filled))
        }
        _ => values,
    }
}

pub(super) fn zero_for_null<T: ArrowPrimitiveType>(
    values: &PrimitiveArray<T>,
) -> PrimitiveArray<T> {
    if values.null_count() == 0 {
        return values.clone();
    }
    PrimitiveArray::from_iter_values(values.iter().map(Option::unwrap_or_default))
}
