//! What every connection to a coordinator has in common.

use std::error::Error;
use std::time::Duration;

use tonic::metadata::MetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint, Uri};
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
pub const PING_INTERVAL: Duration = Duration::from_secs(5);

/// How long it waits for the answer.
pub const PING_TIMEOUT: Duration = Duration::from_secs(20);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The coordinator at `http://HOST:PORT`, where the scheme and the port may be left out.
///
/// The error is for the user. It does not quote a URL that may hold a password.
pub fn endpoint(url: &str) -> Result<Endpoint, String> {
    if url.contains(['@', '?']) {
        return Err("a coordinator's URL takes no credentials: give http://HOST:PORT".into());
    }
    let wrong = || format!("`{url}` is not a coordinator's URL: give http://HOST:PORT");
    let uri: Uri = url.parse().map_err(|_| wrong())?;
    let (None | Some("http"), Some(authority), "" | "/") =
        (uri.scheme_str(), uri.authority(), uri.path())
    else {
        return Err(wrong());
    };
    let address = match authority.port() {
        Some(_) => authority.to_string(),
        None if authority.as_str() == authority.host() => format!("{authority}:{DEFAULT_PORT}"),
        None => return Err(wrong()),
    };
    Ok(Endpoint::from_shared(format!("http://{address}"))
        .map_err(|_| wrong())?
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .http2_adaptive_window(true))
}

/// An endpoint as messages show it.
pub fn url(endpoint: &Endpoint) -> String {
    endpoint.uri().to_string().trim_end_matches('/').to_owned()
}

/// A channel whose calls state this build's version.
pub type Versioned = InterceptedService<Channel, StateVersion>;

/// Adds [`VERSION_HEADER`] to a call.
#[derive(Debug, Clone, Copy)]
pub struct StateVersion;

impl Interceptor for StateVersion {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let version = MetadataValue::from_static(VERSION);
        request.metadata_mut().insert(VERSION_HEADER, version);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scheme_and_port_are_optional() {
        for (given, meant) in [
            ("http://db1:7000/", "http://db1:7000"),
            ("db1:7000", "http://db1:7000"),
            ("db1", "http://db1:8450"),
            ("http://[::1]", "http://[::1]:8450"),
        ] {
            assert_eq!(url(&endpoint(given).unwrap()), meant);
        }
    }

    #[test]
    fn rejects_other_urls_without_quoting_a_password() {
        for wrong in [
            "",
            "https://db1",
            "http://db1/x",
            "db1:99999",
            "http://me:hunter2@db1",
        ] {
            let message = endpoint(wrong).unwrap_err();
            assert!(message.contains("http://HOST:PORT"), "{message}");
            assert!(!message.contains("hunter2"));
        }
    }
}
