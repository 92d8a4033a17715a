//! The most that this crate accepts from a file. `docs/formats.md` lists these for users.

use crate::{Error, Result};

/// Druid maps each file inside a segment whole, so none can pass Java's largest buffer.
pub(crate) const INNER_FILE_BYTES: usize = i32::MAX as usize;

/// Druid numbers rows with a Java `int`; Concise bitmaps stop a little above this.
pub(crate) const ROWS: usize = 1_000_000_000;

/// One value of a complex or JSON column, or one row of a multi-value column, once inflated.
pub(crate) const VALUE_BYTES: usize = 256 << 20;

/// A front-coded dictionary, once expanded.
pub(crate) const DICTIONARY_BYTES: usize = i32::MAX as usize;

/// The list of a segment's files and columns, once inflated.
pub(crate) const HEADER_BYTES: usize = 256 << 20;

/// One file of a zipped segment, once inflated.
pub(crate) const UNZIPPED_BYTES: u64 = 64 << 30;

/// The columns of one segment.
pub(crate) const COLUMNS: usize = 1_000_000;

/// The distinct paths in one JSON column that is written.
pub(crate) const JSON_PATHS: usize = 100_000;

/// The keys and indexes on the way to one value inside JSON.
pub(crate) const JSON_DEPTH: usize = 127;

/// Refuses `found` if it is past `limit`.
pub(crate) fn check(what: &str, found: usize, limit: usize) -> Result<()> {
    if found > limit {
        return Err(Error::unsupported(format!(
            "{what} is {found}, past the limit of {limit}"
        )));
    }
    Ok(())
}
