//! Secrets given by reference: Druid's `PasswordProvider` and `DynamicConfigProvider`.
//!
//! An option that holds a secret is either the secret itself or a JSON object whose
//! `type` names a provider. The object is resolved by the process that uses the secret.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::{Map, Value};

use crate::{Error, Registry, Result, runtime};

/// A plugin that looks up secrets. It may block; for async code, see [`AsyncConfigProvider`].
pub trait ConfigProvider: Send + Sync {
    /// Returns the secret called `key`, such as `password`, that the JSON object `spec` refers to.
    ///
    /// An error must not quote the secret.
    fn resolve(&self, spec: &Map<String, Value>, key: &str) -> Result<String>;
}

/// A plugin that looks up secrets with async code, such as the client of a secrets manager.
///
/// It runs on a tokio runtime that has I/O and timers, and that lasts as long as the process.
#[async_trait]
pub trait AsyncConfigProvider: Send + Sync {
    /// Returns the secret called `key`, such as `password`, that the JSON object `spec` refers to.
    ///
    /// An error must not quote the secret.
    async fn resolve(&self, spec: &Map<String, Value>, key: &str) -> Result<String>;
}

/// Adapts an [`AsyncConfigProvider`] to [`ConfigProvider`], by waiting for it.
pub struct BlockingAdapter<P>(pub P);

impl<P: AsyncConfigProvider> ConfigProvider for BlockingAdapter<P> {
    fn resolve(&self, spec: &Map<String, Value>, key: &str) -> Result<String> {
        runtime::block_on(self.0.resolve(spec, key))
    }
}

/// The config providers that this process holds.
#[derive(Debug, Clone)]
pub struct ConfigProviders(Registry<dyn ConfigProvider>);

impl ConfigProviders {
    /// Returns Druid's own providers: `default`, `mapString` and `environment`.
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

    /// Returns the registered names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.names()
    }

    /// Returns the secret that an option's `value` stands for. `key` picks it from a provider's
    /// map.
    ///
    /// This waits for the provider. Other async tasks keep running meanwhile.
    pub fn resolve(&self, value: &str, key: &str) -> Result<String> {
        let Some((name, spec)) = parse(value) else {
            return Ok(value.to_owned());
        };
        let provider = self.0.get(&name)?;
        runtime::block_in_place(|| provider.resolve(&spec, key))
    }
}

impl Default for ConfigProviders {
    fn default() -> Self {
        Self::builtin()
    }
}

/// Returns the name of the provider that `value` refers to, or `None` if it is the secret itself.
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

/// Reads `field` of a password provider, or the entry `key` in `map` of a dynamic config provider.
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
    fn a_name_in_another_letter_case_replaces_a_provider() {
        let mut providers = ConfigProviders::builtin();
        providers.register("ENVIRONMENT", Arc::new(Inline));
        let names = Vec::from_iter(providers.names());
        assert_eq!(names, ["default", "environment", "mapString"]);
        for name in ["environment", "Environment"] {
            let value = format!(r#"{{"type":"{name}","password":"inline"}}"#);
            assert_eq!(providers.resolve(&value, "password").unwrap(), "inline");
        }
    }

    /// Answers only after a task on the caller's runtime has run.
    struct WaitsForTask(tokio::runtime::Handle);

    #[async_trait]
    impl AsyncConfigProvider for WaitsForTask {
        async fn resolve(&self, _: &Map<String, Value>, key: &str) -> Result<String> {
            let secret = format!("the {key}");
            Ok(self.0.spawn(async { secret }).await?)
        }
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn a_waiting_provider_leaves_the_only_async_thread_free() {
        let mut providers = ConfigProviders::builtin();
        let provider = WaitsForTask(tokio::runtime::Handle::current());
        providers.register("vault", Arc::new(BlockingAdapter(provider)));
        let task = tokio::spawn(async move { providers.resolve(r#"{"type":"vault"}"#, "token") });
        assert_eq!(task.await.unwrap().unwrap(), "the token");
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
