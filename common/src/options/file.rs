//! Config files: TOML, JSON, Java properties, and Druid's own properties.

use std::path::Path;

use serde_json::{Map, Value};

use super::{Options, druid, lookup};
use crate::{Error, Result, text};

impl Options {
    /// Reads a config file. Its relative paths are relative to the file.
    pub fn from_file(path: &Path) -> Result<Self> {
        let text = text::read_file(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let options = match extension.to_str().unwrap_or_default() {
            _ if text.trim_start().starts_with('{') => from_json(&text),
            "json" => from_json(&text),
            "toml" => from_toml(&text),
            "properties" => from_properties(&text, folder),
            _ if is_toml(&text) => from_toml(&text),
            _ => from_properties(&text, folder),
        };
        match options {
            Ok(options) => Ok(options.relative_to(folder)),
            Err(error) => Err(error.at(path.display())),
        }
    }

    /// Options from a JSON or TOML table, whose keys may be dotted, nested or both.
    ///
    /// An option that takes JSON, such as `writer.metrics`, may be given as a structure.
    pub fn from_value(table: &Value) -> Result<Self> {
        let table = table
            .as_object()
            .ok_or_else(|| Error::usage("options must be a table of keys and values"))?;
        let mut options = Self::new();
        options.set_table("", table)?;
        Ok(options)
    }

    fn set_table(&mut self, prefix: &str, table: &Map<String, Value>) -> Result<()> {
        for (name, value) in table {
            let name = format!("{prefix}{name}");
            match value {
                Value::Null => {}
                Value::Object(inner) if !is_single_value(&name, inner) => {
                    self.set_table(&format!("{name}."), inner)?;
                }
                _ => self.set(&name, to_text(value))?,
            }
        }
        Ok(())
    }
}

/// Whether a table is the value of the option `name`, rather than a group of options.
fn is_single_value(name: &str, table: &Map<String, Value>) -> bool {
    let holds_options = table
        .keys()
        .any(|inner| lookup::find_plain(&format!("{name}.{inner}")).is_some());
    let is_provider = || table.contains_key("type") && lookup::find(name).is_some();
    !holds_options && (lookup::find_plain(name).is_some() || is_provider())
}

/// Converts a JSON value to the text of an option: a string loses its quotes.
pub(super) fn to_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn from_json(text: &str) -> Result<Options> {
    let table = serde_json::from_str(text)
        .map_err(|error| Error::usage(format!("this is not valid JSON: {error}")))?;
    Options::from_value(&table)
}

fn is_toml(text: &str) -> bool {
    let is_druid = text
        .lines()
        .any(|line| druid::is_property(line.trim_start()));
    let has_header = text.lines().any(|line| line.trim_start().starts_with('['));
    !is_druid && (has_header || text::parse_toml(text).is_ok())
}

fn from_toml(text: &str) -> Result<Options> {
    Options::from_value(&text::parse_toml(text)?)
}

fn from_properties(text: &str, folder: &Path) -> Result<Options> {
    let pairs = text::parse_properties(text)?;
    if pairs.iter().any(|(name, _)| druid::is_property(name)) {
        druid::options(&pairs, folder)
    } else {
        Options::from_pairs(pairs)
    }
}
