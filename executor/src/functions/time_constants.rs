//! Compares times with constants such as `'9999-12-31'` exactly.
//!
//! DataFusion reads a constant as nanoseconds, which only hold the years 1677 to 2262. It then cuts
//! it to the other side's unit, whatever the operator. Comparisons with a constant that would not
//! survive either step are rewritten here, with bounds in the other side's own unit.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{
    Between, BinaryExpr, Cast, Expr, ExprSchemable, Operator, binary_expr, cast, lit,
};
use datafusion::sql::sqlparser::ast;
use ovate_segment::time::parse_instant;

use super::multi_value_match::{any_of, negate_if};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = 24 * 60 * 60 * NANOS_PER_SECOND;
const UTC: &str = "+00:00";

/// Gives `TIMESTAMP '9999-12-31'` and a cast of such a text microseconds, which hold that year.
pub(super) fn widen_literal(expression: &mut ast::Expr) {
    let (data_type, literal) = match expression {
        ast::Expr::TypedString(typed) => (&mut typed.data_type, &typed.value),
        ast::Expr::Cast {
            expr, data_type, ..
        } => match &**expr {
            ast::Expr::Value(literal) => (data_type, literal),
            _ => return,
        },
        _ => return,
    };
    if let ast::DataType::Timestamp(precision @ None, _) = data_type
        && let ast::Value::SingleQuotedString(text) = &literal.value
        && parse_nanos(text, UTC).is_some_and(is_far)
    {
        *precision = Some(6);
    }
}

#[derive(Debug)]
pub(super) struct TimeComparisons;

impl FunctionRewrite for TimeComparisons {
    fn name(&self) -> &str {
        "comparisons with constant times"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        Ok(match condition(&expr, schema) {
            Some(exact) => Transformed::yes(exact),
            None => Transformed::no(expr),
        })
    }
}

/// The exact form of a condition, or `None` if it needs no change.
fn condition(expr: &Expr, schema: &DFSchema) -> Option<Expr> {
    let (subject, tests, negated): (&Expr, Vec<(Operator, &Expr)>, bool) = match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            return comparison(left, *op, right, schema)
                .or_else(|| comparison(right, op.swap()?, left, schema));
        }
        // A time is between two others unless it is before the first or after the second.
        Expr::Between(Between {
            expr,
            negated,
            low,
            high,
        }) => {
            let outside = vec![(Operator::Lt, &**low), (Operator::Gt, &**high)];
            (expr, outside, !negated)
        }
        Expr::InList(InList {
            expr,
            list,
            negated,
        }) => {
            let equal = list.iter().map(|value| (Operator::Eq, value));
            (expr, equal.collect(), *negated)
        }
        _ => return None,
    };
    let exact = |&(op, value): &(Operator, &Expr)| comparison(subject, op, value, schema);
    tests.iter().find_map(exact)?;
    let plain = |&(op, value): &(Operator, &Expr)| binary_expr(subject.clone(), op, value.clone());
    let each = tests
        .iter()
        .map(|it| exact(it).unwrap_or_else(|| plain(it)));
    Some(negate_if(negated, any_of(&each.collect::<Vec<_>>())?))
}

fn comparison(subject: &Expr, op: Operator, constant: &Expr, schema: &DFSchema) -> Option<Expr> {
    let (text, stated) = match constant {
        Expr::Cast(Cast { expr, field }) => (expr.as_literal()?, Some(field.data_type())),
        other => (other.as_literal()?, None),
    };
    let text = text.try_as_str()??;
    let (time, unit, zone) = match (subject.get_type(schema).ok()?, stated) {
        (DataType::Timestamp(unit, zone), _) => (subject.clone(), unit, zone),
        (DataType::Date32 | DataType::Date64 | DataType::Utf8, Some(DataType::Timestamp(..)))
            if is_far(parse_nanos(text, UTC)?) =>
        {
            let unit = TimeUnit::Microsecond;
            let time = cast(subject.clone(), DataType::Timestamp(unit, None));
            (time, unit, None)
        }
        _ => return None,
    };
    let local = zone.as_deref().unwrap_or(UTC);
    let (nanos, precision) = match stated {
        None => (parse_nanos(text, local)?, 1),
        Some(DataType::Timestamp(unit, _)) => (parse_nanos(text, local)?, nanos_in(*unit)),
        Some(DataType::Date32) => (parse_nanos(text, UTC)?, NANOS_PER_DAY),
        Some(_) => return None,
    };
    let nanos = nanos - nanos.rem_euclid(precision);
    let floor = nanos.div_euclid(nanos_in(unit));
    let ceiling = floor + i128::from(nanos % nanos_in(unit) != 0);
    if floor == ceiling && !is_far(nanos) {
        return None;
    }
    let time = Time { time, unit, zone };
    let equal = || time.at_least(ceiling).and(time.at_most(floor));
    Some(match op {
        Operator::Lt => time.at_most(ceiling - 1),
        Operator::LtEq => time.at_most(floor),
        Operator::Gt => time.at_least(floor + 1),
        Operator::GtEq => time.at_least(ceiling),
        Operator::Eq => equal(),
        Operator::NotEq => !equal(),
        Operator::IsNotDistinctFrom => equal().is_true(),
        Operator::IsDistinctFrom => equal().is_not_true(),
        _ => return None,
    })
}

/// An expression of a timestamp type. Its bounds count its units, and may exceed 64 bits.
struct Time {
    time: Expr,
    unit: TimeUnit,
    zone: Option<Arc<str>>,
}

impl Time {
    fn at_most(&self, bound: i128) -> Expr {
        match bound < i128::from(i64::MIN) {
            true => self.time.clone().lt(self.literal(bound)),
            false => self.time.clone().lt_eq(self.literal(bound)),
        }
    }

    fn at_least(&self, bound: i128) -> Expr {
        match bound > i128::from(i64::MAX) {
            true => self.time.clone().gt(self.literal(bound)),
            false => self.time.clone().gt_eq(self.literal(bound)),
        }
    }

    /// The nearest value that the type holds.
    fn literal(&self, bound: i128) -> Expr {
        let value = Some(bound.clamp(i64::MIN.into(), i64::MAX.into()) as i64);
        let zone = self.zone.clone();
        lit(match self.unit {
            TimeUnit::Second => ScalarValue::TimestampSecond(value, zone),
            TimeUnit::Millisecond => ScalarValue::TimestampMillisecond(value, zone),
            TimeUnit::Microsecond => ScalarValue::TimestampMicrosecond(value, zone),
            TimeUnit::Nanosecond => ScalarValue::TimestampNanosecond(value, zone),
        })
    }
}

fn nanos_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => NANOS_PER_SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

fn is_far(nanos: i128) -> bool {
    i64::try_from(nanos).is_err()
}

/// Reads a time as DataFusion does, or else one whose year has a sign or more than four digits.
fn parse_nanos(text: &str, zone: &str) -> Option<i128> {
    if let Ok(time) = string_to_datetime(&zone.parse::<Tz>().ok()?, text) {
        let fraction = i128::from(time.timestamp_subsec_nanos());
        return Some(i128::from(time.timestamp()) * NANOS_PER_SECOND + fraction);
    }
    // To ISO 8601, `20240229` is a year and `24-02-29` is in the year 24.
    let (year, _) = text.trim_start_matches('-').split_once('-')?;
    let is_long = year.len() > 4 || text.starts_with('-');
    let millis = parse_instant(text).ok().filter(|_| is_long)?;
    Some(i128::from(millis) * nanos_in(TimeUnit::Millisecond))
}
