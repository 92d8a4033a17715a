//! One object of a spec, read so that no field goes unnoticed.

use ovate_common::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

/// A name this few edits from a field of Druid's is taken for a slip.
const SLIP_DISTANCE: usize = 2;

/// The fields of an object that have not been read yet. A null counts as absent, as in Druid.
#[derive(Debug, Clone, Default)]
pub(super) struct Fields {
    path: String,
    unread: Map<String, Value>,
    known: Vec<&'static str>,
}

impl Fields {
    pub(super) fn new(path: impl Into<String>, mut unread: Map<String, Value>) -> Self {
        unread.retain(|_, value| !value.is_null());
        Self {
            path: path.into(),
            unread,
            known: Vec::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.unread.contains_key(name)
    }

    /// The object as it stands, for a parser of its own.
    pub(super) fn to_value(&self) -> Value {
        Value::Object(self.unread.clone())
    }

    pub(super) fn take<T: DeserializeOwned>(&mut self, name: &'static str) -> Result<Option<T>> {
        self.known.push(name);
        let value = self.unread.shift_remove(name).map(serde_json::from_value);
        value.transpose().map_err(|error| self.wrong(name, error))
    }

    /// A field's text. Like Druid, it takes a number or a flag with quotes or without.
    pub(super) fn text(&mut self, name: &'static str) -> Result<Option<String>> {
        Ok(self.take(name)?.map(|value| match value {
            Value::String(text) => text,
            other => other.to_string(),
        }))
    }

    pub(super) fn is_true(&mut self, name: &'static str) -> Result<bool> {
        Ok(self
            .text(name)?
            .is_some_and(|text| text.eq_ignore_ascii_case("true")))
    }

    /// An inner object, which is empty if it is absent.
    pub(super) fn object(&mut self, name: &'static str) -> Result<Self> {
        Ok(Self::new(
            self.name_of(name),
            self.take(name)?.unwrap_or_default(),
        ))
    }

    /// Passes over fields that do not change the result.
    pub(super) fn skip(&mut self, names: &[&'static str]) {
        self.known.extend(names);
        self.unread
            .retain(|name, _| !names.contains(&name.as_str()));
    }

    /// Refuses a field that would change the result, unless it is empty or false.
    pub(super) fn refuse(&mut self, name: &'static str, instead: &str) -> Result<()> {
        match self.take(name)? {
            None | Some(Value::Bool(false)) => Ok(()),
            Some(Value::Array(items)) if items.is_empty() => Ok(()),
            Some(Value::Object(fields))
                if fields
                    .values()
                    .all(|value| value.is_null() || *value == false) =>
            {
                Ok(())
            }
            Some(_) => Err(self.wrong(name, format!("this is not supported; {instead}"))),
        }
    }

    pub(super) fn wrong(&self, name: &str, why: impl std::fmt::Display) -> Error {
        Error::usage(format!("`{}`: {why}", self.name_of(name)))
    }

    /// Refuses a misspelt field, and warns of any other that is left.
    pub(super) fn finish(self, warnings: &mut Vec<String>) -> Result<()> {
        for name in self.unread.keys() {
            let is_slip = |known: &&&str| {
                let edits =
                    strsim::damerau_levenshtein(&name.to_lowercase(), &known.to_lowercase());
                edits <= SLIP_DISTANCE.min(known.len() / 4)
            };
            if let Some(meant) = self.known.iter().find(is_slip) {
                return Err(self.wrong(
                    name,
                    format!("there is no such field; did you mean `{meant}`?"),
                ));
            }
            warnings.push(format!(
                "the spec's `{}` is not a field that Ovate knows, and has no effect",
                self.name_of(name)
            ));
        }
        Ok(())
    }

    pub(super) fn name_of(&self, name: &str) -> String {
        if self.path.is_empty() {
            name.to_owned()
        } else {
            format!("{}.{name}", self.path)
        }
    }
}
