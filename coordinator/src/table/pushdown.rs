//! What a query's conditions say about which segments and rows can be skipped.
//!
//! DataFusion applies every condition again afterwards. So whatever is not understood here is
//! passed over, and the one duty is never to rule out a row that matches.

use std::ops::Bound;

use datafusion::arrow::datatypes::{DataType, Schema, TimeUnit};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, Like, Operator};
use datafusion::scalar::ScalarValue;
use ovate_segment::time::Interval;
use ovate_segment::{ColumnType, Predicate};

const NANOS_PER_MILLI: i128 = 1_000_000;

/// The disjoint, ordered times of rows for which all `filters` can be true. `time_column` holds
/// timestamps or milliseconds.
pub(super) fn times(filters: &[Expr], time_column: &str) -> Vec<Interval> {
    let each = filters.iter().map(|filter| times_of(filter, time_column));
    each.fold(vec![Interval::ETERNITY], |a, b| intersection(&a, &b))
}

fn times_of(filter: &Expr, column: &str) -> Vec<Interval> {
    let understood = match filter {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Operator::And => Some(intersection(
                &times_of(left, column),
                &times_of(right, column),
            )),
            Operator::Or => Some(union(
                [times_of(left, column), times_of(right, column)].concat(),
            )),
            _ if is_time(left, column) => compared_times(*op, right),
            _ if is_time(right, column) => op.swap().and_then(|op| compared_times(op, left)),
            _ => None,
        },
        Expr::InList(InList {
            expr,
            list,
            negated: false,
        }) if is_time(expr, column) => {
            let each = list.iter().map(|value| compared_times(Operator::Eq, value));
            each.collect::<Option<Vec<_>>>()
                .map(|all| union(all.concat()))
        }
        _ => None,
    };
    understood.unwrap_or_else(|| vec![Interval::ETERNITY])
}

fn is_time(expr: &Expr, column: &str) -> bool {
    match expr {
        Expr::Column(it) => it.name == column,
        // A cast to a finer unit or another zone keeps the instant.
        Expr::Cast(Cast { expr, field }) => {
            let exact = matches!(field.data_type(), DataType::Timestamp(unit, _) if *unit != TimeUnit::Second);
            exact && matches!(&**expr, Expr::Column(it) if it.name == column)
        }
        _ => false,
    }
}

fn compared_times(op: Operator, value: &Expr) -> Option<Vec<Interval>> {
    let nanos = match *value.as_literal()? {
        ScalarValue::TimestampSecond(time, _) => i128::from(time?) * 1_000 * NANOS_PER_MILLI,
        ScalarValue::TimestampMillisecond(time, _) | ScalarValue::Int64(time) => {
            i128::from(time?) * NANOS_PER_MILLI
        }
        ScalarValue::TimestampMicrosecond(time, _) => i128::from(time?) * 1_000,
        ScalarValue::TimestampNanosecond(time, _) => i128::from(time?),
        _ => return None,
    };
    let first_not_before = (nanos + NANOS_PER_MILLI - 1).div_euclid(NANOS_PER_MILLI);
    let first_after = nanos.div_euclid(NANOS_PER_MILLI) + 1;
    let (start, end) = match op {
        Operator::Eq => (first_not_before, first_after),
        Operator::Lt => (i128::MIN, first_not_before),
        Operator::LtEq => (i128::MIN, first_after),
        Operator::Gt => (first_after, i128::MAX),
        Operator::GtEq => (first_not_before, i128::MAX),
        _ => return None,
    };
    let (earliest, latest) = (Interval::ETERNITY.start(), Interval::ETERNITY.end());
    let clamp = |time: i128| time.clamp(earliest.into(), latest.into()) as i64;
    let interval = Interval::new(clamp(start), clamp(end)).ok();
    Some(interval.filter(|it| !it.is_empty()).into_iter().collect())
}

pub(super) fn intersection(a: &[Interval], b: &[Interval]) -> Vec<Interval> {
    let pairs = a.iter().flat_map(|&a| b.iter().map(move |&b| (a, b)));
    pairs.filter_map(|(a, b)| a.intersect(b)).collect()
}

pub(super) fn union(mut intervals: Vec<Interval>) -> Vec<Interval> {
    intervals.sort_unstable();
    intervals.dedup_by(|later, earlier| {
        let joins = later.start() <= earlier.end();
        if joins {
            *earlier = earlier.span(*later);
        }
        joins
    });
    intervals
}

/// A condition on the string columns of `stored` that holds wherever all `filters` do.
pub(super) fn predicate(filters: &[Expr], stored: &Schema) -> Option<Predicate> {
    all(filters.iter().map(|filter| implied(filter, stored)))
}

fn all(parts: impl IntoIterator<Item = Option<Predicate>>) -> Option<Predicate> {
    let mut parts: Vec<_> = parts.into_iter().flatten().collect();
    match parts.len() {
        0 | 1 => parts.pop(),
        _ => Some(Predicate::And(parts)),
    }
}

fn implied(filter: &Expr, stored: &Schema) -> Option<Predicate> {
    match filter {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::And,
            right,
        }) => all([implied(left, stored), implied(right, stored)]),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Or,
            right,
        }) => Some(Predicate::Or(vec![
            implied(left, stored)?,
            implied(right, stored)?,
        ])),
        _ => equivalent(filter, stored),
    }
}

/// The same condition, null for null, so that it may be negated.
fn equivalent(filter: &Expr, stored: &Schema) -> Option<Predicate> {
    let column = |expr| string_column(expr, stored, false);
    let negate_if = |negated: bool, predicate| match negated {
        true => Predicate::Not(Box::new(predicate)),
        false => predicate,
    };
    Some(match filter {
        Expr::Not(inner) => negate_if(true, equivalent(inner, stored)?),
        Expr::IsNull(expr) => Predicate::IsNull {
            column: column(expr)?,
        },
        Expr::IsNotNull(expr) => negate_if(
            true,
            Predicate::IsNull {
                column: column(expr)?,
            },
        ),
        Expr::InList(InList {
            expr,
            list,
            negated,
        }) => {
            let values = list.iter().map(text).collect::<Option<_>>()?;
            negate_if(
                *negated,
                Predicate::In {
                    column: column(expr)?,
                    values,
                },
            )
        }
        Expr::Like(Like {
            negated,
            expr,
            pattern,
            escape_char: None | Some('\\'),
            case_insensitive: false,
        }) => {
            let (column, pattern) = (column(expr)?, text(pattern)?);
            negate_if(*negated, Predicate::Like { column, pattern })
        }
        Expr::ScalarFunction(call) if call.name() == "array_has" => Predicate::Contains {
            column: string_column(call.args.first()?, stored, true)?,
            value: text(call.args.get(1)?)?,
        },
        // Where the call is null, this is false: under a negation it keeps more rows, never fewer.
        Expr::ScalarFunction(call)
            if call.name() == "mv_match" && text(call.args.get(1)?)? == "=" =>
        {
            Predicate::Contains {
                column: string_column(call.args.first()?, stored, true)?,
                value: text(call.args.get(2)?)?,
            }
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            let both = || Some(vec![equivalent(left, stored)?, equivalent(right, stored)?]);
            match (op, column(left)) {
                (Operator::And, _) => Predicate::And(both()?),
                (Operator::Or, _) => Predicate::Or(both()?),
                (_, Some(column)) => comparison(column, *op, text(right)?)?,
                (_, None) => comparison(column(right)?, op.swap()?, text(left)?)?,
            }
        }
        _ => return None,
    })
}

fn comparison(column: String, op: Operator, value: String) -> Option<Predicate> {
    let (lower, upper) = match op {
        Operator::Eq => {
            return Some(Predicate::In {
                column,
                values: vec![value],
            });
        }
        Operator::NotEq => {
            let equal = comparison(column, Operator::Eq, value)?;
            return Some(Predicate::Not(Box::new(equal)));
        }
        Operator::Lt => (Bound::Unbounded, Bound::Excluded(value)),
        Operator::LtEq => (Bound::Unbounded, Bound::Included(value)),
        Operator::Gt => (Bound::Excluded(value), Bound::Unbounded),
        Operator::GtEq => (Bound::Included(value), Bound::Unbounded),
        _ => return None,
    };
    Some(Predicate::Range {
        column,
        lower,
        upper,
    })
}

fn string_column(expr: &Expr, stored: &Schema, multi_value: bool) -> Option<String> {
    let field = stored.field_with_name(&expr.try_as_col()?.name).ok()?;
    let is_string = ColumnType::of(field).ok()? == ColumnType::String;
    (is_string && ColumnType::is_multi_value(field) == multi_value).then(|| field.name().clone())
}

fn text(expr: &Expr) -> Option<String> {
    expr.as_literal()?.try_as_str()?.map(str::to_owned)
}
