//! The commands that start a cluster, and those that talk to one.

pub(super) mod args;
pub(super) mod certs;
pub(super) mod jobs;
#[cfg(feature = "cluster")]
mod logging;
#[cfg(feature = "cluster")]
pub(super) mod processes;
pub(super) mod remote;

use std::path::Path;

use ovate_client::{Client, Credentials};
use ovate_common::certs::{AUTHORITY_FILE, TOKEN_FILE, read_credential};
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, Result};

use crate::keys;

/// Connects with what the `cluster.*` options give, or else the folder of `--tls`.
async fn connect(url: &str, tls: Option<&Path>, options: &Options) -> Result<Client> {
    let mut credentials = Credentials::new();
    let authority = options.value(&keys::CLUSTER_CA).map(Into::into);
    if let Some(file) = authority.or(tls.map(|folder| folder.join(AUTHORITY_FILE))) {
        credentials = credentials.authority(read_credential(&file)?);
    }
    if let Some(token) = token(tls, options)? {
        credentials = credentials.token(token);
    }
    let client = Client::connect_with(url, &credentials);
    client.await.map_err(from_client)
}

fn token(tls: Option<&Path>, options: &Options) -> Result<Option<String>> {
    let token = match (options.value(&keys::CLUSTER_TOKEN), tls) {
        (Some(value), _) => ConfigProviders::builtin().resolve(value, "token")?,
        (None, Some(folder)) => {
            String::from_utf8_lossy(&read_credential(&folder.join(TOKEN_FILE))?).into_owned()
        }
        (None, None) => return Ok(None),
    };
    Ok(Some(token.trim().to_owned()))
}

/// The client's error, with the kind that sets the exit code.
fn from_client(error: ovate_client::Error) -> Error {
    match error.kind() {
        ovate_client::ErrorKind::Usage => Error::usage(error),
        _ => Error::failed(error),
    }
}
