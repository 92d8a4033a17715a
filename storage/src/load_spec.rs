//! Where a segment's files are, in the form that its deep storage defines.

use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// A `type`, which names a deep storage, and that storage's own fields.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LoadSpec(Map<String, Value>);

impl LoadSpec {
    /// A load spec with only its `type`.
    pub fn new(kind: &str) -> Self {
        Self::default().with("type", kind)
    }

    /// Sets a field.
    #[must_use]
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.0.insert(field.to_owned(), value.into());
        self
    }

    /// The `type`, such as `local` or `s3_zip`; empty if there is none.
    pub fn kind(&self) -> &str {
        self.get("type").and_then(Value::as_str).unwrap_or_default()
    }

    /// Returns a field of any type.
    pub fn get(&self, field: &str) -> Option<&Value> {
        self.0.get(field)
    }

    /// Returns a required text field.
    pub fn text(&self, field: &str) -> Result<&str> {
        self.get(field).and_then(Value::as_str).ok_or_else(|| {
            Error::failed(format!(
                "the `{}` load spec has no `{field}`; mend the segment's row in the catalog",
                self.kind()
            ))
        })
    }
}
