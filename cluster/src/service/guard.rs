//! Who may call the coordinator's port.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderName, header};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use subtle::ConstantTimeEq;
use tonic::Status;
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};

/// The service by which executors join. Tasks hold secrets, so it needs a certificate.
const MEMBERS_PATH: &str = "/ovate.v1.Members/";

pub(super) enum Guard {
    /// Whoever is on this machine, but no page that a browser there has loaded from elsewhere.
    Loopback {
        /// The name that the operator has given it, besides `localhost`.
        host: Option<String>,
    },
    /// Clients that have this token, and executors that have a certificate.
    Token(String),
    /// Whoever reaches it.
    Insecure,
}

impl Guard {
    pub(super) fn admit(&self, request: &Request) -> Result<(), Status> {
        let host = request.uri().authority().map(Authority::as_str);
        let host = host.or(text(request, header::HOST)).unwrap_or_default();
        if request.headers().contains_key(header::ORIGIN) {
            let origin = text(request, header::ORIGIN).and_then(|it| it.split_once("://"));
            if !origin.is_some_and(|(_, origin)| origin.eq_ignore_ascii_case(host)) {
                return Err(Status::permission_denied(
                    "the request comes from another site's page",
                ));
            }
        }
        match self {
            Self::Loopback { host: own } if !is_local(host, own.as_deref()) => {
                Err(Status::permission_denied(
                    "a coordinator without --tls answers only to `localhost`, a loopback address \
                     and its --advertise host",
                ))
            }
            Self::Token(token) => admit_with(token, request),
            _ => Ok(()),
        }
    }
}

fn admit_with(token: &str, request: &Request) -> Result<(), Status> {
    let path = request.uri().path();
    // These hold no data. The page asks for the token.
    let is_public = ["/", "/healthz", "/readyz"].contains(&path) || path.starts_with("/assets/");
    let connection = request.extensions().get::<TlsConnectInfo<TcpConnectInfo>>();
    let is_member = connection.is_some_and(|it| it.peer_certs().is_some());
    if is_public || (is_member && (path.starts_with(MEMBERS_PATH) || path.ends_with("/Greet"))) {
        return Ok(());
    }
    match shown_token(request) {
        _ if path.starts_with(MEMBERS_PATH) => Err(Status::unauthenticated(
            "an executor needs its certificate; start it with --tls DIR",
        )),
        Some(shown) if shown.ct_eq(token.as_bytes()).into() => Ok(()),
        Some(_) => Err(Status::unauthenticated(
            "the token is not this cluster's; check `cluster.token`, or the files of --tls",
        )),
        None => Err(Status::unauthenticated(
            "this cluster needs its token; give --tls DIR, or set OVATE_CLUSTER_TOKEN",
        )),
    }
}

/// A bearer token, or the password of basic authentication, which JDBC clients use.
fn shown_token(request: &Request) -> Option<Vec<u8>> {
    let (scheme, value) = text(request, header::AUTHORIZATION)?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.trim().into()),
        "basic" => {
            let pair = STANDARD_PAD_INDIFFERENT.decode(value.trim()).ok()?;
            pair.splitn(2, |byte| *byte == b':').nth(1).map(Into::into)
        }
        _ => None,
    }
}

/// Whether the request names this machine. Any other name may come from DNS rebinding.
fn is_local(authority: &str, own: Option<&str>) -> bool {
    let Ok(authority) = authority.parse::<Authority>() else {
        return false;
    };
    let host = authority.host();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    let mut names = ["localhost"].into_iter().chain(own);
    address.is_ok_and(|it| it.to_canonical().is_loopback())
        || names.any(|name| name.eq_ignore_ascii_case(host))
}

fn text(request: &Request, name: HeaderName) -> Option<&str> {
    request.headers().get(name)?.to_str().ok()
}
