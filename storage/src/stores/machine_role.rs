//! The credentials that each cloud falls back to: the role of this machine, pod or container.

use std::sync::Arc;

use async_trait::async_trait;
use object_store::{CredentialProvider, RetryConfig};
use ovate_common::{Error, Result};

use crate::failure::to_object_store;

type Provider<T> = Arc<dyn CredentialProvider<Credential = T>>;

/// Returns few retries: outside a cloud no metadata service answers, and that should fail fast.
pub(super) fn brief_retry() -> RetryConfig {
    RetryConfig {
        max_retries: 2,
        ..RetryConfig::default()
    }
}

/// Returns the error for missing credentials. `options` says which ones to give.
pub(super) fn no_credentials(options: &str) -> Error {
    Error::usage(format!("no credentials were found; give {options}"))
}

/// Wraps a role's provider so that its failure says what to do.
pub(super) fn or_advise<T: std::fmt::Debug + Send + Sync + 'static>(
    provider: object_store::Result<Provider<T>>,
    options: &'static str,
) -> Result<Provider<T>> {
    let provider = provider.map_err(|_| no_credentials(options))?;
    Ok(Arc::new(MachineRole { provider, options }))
}

#[derive(Debug)]
struct MachineRole<T> {
    provider: Provider<T>,
    options: &'static str,
}

#[async_trait]
impl<T: std::fmt::Debug + Send + Sync> CredentialProvider for MachineRole<T> {
    type Credential = T;

    async fn get_credential(&self) -> object_store::Result<Arc<T>> {
        self.provider.get_credential().await.map_err(|_| {
            to_object_store(Error::failed(format!(
                "no credentials were given, and this machine's role gave none; give {}",
                self.options
            )))
        })
    }
}
