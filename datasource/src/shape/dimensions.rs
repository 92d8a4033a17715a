//! Chooses the spec under which a write stores a dimension that it inherits.

use arrow::datatypes::Field;
use ovate_segment::stored::StoredDimension;
use ovate_segment::{ColumnType, DimensionSpec, DimensionType};

use super::metrics::holds_bytes;

/// The spec for a column of rows that were stored before. It keeps the type that it has in the
/// input, which a query may have cast on purpose.
pub(super) fn for_stored_rows(dimension: &StoredDimension, column: &Field) -> DimensionSpec {
    let mut spec = dimension.spec.clone();
    let given = ColumnType::of(column).ok();
    if given != dimension.column_type {
        spec.cast_to_type = None;
        spec.kind = spec.kind.filter(|_| dimension.is_nested());
    }
    // `auto` would make arrays of multi-value rows, and scalars of JSON that has only scalars.
    let is_json = spec.cast_to_type.is_none() && given.is_some_and(|it| it.is_json());
    if dimension.is_nested() && (is_json || ColumnType::is_multi_value(column)) {
        (spec.kind, spec.cast_to_type) = (None, None);
    }
    spec
}

/// The spec for a column of new rows. It takes the stored type, unless that would cut off
/// fractions. `stated` is the dimension as an earlier write stated it.
pub(super) fn for_new_rows(
    dimension: &StoredDimension,
    stated: Option<&DimensionSpec>,
    column: &Field,
) -> DimensionSpec {
    let mut spec = dimension.spec.clone();
    if let Some(stated) = stated {
        spec.kind = spec.kind.or(stated.kind);
        spec.multi_value_handling = stated.multi_value_handling;
        spec.max_string_length = stated.max_string_length;
    }
    let (Some(stored), Ok(given)) = (&dimension.column_type, ColumnType::of(column)) else {
        return spec;
    };
    if holds_bytes(column) || loses_fractions(&given, stored) {
        spec.cast_to_type = None;
        spec.kind = spec.kind.filter(|_| dimension.is_nested());
    } else if dimension.is_nested() && spec.cast_to_type.is_none() {
        if given == *stored && stored.is_json() {
            // Without a stated type, JSON stays JSON in every segment.
            spec.kind = None;
        } else if given != *stored && widens(&given, stored) {
            spec.kind = Some(DimensionType::Auto);
            spec.cast_to_type = Some(stored.clone());
        }
    }
    spec
}

pub(super) fn loses_fractions(given: &ColumnType, stored: &ColumnType) -> bool {
    match (given, stored) {
        (ColumnType::Float | ColumnType::Double, ColumnType::Long) => true,
        (ColumnType::Array(given), ColumnType::Array(stored)) => loses_fractions(given, stored),
        _ => false,
    }
}

/// Whether `stored` can hold every value of the type `given`.
fn widens(given: &ColumnType, stored: &ColumnType) -> bool {
    match (given, stored) {
        (ColumnType::Array(given), ColumnType::Array(stored)) => widens(given, stored),
        (_, ColumnType::Double | ColumnType::String) => given.is_numeric(),
        _ => stored.is_json(),
    }
}
