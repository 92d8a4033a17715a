//! Oracle's and IBM's object storage, through their S3-compatible endpoints.

use ovate_common::options::Options;
use ovate_common::{Error, Result};

use super::{check_label, s3};
use crate::keys::compatible::{
    COS_ACCESS_KEY, COS_ENDPOINT, COS_SECRET_KEY, OCI_ACCESS_KEY, OCI_ENDPOINT, OCI_REGION,
    OCI_SECRET_KEY,
};
use crate::{DeepStorage, Location, Store, StoreSettings, keys};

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
        let mut own = as_s3_options(
            options,
            [
                OCI_ENDPOINT.name(),
                OCI_ACCESS_KEY.name(),
                OCI_SECRET_KEY.name(),
            ],
        )?;
        if let Some(region) = options.value(&OCI_REGION) {
            own.set(&keys::s3::SIGNING_REGION, check_label(region, "a region")?)?;
            if own.value(&keys::s3::ENDPOINT_URL).is_none() && !namespace.is_empty() {
                let namespace = check_label(namespace, "a namespace")?;
                own.set(
                    &keys::s3::ENDPOINT_URL,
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
        let keys = [COS_ENDPOINT, COS_ACCESS_KEY, COS_SECRET_KEY].map(|key| key.name_for(service));
        let own = as_s3_options(settings.options(), keys.each_ref().map(String::as_str))?;
        connect(bucket, &settings.overlay(&own), &format!("`{}`", keys[0]))
    }
}

/// The S3 options that a store's own endpoint, access key and secret key stand for.
fn as_s3_options(options: &Options, keys: [&str; 3]) -> Result<Options> {
    let renamed = [
        keys::s3::ENDPOINT_URL.name(),
        keys::s3::ACCESS_KEY.name(),
        keys::s3::SECRET_KEY.name(),
    ]
    .into_iter()
    .zip(keys);
    let mut own =
        Options::from_pairs(renamed.filter_map(|(s3, key)| Some((s3, options.get(key)?))))?;
    if own.value(&keys::s3::ACCESS_KEY).is_some() {
        own.set(&keys::s3::SESSION_TOKEN, "")?;
        own.set(&keys::s3::ASSUME_ROLE_ARN, "")?;
    }
    own.set(&keys::s3::PATH_STYLE_ACCESS, "true")?;
    own.set(&keys::s3::DISABLE_ACL, "true")?;
    Ok(own)
}

/// Connects only with an explicit endpoint; without one, the keys would be sent to Amazon.
fn connect(bucket: &str, settings: &StoreSettings, endpoint_options: &str) -> Result<Store> {
    match settings.options().value(&keys::s3::ENDPOINT_URL) {
        Some(_) => s3::connect(bucket, settings),
        None => Err(Error::usage(format!(
            "this store's endpoint is not known; give {endpoint_options}"
        ))),
    }
}
