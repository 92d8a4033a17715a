//! Keeps the query of a URL, which may be a signature, out of plans and their errors.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{ObjectNamePart, visit_relations_mut};

/// Renames each table that is such a URL, and gives the URLs by their new names.
pub(super) fn hide(statement: &mut Statement) -> HashMap<String, String> {
    let statement = match statement {
        Statement::Explain(explain) => return hide(&mut explain.statement),
        Statement::Statement(statement) => statement,
        _ => return HashMap::new(),
    };
    let mut urls = HashMap::new();
    let ControlFlow::Continue(()) = visit_relations_mut(statement, |relation| {
        if let [ObjectNamePart::Identifier(name)] = &mut relation.0[..]
            && let Some((place, _)) = name.value.split_once('?')
            && url::Url::parse(place).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
        {
            let shown = format!("{place}?({})", urls.len() + 1);
            urls.insert(shown.clone(), std::mem::replace(&mut name.value, shown));
        }
        ControlFlow::<Infallible>::Continue(())
    });
    urls
}
