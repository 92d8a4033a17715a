//! Plans a query again if it names a column that only segments outside its interval have.
//!
//! Such a column is null, as in Druid, and not a mistake.

use std::error::Error as _;

use ovate_common::{Error, Result};
use ovate_executor::UnknownColumn;

use crate::table::SchemaScope;

/// Calls `plan` with the narrowest scope that has every column. `is_narrowed` says that an interval
/// limits what is read.
pub(super) async fn plan_widening<T, F>(
    is_narrowed: bool,
    plan: impl Fn(SchemaScope) -> F,
) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let first_error = match plan(SchemaScope::Interval).await {
        Err(error) if is_narrowed && unknown_column(&error).is_some() => error,
        planned => return planned,
    };
    // A few segments show whether the name is a typo, without opening the interval's again.
    if let Err(error) = plan(SchemaScope::Samples).await
        && unknown_column(&error) == unknown_column(&first_error)
    {
        return Err(error);
    }
    plan(SchemaScope::AllTime).await
}

fn unknown_column(error: &Error) -> Option<&UnknownColumn> {
    error.source()?.downcast_ref()
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use futures::executor::block_on;
    use ovate_executor::no_such_column;

    use super::*;
    use crate::table::SchemaScope::{AllTime, Interval, Samples};

    fn scopes_tried(plan: impl Fn(SchemaScope) -> Result<()>) -> (Vec<SchemaScope>, bool) {
        let tried = RefCell::new(Vec::new());
        let planned = block_on(plan_widening(true, |scope| {
            tried.borrow_mut().push(scope);
            std::future::ready(plan(scope))
        }));
        (tried.into_inner(), planned.is_ok())
    }

    fn lacks(name: &str) -> Result<()> {
        Err(no_such_column(name, ["a"].into_iter()))
    }

    #[test]
    fn a_mistake_opens_the_segments_of_the_interval_once() {
        let syntax = scopes_tried(|_| Err(Error::usage("expected an expression")));
        assert_eq!(syntax, (vec![Interval], false));
        let typo = scopes_tried(|_| lacks("typo"));
        assert_eq!(typo, (vec![Interval, Samples], false));
    }

    #[test]
    fn a_column_of_other_times_widens_the_scope() {
        let tried = scopes_tried(|scope| match scope {
            Interval => lacks("old"),
            Samples => lacks("unlisted"),
            AllTime => Ok(()),
        });
        assert_eq!(tried, (vec![Interval, Samples, AllTime], true));
    }
}
