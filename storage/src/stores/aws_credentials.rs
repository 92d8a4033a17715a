//! Where S3 credentials come from: options, a session file, the environment, a profile, a role.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use object_store::aws::{AmazonS3Builder, AwsCredential, AwsCredentialProvider};
use object_store::{CredentialProvider, StaticCredentialProvider};
use ovate_common::{Error, Result, runtime, text};

use super::aws_role::AssumedRole;
use super::machine_role;

use crate::failure::to_object_store;
use crate::settings::header_safe;
use crate::transport::Transport;
use crate::{StoreSettings, keys};

const ADVICE: &str =
    "`s3.accessKey` and `s3.secretKey`, or `s3.anonymous=true` for a public bucket";

/// The variables that hold keys. In lower case, these are also a profile's fields.
const KEY_VARIABLES: [&str; 3] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
];

/// The settings of one profile in AWS's files.
pub(super) type Profile = HashMap<String, String>;

/// The credentials to sign with, or `None` for anonymous access.
pub(super) fn find(
    settings: &StoreSettings,
    profile: &Profile,
    region: &str,
) -> Result<Option<AwsCredentialProvider>> {
    let options = settings.options();
    let hadoop_provider = options
        .value(&keys::s3::S3A_CREDENTIALS_PROVIDER)
        .unwrap_or_default();
    if options.value(&keys::s3::ANONYMOUS)
        || (hadoop_provider.contains("Anonymous") && !hadoop_provider.contains(','))
    {
        return Ok(None);
    }
    let own = first_found(settings, profile, region)?;
    let external_id = settings.secret(&keys::s3::ASSUME_ROLE_EXTERNAL_ID)?;
    match options
        .value(&keys::s3::ASSUME_ROLE_ARN)
        .filter(|arn| !arn.is_empty())
    {
        Some(arn) => {
            AssumedRole::provider(own, arn, external_id.as_deref(), region, settings).map(Some)
        }
        None => Ok(Some(own)),
    }
}

fn first_found(
    settings: &StoreSettings,
    profile: &Profile,
    region: &str,
) -> Result<AwsCredentialProvider> {
    let options = settings.options();
    let given = [
        settings.secret(&keys::s3::ACCESS_KEY)?,
        settings.secret(&keys::s3::SECRET_KEY)?,
        settings.secret(&keys::s3::SESSION_TOKEN)?,
    ];
    if let Some(keys) = keys(given, "the options")? {
        return Ok(static_provider(keys));
    }
    if let Some(path) = options.value(&keys::s3::FILE_SESSION_CREDENTIALS) {
        return Ok(Arc::new(SessionFile(path.into())));
    }
    if options.value(&keys::s3::PROFILE).is_none()
        && let Some(keys) = keys(
            KEY_VARIABLES.map(|name| settings.variable(&[name])),
            "the environment",
        )?
    {
        return Ok(static_provider(keys));
    }
    let Some(arn) = profile.get("role_arn") else {
        return of_profile(settings, profile);
    };
    let source = profile
        .get("source_profile")
        .map(|name| read_profile(name))
        .transpose()?;
    let source = of_profile(settings, &source.unwrap_or_default())?;
    AssumedRole::provider(
        source,
        arn,
        profile.get("external_id").map(String::as_str),
        region,
        settings,
    )
}

/// A profile's own keys, or else the machine's role.
fn of_profile(settings: &StoreSettings, profile: &Profile) -> Result<AwsCredentialProvider> {
    let fields = KEY_VARIABLES.map(|name| profile.get(&name.to_lowercase()).cloned());
    if let Some(keys) = keys(fields, "the AWS profile")? {
        return Ok(static_provider(keys));
    }
    // Falling back to the machine's role would use another identity than the profile's.
    if [
        "role_arn",
        "sso_session",
        "sso_start_url",
        "credential_process",
    ]
    .iter()
    .any(|key| profile.contains_key(*key))
    {
        return Err(Error::usage(
            "the AWS profile signs in by SSO, a process or a chain of roles, which Ovate cannot; \
             put its keys in the environment with `aws configure export-credentials --format env`",
        ));
    }
    role(settings)
}

fn role(settings: &StoreSettings) -> Result<AwsCredentialProvider> {
    if !settings.discovers() {
        return Err(machine_role::no_credentials(ADVICE));
    }
    check_role_variables(|name| settings.variable(&[name]))?;
    // object_store offers its providers only as part of a store.
    let store = AmazonS3Builder::from_env()
        .with_bucket_name("any")
        .with_retry(machine_role::brief_retry())
        .with_http_connector(Transport::default())
        .build();
    machine_role::or_advise(store.map(|store| store.credentials().clone()), ADVICE)
}

/// Refuses a partly configured pod or container role, for which object_store would silently fall
/// back to the instance's role.
fn check_role_variables(variable: impl Fn(&str) -> Option<String>) -> Result<()> {
    let preferred_roles: [&[&str]; 3] = [
        &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
        &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
        &[
            "AWS_CONTAINER_CREDENTIALS_FULL_URI",
            "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        ],
    ];
    let is_set = |name| variable(name).is_some();
    if let Some(names) = preferred_roles.iter().find(|names| is_set(names[0])) {
        return match names.iter().find(|name| !is_set(name)) {
            Some(lacking) => Err(Error::usage(format!(
                "{} is set without {lacking}; set that too, or give {ADVICE}",
                names[0]
            ))),
            None => Ok(()),
        };
    }
    match variable("AWS_EC2_METADATA_DISABLED") {
        Some(flag) if flag.eq_ignore_ascii_case("true") => {
            Err(machine_role::no_credentials(ADVICE))
        }
        _ => Ok(()),
    }
}

fn static_provider(keys: AwsCredential) -> AwsCredentialProvider {
    Arc::new(StaticCredentialProvider::new(keys))
}

fn keys(
    [access, secret, token]: [Option<String>; 3],
    source: &str,
) -> Result<Option<AwsCredential>> {
    match (access, secret) {
        (None, None) => Ok(None),
        (Some(access), Some(secret)) => Ok(Some(AwsCredential {
            key_id: header_safe(&access, "the S3 access key")?,
            secret_key: secret.trim().to_owned(),
            token: token
                .map(|token| header_safe(&token, "the S3 session token"))
                .transpose()?,
        })),
        _ => Err(Error::usage(format!(
            "only one of the S3 access key and secret key is in {source}; give both"
        ))),
    }
}

/// A file of session credentials. Another process renews it, so it is read for each request.
#[derive(Debug, Clone)]
struct SessionFile(PathBuf);

impl SessionFile {
    fn read(&self) -> Result<AwsCredential> {
        let mut found: Profile = text::parse_properties(&text::read_file(&self.0)?)?
            .into_iter()
            .collect();
        let fields = ["accessKey", "secretKey", "sessionToken"].map(|name| found.remove(name));
        keys(fields, "the file")?
            .ok_or_else(|| Error::usage("the file has no `accessKey` and `secretKey`"))
    }
}

#[async_trait]
impl CredentialProvider for SessionFile {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let file = self.clone();
        runtime::unblock(move || file.read())
            .await
            .map(Arc::new)
            .map_err(|error| to_object_store(error.at("option `s3.fileSessionCredentials`")))
    }
}

/// The profile that is chosen, or the default one.
pub(super) fn profile(settings: &StoreSettings) -> Result<Profile> {
    let given = settings
        .options()
        .value(&keys::s3::PROFILE)
        .map(str::to_owned);
    match given.or_else(|| settings.variable(&["AWS_PROFILE"])) {
        Some(name) => Some(read_profile(&name)?)
            .filter(|profile| !profile.is_empty())
            .ok_or_else(|| Error::usage(format!("there is no AWS profile `{name}`"))),
        None if settings.discovers() => read_profile("default"),
        None => Ok(Profile::new()),
    }
}

/// Reads a profile, which is spread over the `config` and `credentials` files.
fn read_profile(name: &str) -> Result<Profile> {
    let mut profile = Profile::new();
    for (variable, file) in [
        ("AWS_CONFIG_FILE", "config"),
        ("AWS_SHARED_CREDENTIALS_FILE", "credentials"),
    ] {
        let usual = || Some(std::env::home_dir()?.join(".aws").join(file));
        let path = std::env::var_os(variable).map(PathBuf::from).or_else(usual);
        if let Some(path) = path.filter(|path| path.is_file()) {
            profile.extend(section(&text::read_file(&path)?, name));
        }
    }
    Ok(profile)
}

/// The pairs under `[name]` or `[profile name]`.
fn section(ini: &str, name: &str) -> Profile {
    let mut pairs = Profile::new();
    let mut is_inside = false;
    for line in ini
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with(['#', ';']))
    {
        if let Some((title, _)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            is_inside = title.trim().trim_start_matches("profile ").trim() == name;
        } else if is_inside && let Some((key, value)) = line.split_once('=') {
            pairs.insert(key.trim().to_lowercase(), value.trim().to_owned());
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_role_that_is_half_set_up_does_not_lead_to_the_instances() {
        let check = |set: &[&str]| {
            check_role_variables(|name| set.contains(&name).then(|| "true".to_owned()))
        };
        let error = check(&["AWS_CONTAINER_CREDENTIALS_FULL_URI"]).unwrap_err();
        assert!(
            error
                .to_string()
                .contains("without AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")
        );
        let disabled = "AWS_EC2_METADATA_DISABLED";
        assert!(check(&[disabled]).is_err());
        assert!(check(&[disabled, "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"]).is_ok());
    }

    #[test]
    fn reads_one_section_of_a_profile_file() {
        let ini = "[default]\nregion = a\n[profile work]\r\n# region = b\nREGION=c\nkey = x=\n[other]\nregion = d";
        let expected =
            [("region", "c"), ("key", "x=")].map(|(key, value)| (key.to_owned(), value.to_owned()));
        assert_eq!(section(ini, "work"), Profile::from(expected));
    }
}
