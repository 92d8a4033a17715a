//! The options of a read or a write, checked against each other and given their types.

mod read;
mod schema;
#[cfg(test)]
mod tests;
mod write;

use std::str::FromStr;

use ovate_common::options::Options;
use ovate_common::{Error, Result};

pub use self::read::ReadSettings;
pub use self::write::{Partitioning, WriteSettings};

/// The text of the option `key`, as the type that parses it.
fn parsed<T>(text: Option<&str>, key: &str) -> Result<Option<T>>
where
    T: FromStr<Err: std::fmt::Display>,
{
    text.map(str::parse)
        .transpose()
        .map_err(|error| wrong_option(key, error))
}

fn wrong_option(key: &str, why: impl std::fmt::Display) -> Error {
    Error::usage(format!("option `{key}`: {why}"))
}

/// An option that was given and is not empty.
fn given<'a>(options: &'a Options, key: &str) -> Option<&'a str> {
    options.get(key).filter(|text| !text.is_empty())
}
