//! Conditions by which files are skipped. Their one duty is never to rule out a row that matches.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::engine::arrow_conversion::scalar::extract_primitive_scalar;
use delta_kernel::schema::{DataType as DeltaType, PrimitiveType, StructType};
use delta_kernel::{Expression, Predicate};

use crate::write::convert;

/// What every wanted row meets.
pub enum Condition {
    /// Each of these. Any row meets an empty list.
    All(Vec<Condition>),
    /// At least one of these.
    Any(Vec<Condition>),
    /// A column is less than, equal to or greater than the one value of an array.
    Compares(String, Ordering, ArrayRef),
}

impl Condition {
    /// `None` if it rules out no file.
    pub(crate) fn predicate(&self, schema: &StructType) -> Option<Predicate> {
        match self {
            Self::All(parts) => parts
                .iter()
                .filter_map(|part| part.predicate(schema))
                .reduce(Predicate::and),
            Self::Any(parts) => {
                let parts = parts.iter().map(|part| part.predicate(schema));
                parts.collect::<Option<Vec<_>>>().map(Predicate::or_from)
            }
            Self::Compares(name, order, value) => {
                let column_type = schema.field(name)?.data_type();
                if !has_sound_bounds(column_type) {
                    return None;
                }
                let value = convert(value, &column_type.try_into_arrow().ok()?).ok()?;
                let value = value
                    .is_valid(0)
                    .then(|| extract_primitive_scalar(&value, 0))?;
                let (column, value) =
                    (Expression::column([name]), Expression::literal(value.ok()?));
                Some(match order {
                    Ordering::Less => column.lt(value),
                    Ordering::Equal => column.eq(value),
                    Ordering::Greater => column.gt(value),
                })
            }
        }
    }
}

/// Writers leave NaN out of a float's bounds, and some round a decimal's.
fn has_sound_bounds(column: &DeltaType) -> bool {
    use PrimitiveType::{Byte, Date, Integer, Long, Short, String, Timestamp, TimestampNtz};
    matches!(
        column.as_primitive_opt(),
        Some(Byte | Short | Integer | Long | String | Date | Timestamp | TimestampNtz)
    )
}
