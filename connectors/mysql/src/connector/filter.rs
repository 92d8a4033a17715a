//! DataFusion's conditions as [`Filter`]s.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, Like, Operator};
use datafusion::scalar::ScalarValue;

use crate::{Comparison, Filter, Literal};

const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The same condition, null for null.
pub(super) fn translate(filter: &Expr) -> Filter {
    understand(filter).unwrap_or(Filter::Other)
}

fn understand(filter: &Expr) -> Option<Filter> {
    let negate = |negated: bool, filter| match negated {
        true => Filter::Not(Box::new(filter)),
        false => filter,
    };
    Some(match filter {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Operator::And => Filter::And(Box::new([translate(left), translate(right)])),
            Operator::Or => Filter::Or(Box::new([translate(left), translate(right)])),
            _ => compare(left, *op, right).or_else(|| compare(right, op.swap()?, left))?,
        },
        Expr::Not(inner) => negate(true, translate(inner)),
        Expr::IsNull(inner) => Filter::IsNull(inner.try_as_col()?.name.clone()),
        Expr::IsNotNull(inner) => negate(true, Filter::IsNull(inner.try_as_col()?.name.clone())),
        Expr::InList(InList {
            expr,
            list,
            negated,
        }) => {
            let values = list.iter().map(literal).collect::<Option<_>>()?;
            negate(
                *negated,
                Filter::In(expr.try_as_col()?.name.clone(), values),
            )
        }
        Expr::Like(Like {
            negated,
            expr,
            pattern,
            escape_char: None,
            case_insensitive: false,
        }) => {
            let pattern = pattern.as_literal()?.try_as_str()??.to_owned();
            negate(
                *negated,
                Filter::Like(expr.try_as_col()?.name.clone(), pattern),
            )
        }
        _ => return None,
    })
}

fn compare(column: &Expr, op: Operator, value: &Expr) -> Option<Filter> {
    let comparison = match op {
        Operator::NotEq => return Some(Filter::Not(compare(column, Operator::Eq, value)?.into())),
        Operator::Eq => Comparison::Equal,
        Operator::Lt => Comparison::Less,
        Operator::LtEq => Comparison::AtMost,
        Operator::Gt => Comparison::Greater,
        Operator::GtEq => Comparison::AtLeast,
        _ => return None,
    };
    let column = match column {
        Expr::Cast(Cast { expr, field }) if keeps_values(field.data_type()) => expr,
        other => other,
    };
    let name = column.try_as_col()?.name.clone();
    Some(Filter::Compare(name, comparison, literal(value)?))
}

/// Whether a cast to this changes no value of the columns that the server would compare with
/// such a constant: floats, and dates or timestamps in microseconds.
fn keeps_values(data_type: &DataType) -> bool {
    match data_type {
        DataType::Float64 => true,
        DataType::Timestamp(TimeUnit::Microsecond | TimeUnit::Nanosecond, zone) => zone
            .as_deref()
            .is_none_or(|it| matches!(it, "UTC" | "+00:00")),
        _ => false,
    }
}

fn literal(value: &Expr) -> Option<Literal> {
    let value = value.as_literal().filter(|it| !it.is_null())?;
    Some(match value {
        ScalarValue::Float32(number) => Literal::Float((*number)?.into()),
        ScalarValue::Float64(number) => Literal::Float((*number)?),
        ScalarValue::Binary(bytes) => Literal::Bytes(bytes.clone()?),
        ScalarValue::Date32(days) => {
            Literal::Instant(i64::from((*days)?).checked_mul(MICROS_PER_DAY)?)
        }
        ScalarValue::TimestampMicrosecond(micros, _) => Literal::Instant((*micros)?),
        ScalarValue::TimestampNanosecond(nanos, _) => {
            Literal::Instant(nanos.filter(|it| it % 1000 == 0)? / 1000)
        }
        number if number.data_type().is_integer() || number.data_type().is_decimal() => {
            let digits = number.cast_to(&DataType::Utf8).ok()?;
            Literal::Exact(digits.try_as_str()??.to_owned())
        }
        other => Literal::Text(other.try_as_str()??.to_owned()),
    })
}
