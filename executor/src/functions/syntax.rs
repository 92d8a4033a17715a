//! Parses SQL, and corrects the syntax tree where DataFusion would misread or refuse it.
//!
//! Druid's ways to give `JSON_VALUE` a type are handled here. The type comes from `RETURNING`, from
//! a cast, or from a place that takes only numbers. It becomes the call's third argument.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::common::{DFSchema, not_impl_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr;
use datafusion::sql::parser::{DFParser, DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    self, ArrayElemTypeDef, BinaryOperator, DataType, Expr, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArgumentList, FunctionArguments, VisitMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use super::{distinct_from, nesting, time_constants};

/// Parses one statement.
pub fn parse_statement(state: &SessionState, sql: &str) -> Result<Statement> {
    let mut statements = parser(state, sql)?.parse_statements()?;
    if statements.len() > 1 {
        return not_impl_err!("more than one statement; run a single SQL statement at a time");
    }
    let Some(mut statement) = statements.pop_front() else {
        return plan_err!("the query is empty");
    };
    rewrite_statement(&mut statement);
    Ok(statement)
}

/// Parses one expression over the columns of `schema`.
pub fn parse_expression(
    state: &SessionState,
    sql: &str,
    schema: &DFSchema,
) -> Result<logical_expr::Expr> {
    let mut parsed = parser(state, sql)?.parse_into_expr()?;
    rewrite_all(&mut parsed.expr);
    state.create_logical_expr_from_sql_expr(parsed, schema)
}

fn parser(state: &SessionState, sql: &str) -> Result<DFParser<'static>> {
    nesting::check(sql)?;
    let sql = respell_array_types(sql);
    let tokens = Tokenizer::new(&GenericDialect, &sql).tokenize_with_location();
    let tokens = distinct_from::as_operators(tokens.map_err(ParserError::from)?);
    DFParserBuilder::new(tokens)
        .with_recursion_limit(state.config_options().sql_parser.recursion_limit.get())
        .build()
}

/// Turns `RETURNING BIGINT ARRAY)` and `AS BIGINT ARRAY)` into `BIGINT[]`, which the parser knows.
fn respell_array_types(sql: &str) -> String {
    let tokenizer = Tokenizer::new(&GenericDialect, sql);
    let tokens = tokenizer
        .with_unescape(false)
        .tokenize()
        .unwrap_or_default();
    let is = |index: usize, keyword| matches!(&tokens[index], Token::Word(word) if word.keyword == keyword);
    let significant: Vec<_> = (0..tokens.len())
        .filter(|&index| !matches!(tokens[index], Token::Whitespace(_)))
        .collect();
    let suffixes: Vec<_> = significant
        .array_windows()
        .filter(|&&[intro, _, suffix, end]| {
            (is(intro, Keyword::RETURNING) || is(intro, Keyword::AS))
                && is(suffix, Keyword::ARRAY)
                && tokens[end] == Token::RParen
        })
        .map(|window| window[2])
        .collect();
    if suffixes.is_empty() {
        return sql.to_owned();
    }
    let respelled =
        tokens
            .iter()
            .enumerate()
            .map(|(index, token)| match suffixes.contains(&index) {
                true => "[]".to_owned(),
                false => token.to_string(),
            });
    respelled.collect()
}

fn rewrite_statement(statement: &mut Statement) {
    match statement {
        Statement::Explain(explain) => rewrite_statement(&mut explain.statement),
        Statement::Statement(statement) => rewrite_all(statement),
        _ => {}
    }
}

fn rewrite_all(tree: &mut impl VisitMut) {
    let ControlFlow::Continue(()) = ast::visit_expressions_mut(tree, |expression| {
        distinct_from::restore(expression);
        time_constants::widen_literal(expression);
        type_json_value(expression);
        ControlFlow::<Infallible>::Continue(())
    });
}

fn type_json_value(expression: &mut Expr) {
    use BinaryOperator::{Divide, Minus, Multiply, Plus};
    if let Some(list) = arguments(expression, &["JSON_VALUE"])
        && let [FunctionArgumentClause::JsonReturningClause(returning)] = list.clauses.as_slice()
    {
        let stated =
            druid_type(&returning.data_type).unwrap_or_else(|| returning.data_type.to_string());
        list.clauses.clear();
        return give_type(expression, stated);
    }
    if let Some(list) = arguments(expression, &["SUM", "AVG"])
        && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(summand))] = list.args.as_mut_slice()
    {
        return give_type(summand, "DOUBLE");
    }
    match expression {
        Expr::Cast {
            expr, data_type, ..
        } => druid_type(data_type)
            .into_iter()
            .for_each(|stated| give_type(expr, stated)),
        Expr::BinaryOp { left, op, right } => {
            let is_arithmetic = matches!(op, Plus | Minus | Multiply | Divide);
            match (number_type(left), number_type(right)) {
                (Some(compared), _) | (_, Some(compared)) if !is_arithmetic => [left, right]
                    .into_iter()
                    .for_each(|side| give_type(side, compared)),
                _ if is_arithmetic => [left, right]
                    .into_iter()
                    .for_each(|side| give_type(side, "DOUBLE")),
                _ => {}
            }
        }
        _ => {}
    }
}

/// The type in which to compare with a numeric literal: a double, unless that would round it.
fn number_type(expression: &Expr) -> Option<&'static str> {
    match expression {
        Expr::UnaryOp { expr, .. } | Expr::Nested(expr) => number_type(expr),
        Expr::Value(literal) => match &literal.value {
            ast::Value::Number(digits, _)
                if digits.parse::<i64>().is_ok_and(|number| number >= 1 << 53) =>
            {
                Some("LONG")
            }
            ast::Value::Number(..) => Some("DOUBLE"),
            _ => None,
        },
        _ => None,
    }
}

/// If `expression` is a call of `JSON_VALUE` that has no type yet, gives it one.
fn give_type(expression: &mut Expr, druid_type: impl Into<String>) {
    if let Some(list) = arguments(expression, &["JSON_VALUE"]).filter(|list| list.args.len() == 2) {
        let literal = Expr::value(ast::Value::SingleQuotedString(druid_type.into()));
        list.args
            .push(FunctionArg::Unnamed(FunctionArgExpr::Expr(literal)));
    }
}

/// The arguments of `expression`, if it calls one of `names`.
fn arguments<'a>(expression: &'a mut Expr, names: &[&str]) -> Option<&'a mut FunctionArgumentList> {
    match expression {
        Expr::Nested(inner) => arguments(inner, names),
        Expr::Function(ast::Function {
            name,
            args: FunctionArguments::List(list),
            ..
        }) => names
            .contains(&name.to_string().to_uppercase().as_str())
            .then_some(list),
        _ => None,
    }
}

fn druid_type(sql_type: &DataType) -> Option<String> {
    use DataType::*;
    Some(match sql_type {
        BigInt(_) | Int(_) | Integer(_) | SmallInt(_) | TinyInt(_) => "LONG".to_owned(),
        Double(_) | DoublePrecision | Float(_) | Real | Decimal(_) | Numeric(_) => {
            "DOUBLE".to_owned()
        }
        Varchar(_) | Char(_) | Text | String(_) => "STRING".to_owned(),
        Array(
            ArrayElemTypeDef::AngleBracket(element) | ArrayElemTypeDef::SquareBracket(element, _),
        ) => {
            format!("ARRAY<{}>", druid_type(element)?)
        }
        _ => return None,
    })
}
