//! Mutual TLS between the processes of a cluster.

use std::path::Path;
use std::sync::Arc;

use ballista_core::extension::EndpointOverrideFn;
use ovate_common::Result;
use ovate_common::certs::{AUTHORITY_FILE, Role, read_credential};
use ovate_proto::connection;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

/// The HTTP/2 flow-control window for an executor's files.
const WINDOW_BYTES: u32 = 16 << 20;

/// One process's certificate and key, and the authorities that it trusts, in PEM.
#[derive(Clone)]
pub struct NodeTls {
    /// The trusted certificates, from [`AUTHORITY_FILE`].
    pub(crate) authority: Vec<u8>,
    /// This process's certificate.
    pub(crate) certificate: Vec<u8>,
    /// The certificate's private key.
    pub(crate) key: Vec<u8>,
}

impl NodeTls {
    /// Reads the files of `role` from a folder that `ovate certs` filled.
    pub fn load(folder: &Path, role: Role) -> Result<Self> {
        Ok(Self {
            authority: read_credential(&folder.join(AUTHORITY_FILE))?,
            certificate: read_credential(&folder.join(format!("{}.pem", role.stem())))?,
            key: read_credential(&folder.join(format!("{}.key", role.stem())))?,
        })
    }

    /// The TLS settings for calls to a process of `role`.
    pub(crate) fn towards(&self, role: Role) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&self.authority))
            .identity(self.identity())
            .domain_name(role.name())
    }

    /// The TLS settings for a port that only the cluster's own processes may use.
    pub(crate) fn for_members_only(&self) -> ServerTlsConfig {
        ServerTlsConfig::new()
            .identity(self.identity())
            .client_ca_root(Certificate::from_pem(&self.authority))
            .timeout(connection::PING_TIMEOUT)
    }

    fn identity(&self) -> Identity {
        Identity::from_pem(&self.certificate, &self.key)
    }
}

/// Adds TLS and timeouts to Ballista's connections to executors.
pub(crate) fn executor_dialler(tls: Option<&NodeTls>) -> EndpointOverrideFn {
    let tls = tls.map(|tls| tls.towards(Role::Executor));
    Arc::new(move |plain| {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let address = plain.uri().authority().ok_or("the executor has no host")?;
        Ok(
            connection::endpoint(format!("{scheme}://{address}"), tls.as_ref())?
                .initial_connection_window_size(WINDOW_BYTES)
                .initial_stream_window_size(WINDOW_BYTES),
        )
    })
}
