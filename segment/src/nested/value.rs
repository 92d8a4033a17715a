//! A view of a JSON value inside a [`Document`](super::Document).

use std::borrow::Cow;
use std::fmt;

use serde::{Serialize, Serializer};

use crate::{Error, Result, java};

/// A value in a flat list. An array is followed by its elements, and an object by its keys and
/// values in turn: `inner` nodes in all.
#[derive(Debug, Clone, Copy)]
pub(super) enum Node {
    Null,
    Bool(bool),
    Long(i64),
    Huge(u64),
    Double(f64),
    Text { start: usize, end: usize },
    Array { inner: usize },
    Object { inner: usize },
}

impl Node {
    pub(super) fn from_unsigned(value: u64) -> Self {
        i64::try_from(value).map_or(Self::Huge(value), Self::Long)
    }

    pub(super) fn inner(self) -> usize {
        match self {
            Self::Array { inner } | Self::Object { inner } => inner,
            _ => 0,
        }
    }
}

/// A JSON value. It displays as compact JSON.
#[derive(Debug, Clone)]
pub enum Value<'a> {
    /// `null`.
    Null,
    /// `true` or `false`, which count as 1 and 0.
    Bool(bool),
    /// A whole number.
    Long(i64),
    /// A whole number too large for a long. JSON keeps its digits; elsewhere it is a double.
    Huge(u64),
    /// Any other number.
    Double(f64),
    /// A string.
    Text(&'a str),
    /// An array.
    Array(Elements<'a>),
    /// An object.
    Object(Entries<'a>),
}

/// The elements of an array.
#[derive(Debug, Clone)]
pub struct Elements<'a> {
    nodes: &'a [Node],
    text: &'a str,
}

impl<'a> Elements<'a> {
    pub(super) fn new(nodes: &'a [Node], text: &'a str) -> Self {
        Self { nodes, text }
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Value<'a>;

    fn next(&mut self) -> Option<Value<'a>> {
        let node = *self.nodes.split_off_first()?;
        let inner = Self::new(self.nodes.split_off(..node.inner())?, self.text);
        Some(match node {
            Node::Null => Value::Null,
            Node::Bool(value) => Value::Bool(value),
            Node::Long(value) => Value::Long(value),
            Node::Huge(value) => Value::Huge(value),
            Node::Double(value) => Value::Double(value),
            Node::Text { start, end } => Value::Text(&self.text[start..end]),
            Node::Array { .. } => Value::Array(inner),
            Node::Object { .. } => Value::Object(Entries(inner)),
        })
    }
}

/// The keys and values of an object, in the order that they were written.
#[derive(Debug, Clone)]
pub struct Entries<'a>(Elements<'a>);

impl<'a> Iterator for Entries<'a> {
    type Item = (&'a str, Value<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        match self.0.next()? {
            Value::Text(key) => Some((key, self.0.next()?)),
            _ => None,
        }
    }
}

impl<'a> Value<'a> {
    /// Whether this is `null`.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// Whether this is neither an array nor an object.
    pub fn is_scalar(&self) -> bool {
        !matches!(self, Self::Array(_) | Self::Object(_))
    }

    /// Whether Druid stores this in one field: a scalar, or an array of scalars.
    pub fn is_leaf(&self) -> bool {
        match self {
            Self::Array(elements) => elements.clone().all(|element| element.is_scalar()),
            other => other.is_scalar(),
        }
    }

    /// A scalar as a long, by the rules of Druid's casts.
    pub(super) fn as_long(&self) -> Option<i64> {
        match *self {
            Self::Long(value) => Some(value),
            Self::Text(text) => java::parse_long(text).or_else(|| Some(self.as_double()? as i64)),
            _ => Some(self.as_double()? as i64),
        }
    }

    /// A scalar as a double, by the rules of Druid's casts.
    pub(super) fn as_double(&self) -> Option<f64> {
        match *self {
            Self::Bool(value) => Some(value.into()),
            Self::Long(value) => Some(value as f64),
            Self::Huge(value) => Some(value as f64),
            Self::Double(value) => Some(value),
            Self::Text(text) if text.eq_ignore_ascii_case("true") => Some(1.0),
            Self::Text(text) if text.eq_ignore_ascii_case("false") => Some(0.0),
            Self::Text(text) => java::parse_double(text),
            Self::Null | Self::Array(_) | Self::Object(_) => None,
        }
    }

    /// A scalar as Java spells it.
    pub(super) fn as_text(&self) -> Option<Cow<'a, str>> {
        Some(match *self {
            Self::Text(text) => text.into(),
            Self::Bool(value) => value.to_string().into(),
            Self::Long(value) => value.to_string().into(),
            Self::Huge(value) => value.to_string().into(),
            Self::Double(value) => java::double_to_string(value).into(),
            Self::Null | Self::Array(_) | Self::Object(_) => return None,
        })
    }

    /// Appends the value as compact JSON.
    pub(super) fn write_json(&self, out: &mut Vec<u8>) -> Result<()> {
        serde_json::to_writer(out, &self.encoded(Style::Text))
            .map_err(|error| Error::invalid(error.to_string()))
    }

    /// Appends the value as Smile, with the header and the options of Druid's mapper.
    pub(super) fn write_smile(&self, style: Style, out: &mut Vec<u8>) -> Result<()> {
        let mut serializer = serde_smile::Serializer::builder()
            .raw_binary(true)
            .build(out);
        self.encoded(style)
            .serialize(&mut serializer)
            .map_err(|error| Error::invalid(error.to_string()))
    }

    fn encoded(&self, style: Style) -> Encoded<'a> {
        Encoded(self.clone(), style)
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(&self.encoded(Style::Text)).map_err(|_| fmt::Error)?)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// JSON has no NaN or infinity, so they are quoted, as Druid does.
    Text,
    Stored,
    SortedKeys,
}

struct Encoded<'a>(Value<'a>, Style);

impl Serialize for Encoded<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let style = self.1;
        let entry = |(key, value)| (key, Encoded(value, style));
        match self.0.clone() {
            Value::Null => serializer.serialize_unit(),
            Value::Bool(value) => serializer.serialize_bool(value),
            Value::Long(value) => serializer.serialize_i64(value),
            Value::Huge(value) => serializer.serialize_u64(value),
            Value::Double(value) if style == Style::Text && !value.is_finite() => {
                serializer.serialize_str(&java::double_to_string(value))
            }
            Value::Double(value) => serializer.serialize_f64(value),
            Value::Text(text) => serializer.serialize_str(text),
            Value::Array(elements) => {
                serializer.collect_seq(elements.map(|value| Encoded(value, style)))
            }
            Value::Object(entries) if style == Style::SortedKeys => {
                let mut entries: Vec<_> = entries.collect();
                entries
                    .sort_unstable_by(|a, b| java::compare_utf16(a.0.as_bytes(), b.0.as_bytes()));
                serializer.collect_map(entries.into_iter().map(entry))
            }
            Value::Object(entries) => serializer.collect_map(entries.map(entry)),
        }
    }
}
