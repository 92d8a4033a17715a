//! Temporary keys for a role, from AWS's Security Token Service.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use object_store::CredentialProvider;
use object_store::aws::{AwsAuthorizer, AwsCredential, AwsCredentialProvider};
use object_store::client::{HttpClient, HttpConnector, HttpRequest, HttpRequestBody};
use ovate_common::{Error, Result};
use reqwest::Method;
use tokio::sync::Mutex;
use url::Url;

use crate::failure::to_object_store;
use crate::settings::{endpoint_url, header_safe};
use crate::transport::{Transport, element};
use crate::{StoreSettings, keys};

/// When to renew keys. They last an hour, and a signed request may be retried for 15 minutes.
const RENEW_AFTER: Duration = Duration::from_secs(40 * 60);

#[derive(Debug)]
pub(super) struct AssumedRole {
    source: AwsCredentialProvider,
    url: Url,
    region: String,
    client: HttpClient,
    current: Mutex<Option<(Instant, Arc<AwsCredential>)>>,
}

impl AssumedRole {
    /// Returns a provider that assumes the role `arn` with the credentials of `source`.
    pub(super) fn provider(
        source: AwsCredentialProvider,
        arn: &str,
        external_id: Option<&str>,
        region: &str,
        settings: &StoreSettings,
    ) -> Result<AwsCredentialProvider> {
        let usual = format!("sts.{region}.{}", super::s3::domain(region));
        let endpoint = settings
            .options()
            .value(&keys::s3::STS_ENDPOINT)
            .unwrap_or(&usual);
        let mut url = endpoint_url(endpoint, "https", &keys::s3::STS_ENDPOINT)?;
        url.query_pairs_mut()
            .extend_pairs([
                ("Action", "AssumeRole"),
                ("Version", "2011-06-15"),
                ("RoleSessionName", "ovate"),
                ("RoleArn", arn),
            ])
            .extend_pairs(external_id.map(|id| ("ExternalId", id)));
        let client = Transport::default()
            .connect(&settings.client())
            .map_err(Error::failed_from)?;
        Ok(Arc::new(Self {
            source,
            url,
            region: region.to_owned(),
            client,
            current: Mutex::default(),
        }))
    }

    async fn assume(&self, source: &AwsCredential) -> Result<AwsCredential> {
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.url.as_str().parse().map_err(Error::usage_from)?;
        AwsAuthorizer::new(source, "sts", &self.region).authorize(&mut request, None);
        let reply = self
            .client
            .execute(request)
            .await
            .map_err(Error::transient)?;
        let status = reply.status();
        let body = reply.into_body().bytes().await.map_err(Error::transient)?;
        let body = String::from_utf8_lossy(&body);
        if status.is_server_error() || body == "Throttling" {
            return Err(Error::transient(format!(
                "STS answered {status} {body}; try again later"
            )));
        }
        if !status.is_success() {
            return Err(Error::failed(format!(
                "STS answered {status} {body}; check the role's trust policy"
            )));
        }
        let field = |name| {
            let text = element(&body, name).ok_or_else(|| {
                Error::failed(format!("STS gave no `{name}`; check `s3.stsEndpoint`"))
            })?;
            header_safe(text, name)
        };
        Ok(AwsCredential {
            key_id: field("AccessKeyId")?,
            secret_key: field("SecretAccessKey")?,
            token: Some(field("SessionToken")?),
        })
    }
}

#[async_trait]
impl CredentialProvider for AssumedRole {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut current = self.current.lock().await;
        if let Some((_, keys)) = current
            .as_ref()
            .filter(|(since, _)| since.elapsed() < RENEW_AFTER)
        {
            return Ok(keys.clone());
        }
        let source = self.source.get_credential().await?;
        let keys = self
            .assume(&source)
            .await
            .map_err(|error| to_object_store(error.at("assuming the AWS role")))?;
        Ok(current.insert((Instant::now(), Arc::new(keys))).1.clone())
    }
}
