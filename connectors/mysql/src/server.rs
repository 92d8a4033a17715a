//! What it takes to reach a database: its endpoints, a login and TLS.

use std::fmt;
use std::time::Duration;

use mysql_async::{ClientIdentity, OptsBuilder, SslOpts};
use ovate_common::options::{Key, List, Options};
use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::keys;

const DEFAULT_PORT: u16 = 3306;

/// The protocol's own limit. A row may be larger than what the server takes from clients.
const LARGEST_PACKET: usize = 1 << 30;

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Endpoint {
    /// In lower case. An IPv6 address has its brackets.
    host: String,
    port: u16,
}

impl Endpoint {
    pub(crate) fn of(url: &Url) -> Option<Self> {
        let host = url.host_str().filter(|host| !host.is_empty())?;
        Some(Self {
            host: host.to_ascii_lowercase(),
            port: url.port().unwrap_or(DEFAULT_PORT),
        })
    }

    /// The endpoints that the option `key` lists.
    pub(crate) fn listed(options: &Options, key: &Key<List>) -> Result<Vec<Self>> {
        let parse = |text: &String| {
            let url = Url::parse(&format!("mysql://{text}")).ok();
            let url = url.filter(|_| !text.contains(['@', '/', '?', '#']));
            url.as_ref()
                .and_then(Self::of)
                .ok_or_else(|| Error::usage(format!("option `{key}` takes `host` or `host:port`")))
        };
        options.value(key).iter().map(parse).collect()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// It holds secrets, and so has no `Debug`.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Login {
    pub(crate) user: String,
    pub(crate) password: Option<String>,
    pub(crate) database: String,
    pub(crate) tls: Tls,
    /// Whether the options have a password that is meant for other servers.
    pub(crate) password_withheld: bool,
}

impl Login {
    pub(crate) fn driver_options(&self, endpoint: &Endpoint, with_tls: bool) -> OptsBuilder {
        OptsBuilder::default()
            .ip_or_hostname(endpoint.host.trim_matches(['[', ']']))
            .tcp_port(endpoint.port)
            .user(Some(&self.user))
            .pass(self.password.as_ref())
            .db_name(Some(&self.database))
            .ssl_opts(with_tls.then(|| self.tls.driver_options()))
            // Or else the driver moves to a local socket whose path the server names.
            .prefer_socket(false)
            .tcp_keepalive(Some(Duration::from_secs(60)))
            .max_allowed_packet(Some(LARGEST_PACKET))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum TlsMode {
    Disable,
    Prefer,
    Require,
    VerifyFull,
}

/// It has the files' contents, so that only the coordinator needs the files.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Tls {
    pub(crate) mode: TlsMode,
    authorities: Option<String>,
    /// The client's certificate and its key.
    identity: Option<(String, String)>,
}

impl Tls {
    /// A client certificate is a credential, and is used only `with_identity`.
    pub(crate) fn new(options: &Options, with_identity: bool) -> Result<Self> {
        let read = |key: &str| {
            let text = options.get(key).map(std::fs::read_to_string).transpose();
            text.map_err(|error| Error::usage(format!("`{key}` must name a PEM file: {error}")))
        };
        let identity = match (read(&keys::SSL_CERT)?, read(&keys::SSL_KEY)?) {
            (Some(certificate), Some(key)) => Some((certificate, key)),
            (None, None) => None,
            _ => {
                return Err(Error::usage(
                    "give both `singlestore.sslCert` and `singlestore.sslKey`, or neither",
                ));
            }
        };
        let authorities = read(&keys::SSL_ROOT_CERT)?;
        let mode = match options.value(&keys::SSL_MODE) {
            Some("disable") => TlsMode::Disable,
            Some("require") => TlsMode::Require,
            Some("verify-full") => TlsMode::VerifyFull,
            None if authorities.is_some() => TlsMode::VerifyFull,
            _ => TlsMode::Prefer,
        };
        Ok(Self {
            mode,
            authorities,
            identity: identity.filter(|_| with_identity),
        })
    }

    fn driver_options(&self) -> SslOpts {
        let pem = |text: &String| text.clone().into_bytes().into();
        let identity = self.identity.as_ref();
        SslOpts::default()
            .with_danger_accept_invalid_certs(self.mode != TlsMode::VerifyFull)
            .with_root_certs(self.authorities.iter().map(pem).collect())
            .with_client_identity(identity.map(|it| ClientIdentity::new(pem(&it.0), pem(&it.1))))
    }
}

/// Endpoints that serve the same data.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Servers {
    /// Never empty.
    pub(crate) endpoints: Vec<Endpoint>,
    pub(crate) login: Login,
}
