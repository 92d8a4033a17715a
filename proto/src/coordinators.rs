//! Finds the leader among a cluster's coordinators.

use std::error::Error as _;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tonic::metadata::MetadataMap;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{ClientTlsConfig, Uri};
use tonic::{Code, Status};

use crate::GreetRequest;
use crate::connection::{self, DEFAULT_PORT, Headers, Versioned, root_cause};
use crate::jobs_client::JobsClient;

/// The header in which a coordinator lists itself and those that may take its place.
pub const COORDINATORS_HEADER: &str = "ovate-coordinators";

/// How long something that accepts the connection has to prove that it is a coordinator.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

/// The coordinators that the user named, and those that they have named. Clones share the list.
#[derive(Clone)]
pub struct Coordinators {
    given: Vec<String>,
    learnt: Arc<Mutex<Vec<String>>>,
    tls: Option<ClientTlsConfig>,
    headers: Headers,
}

/// The coordinator that answered as the leader.
#[derive(Debug, Clone)]
pub struct Leader {
    /// Its URL, for messages.
    pub url: String,
    /// The connection to it.
    pub channel: Versioned,
}

/// Why no leader was found. Of several reasons, the greatest counts.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NoLeader {
    /// Nothing answered as a coordinator, for this cause.
    Unreachable(String),
    /// A coordinator stands by, so a leader may be there soon.
    Electing(String),
    /// The caller's credentials were refused.
    Denied(String),
    /// The caller's version was refused.
    Incompatible(String),
}

impl Coordinators {
    /// `urls` has commas between. A URL without a scheme is `https` if there are credentials.
    ///
    /// The error is for the user. It does not quote a URL that may hold a password.
    pub fn new(
        urls: &str,
        tls: Option<ClientTlsConfig>,
        token: Option<&str>,
    ) -> Result<Self, String> {
        let secure = tls.is_some() || token.is_some();
        if urls.contains(['@', '?']) {
            return Err("a coordinator's URL takes no credentials: give http://HOST:PORT".into());
        }
        let given = urls.split(',').map(|url| complete(url.trim(), secure));
        let headers = token.map_or(Some(Headers::default()), Headers::with_token);
        Ok(Self {
            given: given.collect::<Result<_, _>>()?,
            learnt: Arc::default(),
            tls,
            headers: headers.ok_or("the token has a character outside ASCII; copy it again")?,
        })
    }

    /// Notes the coordinators that an answer lists.
    pub fn learn(&self, answer: &MetadataMap) {
        let list = answer.get(COORDINATORS_HEADER);
        let Some(list) = list.and_then(|value| value.to_str().ok()) else {
            return;
        };
        let secure = self.given.iter().any(|url| url.starts_with("https:"));
        let urls = list.split(',').filter_map(|url| complete(url, secure).ok());
        *self.learnt.lock().unwrap_or_else(PoisonError::into_inner) = urls.collect();
    }

    /// Finds the leader. All coordinators are asked at once, so that a frozen one delays nothing.
    pub async fn leader(&self) -> Result<Leader, NoLeader> {
        let (mut asked, mut answers) = (Vec::new(), FuturesUnordered::new());
        let mut reason = NoLeader::Unreachable(String::new());
        loop {
            for url in self.urls() {
                if !asked.contains(&url) {
                    asked.push(url.clone());
                    answers.push(self.greet(url));
                }
            }
            match answers.next().await {
                Some(Ok(leader)) => return Ok(leader),
                Some(Err(other)) => reason = reason.max(other),
                None => return Err(reason),
            }
        }
    }

    fn urls(&self) -> Vec<String> {
        let learnt = self.learnt.lock().unwrap_or_else(PoisonError::into_inner);
        [&self.given[..], &learnt[..]].concat()
    }

    async fn greet(&self, url: String) -> Result<Leader, NoLeader> {
        let endpoint = connection::endpoint(url.clone(), self.tls.as_ref()).map_err(|error| {
            let cause = root_cause(&error);
            NoLeader::Denied(format!("the certificates cannot be used: {cause}"))
        })?;
        let channel = endpoint.http2_adaptive_window(true).connect_lazy();
        let channel = InterceptedService::new(channel, self.headers.clone());
        let mut jobs = JobsClient::new(channel.clone());
        match tokio::time::timeout(GREETING_TIMEOUT, jobs.greet(GreetRequest {})).await {
            Ok(Ok(greeting)) => {
                self.learn(greeting.metadata());
                Ok(Leader { url, channel })
            }
            Ok(Err(status)) => {
                self.learn(status.metadata());
                Err(reason_in(&status, &url))
            }
            Err(_) => Err(NoLeader::Unreachable(format!(
                "no answer in {} seconds",
                GREETING_TIMEOUT.as_secs()
            ))),
        }
    }
}

impl std::fmt::Display for Coordinators {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.given.join(","))
    }
}

impl std::fmt::Debug for Coordinators {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.given.fmt(f)
    }
}

fn reason_in(status: &Status, url: &str) -> NoLeader {
    let cause = root_cause(status);
    // Only a status that was made on this side has a source.
    let is_ours = status.source().is_some();
    match status.code() {
        // h2 passes on only the text of a TLS alert, so only the text tells it from other failures.
        _ if is_ours && cause.to_lowercase().contains("certificate") => NoLeader::Denied(format!(
            "{url}: {cause}; check that both sides have their files from one run of `ovate certs`, \
             and that it was given this `--host`"
        )),
        Code::FailedPrecondition => NoLeader::Incompatible(cause),
        Code::Unauthenticated | Code::PermissionDenied => NoLeader::Denied(cause),
        Code::Unavailable if is_ours => NoLeader::Unreachable(cause),
        Code::Unavailable => NoLeader::Electing(cause),
        _ if url.starts_with("https:") => NoLeader::Unreachable(cause),
        _ => NoLeader::Unreachable(
            "something else answers there, or a coordinator that wants https".into(),
        ),
    }
}

/// The URL with its scheme and its port.
fn complete(url: &str, secure: bool) -> Result<String, String> {
    let wrong = || format!("`{url}` is not a coordinator's URL: give http://HOST:PORT, or https");
    let uri: Uri = url.parse().map_err(|_| wrong())?;
    let (Some(authority), "" | "/") = (uri.authority(), uri.path()) else {
        return Err(wrong());
    };
    let scheme = match (uri.scheme_str(), secure) {
        (Some("https"), _) | (None, true) => "https",
        (Some("http") | None, false) => "http",
        (Some("http"), true) => {
            return Err(format!(
                "credentials are never sent in the clear: give https://{authority}, or none"
            ));
        }
        _ => return Err(wrong()),
    };
    match authority.port() {
        Some(_) => Ok(format!("{scheme}://{authority}")),
        None if authority.as_str() == authority.host() => {
            Ok(format!("{scheme}://{authority}:{DEFAULT_PORT}"))
        }
        None => Err(wrong()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scheme_and_port_are_optional() {
        for (given, token, meant) in [
            ("http://db1:7000/", None, "http://db1:7000"),
            ("db1:7000, db2", None, "http://db1:7000,http://db2:8450"),
            ("db1", Some("t"), "https://db1:8450"),
            ("https://[::1]", None, "https://[::1]:8450"),
        ] {
            let coordinators = Coordinators::new(given, None, token).unwrap();
            assert_eq!(coordinators.to_string(), meant);
        }
    }

    #[test]
    fn rejects_other_urls_without_quoting_a_password() {
        for wrong in [
            "",
            "ftp://db1",
            "http://db1/x",
            "db1:99999",
            "http://me:hunter2@db1",
        ] {
            let message = Coordinators::new(wrong, None, None).unwrap_err();
            assert!(message.contains("http://HOST:PORT"), "{message}");
            assert!(!message.contains("hunter2"));
        }
    }

    #[test]
    fn a_token_never_goes_to_a_plain_url() {
        let refusal = Coordinators::new("http://db1", None, Some("t")).unwrap_err();
        assert!(refusal.contains("https://db1"), "{refusal}");

        let coordinators = Coordinators::new("db1", None, Some("t")).unwrap();
        let mut answer = MetadataMap::new();
        let list = "http://db2:1,https://db3:1".parse().unwrap();
        answer.insert(COORDINATORS_HEADER, list);
        coordinators.learn(&answer);
        assert_eq!(coordinators.urls(), ["https://db1:8450", "https://db3:1"]);
    }
}
