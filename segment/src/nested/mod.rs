//! Druid's `auto` and `json` columns, and the JSON values that they hold.
//!
//! `value`, `document`, `rows`, `path`, `cast` and `order` deal with values, and serve SQL too.
//! The rest is the stored form: `part` has its header, and `write` lists its files.

mod cast;
mod dictionaries;
mod document;
mod field;
mod files;
mod format_spec;
mod index;
mod inspect;
mod interner;
mod numbers;
mod order;
mod part;
mod path;
mod read;
mod rebuild;
mod rows;
mod shred;
#[cfg(test)]
mod tests;
mod type_set;
mod value;
mod variant;
mod verify;
mod write;

pub use cast::{TypedBuilder, cast};
pub use document::Document;
pub(crate) use format_spec::check_format_spec;
pub use order::ranks;
pub(crate) use part::NestedPart;
pub use path::JsonPath;
pub(crate) use read::{has_no_strings, open, open_legacy};
pub use rows::{JsonRows, to_json};
pub use value::Value;
pub(crate) use write::{NestedData, Typing, encode};
