//! What a store is opened with: options, their secrets, and the environment.

use std::collections::BTreeMap;
use std::time::Duration;

use object_store::{BackoffConfig, ClientOptions, RetryConfig};
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, Result};

use super::hadoop;
use crate::keys;

const MAX_BACKOFF: Duration = Duration::from_secs(5);

/// How long a request is retried. A retry repeats the request's signature, which the stores
/// accept for 15 minutes.
const RETRY_WINDOW: Duration = Duration::from_secs(14 * 60);

/// The settings of every store, in the process that uses them.
#[derive(Clone)]
pub struct StoreSettings {
    options: Options,
    providers: ConfigProviders,
    /// Whole Hadoop configurations, which also have keys that are not options.
    #[cfg_attr(not(feature = "hdfs"), allow(dead_code))]
    hadoop: BTreeMap<String, String>,
}

impl StoreSettings {
    /// Merges `options` over the Hadoop configurations that they point to.
    pub(super) fn new(options: &Options, providers: &ConfigProviders) -> Result<Self> {
        let given = Self {
            options: options.clone(),
            providers: providers.clone(),
            hadoop: BTreeMap::new(),
        };
        let mut hadoop = BTreeMap::new();
        if options.value(&keys::USE_SPARK_CONF) {
            hadoop.extend(hadoop::installed_settings()?);
        }
        if let Some(encoded) = given.secret(&keys::hdfs::HADOOP_CONF)? {
            hadoop.extend(hadoop::decode_configuration(&encoded)?);
        }
        let options = hadoop::storage_options(&hadoop).overlay(options);
        Ok(Self {
            options,
            hadoop,
            ..given
        })
    }

    /// The job's options. A plugin's own are those under `plugin.`.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Returns the secret in an option, after calling its config provider if it names one.
    pub fn secret(&self, key: &str) -> Result<Option<String>> {
        let Some(value) = self.options.get(key) else {
            return Ok(None);
        };
        let entry = key.rsplit('.').next().unwrap_or(key);
        let secret = self
            .providers
            .resolve(value, entry)
            .map_err(|error| error.at(format!("option `{key}`")))?;
        Ok(Some(secret).filter(|secret| !secret.is_empty()))
    }

    /// Whether credentials may be looked for outside the options.
    pub fn discovers(&self) -> bool {
        self.options.value(&keys::DISCOVER_CREDENTIALS)
    }

    /// The first of these environment variables that is set, unless discovery is off.
    pub fn variable(&self, names: &[&str]) -> Option<String> {
        let found = names.iter().filter_map(|name| std::env::var(name).ok());
        found
            .filter(|_| self.discovers())
            .find(|value| !value.is_empty())
    }

    /// Returns these settings with `higher` taking precedence.
    pub(super) fn overlay(&self, higher: &Options) -> Self {
        Self {
            options: self.options.clone().overlay(higher),
            ..self.clone()
        }
    }

    #[cfg(feature = "hdfs")]
    pub(super) fn hadoop(&self) -> &BTreeMap<String, String> {
        &self.hadoop
    }

    pub(super) fn retry(&self) -> RetryConfig {
        RetryConfig {
            backoff: BackoffConfig {
                max_backoff: MAX_BACKOFF,
                // Each backoff is random, up to `base` times the last; with 2 it would hardly grow.
                base: 3.0,
                ..BackoffConfig::default()
            },
            max_retries: self.options.value(&keys::MAX_RETRIES) as usize,
            retry_timeout: RETRY_WINDOW,
        }
    }

    /// Returns the HTTP client's options. Plain HTTP is allowed, since only a user's endpoint has
    /// it.
    pub(super) fn client(&self) -> ClientOptions {
        ClientOptions::new()
            .with_allow_http(true)
            .with_timeout(self.options.value(&keys::TIMEOUT))
    }
}

/// Trims a credential that will go into an HTTP header, where a stray character would panic.
pub(super) fn header_safe(credential: &str, what: &str) -> Result<String> {
    let credential = credential.trim();
    match credential.bytes().all(|byte| byte.is_ascii_graphic()) {
        true => Ok(credential.to_owned()),
        false => Err(Error::usage(format!(
            "{what} has white space or a character outside ASCII; copy it again"
        ))),
    }
}

/// An endpoint as a URL, with `protocol` if it names none.
pub(super) fn endpoint_url(endpoint: &str, protocol: &str, key: &str) -> Result<url::Url> {
    let text = if endpoint.contains("://") {
        endpoint.to_owned()
    } else {
        format!("{protocol}://{endpoint}")
    };
    url::Url::parse(&text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https") && url.password().is_none())
        .ok_or_else(|| {
            Error::usage(format!(
                "option `{key}` must be a host or an HTTP URL, without a password"
            ))
        })
}
