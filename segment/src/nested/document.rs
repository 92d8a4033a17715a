//! One JSON value, parsed from text or Smile into buffers that the next row uses again.

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::value::{Elements, Node, Value};
use crate::{Error, Result};

/// `serde-smile` shows big numbers as maps, whose keys start with this.
const BIG_NUMBER_KEY: &str = "\0SmileBig";

/// A JSON value as a flat list of nodes. Both parsers refuse more than 127 levels of nesting.
#[derive(Debug, Default)]
pub struct Document {
    nodes: Vec<Node>,
    /// All strings and keys, end to end.
    text: String,
}

impl Document {
    /// Parses JSON text, in place of what the document held.
    pub fn parse(&mut self, json: &str) -> Result<Value<'_>> {
        self.clear();
        self.push_json(json)?;
        Ok(self.root())
    }

    /// Parses Smile, the binary JSON in which Druid stores raw values. No bytes stand for null.
    pub(super) fn parse_smile(&mut self, smile: &[u8]) -> Result<Value<'_>> {
        self.clear();
        if !smile.is_empty() {
            self.deserialize(&mut serde_smile::Deserializer::from_slice(smile))
                .map_err(|error| {
                    Error::corrupt(format!("a raw value is not valid Smile: {error}"))
                })?;
        }
        Ok(self.root())
    }

    pub(super) fn root(&self) -> Value<'_> {
        Elements::new(&self.nodes, &self.text)
            .next()
            .unwrap_or(Value::Null)
    }

    pub(super) fn clear(&mut self) {
        self.nodes.clear();
        self.text.clear();
    }

    pub(super) fn push(&mut self, node: Node) {
        self.nodes.push(node);
    }

    /// Adds a string, or the key of an object's next entry.
    pub(super) fn push_text(&mut self, text: &str) {
        let start = self.text.len();
        self.text.push_str(text);
        self.push(Node::Text {
            start,
            end: self.text.len(),
        });
    }

    /// Adds the double that is spelled as the float is: 0.1, not 0.10000000149.
    pub(super) fn push_float(&mut self, value: f32) {
        self.push(Node::Double(
            value.to_string().parse().unwrap_or(value.into()),
        ));
    }

    pub(super) fn push_bytes(&mut self, bytes: &[u8]) {
        self.push_text(&BASE64_STANDARD.encode(bytes));
    }

    pub(super) fn push_json(&mut self, json: &str) -> Result<()> {
        let mut parser = serde_json::Deserializer::from_str(json);
        self.deserialize(&mut parser)
            .and_then(|()| parser.end())
            .map_err(|error| Error::invalid(format!("the value is not valid JSON: {error}")))
    }

    /// Starts an array or an object. Push its content, then close it with what this returns.
    pub(super) fn open(&mut self) -> usize {
        self.push(Node::Null);
        self.nodes.len() - 1
    }

    /// Where the next node goes, for [`Self::truncate`].
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Takes back the nodes that were pushed last.
    pub(super) fn truncate(&mut self, len: usize) {
        self.nodes.truncate(len);
    }

    pub(super) fn close_array(&mut self, start: usize) {
        self.nodes[start] = Node::Array {
            inner: self.nodes.len() - start - 1,
        };
    }

    pub(super) fn close_object(&mut self, start: usize) {
        if self.repeats_a_key(start) {
            self.merge_repeated_keys(start);
        }
        self.nodes[start] = Node::Object {
            inner: self.nodes.len() - start - 1,
        };
    }

    /// The key and the nodes of each entry of the object that is open at `start`.
    fn entries(&self, start: usize) -> impl Iterator<Item = (&str, &[Node])> + Clone {
        let mut rest = &self.nodes[start + 1..];
        std::iter::from_fn(move || {
            let [Node::Text { start, end }, value, ..] = rest else {
                return None;
            };
            let entry = rest.split_off(..2 + value.inner())?;
            Some((&self.text[*start..*end], entry))
        })
    }

    fn repeats_a_key(&self, start: usize) -> bool {
        let mut keys = self.entries(start).map(|(key, _)| key);
        if keys.clone().nth(16).is_some() {
            let mut seen = foldhash::HashSet::default();
            return !keys.all(|key| seen.insert(key));
        }
        while let Some(key) = keys.next() {
            if keys.clone().any(|later| later == key) {
                return true;
            }
        }
        false
    }

    /// As in Druid, a repeated key keeps its first place and its last value.
    #[cold]
    fn merge_repeated_keys(&mut self, start: usize) {
        let mut last: foldhash::HashMap<_, _> = self.entries(start).collect();
        let kept = self.entries(start).filter_map(|(key, _)| last.remove(key));
        let kept: Vec<Node> = kept.flatten().copied().collect();
        self.nodes.truncate(start + 1);
        self.nodes.extend(kept);
    }

    /// Replaces the object that stands for a Java `BigInteger` or `BigDecimal` by the nearest double.
    #[cold]
    fn close_big_number(&mut self, start: usize) {
        let (mut digits, mut scale) = (0.0, 0);
        for value in Elements::new(&self.nodes[start + 1..], &self.text)
            .skip(1)
            .step_by(2)
        {
            match value {
                Value::Long(places) => scale = places,
                Value::Text(base64) => {
                    digits = twos_complement(&BASE64_STANDARD.decode(base64).unwrap_or_default())
                }
                _ => {}
            }
        }
        self.nodes.truncate(start);
        self.push(Node::Double(
            format!("{digits}e{}", scale.saturating_neg())
                .parse()
                .unwrap_or(digits),
        ));
    }
}

fn twos_complement(big_endian: &[u8]) -> f64 {
    let is_negative = big_endian.first().is_some_and(|&byte| byte >= 0x80);
    big_endian
        .iter()
        .fold(if is_negative { -1.0 } else { 0.0 }, |sum, &byte| {
            sum * 256.0 + f64::from(byte)
        })
}

impl<'de> DeserializeSeed<'de> for &mut Document {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! visit {
    ($($method:ident($value:ident: $type:ty) => $push:ident($argument:expr),)+) => {$(
        fn $method<E: de::Error>(self, $value: $type) -> Result<(), E> {
            self.$push($argument);
            Ok(())
        }
    )+};
}

impl<'de> Visitor<'de> for &mut Document {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    visit! {
        visit_bool(value: bool) => push(Node::Bool(value)),
        visit_i64(value: i64) => push(Node::Long(value)),
        visit_u64(value: u64) => push(Node::from_unsigned(value)),
        visit_i128(value: i128) => push(Node::Double(value as f64)),
        visit_u128(value: u128) => push(Node::Double(value as f64)),
        visit_f64(value: f64) => push(Node::Double(value)),
        visit_f32(value: f32) => push_float(value),
        visit_str(value: &str) => push_text(value),
        visit_bytes(value: &[u8]) => push_bytes(value),
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.push(Node::Null);
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        let start = self.open();
        while elements.next_element_seed(&mut *self)?.is_some() {}
        self.close_array(start);
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let (start, first_key) = (self.open(), self.text.len());
        while entries.next_key_seed(&mut *self)?.is_some() {
            entries.next_value_seed(&mut *self)?;
        }
        let has_key =
            matches!(self.nodes.get(start + 1), Some(Node::Text { end, .. }) if *end > first_key);
        if has_key && self.text[first_key..].starts_with(BIG_NUMBER_KEY) {
            self.close_big_number(start);
        } else {
            self.close_object(start);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_key_keeps_its_first_place_and_last_value() {
        let mut document = Document::default();
        let value = document
            .parse(r#"[{"a": {"x": 1}, "b": 2, "a": [3]}, 4]"#)
            .unwrap();
        assert_eq!(value.to_string(), r#"[{"a":[3],"b":2},4]"#);
    }

    #[test]
    fn reads_a_big_decimal() {
        // Header, BigDecimal, scale 2, two bytes in 7-bit groups: 0xFB2E is -1234.
        let smile = b":)\n\x05\x2A\x84\x82\x7D\x4B\x02";
        assert_eq!(
            Document::default().parse_smile(smile).unwrap().to_string(),
            "-12.34"
        );
    }

    #[test]
    fn refuses_deep_nesting() {
        let json = Document::default().parse(&"[".repeat(100_000)).unwrap_err();
        assert!(json.to_string().contains("recursion limit"), "{json}");
        // Header, then arrays that never end.
        let smile = [b":)\n\x05".as_slice(), &[0xF8; 100_000]].concat();
        let smile = Document::default().parse_smile(&smile).unwrap_err();
        assert!(smile.to_string().contains("recursion limit"), "{smile}");
    }
}
