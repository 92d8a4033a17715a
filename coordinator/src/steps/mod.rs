//! The steps that look at datasources and look after them.

mod clean;
mod describe;
mod inspect;
mod list;
mod recover;
mod verify;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};

pub(crate) use clean::clean;
pub(crate) use describe::describe;
pub(crate) use inspect::inspect;
pub(crate) use list::{segments, tables};
pub(crate) use recover::recover;
pub(crate) use verify::verify;

/// A column of a listing.
pub(crate) fn texts<T>(lines: &[T], text: impl Fn(&T) -> Option<String>) -> ArrayRef {
    Arc::new(lines.iter().map(text).collect::<StringArray>())
}

/// A column of a listing.
pub(crate) fn numbers<T>(lines: &[T], number: impl Fn(&T) -> Option<u64>) -> ArrayRef {
    let numbers = lines.iter().map(|line| i64::try_from(number(line)?).ok());
    Arc::new(numbers.collect::<Int64Array>())
}
