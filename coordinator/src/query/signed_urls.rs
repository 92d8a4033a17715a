//! Keeps the query of a URL, which may be a signature, and a database's password out of plans and their errors.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{ObjectNamePart, visit_relations_mut};
use ovate_common::{Error, database_url};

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
            && let Some(place) = without_secret(&name.value)
        {
            let shown = format!("{place}?({})", urls.len() + 1);
            urls.insert(shown.clone(), std::mem::replace(&mut name.value, shown));
        }
        ControlFlow::<Infallible>::Continue(())
    });
    urls
}

/// `None` if there is nothing to hide.
fn without_secret(url: &str) -> Option<String> {
    if database_url::is_url(url) {
        return Some(database_url::without_credentials(url)).filter(|shown| shown != url);
    }
    let (place, _) = url.split_once('?')?;
    let is_http = url::Url::parse(place).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    is_http.then(|| place.to_owned())
}

/// A syntax error quotes the token at which it is, and that may be a database's URL.
pub(super) fn hide_in_error(error: Error) -> Error {
    match database_url::has_password(&error.to_string()) {
        true => Error::usage("the query has a syntax error at a database's URL"),
        false => error,
    }
}
