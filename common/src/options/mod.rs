//! Options: typed keys, whose values are validated when set and layered by precedence.
//!
//! Each crate declares the options that it reads in its `keys` module, with
//! [`declare_options!`](crate::declare_options), and reads them with [`Options::value`].
//! The getters that take a name are for plugins.

mod declaration;
mod druid;
mod file;
mod key;
mod lookup;
mod policy;
mod reference;
mod section;
#[cfg(test)]
mod tests;
mod value;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

#[doc(hidden)]
pub use inventory::submit as register;
use serde_json::Value;

use self::declaration::Syntax;
pub use self::declaration::{Declaration, Side};
pub use self::key::Key;
pub use self::reference::reference_page;
pub use self::section::{Section, check_declarations};
pub use self::value::{Limit, List, Millis, Pattern, Seconds, Text, ValueType};
use crate::{Error, Result, keys, text};

const ENVIRONMENT_PREFIX: &str = "OVATE_";

/// The options that were given, by their declared names.
///
/// Values are checked when they are set, so the typed getters cannot fail.
#[derive(Clone, Default)]
pub struct Options {
    entries: BTreeMap<String, Entry>,
    /// Whether any of them come from a file of Druid's properties.
    from_druid: bool,
}

#[derive(Clone)]
struct Entry {
    declaration: &'static Declaration,
    value: String,
}

impl Entry {
    fn holds_secret(&self, name: &str) -> bool {
        self.declaration.holds_secret(name, &self.value)
    }
}

impl Options {
    /// No options: every getter gives its default.
    pub fn new() -> Self {
        Self::default()
    }

    /// Options from keys in any accepted spelling. A later pair wins.
    pub fn from_pairs<K: AsRef<str>, V: AsRef<str>>(
        pairs: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self> {
        let mut options = Self::new();
        for (key, value) in pairs {
            options.set(key.as_ref(), value.as_ref())?;
        }
        Ok(options)
    }

    /// The options in this process's environment: `s3.secretKey` is `OVATE_S3_SECRETKEY`.
    pub fn from_env() -> Result<Self> {
        Self::from_variables(std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        }))
    }

    fn from_variables(variables: impl IntoIterator<Item = (String, String)>) -> Result<Self> {
        let mut options = Self::new();
        for (variable, value) in variables {
            let Some(name) = variable.strip_prefix(ENVIRONMENT_PREFIX) else {
                continue;
            };
            // Other `OVATE_` variables, such as the log filter, are not options.
            let prefix = name.split('_').next().unwrap_or(name);
            let is_option = lookup::find_plain(name).is_some() || section::is_prefix(prefix);
            if is_option && !value.is_empty() {
                options
                    .set(&name.to_ascii_lowercase().replace('_', "."), &value)
                    .map_err(|error| error.at(format!("environment variable {variable}")))?;
            }
        }
        Ok(options)
    }

    /// Sets an option, after checking its name and its value.
    pub fn set(&mut self, key: &str, value: impl AsRef<str>) -> Result<()> {
        let lookup::Found { name, declaration } = lookup::require(key)?;
        let value = declaration.normalize(value.as_ref())?;
        self.insert(name, Entry { declaration, value });
        Ok(())
    }

    fn insert(&mut self, name: String, entry: Entry) {
        self.remove(&name);
        self.entries.insert(name, entry);
    }

    /// Unsets an option, by its declared name.
    pub fn remove(&mut self, key: &str) {
        self.entries
            .retain(|name, _| !name.eq_ignore_ascii_case(key));
    }

    /// These options, with those of `higher` taking precedence.
    #[must_use]
    pub fn overlay(mut self, higher: &Self) -> Self {
        for (name, entry) in &higher.entries {
            self.insert(name.clone(), entry.clone());
        }
        self.from_druid |= higher.from_druid;
        self
    }

    /// Makes relative local paths absolute, starting at `folder`.
    #[must_use]
    pub fn relative_to(mut self, folder: &Path) -> Self {
        let absolute = |path: &str| {
            let path = folder.join(path);
            std::path::absolute(&path)
                .unwrap_or(path)
                .display()
                .to_string()
        };
        for Entry { declaration, value } in self.entries.values_mut() {
            if declaration.syntax == Syntax::Path && !value.contains(":/") {
                *value = absolute(value);
            } else if declaration.syntax == Syntax::DatabaseUri
                && let Some((scheme, path)) = value.split_once("sqlite:")
                && matches!(scheme, "" | "jdbc:")
                && !path.starts_with(['/', ':'])
            {
                *value = format!("{scheme}sqlite:{}", absolute(path));
            }
        }
        self
    }

    /// Every option that was given, in name order.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entries
            .iter()
            .map(|(name, entry)| (name.as_str(), entry.value.as_str()))
    }

    /// The options that match a `pattern` such as `plugin.*`: the text in place of the `*`, and
    /// the value.
    pub fn matching<'a>(&'a self, pattern: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.pairs()
            .filter_map(|(name, value)| Some((lookup::match_pattern(pattern, name)?, value)))
    }

    /// Whether any option of a section, such as `metadata`, was given.
    pub fn has_section(&self, section: &str) -> bool {
        let prefixes = self.entries.keys().filter_map(|name| name.split_once('.'));
        prefixes.map(|(prefix, _)| prefix).any(|it| it == section)
    }

    /// Whether any of the options that `section` declares was given.
    #[doc(hidden)]
    pub fn has_any(&self, section: &Section) -> bool {
        self.entries.keys().any(|name| section.contains(name))
    }

    /// The value of `key`, or else its default, as the type that the key declares.
    #[doc(hidden)]
    pub fn value<T: ValueType>(&self, key: &Key<T>) -> T::Value<'_> {
        T::read(self.text(key))
    }

    /// The text of an option, only if it was given. Its default does not count.
    pub fn get(&self, key: &str) -> Option<&str> {
        debug_assert!(
            lookup::find(key).is_some(),
            "option `{key}` is not declared"
        );
        let name = lookup::find_plain(key).map_or(key, |declared| declared.name);
        self.pairs()
            .find_map(|(given, value)| given.eq_ignore_ascii_case(name).then_some(value))
    }

    /// The text of an option, or else its default.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key).or_else(|| {
            let key = lookup::find_plain(key)?;
            key.spark_default
                .filter(|_| self.has_spark_defaults())
                .or(key.default)
        })
    }

    /// The text of an option or its default.
    ///
    /// # Errors
    ///
    /// A usage error that names the option, if the text is missing or empty.
    pub fn require(&self, key: &str) -> Result<&str> {
        self.text(key)
            .filter(|value| !value.is_empty())
            .ok_or_else(|| {
                Error::usage(format!(
                    "option `{key}` is needed; give it with `-o {key}=…`"
                ))
            })
    }

    /// A true-or-false option or its default; false if there is neither.
    pub fn flag(&self, key: &str) -> bool {
        self.optional_flag(key).unwrap_or(false)
    }

    /// A true-or-false option or its default.
    pub fn optional_flag(&self, key: &str) -> Option<bool> {
        self.text(key)?.parse().ok()
    }

    /// A number or a size in bytes, or its default.
    pub fn number(&self, key: &str) -> Option<u64> {
        self.text(key)?.parse().ok()
    }

    /// A list of names, given as a JSON array or with commas between.
    pub fn list(&self, key: &str) -> Vec<String> {
        List::read(self.text(key))
    }

    /// A map of texts, given as a JSON object or as `key=value` lines.
    pub fn map(&self, key: &str) -> Result<BTreeMap<String, String>> {
        let text = self.text(key).unwrap_or_default();
        if text.starts_with('{') {
            let map: BTreeMap<String, Value> = self.json(key)?.unwrap_or_default();
            return Ok(map
                .into_iter()
                .map(|(name, value)| (name, file::to_text(&value)))
                .collect());
        }
        // One line on a command line is easier to write with semicolons or commas.
        let lines = if text.contains('\n') {
            text.to_owned()
        } else {
            text.replace([';', ','], "\n")
        };
        let pairs =
            text::parse_properties(&lines).map_err(|error| error.at(format!("option `{key}`")))?;
        Ok(pairs.into_iter().collect())
    }

    /// An option that holds JSON.
    pub fn json<T: serde::de::DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.text(key)
            .map(serde_json::from_str)
            .transpose()
            .map_err(|error| Error::usage(format!("option `{key}` has wrong JSON: {error}")))
    }

    /// Whether `defaults=spark` is in force.
    pub fn has_spark_defaults(&self) -> bool {
        self.entries
            .get(keys::DEFAULTS.name())
            .is_some_and(|entry| entry.value == "spark")
    }

    /// A warning for each given option that has no effect.
    pub fn warnings(&self) -> Vec<String> {
        self.entries
            .iter()
            .filter(|(_, entry)| entry.declaration.is_ignored)
            .map(|(name, entry)| {
                format!("option `{name}` has no effect: {}", entry.declaration.help)
            })
            .collect()
    }
}

impl PartialEq for Options {
    fn eq(&self, other: &Self) -> bool {
        self.pairs().eq(other.pairs())
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self
            .entries
            .iter()
            .map(|(name, entry)| match entry.holds_secret(name) {
                true => (name, "(secret)"),
                false => (name, entry.value.as_str()),
            });
        f.debug_map().entries(shown).finish()
    }
}

/// The serialised form includes secrets, so it may be sent but not stored.
impl serde::Serialize for Options {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.pairs()
            .collect::<BTreeMap<_, _>>()
            .serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Options {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let pairs = BTreeMap::<String, String>::deserialize(deserializer)?;
        Self::from_pairs(pairs).map_err(serde::de::Error::custom)
    }
}
