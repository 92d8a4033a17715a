//! Amazon S3, and servers that speak its protocol.

use std::sync::Arc;

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::aws::{AmazonS3Builder, AwsAuthorizer, AwsCredentialProvider};
use object_store::client::{HttpConnector, HttpRequest, HttpRequestBody};
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use reqwest::Method;
use reqwest::header::{AUTHORIZATION, HeaderValue};
use url::{Host, Url};

use super::aws_credentials::{self, Profile};
use super::{check_label, root_in};
use crate::settings::{endpoint_url, header_safe};
use crate::transport::{Amend, Transport};
use crate::{
    DeepStorage, LoadSpec, Location, SegmentConventions, Store, StoreSettings, block_on, keys,
};

const DEFAULT_REGION: &str = "us-east-1";

pub(super) struct S3;

impl DeepStorage for S3 {
    fn schemes(&self) -> &[&str] {
        &["s3", "s3a", "s3n"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let bucket = location.authority();
        connect(bucket, &bucket_settings(bucket, settings)?)
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for S3 {
    fn load_spec_type(&self) -> &str {
        "s3_zip"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        let options = settings.options();
        Ok(root_in(
            "s3",
            options.require(&keys::s3::BUCKET)?,
            options.value(&keys::s3::BASE_KEY),
        ))
    }

    fn load_spec(&self, location: &Location, settings: &StoreSettings) -> LoadSpec {
        let schema = if settings.options().value(&keys::s3::USE_S3A_SCHEMA) {
            "s3a"
        } else {
            "s3n"
        };
        LoadSpec::new(self.load_spec_type())
            .with("bucket", location.authority())
            .with("key", location.key())
            .with("S3Schema", schema)
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Ok(Location::in_store(
            "s3",
            load_spec.text("bucket")?,
            load_spec.text("key")?.trim_start_matches('/'),
        ))
    }

    fn loads_unzipped(&self) -> bool {
        true
    }
}

/// Returns `settings` with this bucket's `fs.s3a.bucket.*` options taking precedence.
pub(super) fn bucket_settings(bucket: &str, settings: &StoreSettings) -> Result<StoreSettings> {
    let prefix = format!("{bucket}.");
    let own = settings
        .options()
        .matching(&keys::s3::S3A_PER_BUCKET)
        .filter_map(|(rest, value)| {
            Some((format!("fs.s3a.{}", rest.strip_prefix(&prefix)?), value))
        });
    Ok(settings.overlay(&Options::from_pairs(own)?))
}

/// Opens a bucket by the `s3.*` options.
pub(super) fn connect(bucket: &str, settings: &StoreSettings) -> Result<Store> {
    let options = settings.options();
    let bucket = check_label(bucket, "a bucket")?;
    let profile = aws_credentials::profile(settings)?;
    let client = client_options(settings)?;
    let endpoint = endpoint(settings, &profile)?;
    let path_style = options.value(&keys::s3::PATH_STYLE_ACCESS);
    let mut region = region(settings, &profile, endpoint.as_ref())?;
    if options.value(&keys::s3::GLOBAL_BUCKET_ACCESS) {
        let url = bucket_url(bucket, endpoint.as_ref(), &region, path_style)?;
        region = ask_region(&url, &client).unwrap_or(region);
    }
    let credentials = aws_credentials::find(settings, &profile, &region)?;
    let amend = credentials.clone().map(|credentials| {
        let owner_acl = !options.value(&keys::s3::DISABLE_ACL);
        Arc::new(Signer {
            credentials,
            region: region.clone(),
            owner_acl,
        }) as _
    });
    let builder = AmazonS3Builder::new()
        .with_bucket_name(bucket)
        // In this mode object_store takes the endpoint for the bucket's whole URL.
        .with_virtual_hosted_style_request(true)
        .with_endpoint(bucket_url(bucket, endpoint.as_ref(), &region, path_style)?)
        .with_region(region)
        .with_client_options(client)
        .with_retry(settings.retry())
        .with_http_connector(Transport { amend });
    let builder = match credentials {
        Some(credentials) => builder.with_credentials(credentials),
        None => builder
            .with_access_key_id("")
            .with_secret_access_key("")
            .with_skip_signature(true),
    };
    // The builder's own message may quote the key or the proxy's password.
    let store = encrypt(builder, settings)?.build().map_err(|_| {
        Error::usage(
            "the S3 client cannot be set up; check the `s3.sse.*` and `s3.proxy.*` options",
        )
    })?;
    Ok(Store::paged(
        store,
        options.value(&keys::s3::MAX_LISTING_LENGTH),
    ))
}

pub(super) fn endpoint(settings: &StoreSettings, profile: &Profile) -> Result<Option<Url>> {
    let options = settings.options();
    let protocol = match options.value(&keys::s3::S3A_SSL_ENABLED) {
        Some(false) if options.get(&keys::s3::PROTOCOL).is_none() => "http",
        _ => options.require(&keys::s3::PROTOCOL)?,
    };
    let given = options
        .value(&keys::s3::ENDPOINT_URL)
        .filter(|url| !url.is_empty())
        .map(str::to_owned);
    given
        .or_else(|| settings.variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]))
        .or_else(|| profile.get("endpoint_url").cloned())
        .map(|endpoint| endpoint_url(&endpoint, protocol, &keys::s3::ENDPOINT_URL))
        .transpose()
}

fn region(settings: &StoreSettings, profile: &Profile, endpoint: Option<&Url>) -> Result<String> {
    let in_endpoint = || {
        let labels = endpoint?
            .host_str()?
            .strip_suffix(".amazonaws.com")?
            .trim_end_matches(".vpce");
        let last = labels.rsplit('.').next()?.trim_start_matches("s3-");
        (last.matches('-').count() >= 2).then(|| last.to_owned())
    };
    let given = settings
        .options()
        .value(&keys::s3::SIGNING_REGION)
        .filter(|region| !region.is_empty());
    let region = given
        .map(str::to_owned)
        .or_else(in_endpoint)
        .or_else(|| settings.variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]))
        .or_else(|| profile.get("region").cloned());
    check_label(region.as_deref().unwrap_or(DEFAULT_REGION), "a region").map(str::to_owned)
}

fn bucket_url(
    bucket: &str,
    endpoint: Option<&Url>,
    region: &str,
    path_style: bool,
) -> Result<String> {
    let server = match endpoint {
        Some(endpoint) => endpoint.clone(),
        None => endpoint_url(
            &format!("s3.{region}.{}", domain(region)),
            "https",
            keys::s3::SIGNING_REGION.name(),
        )?,
    };
    let has_subdomains = matches!(server.host(), Some(Host::Domain(name)) if name.contains('.'));
    // A dot in the name would not match the server's wildcard certificate.
    let fits_host = bucket
        .bytes()
        .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    let server = server.as_str().trim_end_matches('/');
    Ok(match !path_style && has_subdomains && fits_host {
        true => server.replacen("://", &format!("://{bucket}."), 1),
        false => format!("{server}/{bucket}"),
    })
}

pub(super) fn domain(region: &str) -> &'static str {
    if region.starts_with("cn-") {
        "amazonaws.com.cn"
    } else {
        "amazonaws.com"
    }
}

/// Asks S3 for a bucket's region, which it sends even when it denies the request.
fn ask_region(bucket_url: &str, client: &ClientOptions) -> Option<String> {
    let mut request = HttpRequest::new(HttpRequestBody::empty());
    *request.method_mut() = Method::HEAD;
    *request.uri_mut() = bucket_url.parse().ok()?;
    let reply = block_on(Transport::default().connect(client).ok()?.execute(request)).ok()?;
    let region = reply.headers().get("x-amz-bucket-region")?.to_str().ok()?;
    check_label(region, "a region").ok().map(str::to_owned)
}

pub(super) fn client_options(settings: &StoreSettings) -> Result<ClientOptions> {
    let options = settings.options();
    let Some(host) = options
        .value(&keys::s3::PROXY_HOST)
        .filter(|host| !host.is_empty())
    else {
        return Ok(settings.client());
    };
    let mut proxy = endpoint_url(host, "http", &keys::s3::PROXY_HOST)?;
    let port = options.value(&keys::s3::PROXY_PORT).or(proxy.port());
    let password = settings.secret(&keys::s3::PROXY_PASSWORD)?;
    // `Url` leaves a percent sign as it is, and the client would decode it.
    let escape = |text: &str| text.replace('%', "%25");
    proxy
        .set_port(port)
        .and_then(|()| {
            proxy.set_username(&escape(
                options.value(&keys::s3::PROXY_USERNAME).unwrap_or_default(),
            ))
        })
        .and_then(|()| proxy.set_password(password.as_deref().map(escape).as_deref()))
        .map_err(|()| Error::usage("option `s3.proxy.host` must be a host"))?;
    Ok(settings.client().with_proxy_url(proxy))
}

fn encrypt(builder: AmazonS3Builder, settings: &StoreSettings) -> Result<AmazonS3Builder> {
    let key = |option: &str| -> Result<Option<String>> {
        let key = settings
            .secret(option)?
            .or(settings.secret(&keys::s3::S3A_ENCRYPTION_KEY)?);
        key.map(|key| header_safe(&key, &format!("option `{option}`")))
            .transpose()
    };
    // The enum of these settings is private, and reached only by parsing.
    let with_kind = |builder: AmazonS3Builder, kind| {
        let setting = "aws_server_side_encryption"
            .parse()
            .map_err(Error::failed_from)?;
        Ok(builder.with_config(setting, kind))
    };
    match settings.options().value(&keys::s3::SSE_TYPE) {
        Some("s3" | "AES256") => with_kind(builder, "AES256"),
        Some("kms" | "SSE-KMS") => match key(keys::s3::SSE_KMS_KEY_ID.name())? {
            Some(id) => Ok(builder.with_sse_kms_encryption(id)),
            None => with_kind(builder, "aws:kms"),
        },
        Some("custom" | "SSE-C") => match key(keys::s3::SSE_CUSTOM_KEY.name())? {
            Some(key) => Ok(builder.with_ssec_encryption(key)),
            None => Err(Error::usage(
                "`s3.sse.type=custom` needs `s3.sse.custom.base64EncodedKey`",
            )),
        },
        _ => Ok(builder),
    }
}

/// Adds the ACL, and signs again what was changed.
///
/// object_store can add a header only to every request, and S3 refuses an ACL on most.
#[derive(Debug)]
struct Signer {
    credentials: AwsCredentialProvider,
    region: String,
    /// Gives the bucket's owner full control, which even a bucket without ACLs accepts.
    owner_acl: bool,
}

#[async_trait]
impl Amend for Signer {
    async fn amend(&self, request: &mut HttpRequest, is_changed: bool) -> object_store::Result<()> {
        let creates_object = matches!(
            (request.method(), request.uri().query()),
            (&Method::PUT, None) | (&Method::POST, Some("uploads" | "uploads="))
        );
        let headers = request.headers_mut();
        if creates_object && self.owner_acl {
            headers.insert(
                "x-amz-acl",
                HeaderValue::from_static("bucket-owner-full-control"),
            );
        } else if !is_changed {
            return Ok(());
        }
        headers.remove(AUTHORIZATION);
        let digest = headers.get("x-amz-content-sha256").and_then(decode_hex);
        let credential = self.credentials.get_credential().await?;
        AwsAuthorizer::new(&credential, "s3", &self.region).authorize(request, digest.as_deref());
        Ok(())
    }
}

fn decode_hex(hex: &HeaderValue) -> Option<Vec<u8>> {
    let byte = |digits| u8::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok();
    hex.as_bytes().chunks(2).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_the_bucket_in_the_host_where_that_can_work() {
        for (bucket, endpoint, path_style, expected) in [
            (
                "druid",
                None,
                false,
                "https://druid.s3.eu-west-1.amazonaws.com",
            ),
            (
                "druid",
                None,
                true,
                "https://s3.eu-west-1.amazonaws.com/druid",
            ),
            (
                "my.druid",
                None,
                false,
                "https://s3.eu-west-1.amazonaws.com/my.druid",
            ),
            (
                "druid",
                Some("https://s3.example.com:9000/"),
                false,
                "https://druid.s3.example.com:9000",
            ),
            (
                "druid",
                Some("http://minio:9000"),
                false,
                "http://minio:9000/druid",
            ),
            (
                "druid",
                Some("http://127.0.0.1:9000"),
                false,
                "http://127.0.0.1:9000/druid",
            ),
        ] {
            let endpoint = endpoint.map(|url| Url::parse(url).unwrap());
            assert_eq!(
                bucket_url(bucket, endpoint.as_ref(), "eu-west-1", path_style).unwrap(),
                expected
            );
        }
    }
}
