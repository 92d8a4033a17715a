//! Fills in what a spec leaves to the defaults of its Druid cluster.

use ovate_common::options::Options;
use ovate_common::{Error, Result};
use serde_json::{Map, Value, json};

use super::IngestionSpec;
use crate::keys::spec_defaults::{
    DOUBLE_STORAGE, INDEX_SPEC, MAX_STRING_LENGTH, MULTI_VALUE_HANDLING, STORE_EMPTY_COLUMNS,
};

/// The fields of an index spec whose own fields each fall back on the default.
const FORMAT_SPECS: [&str; 2] = ["autoColumnFormatSpec", "stringColumnFormatSpec"];

impl IngestionSpec {
    /// Applies the `specDefaults.*` options wherever the spec is silent.
    pub fn with_defaults(mut self, options: &Options) -> Result<Self> {
        let schema = &mut self.data_schema;
        let handling = options.value(&MULTI_VALUE_HANDLING);
        let max_length = options.value(&MAX_STRING_LENGTH);
        schema.string_defaults = (handling.is_some() || max_length.is_some())
            .then(|| json!({"multiValueHandling": handling, "maxStringLength": max_length}));
        schema.doubles_as_floats = options.value(&DOUBLE_STORAGE).eq_ignore_ascii_case("float");
        let stores_empty = self.store_empty_columns;
        schema.omit_empty_columns = !stores_empty.unwrap_or(options.value(&STORE_EMPTY_COLUMNS));

        if let Some(defaults) = options.json(&INDEX_SPEC)? {
            let merged = overlay(defaults, &self.stated_index_spec);
            self.index_spec = serde_json::from_value(merged.into()).map_err(|error| {
                Error::usage(format!("option `{}`: {error}", INDEX_SPEC.name()))
            })?;
        }
        Ok(self)
    }
}

/// The `defaults`, with each `stated` field that is not null in their place.
fn overlay(mut defaults: Map<String, Value>, stated: &Map<String, Value>) -> Map<String, Value> {
    for (name, value) in stated.iter().filter(|(_, value)| !value.is_null()) {
        let merged = match (defaults.get(name), value) {
            (Some(Value::Object(below)), Value::Object(above))
                if FORMAT_SPECS.contains(&name.as_str()) =>
            {
                overlay(below.clone(), above).into()
            }
            _ => value.clone(),
        };
        defaults.insert(name.clone(), merged);
    }
    defaults
}
