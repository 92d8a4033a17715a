//! Azure Blob Storage, and Data Lake Gen2 through the same account's blob endpoint.

use std::collections::HashMap;

use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use ovate_common::options::{Key, Options, Pattern};
use ovate_common::{Error, Result};

use super::{check_label, machine_role, root_in};
use crate::settings::endpoint_url;
use crate::transport::Transport;
use crate::{
    DeepStorage, LoadSpec, Location, PathLayout, SegmentConventions, Store, StoreSettings, keys,
};

const ADVICE: &str = "`azure.key`, `azure.sharedAccessStorageToken`, or a service principal's `azure.clientId`, `azure.clientSecret` and `azure.tenantId`";

/// Our options, each with the Hadoop key that gives it for one account.
const PER_ACCOUNT: [(&str, Key<Pattern>); 6] = [
    (keys::azure::KEY.name(), keys::azure::KEY_PER_ACCOUNT),
    (
        keys::azure::SAS_TOKEN.name(),
        keys::azure::SAS_TOKEN_PER_ACCOUNT,
    ),
    (
        keys::azure::AUTH_TYPE.name(),
        keys::azure::AUTH_TYPE_PER_ACCOUNT,
    ),
    (
        keys::azure::CLIENT_ID.name(),
        keys::azure::CLIENT_ID_PER_ACCOUNT,
    ),
    (
        keys::azure::CLIENT_SECRET.name(),
        keys::azure::CLIENT_SECRET_PER_ACCOUNT,
    ),
    (
        keys::azure::TOKEN_ENDPOINT.name(),
        keys::azure::TOKEN_ENDPOINT_PER_ACCOUNT,
    ),
];

pub(super) struct Azure;

impl DeepStorage for Azure {
    fn schemes(&self) -> &[&str] {
        &["azure", "az", "wasb", "wasbs", "abfs", "abfss", "adl"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        if location.scheme() == "adl" {
            return Err(Error::usage(
                "Azure has retired Data Lake Storage Gen1; move the files to Gen2, and name them as \
                 `abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH`",
            ));
        }
        let options = from_environment(settings)?.overlay(settings.options());
        let container = Container::of(location, &options)?;
        let options = options
            .clone()
            .overlay(&container.hadoop_options(&options)?);
        let settings = &settings.overlay(&options);
        let mut retry = settings.retry();
        if let Some(tries) = options.value(&keys::azure::MAX_TRIES) {
            retry.max_retries = tries as usize - 1;
        }
        let builder = MicrosoftAzureBuilder::new()
            .with_account(&container.account)
            .with_container_name(&container.name)
            .with_endpoint(container.endpoint(&options)?)
            .with_client_options(settings.client())
            .with_retry(retry)
            .with_http_connector(Transport::default());
        // The builder's own message may quote the credential.
        let store = authorize(builder, settings)?.build().map_err(|_| {
            Error::usage("the Azure key is not Base64, or the SAS token is not a query string; copy it again")
        })?;
        Ok(Store::paged(
            store,
            options.value(&keys::azure::MAX_LISTING_LENGTH),
        ))
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for Azure {
    fn load_spec_type(&self) -> &str {
        "azure"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        let options = settings.options();
        Ok(root_in(
            "azure",
            options.require(&keys::azure::CONTAINER)?,
            options.value(&keys::azure::PREFIX),
        ))
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        let container = location.authority().split('@').next().unwrap_or_default();
        LoadSpec::new(self.load_spec_type())
            .with("containerName", container)
            .with("blobPath", location.key())
    }

    fn locate(&self, load_spec: &LoadSpec, settings: &StoreSettings) -> Result<Location> {
        // Druid's Hadoop indexer put the account's host in front of the path.
        let host_end = format!("{}/", host_suffix(settings.options()));
        let path = load_spec.text("blobPath")?;
        let path = path.split_once(&host_end).map_or(path, |(_, path)| path);
        Ok(Location::in_store(
            "azure",
            load_spec.text("containerName")?,
            path,
        ))
    }

    fn layout(&self) -> PathLayout {
        PathLayout::Basic
    }
}

struct Container {
    name: String,
    account: String,
    /// The blob endpoint's host, after the account.
    suffix: String,
}

impl Container {
    /// From `CONTAINER@ACCOUNT.SUFFIX`, or from `CONTAINER` and the options.
    fn of(location: &Location, options: &Options) -> Result<Self> {
        let (name, host) = match location.authority().split_once('@') {
            Some(parts) => parts,
            None => (
                location.authority(),
                options.require(&keys::azure::ACCOUNT)?,
            ),
        };
        let (account, suffix) = match host.split_once('.') {
            Some((account, suffix)) => (account, suffix.replacen("dfs.", "blob.", 1)),
            None => (host, host_suffix(options)),
        };
        Ok(Self {
            name: check_label(name.trim_start_matches('$'), "a container")
                .map(|_| name.to_owned())?,
            account: check_label(account, "a storage account")?.to_owned(),
            suffix: check_label(&suffix, "a host")?.to_owned(),
        })
    }

    fn endpoint(&self, options: &Options) -> Result<String> {
        let usual = format!("{}.{}", self.account, self.suffix);
        let endpoint = options.value(&keys::azure::ENDPOINT).unwrap_or(&usual);
        Ok(endpoint_url(
            endpoint,
            options.require(&keys::azure::PROTOCOL)?,
            keys::azure::ENDPOINT.name(),
        )?
        .into())
    }

    /// What Hadoop's keys give for this account and container, as our own options.
    fn hadoop_options(&self, options: &Options) -> Result<Options> {
        let Self {
            name,
            account,
            suffix,
        } = self;
        let hosts = [suffix.clone(), suffix.replacen("blob.", "dfs.", 1)]
            .map(|suffix| format!("{account}.{suffix}"));
        let find = |key: &Key<Pattern>, container: &str| {
            hosts
                .iter()
                .find_map(|host| options.get(&key.name_for(&format!("{container}{host}"))))
        };
        let mut own = Options::from_pairs(
            PER_ACCOUNT
                .iter()
                .filter_map(|(ours, hadoop)| Some((ours, find(hadoop, "")?))),
        )?;
        if let Some(token) = find(&keys::azure::SAS_TOKEN_PER_CONTAINER, &format!("{name}.")) {
            own.set(&keys::azure::SAS_TOKEN, token)?;
        }
        if find(&keys::azure::TOKEN_PROVIDER_PER_ACCOUNT, "")
            .is_some_and(|class| class.ends_with("MsiTokenProvider"))
        {
            own.set(&keys::azure::CLIENT_SECRET, "")?;
        }
        // What is given for this account wins over another kind of credential given for all.
        if own.value(&keys::azure::AUTH_TYPE).is_none()
            && let Some(kind) = given_auth_type(&own)
        {
            own.set(&keys::azure::AUTH_TYPE, kind)?;
        }
        Ok(own)
    }
}

fn host_suffix(options: &Options) -> String {
    match options.value(&keys::azure::ENDPOINT_SUFFIX) {
        Some(suffix) => format!("blob.{suffix}"),
        None => options
            .value(&keys::azure::ACCOUNT_ENDPOINT_SUFFIX)
            .to_owned(),
    }
}

fn given_auth_type(options: &Options) -> Option<&'static str> {
    let kinds = [
        (keys::azure::KEY.name(), "SharedKey"),
        (keys::azure::SAS_TOKEN.name(), "SAS"),
        (keys::azure::CLIENT_SECRET.name(), "OAuth"),
    ];
    kinds
        .into_iter()
        .find_map(|(key, kind)| options.get(key).map(|_| kind))
}

/// The variables of Azure's own tools. Their credentials count only if the options have none.
fn from_environment(settings: &StoreSettings) -> Result<Options> {
    let connection = settings
        .variable(&["AZURE_STORAGE_CONNECTION_STRING"])
        .unwrap_or_default();
    let connection: HashMap<_, _> = connection
        .split(';')
        .filter_map(|pair| pair.split_once('='))
        .collect();
    let sources: [(&str, &str, &[&str]); 5] = [
        (
            keys::azure::ACCOUNT.name(),
            "AccountName",
            &["AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"],
        ),
        (
            keys::azure::ENDPOINT.name(),
            "BlobEndpoint",
            &["AZURE_STORAGE_SERVICE_ENDPOINT"],
        ),
        (keys::azure::ENDPOINT_SUFFIX.name(), "EndpointSuffix", &[]),
        (
            keys::azure::KEY.name(),
            "AccountKey",
            &["AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY"],
        ),
        (
            keys::azure::SAS_TOKEN.name(),
            "SharedAccessSignature",
            &["AZURE_STORAGE_SAS_TOKEN"],
        ),
    ];
    let found = Options::from_pairs(sources.into_iter().filter_map(|(key, field, variables)| {
        Some((
            key,
            settings
                .variable(variables)
                .or_else(|| connection.get(field).map(|value| value.to_string()))?,
        ))
    }))?;
    Ok(if given_auth_type(settings.options()).is_some() {
        found.without_secrets()
    } else {
        found
    })
}

fn authorize(
    builder: MicrosoftAzureBuilder,
    settings: &StoreSettings,
) -> Result<MicrosoftAzureBuilder> {
    let options = settings.options();
    let secret = |key: &str| match settings.secret(key)? {
        Some(secret) => Ok(secret.trim().to_owned()),
        None => options.require(key).map(str::to_owned),
    };
    match options
        .value(&keys::azure::AUTH_TYPE)
        .or_else(|| given_auth_type(options))
    {
        Some("SharedKey") => Ok(builder.with_access_key(secret(keys::azure::KEY.name())?)),
        Some("SAS") => Ok(builder.with_config(
            AzureConfigKey::SasKey,
            secret(keys::azure::SAS_TOKEN.name())?,
        )),
        _ => match settings.secret(&keys::azure::CLIENT_SECRET)? {
            Some(secret) => as_service_principal(builder.with_client_secret(secret), options),
            None => as_machine(builder, settings),
        },
    }
}

fn as_service_principal(
    builder: MicrosoftAzureBuilder,
    options: &Options,
) -> Result<MicrosoftAzureBuilder> {
    let builder = builder.with_client_id(options.require(&keys::azure::CLIENT_ID)?);
    let Some(endpoint) = options.value(&keys::azure::TOKEN_ENDPOINT) else {
        return Ok(builder.with_tenant_id(check_label(
            options.require(&keys::azure::TENANT_ID)?,
            "a tenant",
        )?));
    };
    let endpoint = endpoint_url(endpoint, "https", &keys::azure::TOKEN_ENDPOINT)?;
    let tenant = endpoint
        .path_segments()
        .and_then(|mut names| names.next())
        .unwrap_or_default();
    Ok(builder
        .with_authority_host(endpoint.origin().ascii_serialization())
        .with_tenant_id(check_label(tenant, "a tenant")?))
}

/// A service principal or workload identity in the environment, or else a managed identity.
fn as_machine(
    builder: MicrosoftAzureBuilder,
    settings: &StoreSettings,
) -> Result<MicrosoftAzureBuilder> {
    if !settings.discovers() {
        return Err(machine_role::no_credentials(ADVICE));
    }
    let mut ambient = MicrosoftAzureBuilder::from_env()
        .with_account("any")
        .with_container_name("any")
        .with_retry(machine_role::brief_retry())
        .with_http_connector(Transport::default());
    if let Some(identity) = settings.options().value(&keys::azure::CLIENT_ID) {
        ambient = ambient.with_client_id(identity);
    }
    let provider = ambient.build().map(|store| store.credentials().clone());
    Ok(builder.with_credentials(machine_role::or_advise(provider, ADVICE)?))
}
