//! Reads the JSON of Druid's filters.

use regex::Regex;
use serde_json::Value;

use super::condition::{Bound, Condition, Literal, Order};
use super::{Filter, Node};
use crate::time::Interval;
use crate::{ColumnType, Error, Result};

const KINDS: &str = "selector, equals, in, inType, bound, range, interval, like, regex, null, \
                     and, or, not, istrue, isfalse, true or false";

impl Filter {
    pub(crate) fn parse(json: &Value) -> Result<Self> {
        Json(json).node().map(Self)
    }
}

/// One filter's object.
#[derive(Clone, Copy)]
struct Json<'a>(&'a Value);

impl<'a> Json<'a> {
    fn node(self) -> Result<Node> {
        if !self.0["extractionFn"].is_null() {
            return Err(Error::unsupported(
                "a filter's `extractionFn` is not supported; compute the column in a query",
            ));
        }
        let inner = || Json(self.required("field")?).node().map(Box::new);
        let parts = || {
            self.list("fields")?
                .iter()
                .map(|f| Json(f).node())
                .collect()
        };
        let on = |key, condition| Ok(Node::Column(self.text(key)?.into(), condition));
        let legacy = |values| on("dimension", Condition::one_of(values, Order::OfColumn));
        let typed = |values| on("column", Condition::one_of(values, self.typed_order()?));
        match self.text("type")? {
            "true" => Ok(Node::And(Vec::new())),
            "false" => Ok(Node::Or(Vec::new())),
            "and" => Result::map(parts(), Node::And),
            "or" => Result::map(parts(), Node::Or),
            "not" => Ok(Node::Not(inner()?)),
            "istrue" => Ok(Node::IsTrue(inner()?)),
            "isfalse" => Ok(Node::IsTrue(Box::new(Node::Not(inner()?)))),
            "null" => on("column", Condition::one_of(vec![None], Order::OfColumn)),
            "selector" => legacy(vec![literal(&self.0["value"])?]),
            "in" => legacy(self.literals("values")?),
            "equals" => {
                self.typed_order()?;
                typed(vec![literal(self.required("matchValue")?)?])
            }
            "inType" if self.0["values"].is_null() => typed(self.literals("sortedValues")?),
            "inType" => typed(self.literals("values")?),
            "bound" => on("dimension", self.between("Strict", self.bound_order()?)?),
            "range" => on("column", self.between("Open", self.typed_order()?)?),
            "interval" => {
                let intervals = self.list("intervals")?.iter();
                let each = intervals.map(|interval| on("dimension", within(interval)?));
                each.collect::<Result<_>>().map(Node::Or)
            }
            "like" => on("dimension", matching(&self.like_as_regex()?)?),
            "regex" => on("dimension", matching(self.text("pattern")?)?),
            other => Err(Error::unsupported(format!(
                "a filter of type `{other}` is not supported; use {KINDS}"
            ))),
        }
    }

    fn lacks(self, what: &str, key: &str) -> Error {
        Error::invalid(format!("the filter {} needs {what} `{key}`", self.0))
    }

    fn required(self, key: &str) -> Result<&'a Value> {
        let value = self.0.get(key).filter(|value| !value.is_null());
        value.ok_or_else(|| self.lacks("a", key))
    }

    fn text(self, key: &str) -> Result<&'a str> {
        let text = self.0[key].as_str();
        text.ok_or_else(|| self.lacks("a string", key))
    }

    fn list(self, key: &str) -> Result<&'a Vec<Value>> {
        let list = self.0[key].as_array();
        list.ok_or_else(|| self.lacks("a list", key))
    }

    fn flag(self, key: &str) -> bool {
        self.0[key] == true || self.0[key] == "true"
    }

    fn literals(self, key: &str) -> Result<Vec<Option<String>>> {
        self.list(key)?.iter().map(literal).collect()
    }

    fn typed_order(self) -> Result<Order> {
        match self.text("matchValueType")?.parse()? {
            ColumnType::String => Ok(Order::OfColumn),
            number if number.is_numeric() => Ok(Order::Numeric),
            other => Err(Error::unsupported(format!(
                "a filter cannot match {other} values; use STRING, LONG, FLOAT or DOUBLE"
            ))),
        }
    }

    fn bound_order(self) -> Result<Order> {
        let ordering = &self.0["ordering"];
        let name = ordering.as_str().or(ordering["type"].as_str());
        let name = name.or(self.flag("alphaNumeric").then_some("alphanumeric"));
        match name.map(str::to_lowercase).as_deref() {
            None | Some("lexicographic") => Ok(Order::Text),
            Some("numeric") => Ok(Order::Numeric),
            Some("strlen") => Ok(Order::Length),
            Some(other) => Err(Error::unsupported(format!(
                "the ordering `{other}` is not supported; use lexicographic, numeric or strlen"
            ))),
        }
    }

    /// `open` ends the keys that leave a bound itself out.
    fn between(self, open: &str, order: Order) -> Result<Condition> {
        let bound = |side: &str| -> Result<_> {
            Ok(literal(&self.0[side])?.map(|text| Bound {
                value: Literal::new(text),
                open: self.flag(&format!("{side}{open}")),
            }))
        };
        match (bound("lower")?, bound("upper")?) {
            (None, None) => Err(self.lacks("a `lower` or an", "upper")),
            (lower, upper) => Ok(Condition::Between {
                lower,
                upper,
                order,
            }),
        }
    }

    fn like_as_regex(self) -> Result<String> {
        let escape = self.0["escape"].as_str().and_then(|s| s.chars().next());
        let mut regex = String::from("(?s)^");
        let mut characters = self.text("pattern")?.chars();
        let quoted = |character: char| regex::escape(&character.to_string());
        while let Some(character) = characters.next() {
            match character {
                _ if Some(character) == escape => regex.extend(characters.next().map(quoted)),
                '%' => regex.push_str(".*"),
                '_' => regex.push('.'),
                _ => regex.push_str(&quoted(character)),
            }
        }
        Ok(regex + "$")
    }
}

fn literal(json: &Value) -> Result<Option<String>> {
    match json {
        Value::Null => Ok(None),
        Value::String(text) => Ok(Some(text.clone())),
        Value::Bool(_) | Value::Number(_) => Ok(Some(json.to_string())),
        _ => Err(Error::invalid(format!(
            "a filter's value must be a string or a number, not {json}"
        ))),
    }
}

fn within(json: &Value) -> Result<Condition> {
    let interval: Interval = literal(json)?.unwrap_or_default().parse()?;
    let bound = |millis: i64, open| {
        let value = Literal::new(millis.to_string());
        Some(Bound { value, open })
    };
    Ok(Condition::Between {
        lower: bound(interval.start(), false),
        upper: bound(interval.end(), true),
        order: Order::Numeric,
    })
}

fn matching(pattern: &str) -> Result<Condition> {
    let regex = Regex::new(pattern);
    regex
        .map(Condition::Matches)
        .map_err(|error| Error::invalid(format!("a filter's pattern cannot be used: {error}")))
}
