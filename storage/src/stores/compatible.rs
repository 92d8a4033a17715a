//! Oracle's and IBM's object storage, through their S3-compatible endpoints.

use ovate_common::options::Options;
use ovate_common::{Error, Result};

use super::{check_label, s3};
use crate::{DeepStorage, Location, Store, StoreSettings};

/// `oci://BUCKET@NAMESPACE/KEY`
pub(super) struct Oracle;

impl DeepStorage for Oracle {
    fn schemes(&self) -> &[&str] {
        &["oci"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let options = settings.options();
        let (bucket, namespace) = location
            .authority()
            .split_once('@')
            .unwrap_or((location.authority(), ""));
        let mut own = as_s3_options(options, ["oci.endpoint", "oci.accessKey", "oci.secretKey"])?;
        if let Some(region) = options.get("oci.region") {
            own.set(
                "s3.endpoint.signingRegion",
                check_label(region, "a region")?,
            )?;
            if own.get("s3.endpoint.url").is_none() && !namespace.is_empty() {
                let namespace = check_label(namespace, "a namespace")?;
                own.set(
                    "s3.endpoint.url",
                    format!("https://{namespace}.compat.objectstorage.{region}.oraclecloud.com"),
                )?;
            }
        }
        connect(
            bucket,
            &settings.overlay(&own),
            "`oci.region` or `oci.endpoint`",
        )
    }
}

/// `cos://BUCKET.SERVICE/KEY`, in Stocator's form.
pub(super) struct Ibm;

impl DeepStorage for Ibm {
    fn schemes(&self) -> &[&str] {
        &["cos"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let (bucket, service) = location
            .authority()
            .rsplit_once('.')
            .unwrap_or((location.authority(), "service"));
        let service = check_label(service, "a service")?;
        let keys =
            ["endpoint", "access.key", "secret.key"].map(|name| format!("fs.cos.{service}.{name}"));
        let own = as_s3_options(settings.options(), keys.each_ref().map(String::as_str))?;
        connect(bucket, &settings.overlay(&own), &format!("`{}`", keys[0]))
    }
}

/// The S3 options that a store's own endpoint, access key and secret key stand for.
fn as_s3_options(options: &Options, keys: [&str; 3]) -> Result<Options> {
    let renamed = ["s3.endpoint.url", "s3.accessKey", "s3.secretKey"]
        .into_iter()
        .zip(keys);
    let mut own =
        Options::from_pairs(renamed.filter_map(|(s3, key)| Some((s3, options.get(key)?))))?;
    if own.get("s3.accessKey").is_some() {
        own.set("s3.sessionToken", "")?;
        own.set("s3.assumeRoleArn", "")?;
    }
    own.set("s3.enablePathStyleAccess", "true")?;
    own.set("s3.disableAcl", "true")?;
    Ok(own)
}

/// Connects only with an explicit endpoint; without one, the keys would be sent to Amazon.
fn connect(bucket: &str, settings: &StoreSettings, endpoint_options: &str) -> Result<Store> {
    match settings.options().get("s3.endpoint.url") {
        Some(_) => s3::connect(bucket, settings),
        None => Err(Error::usage(format!(
            "this store's endpoint is not known; give {endpoint_options}"
        ))),
    }
}
