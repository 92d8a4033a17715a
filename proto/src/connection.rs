//! What every connection within a cluster has in common.

use std::error::Error;
use std::time::Duration;

use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Error as TransportError};
use tonic::{Request, Status};

/// The version of this build.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The header in which a caller states its version.
pub const VERSION_HEADER: &str = "ovate-version";

/// Where a coordinator listens unless it is told otherwise.
pub const DEFAULT_PORT: u16 = 8450;

/// The largest message between Ovate's processes.
///
/// Ballista evicts an executor that refuses a task for its size, and a task
/// lists every segment that it reads.
pub const MAX_MESSAGE_BYTES: usize = 1 << 30;

/// How often each end checks that the other is still there.
pub const PING_INTERVAL: Duration = Duration::from_secs(2);

/// How long each end waits for the answer to a ping. A frozen process is given up after this.
pub const PING_TIMEOUT: Duration = Duration::from_secs(10);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// How a process calls another of its cluster: with deadlines, and with `tls` if the URL is `https`.
pub fn endpoint(url: String, tls: Option<&ClientTlsConfig>) -> Result<Endpoint, TransportError> {
    let endpoint = Endpoint::from_shared(url)?
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT);
    if endpoint.uri().scheme_str() != Some("https") {
        return Ok(endpoint);
    }
    let public = || ClientTlsConfig::new().with_native_roots();
    endpoint.tls_config(tls.cloned().unwrap_or_else(public).timeout(CONNECT_TIMEOUT))
}

/// A channel whose calls carry [`Headers`].
pub type Versioned = InterceptedService<Channel, Headers>;

/// Adds [`VERSION_HEADER`] to a call, and the token if there is one.
#[derive(Debug, Clone, Default)]
pub struct Headers {
    authorization: Option<MetadataValue<Ascii>>,
}

impl Headers {
    /// Headers with a bearer token. `None` if the token is not valid in a header.
    pub fn with_token(token: &str) -> Option<Self> {
        let mut value = MetadataValue::try_from(format!("Bearer {}", token.trim())).ok()?;
        value.set_sensitive(true);
        Some(Self {
            authorization: Some(value),
        })
    }
}

impl Interceptor for Headers {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let headers = request.metadata_mut();
        headers.insert(VERSION_HEADER, MetadataValue::from_static(VERSION));
        if let Some(value) = &self.authorization {
            headers.insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// The innermost cause of a transport error. The outer ones say only "transport error".
pub fn root_cause(mut error: &(dyn Error + 'static)) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    match error.downcast_ref::<Status>() {
        Some(status) => status.message().to_owned(),
        None => error.to_string(),
    }
}
