//! Our errors on their way through DataFusion, and its own in our words.

use datafusion::arrow::error::ArrowError;
use datafusion::common::{Column, SchemaError};
use datafusion::error::DataFusionError;
use ovate_common::{Error, nearest};

/// Wraps one of our errors so that [`from_datafusion`] finds it again.
pub fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// The error of ours inside `error`, or else its root cause. A mistake in a query is a wrong call.
pub fn from_datafusion(error: DataFusionError) -> Error {
    let first: &(dyn std::error::Error + 'static) = &error;
    let mut causes = std::iter::successors(Some(first), |cause| cause.source());
    if let Some(ours) = causes.find_map(|cause| cause.downcast_ref::<Error>()) {
        return ours.clone();
    }
    match error.find_root() {
        DataFusionError::SQL(cause, _) => Error::usage(cause),
        DataFusionError::SchemaError(cause, _) => match cause.as_ref() {
            SchemaError::FieldNotFound {
                field,
                valid_fields,
            } => no_such_column(&field.flat_name(), valid_fields.iter().map(Column::name)),
            other => Error::usage(other),
        },
        DataFusionError::Plan(message) => Error::usage(without_backtrace(message)),
        DataFusionError::NotImplemented(message) => Error::usage(format!(
            "this SQL is not supported: {}",
            without_backtrace(message)
        )),
        DataFusionError::ResourcesExhausted(_) => Error::failed(
            "the query needs more memory than it may use; raise `--memory`, or lower `--threads`",
        ),
        DataFusionError::ArrowError(cause, _) => match cause.as_ref() {
            ArrowError::CastError(message) | ArrowError::ParseError(message) => {
                Error::failed(message)
            }
            other => Error::failed(other),
        },
        other => Error::failed(other.message()),
    }
}

/// The source of an error from [`no_such_column`], which holds the column's name.
#[derive(Debug, PartialEq, Eq)]
pub struct UnknownColumn(String);

impl std::fmt::Display for UnknownColumn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "there is no column `{}`", self.0)
    }
}

impl std::error::Error for UnknownColumn {}

/// The mistake of naming a column that is not among the `known`.
pub fn no_such_column<'a>(name: &str, known: impl Iterator<Item = &'a str> + Clone) -> Error {
    const MOST_LISTED: usize = 30;
    let listed: Vec<_> = known.clone().take(MOST_LISTED).collect();
    let advice = match nearest(name, known.clone()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if listed.is_empty() => "text goes in single quotes".to_owned(),
        None if known.count() > MOST_LISTED => format!("the columns are {}, …", listed.join(", ")),
        None => format!("the columns are {}", listed.join(", ")),
    };
    let unknown = UnknownColumn(name.to_owned());
    Error::usage(format!("{unknown}; {advice}")).with_source(unknown)
}

fn without_backtrace(message: &str) -> &str {
    let mut parts = message.split(DataFusionError::BACK_TRACE_SEP);
    parts.next().unwrap_or(message)
}
