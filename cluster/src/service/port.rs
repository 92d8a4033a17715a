//! The coordinator's one port, for gRPC and HTTP alike.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Router;
use futures::{Stream, StreamExt, future};
use ovate_common::{Error, Result};
use ovate_proto::connection::{PING_INTERVAL, PING_TIMEOUT, root_cause};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use tokio_rustls::server::TlsStream;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tracing::debug;

use crate::tls::NodeTls;

/// How many connections may be in their handshake at once.
const HANDSHAKES: usize = 1024;

pub(super) async fn serve(
    incoming: TcpIncoming,
    tls: Option<TlsAcceptor>,
    router: Router,
) -> Result<()> {
    let server = Server::builder()
        .accept_http1(true)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT))
        .add_routes(router.into());
    let served = match tls {
        Some(tls) => server.serve_with_incoming(secured(incoming, tls)).await,
        None => server.serve_with_incoming(incoming).await,
    };
    served.map_err(|error| Error::failed(root_cause(&error)))
}

/// A TLS acceptor with optional client certificates: executors have one, clients have a token.
///
/// tonic's own acceptor would turn away a client that offers only HTTP/1.1, as probes do.
pub(super) fn acceptor(tls: &NodeTls) -> Result<TlsAcceptor> {
    let configure = || {
        let mut authorities = RootCertStore::empty();
        for authority in CertificateDer::pem_slice_iter(&tls.authority) {
            authorities.add(authority?)?;
        }
        #[allow(deprecated, reason = "the other TLS clients here use ring too")]
        let ciphers = Arc::new(ring::default_provider());
        let callers =
            WebPkiClientVerifier::builder_with_provider(authorities.into(), Arc::clone(&ciphers));
        let chain = CertificateDer::pem_slice_iter(&tls.certificate).collect::<Result<_, _>>()?;
        let config = ServerConfig::builder_with_provider(ciphers)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(callers.allow_unauthenticated().build()?)
            .with_single_cert(chain, PrivateKeyDer::from_pem_slice(&tls.key)?)?;
        Ok::<_, Box<dyn std::error::Error>>(config)
    };
    let mut config = configure().map_err(|error| {
        Error::failed(format!(
            "the files of --tls cannot be used: {error}; `ovate certs` makes a new set"
        ))
    })?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

fn secured(
    incoming: TcpIncoming,
    tls: TlsAcceptor,
) -> impl Stream<Item = Result<TlsStream<TcpStream>, Infallible>> {
    let handshakes = incoming.map(move |connection| {
        let handshake = connection.map(|it| tokio::time::timeout(PING_TIMEOUT, tls.accept(it)));
        async { handshake?.await? }
    });
    handshakes.buffer_unordered(HANDSHAKES).filter_map(|done| {
        let done = done.inspect_err(|error| debug!(%error, "a handshake failed"));
        future::ready(done.ok().map(Ok))
    })
}
