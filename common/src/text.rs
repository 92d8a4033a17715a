//! Small text files, in whatever encoding an editor saved them.

use std::borrow::Cow;
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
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
    // These files begin with ASCII, so a zero among the first two bytes means UTF-16.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => UTF_16LE.decode(bytes).0.into_owned(),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => UTF_16BE.decode(bytes).0.into_owned(),
        _ => utf8_or_western(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)),
    };
    match text.contains('\n') {
        true => text,
        false => text.replace('\r', "\n"),
    }
}

/// A file that two editors worked on may have both, and one stray byte must not spoil the rest.
fn utf8_or_western(bytes: &[u8]) -> String {
    let decode = |run| match std::str::from_utf8(run) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(run).0,
    };
    bytes.split_inclusive(u8::is_ascii).map(decode).collect()
}

/// Parses Java properties. An error gives the line and never its text, which may be a secret.
pub fn parse_properties(text: &str) -> Result<Vec<(String, String)>> {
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
        } else if text.contains('\u{a0}') {
            "; replace its no-break spaces with plain ones"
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
        assert_eq!(decode(b"# \xE9\ra=\xC3\xA9"), "# é\na=é");
    }
}
