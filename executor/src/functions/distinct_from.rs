//! Gives `IS [NOT] DISTINCT FROM` its precedence: below comparisons, and above `NOT`, `AND` and `OR`.
//!
//! The parser takes all that follows those words for their right operand, so that
//! `a IS DISTINCT FROM b AND c` would compare `a` with `b AND c`. It gives a custom operator the
//! right precedence, so the words become one for the parser and are restored afterwards.

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value};
use datafusion::sql::sqlparser::keywords::Keyword::{self, DISTINCT, FROM, IS, NOT};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

const IS_DISTINCT: &str = "IS DISTINCT FROM";
const IS_NOT_DISTINCT: &str = "IS NOT DISTINCT FROM";
const SPELLINGS: [(&[Keyword], &str); 2] = [
    (&[IS, DISTINCT, FROM], IS_DISTINCT),
    (&[IS, NOT, DISTINCT, FROM], IS_NOT_DISTINCT),
];

/// Replaces each `IS [NOT] DISTINCT FROM` with one token.
pub(super) fn as_operators(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut joined = Vec::with_capacity(tokens.len());
    for token in tokens {
        joined.push(token);
        for (words, name) in SPELLINGS {
            if let Some(start) = start_of_last_words(&joined, words) {
                joined.truncate(start + 1);
                joined[start].token = Token::CustomBinaryOperator(name.to_owned());
            }
        }
    }
    joined
}

/// The index at which `words` start, if the tokens end with them.
fn start_of_last_words(tokens: &[TokenWithSpan], words: &[Keyword]) -> Option<usize> {
    let is_blank = |it: &TokenWithSpan| matches!(it.token, Token::Whitespace(_));
    if is_blank(tokens.last()?) {
        return None;
    }
    let mut start = tokens.len();
    for keyword in words.iter().rev() {
        start = tokens[..start].iter().rposition(|it| !is_blank(it))?;
        if !matches!(&tokens[start].token, Token::Word(word) if word.keyword == *keyword) {
            return None;
        }
    }
    Some(start)
}

/// Turns a use of one of those operators back into the expression that the planner knows.
pub(super) fn restore(expression: &mut Expr) {
    let Expr::BinaryOp {
        left,
        op: BinaryOperator::Custom(name),
        right,
    } = expression
    else {
        return;
    };
    let take = |side: &mut Box<Expr>| std::mem::replace(side, Box::new(Expr::value(Value::Null)));
    *expression = match name.as_str() {
        IS_DISTINCT => Expr::IsDistinctFrom(take(left), take(right)),
        IS_NOT_DISTINCT => Expr::IsNotDistinctFrom(take(left), take(right)),
        _ => return,
    };
}
