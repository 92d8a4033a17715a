//! Paths into JSON values, such as `$.items[0]['a.b']`. Defined by `NestedPathFinder`.

use std::str::FromStr;

use super::value::Value;
use crate::{Error, Result};

pub(super) const ROOT: &str = "$";

/// The subset of JSONPath that Druid has: keys and array indexes, with no wildcards.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JsonPath(pub(super) Vec<Step>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Step {
    Key(String),
    /// Counted from the end if negative.
    Index(i32),
}

impl JsonPath {
    /// The value at this path, or null.
    pub fn find<'a>(&self, value: Value<'a>) -> Value<'a> {
        let found = self
            .0
            .iter()
            .try_fold(value, |value, step| match (step, value) {
                (Step::Key(wanted), Value::Object(mut entries)) => entries
                    .find(|(key, _)| key == wanted)
                    .map(|(_, value)| value),
                (&Step::Index(index), Value::Array(mut elements)) => {
                    let from = if index < 0 {
                        elements.clone().count()
                    } else {
                        0
                    };
                    elements.nth(from.checked_add_signed(index as isize)?)
                }
                _ => None,
            });
        found.unwrap_or(Value::Null)
    }

    /// The paths of all scalars and arrays of scalars in a value, as Druid names its fields.
    pub fn leaves(value: Value<'_>) -> Vec<String> {
        let mut leaves = Vec::new();
        collect_leaves(value, ROOT.to_owned(), &mut leaves);
        leaves
    }

    fn parse(text: &str) -> Option<Self> {
        let mut rest = text.strip_prefix(ROOT)?;
        let mut steps = Vec::new();
        while !rest.is_empty() {
            let (step, after) = if let Some(quoted) = rest.strip_prefix("['") {
                // A key may itself hold `']`, so the closing one is that which ends a step.
                let ends_step = |&end: &usize| {
                    matches!(quoted.as_bytes().get(end + 2), None | Some(b'.' | b'['))
                };
                let end = quoted
                    .match_indices("']")
                    .map(|(end, _)| end)
                    .find(ends_step)?;
                (Step::Key(quoted[..end].to_owned()), &quoted[end + 2..])
            } else if let Some(bracketed) = rest.strip_prefix('[') {
                let (index, after) = bracketed.split_once(']')?;
                (Step::Index(index.parse().ok()?), after)
            } else {
                // Older Druid versions stored an empty key as a bare dot.
                let dotted = rest.strip_prefix('.')?;
                let (key, after) = dotted.split_at(dotted.find(['.', '[']).unwrap_or(dotted.len()));
                (Step::Key(key.to_owned()), after)
            };
            steps.push(step);
            rest = after;
        }
        Some(Self(steps))
    }
}

fn collect_leaves(value: Value<'_>, path: String, leaves: &mut Vec<String>) {
    match value {
        Value::Object(entries) => {
            entries.for_each(|(key, value)| collect_leaves(value, with_key(&path, key), leaves))
        }
        Value::Array(elements) if !value.is_leaf() => {
            elements
                .enumerate()
                .for_each(|(index, value)| collect_leaves(value, with_index(&path, index), leaves));
        }
        _ => leaves.push(path),
    }
}

pub(super) fn with_key(path: &str, key: &str) -> String {
    if key.is_empty() || key.contains(['.', '\'', '"', '[', ']']) {
        format!("{path}['{key}']")
    } else {
        format!("{path}.{key}")
    }
}

pub(super) fn with_index(path: &str, index: usize) -> String {
    format!("{path}[{index}]")
}

impl FromStr for JsonPath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            Error::invalid(format!(
                "`{text}` is not a JSON path; write one such as `$.items[0].sku` or `$['a.b']`"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nested::Document;

    #[test]
    fn finds_each_leaf_by_its_name() {
        let mut document = Document::default();
        let value = document
            .parse(r#"{"a.b": 1, "": {"it']s": 2}, "x": [{"y": 3}, [4, 5]]}"#)
            .unwrap();
        let leaves = JsonPath::leaves(value.clone());
        assert_eq!(leaves, ["$['a.b']", "$['']['it']s']", "$.x[0].y", "$.x[1]"]);
        let find = |path: &str| {
            path.parse::<JsonPath>()
                .unwrap()
                .find(value.clone())
                .to_string()
        };
        assert_eq!(
            leaves.iter().map(|path| find(path)).collect::<Vec<_>>(),
            ["1", "2", "3", "[4,5]"]
        );
        assert_eq!(
            [find("$.x[-1][-2]"), find("$.x[-3]"), find("$.x.y")],
            ["4", "null", "null"]
        );
    }

    #[test]
    fn refuses_what_is_no_path() {
        for text in ["a.b", "$a", "$[*]", "$['a"] {
            assert!(
                text.parse::<JsonPath>()
                    .unwrap_err()
                    .to_string()
                    .contains("is not a JSON path")
            );
        }
    }
}
