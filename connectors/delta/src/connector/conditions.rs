//! What a query's conditions say about a Delta table's files. DataFusion applies each again.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, Operator};

use crate::condition::Condition;

/// The kernel walks a condition by recursion.
const LONGEST_LIST: usize = 1000;

/// What every row that passes `filter` meets, if anything is understood.
pub(super) fn condition(filter: &Expr) -> Option<Condition> {
    match filter {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Operator::And => {
                let parts = [left, right].into_iter().filter_map(|it| condition(it));
                Some(Condition::All(parts.collect()))
            }
            Operator::Or => Some(Condition::Any(vec![condition(left)?, condition(right)?])),
            _ => compared(left, *op, right).or_else(|| compared(right, op.swap()?, left)),
        },
        Expr::InList(InList {
            expr,
            list,
            negated: false,
        }) if list.len() <= LONGEST_LIST => {
            let each = list.iter().map(|value| compared(expr, Operator::Eq, value));
            each.collect::<Option<_>>().map(Condition::Any)
        }
        _ => None,
    }
}

fn compared(column: &Expr, op: Operator, value: &Expr) -> Option<Condition> {
    let (name, value) = (column_name(column)?, value.as_literal()?.to_array().ok()?);
    let orders: &[Ordering] = match op {
        Operator::Eq => &[Equal],
        Operator::NotEq => &[Less, Greater],
        Operator::Lt => &[Less],
        Operator::LtEq => &[Less, Equal],
        Operator::Gt => &[Greater],
        Operator::GtEq => &[Greater, Equal],
        _ => return None,
    };
    let each = orders
        .iter()
        .map(|order| Condition::Compares(name.into(), *order, value.clone()));
    Some(Condition::Any(each.collect()))
}

fn column_name(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Column(column) => Some(&column.name),
        // Such a cast keeps a timestamp's instant, and no other column is compared with one.
        Expr::Cast(Cast { expr, field }) => match field.data_type() {
            DataType::Timestamp(TimeUnit::Microsecond | TimeUnit::Nanosecond, zone)
                if matches!(zone.as_deref(), None | Some("UTC" | "+00:00")) =>
            {
                Some(&expr.try_as_col()?.name)
            }
            _ => None,
        },
        _ => None,
    }
}
