//! Druid's meaning for `tags = 'a'` and its kin on a multi-value string: some value meets the test.
//!
//! Such conditions are rewritten into calls of `MV_MATCH`. A row that has no such value, and has a
//! null or nothing at all, neither meets the test nor fails it.

use std::sync::Arc;

use datafusion::arrow::array::{Array, BooleanArray, UInt32Array};
use datafusion::arrow::compute::kernels::{cmp, comparison};
use datafusion::arrow::compute::{and_kleene, is_null, take};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, ExprSchema};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Between, Expr, ExprSchemable, Like, Operator, ScalarUDF, lit};
use datafusion::sql::sqlparser::ast::BinaryOperator;
use ovate_segment::{ColumnType, Error};

use super::multi_value::{lists, truth};
use super::plain::{Call, Outcome, PlainFunction};

pub(super) fn register(registry: &mut dyn FunctionRegistry) -> Result<()> {
    let usage = "MV_MATCH(values, test[, operand[, upper]])";
    let function = PlainFunction::new(usage, truth, any_value).into_udf();
    let rewriter = Arc::new(Rewriter(Arc::clone(&function)));
    registry.register_udf(function)?;
    registry.register_expr_planner(Arc::clone(&rewriter) as _)?;
    registry.register_function_rewrite(rewriter)
}

fn any_value(call: &Call) -> Outcome {
    let lists = lists(call, 0)?;
    let offsets = lists.offsets();
    let first = offsets[0] as usize;
    let values = lists
        .values()
        .slice(first, offsets[lists.len()] as usize - first);
    let rows = (0..).zip(offsets.lengths());
    let rows = UInt32Array::from_iter_values(rows.flat_map(|(row, n)| std::iter::repeat_n(row, n)));
    let operand = |index| -> Outcome { Ok(take(&call.texts(index)?, &rows, None)?) };
    let test = call.constant_text(1, "test")?.unwrap_or_default();
    let passes = match test {
        "=" => cmp::eq(&values, &operand(2)?),
        "<" => cmp::lt(&values, &operand(2)?),
        "<=" => cmp::lt_eq(&values, &operand(2)?),
        ">" => cmp::gt(&values, &operand(2)?),
        ">=" => cmp::gt_eq(&values, &operand(2)?),
        "LIKE" => comparison::like(&values, &operand(2)?),
        "ILIKE" => comparison::ilike(&values, &operand(2)?),
        "BETWEEN" => and_kleene(
            &cmp::gt_eq(&values, &operand(2)?)?,
            &cmp::lt_eq(&values, &operand(3)?)?,
        ),
        "IS NULL" => is_null(&values),
        other => return Err(Error::invalid(format!("`{other}` is not a test"))),
    }?;
    let of_no_value = (test == "IS NULL").then_some(true);
    let any = offsets.windows(2).enumerate().map(|(row, ends)| {
        let mut own = ends[0] as usize - first..ends[1] as usize - first;
        if lists.is_null(row) || own.is_empty() {
            return of_no_value;
        }
        let found = own
            .clone()
            .any(|it| passes.is_valid(it) && passes.value(it));
        (found || own.all(|it| passes.is_valid(it))).then_some(found)
    });
    Ok(Arc::new(any.collect::<BooleanArray>()))
}

#[derive(Debug)]
struct Rewriter(Arc<ScalarUDF>);

impl Rewriter {
    /// The call, if `values` is a multi-value column and the operands are single strings.
    fn test(
        &self,
        values: &Expr,
        test: &str,
        operands: &[&Expr],
        schema: &DFSchema,
    ) -> Option<Expr> {
        let field = schema.field_from_column(values.try_as_col()?).ok()?;
        let is_text = |it: &&Expr| {
            it.get_type(schema)
                .is_ok_and(|it| it.is_string() || it.is_null())
        };
        (ColumnType::is_multi_value(field) && operands.iter().all(is_text)).then(|| {
            let operands = operands.iter().map(|&it| it.clone());
            let arguments = [values.clone(), lit(test)].into_iter().chain(operands);
            self.0.call(arguments.collect())
        })
    }

    fn comparison(&self, raw: &RawBinaryExpr, schema: &DFSchema) -> Option<Expr> {
        let op = match raw.op {
            BinaryOperator::Eq | BinaryOperator::NotEq => Operator::Eq,
            BinaryOperator::Lt => Operator::Lt,
            BinaryOperator::LtEq => Operator::LtEq,
            BinaryOperator::Gt => Operator::Gt,
            BinaryOperator::GtEq => Operator::GtEq,
            _ => return None,
        };
        let call = self
            .test(&raw.left, &op.to_string(), &[&raw.right], schema)
            .or_else(|| self.test(&raw.right, &op.swap()?.to_string(), &[&raw.left], schema))?;
        Some(negate_if(raw.op == BinaryOperator::NotEq, call))
    }

    fn other_condition(&self, condition: &Expr, schema: &DFSchema) -> Option<Expr> {
        let (negated, call) = match condition {
            Expr::IsNull(expr) => (false, self.test(expr, "IS NULL", &[], schema)),
            Expr::IsNotNull(expr) => (true, self.test(expr, "IS NULL", &[], schema)),
            Expr::Between(Between {
                expr,
                negated,
                low,
                high,
            }) => (*negated, self.test(expr, "BETWEEN", &[low, high], schema)),
            Expr::Like(Like {
                negated,
                expr,
                pattern,
                escape_char: None | Some('\\'),
                case_insensitive,
            }) => {
                let test = if *case_insensitive { "ILIKE" } else { "LIKE" };
                (*negated, self.test(expr, test, &[pattern], schema))
            }
            Expr::InList(InList {
                expr,
                list,
                negated,
            }) => {
                let each = list
                    .iter()
                    .map(|value| self.test(expr, "=", &[value], schema));
                (*negated, any_of(&each.collect::<Option<Vec<_>>>()?))
            }
            _ => return None,
        };
        Some(negate_if(negated, call?))
    }
}

pub(super) fn negate_if(negated: bool, condition: Expr) -> Expr {
    if negated { !condition } else { condition }
}

/// Joins conditions with OR, as a balanced tree, so that a long list does not nest deeply.
pub(super) fn any_of(conditions: &[Expr]) -> Option<Expr> {
    match conditions.split_at(conditions.len() / 2) {
        ([], at_most_one) => at_most_one.first().cloned(),
        (left, right) => Some(any_of(left)?.or(any_of(right)?)),
    }
}

/// DataFusion checks the types of a comparison as it plans, before any rewrite.
impl ExprPlanner for Rewriter {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        Ok(match self.comparison(&raw, schema) {
            Some(call) => PlannerResult::Planned(call),
            None => PlannerResult::Original(raw),
        })
    }
}

impl FunctionRewrite for Rewriter {
    fn name(&self) -> &str {
        "multi-value conditions"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        Ok(match self.other_condition(&expr, schema) {
            Some(call) => Transformed::yes(call),
            None => Transformed::no(expr),
        })
    }
}
