//! Options: declared once in [`keys`], checked as they are set, and layered by precedence.

mod druid;
mod file;
mod key;
mod keys;
mod lookup;
mod reference;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde_json::Value;

use self::key::{Key, Kind};
pub use self::reference::reference_page;
use crate::{Error, Result, text};

const ENVIRONMENT_PREFIX: &str = "OVATE_";

/// The options that were given, by their declared names.
///
/// Values are checked when they are set, so the typed getters cannot fail.
#[derive(Clone, Default)]
pub struct Options {
    entries: BTreeMap<String, Entry>,
}

#[derive(Clone)]
struct Entry {
    key: &'static Key,
    value: String,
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
            let section = name.split('_').next().unwrap_or(name);
            let is_option = lookup::find_plain(name).is_some() || keys::is_section(section);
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
        let lookup::Found { name, key } = lookup::require(key)?;
        let value = key.check(value.as_ref())?;
        self.insert(name, Entry { key, value });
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
        self
    }

    /// Anchors relative local paths at `folder`: that of the file which gave them.
    #[must_use]
    pub fn relative_to(mut self, folder: &Path) -> Self {
        let anchor = |path: &str| {
            let path = folder.join(path);
            std::path::absolute(&path)
                .unwrap_or(path)
                .display()
                .to_string()
        };
        for (name, Entry { key, value }) in &mut self.entries {
            if key.kind == Kind::Path && !value.contains(":/") {
                *value = anchor(value);
            } else if name == "metadata.connectUri"
                && let Some((scheme, path)) = value.split_once("sqlite:")
                && matches!(scheme, "" | "jdbc:")
                && !path.starts_with(['/', ':'])
            {
                *value = format!("{scheme}sqlite:{}", anchor(path));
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

    /// The options that fit a `pattern` such as `plugin.*`, each by the text of its `*`.
    pub fn matching<'a>(&'a self, pattern: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.pairs()
            .filter_map(|(name, value)| Some((lookup::match_pattern(pattern, name)?, value)))
    }

    /// Whether any option of a section, such as `metadata`, was given.
    pub fn has_section(&self, section: &str) -> bool {
        self.entries.keys().any(|name| in_section(name, section))
    }

    /// The value, only if it was given.
    pub fn get(&self, key: &str) -> Option<&str> {
        debug_assert!(
            lookup::find(key).is_some(),
            "option `{key}` is not declared"
        );
        let name = lookup::find_plain(key).map_or(key, |declared| declared.name);
        self.pairs()
            .find_map(|(given, value)| given.eq_ignore_ascii_case(name).then_some(value))
    }

    /// The value, or else its default.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key).or_else(|| {
            let key = lookup::find_plain(key)?;
            key.spark_default
                .filter(|_| self.has_spark_defaults())
                .or(key.default)
        })
    }

    /// The value or its default, with an error if there is neither.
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
        let text = self.text(key).unwrap_or_default();
        serde_json::from_str(text).unwrap_or_else(|_| {
            let names = text
                .split(',')
                .map(str::trim)
                .filter(|name| !name.is_empty());
            names.map(str::to_owned).collect()
        })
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
            .get("defaults")
            .is_some_and(|entry| entry.value == "spark")
    }

    /// One line for each given key that has no meaning here.
    pub fn warnings(&self) -> Vec<String> {
        self.entries
            .iter()
            .filter(|(_, entry)| entry.key.inert)
            .map(|(name, entry)| format!("option `{name}` has no effect: {}", entry.key.help))
            .collect()
    }

    /// Whether [`without_secrets`](Self::without_secrets) drops anything that a job needs.
    pub fn has_secrets(&self) -> bool {
        self.entries
            .iter()
            .any(|(name, entry)| !entry.key.inert && entry.key.holds_secret(name, &entry.value))
    }

    /// What may be stored or shown. A reference to an environment variable stays.
    #[must_use]
    pub fn without_secrets(&self) -> Self {
        self.filtered(|name, entry| !entry.key.holds_secret(name, &entry.value))
    }

    /// What executors get: nothing about the metadata database, the broker or etcd.
    #[must_use]
    pub fn for_executors(&self) -> Self {
        let sections = ["metadata", "broker", "etcd", "cluster"];
        self.filtered(|name, entry| {
            // The coordinator resolves this one, for just the tasks that connect.
            name != "singlestore.password"
                && !entry.key.inert
                && !sections.iter().any(|it| in_section(name, it))
        })
    }

    /// What a step has: not the credentials with which it is sent.
    #[must_use]
    pub fn for_a_step(&self) -> Self {
        self.filtered(|name, _| !in_section(name, "cluster") && !in_section(name, "etcd"))
    }

    /// Whether a given option only shapes the work, or is the job's own key to a store. One that
    /// names a file, a server or an identity is not, unless `Storage` checks what it names.
    pub fn is_harmless(&self, name: &str) -> bool {
        let Some(Entry { key, .. }) = self.entries.get(name) else {
            return true;
        };
        match name.split('.').next().unwrap_or(name) {
            _ if key.inert => true,
            "table" | "defaults" | "input" | "output" | "indexSpec" => true,
            "writer" => name != "writer.deepStorageType",
            "reader" => name != "reader.useSparkConfForDeepStorage",
            "delta" => name != "delta.logStore" && !name.starts_with("delta.dynamoDb."),
            "singlestore" => !["ddlEndpoint", "dmlEndPoints", "ssl"]
                .iter()
                .any(|start| name["singlestore.".len()..].starts_with(start)),
            "s3" | "google" | "azure" | "oci" | "fs" => {
                key.kind == Kind::Secret || key.name.ends_with(".anonymous")
            }
            _ => false,
        }
    }

    /// The config providers that these options call for, each with its option.
    pub fn providers(&self) -> impl Iterator<Item = (&str, String)> {
        self.entries
            .iter()
            .filter(|(_, entry)| !entry.key.inert)
            .filter(|(name, entry)| entry.key.kind == Kind::Secret || in_section(name, "plugin"))
            .filter_map(|(name, entry)| {
                Some((name.as_str(), crate::provider::provider_name(&entry.value)?))
            })
    }

    fn filtered(&self, keep: impl Fn(&str, &Entry) -> bool) -> Self {
        let mut kept = self.clone();
        kept.entries.retain(|name, entry| keep(name, entry));
        kept
    }
}

fn in_section(name: &str, section: &str) -> bool {
    name.split_once('.')
        .is_some_and(|(first, _)| first == section)
}

impl PartialEq for Options {
    fn eq(&self, other: &Self) -> bool {
        self.pairs().eq(other.pairs())
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.entries.iter().map(|(name, Entry { key, value })| {
            (
                name,
                if key.holds_secret(name, value) {
                    "(secret)"
                } else {
                    value
                },
            )
        });
        f.debug_map().entries(shown).finish()
    }
}

/// The serialised form has the secrets: it is for the wire, not for storage.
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
