//! Mutual TLS between the processes of a cluster.

use std::path::Path;
use std::sync::Arc;

use ballista_core::extension::EndpointOverrideFn;
use ovate_common::Result;
use ovate_common::certs::{AUTHORITY_FILE, Role, read_credential};
use ovate_proto::connection;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

/// The most that an executor may send ahead of whoever reads its files.
const WINDOW_BYTES: u32 = 16 << 20;

/// One process's certificate and key, and the authorities that it trusts, in PEM.
#[derive(Clone)]
pub struct NodeTls {
    /// From [`AUTHORITY_FILE`].
    pub(crate) authority: Vec<u8>,
    /// Its own.
    pub(crate) certificate: Vec<u8>,
    /// That certificate's.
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

    /// For calls to a process of that role.
    pub(crate) fn towards(&self, role: Role) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&self.authority))
            .identity(self.identity())
            .domain_name(role.name())
    }

    /// For a port that only the cluster's own processes may use.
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

/// Replaces the plain, patient way in which Ballista would call an executor.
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
