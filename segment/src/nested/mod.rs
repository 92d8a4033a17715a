//! Druid's `auto` and `json` columns, and the JSON values that they hold.

mod cast;
mod document;
mod order;
mod path;
mod rows;
mod value;

pub use cast::{TypedBuilder, cast};
pub use document::Document;
pub use order::ranks;
pub use path::JsonPath;
pub use rows::{JsonRows, to_json};
pub use value::Value;
