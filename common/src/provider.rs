//! Secrets given by reference: Druid's `PasswordProvider` and `DynamicConfigProvider`.
//!
//! An option that holds a secret is either the secret itself or a JSON object whose
//! `type` names a provider. The object is resolved by the process that uses the secret.

use std::sync::Arc;

use serde_json::{Map, Value};

use crate::{Error, Registry, Result};

/// A plugin that finds secrets.
pub trait ConfigProvider: Send + Sync {
    /// The secret called `key`, such as `password`, according to the JSON object `spec`.
    ///
    /// An error must not quote the secret.
    fn resolve(&self, spec: &Map<String, Value>, key: &str) -> Result<String>;
}

/// The config providers that this process holds.
#[derive(Debug, Clone)]
pub struct ConfigProviders(Registry<dyn ConfigProvider>);

impl ConfigProviders {
    /// Druid's own: `default`, `mapString` and `environment`.
    pub fn builtin() -> Self {
        let mut providers = Self(Registry::new("config provider"));
        providers.register("default", Arc::new(Inline));
        providers.register("mapString", Arc::new(Inline));
        providers.register("environment", Arc::new(Environment));
        providers
    }

    /// Adds a provider, chosen by `"type": name`.
    pub fn register(&mut self, name: &str, provider: Arc<dyn ConfigProvider>) {
        self.0.register(name, provider);
    }

    /// The registered names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name)
    }

    /// The secret that an option's `value` stands for. `key` picks it from a provider's map.
    pub fn resolve(&self, value: &str, key: &str) -> Result<String> {
        match parse(value) {
            Some((name, spec)) => self.0.get(&name)?.resolve(&spec, key),
            None => Ok(value.to_owned()),
        }
    }
}

impl Default for ConfigProviders {
    fn default() -> Self {
        Self::builtin()
    }
}

/// The provider that `value` calls for, or `None` if it is the secret itself.
pub fn provider_name(value: &str) -> Option<String> {
    parse(value).map(|(name, _)| name)
}

fn parse(value: &str) -> Option<(String, Map<String, Value>)> {
    let spec: Map<String, Value> = serde_json::from_str(value).ok()?;
    let name = match spec.get("type") {
        Some(name) => name.as_str()?,
        None if spec.contains_key("config") => "mapString",
        None if spec.contains_key("password") => "default",
        None => return None,
    };
    Some((name.to_owned(), spec))
}

/// Druid's two kinds of provider differ in shape: one has a field, the other a map.
fn field_or_entry<'a>(
    spec: &'a Map<String, Value>,
    field: &str,
    map: &str,
    key: &str,
) -> Result<&'a str> {
    spec.get(field)
        .or_else(|| spec.get(map)?.get(key))
        .and_then(Value::as_str)
        .ok_or_else(|| {
            Error::usage(format!(
                "the provider needs the text field `{field}`, or `{map}` with the entry `{key}`"
            ))
        })
}

struct Inline;

impl ConfigProvider for Inline {
    fn resolve(&self, spec: &Map<String, Value>, key: &str) -> Result<String> {
        field_or_entry(spec, "password", "config", key).map(str::to_owned)
    }
}

struct Environment;

impl ConfigProvider for Environment {
    fn resolve(&self, spec: &Map<String, Value>, key: &str) -> Result<String> {
        let variable = field_or_entry(spec, "variable", "variables", key)?;
        std::env::var(variable).map_err(|_| {
            Error::failed(format!(
                "the environment variable {variable} is not set; set it for the process that uses the secret"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(value: &str) -> Result<String> {
        ConfigProviders::builtin().resolve(value, "password")
    }

    #[test]
    fn resolves_both_kinds_of_druid_provider() {
        for value in [
            "ovate-common",
            r#"{"type":"default","password":"ovate-common"}"#,
            r#"{"type":"mapString","config":{"password":"ovate-common"}}"#,
            r#"{"config":{"password":"ovate-common"}}"#,
            r#"{"type":"environment","variable":"CARGO_PKG_NAME"}"#,
            r#"{"type":"environment","variables":{"password":"CARGO_PKG_NAME"}}"#,
        ] {
            assert_eq!(resolve(value).unwrap(), "ovate-common", "{value}");
        }
    }

    #[test]
    fn keeps_a_password_that_only_looks_like_json() {
        assert_eq!(resolve("{braces}").unwrap(), "{braces}");
    }

    #[test]
    fn names_what_is_missing_and_no_secret() {
        for (value, expected) in [
            (r#"{"type":"vault","token":"hunter2"}"#, "named `vault`"),
            (r#"{"config":{"pasword":"hunter2"}}"#, "entry `password`"),
            (r#"{"type":"environment","variable":"NO_SUCH"}"#, "NO_SUCH"),
        ] {
            let message = resolve(value).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }
}
