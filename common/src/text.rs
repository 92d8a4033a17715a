//! Small text files, in whatever encoding an editor saved them.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use serde_json::Value;

use crate::{Error, Result};

/// Reads a config, spec or job file as text.
pub fn read_file(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path)
        .map_err(|error| Error::failed(format!("cannot read {}: {error}", path.display())))?;
    Ok(decode(&bytes))
}

/// Decodes UTF-8, UTF-16 or Windows-1252, and drops a byte-order mark.
pub fn decode(bytes: &[u8]) -> String {
    // A mark, if there is one, wins over the guess.
    guess_encoding(bytes).decode(bytes).0.into_owned()
}

/// These files begin with ASCII, so a zero among the first two bytes means UTF-16.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Parses Java properties. An error gives the line and never its text, which may be a secret.
pub(crate) fn parse_properties(text: &str) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    java_properties::PropertiesIter::new_with_encoding(text.as_bytes(), UTF_8)
        .read_into(|key, value| pairs.push((key, value.trim_end().to_owned())))
        .map_err(|error| {
            Error::usage(format!(
                "line {} is not a Java property; write `key=value`, and `\\\\` for a backslash",
                error.line_number().unwrap_or(1)
            ))
        })?;
    Ok(pairs)
}

/// Parses TOML into JSON's data model. An error gives the line and never its text.
pub fn parse_toml(text: &str) -> Result<Value> {
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = 1 + text
            .bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count();
        let hint = if text.contains(['“', '”', '‘', '’']) {
            "; use straight quotes"
        } else {
            ""
        };
        Error::usage(format!(
            "line {line} is not valid TOML: {}{hint}",
            error.message()
        ))
    })?;
    Ok(toml_to_json(toml::Value::Table(table)))
}

fn toml_to_json(value: toml::Value) -> Value {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(number) => number.into(),
        toml::Value::Float(number) => number.into(),
        toml::Value::Boolean(flag) => flag.into(),
        toml::Value::Datetime(instant) => instant.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(toml_to_json).collect(),
        toml::Value::Table(table) => table
            .into_iter()
            .map(|(name, value)| (name, toml_to_json(value)))
            .collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decodes_every_usual_encoding() {
        let cases: [&[u8]; 7] = [
            b"a=\xC3\xA9",
            b"\xEF\xBB\xBFa=\xC3\xA9",
            b"a=\xE9",
            b"\xFF\xFEa\0=\0\xE9\0",
            b"\xFE\xFF\0a\0=\0\xE9",
            b"a\0=\0\xE9\0",
            b"\0a\0=\0\xE9",
        ];
        for bytes in cases {
            assert_eq!(decode(bytes), "a=é", "{bytes:?}");
        }
    }
}
