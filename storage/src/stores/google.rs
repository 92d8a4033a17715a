//! Google Cloud Storage.

use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::gcp::{GcpCredential, GcpCredentialProvider, GoogleCloudStorageBuilder};
use ovate_common::{Error, Result};

use super::{check_label, machine_role, root_in};
use crate::settings::{endpoint_url, header_safe};
use crate::transport::Transport;
use crate::{DeepStorage, LoadSpec, Location, SegmentConventions, Store, StoreSettings, keys};

const ADVICE: &str = "`google.credentialsFile`, or `google.anonymous=true` for a public bucket";

pub(super) struct Google;

impl DeepStorage for Google {
    fn schemes(&self) -> &[&str] {
        &["gs"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let options = settings.options();
        let emulator = settings.variable(&["STORAGE_EMULATOR_HOST"]);
        let mut builder = GoogleCloudStorageBuilder::new()
            .with_bucket_name(check_label(location.authority(), "a bucket")?)
            .with_client_options(settings.client())
            .with_retry(settings.retry())
            .with_http_connector(Transport::default());
        let endpoint = match (options.value(&keys::google::ENDPOINT), &emulator) {
            (Some(endpoint), _) => Some(endpoint_url(endpoint, "https", &keys::google::ENDPOINT)?),
            (None, Some(emulator)) => {
                Some(endpoint_url(emulator, "http", &keys::google::ENDPOINT)?)
            }
            (None, None) => None,
        };
        if let Some(endpoint) = endpoint {
            builder = builder.with_base_url(endpoint.as_str().trim_end_matches('/'));
        }
        let key_file = options
            .value(&keys::google::CREDENTIALS_FILE)
            .map(str::to_owned)
            .or_else(|| settings.variable(&["GOOGLE_APPLICATION_CREDENTIALS"]));
        let anonymous = |builder: GoogleCloudStorageBuilder| {
            builder
                .with_credentials(bearer(String::new()))
                .with_skip_signature(true)
        };
        let builder = match (settings.secret(&keys::google::ACCESS_TOKEN)?, &key_file) {
            _ if options.value(&keys::google::ANONYMOUS) => anonymous(builder),
            (Some(token), _) => builder
                .with_credentials(bearer(header_safe(&token, "option `google.accessToken`")?)),
            (None, Some(path)) => builder.with_application_credentials(path),
            (None, None) if emulator.is_some() => anonymous(builder),
            (None, None) => builder.with_credentials(ambient_credentials(settings)?),
        };
        // The builder's own message may quote the file.
        let store = builder.build().map_err(|_| {
            Error::usage(format!(
                "{} is missing, or is not the JSON key of a service account or a user",
                key_file.unwrap_or_default()
            ))
        })?;
        Ok(Store::paged(
            store,
            options.value(&keys::google::MAX_LISTING_LENGTH),
        ))
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for Google {
    fn load_spec_type(&self) -> &str {
        "google"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        let options = settings.options();
        Ok(root_in(
            "gs",
            options.require(&keys::google::BUCKET)?,
            options.value(&keys::google::PREFIX),
        ))
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        LoadSpec::new(self.load_spec_type())
            .with("bucket", location.authority())
            .with("path", location.key())
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Ok(Location::in_store(
            "gs",
            load_spec.text("bucket")?,
            load_spec.text("path")?,
        ))
    }
}

fn bearer(bearer: String) -> GcpCredentialProvider {
    Arc::new(StaticCredentialProvider::new(GcpCredential { bearer }))
}

/// What `gcloud` has saved, or else the machine's service account.
fn ambient_credentials(settings: &StoreSettings) -> Result<GcpCredentialProvider> {
    if !settings.discovers() {
        return Err(machine_role::no_credentials(ADVICE));
    }
    let store = GoogleCloudStorageBuilder::from_env()
        .with_bucket_name("any")
        .with_retry(machine_role::brief_retry())
        .with_http_connector(Transport::default())
        .build();
    machine_role::or_advise(store.map(|store| store.credentials().clone()), ADVICE)
}
