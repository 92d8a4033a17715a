//! Conditions on string columns, which a read answers from dictionaries and bitmaps.

use std::ops::Bound;

use serde::{Deserialize, Serialize};

/// A condition that lets a read skip rows.
///
/// It has SQL's meaning, with three truth values, over the columns as the read returns them. A read
/// keeps every row for which it is true. It keeps others too wherever the segment cannot tell, as
/// for a number that is read as text, so the caller still applies the condition.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Predicate {
    /// All of these hold.
    And(Vec<Predicate>),
    /// One of these holds.
    Or(Vec<Predicate>),
    /// This is false, rather than true or null.
    Not(Box<Predicate>),
    /// The value is one of `values`.
    In {
        /// A single-value string column.
        column: String,
        /// The values to keep.
        values: Vec<String>,
    },
    /// The value lies between two bounds, in the order of UTF-8 bytes.
    Range {
        /// A single-value string column.
        column: String,
        /// The lower end.
        lower: Bound<String>,
        /// The upper end.
        upper: Bound<String>,
    },
    /// SQL's `LIKE`.
    Like {
        /// A single-value string column.
        column: String,
        /// `%` is any text, `_` any character, and `\` escapes.
        pattern: String,
    },
    /// The value is null.
    IsNull {
        /// A single-value string column.
        column: String,
    },
    /// One of the row's values is `value`.
    Contains {
        /// A multi-value string column.
        column: String,
        /// The value to look for.
        value: String,
    },
}
