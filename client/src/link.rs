//! The connection to whichever coordinator is the leader.

use std::error::Error as _;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ovate_proto::connection::{MAX_MESSAGE_BYTES, Versioned, root_cause};
use ovate_proto::coordinators::{Coordinators, Leader, NoLeader};
use ovate_proto::jobs_client::JobsClient;
use tokio::time::Instant;
use tonic::transport::{Certificate, ClientTlsConfig};
use tonic::{Code, Response, Status};

use crate::{Credentials, Error, ErrorKind, Result};

/// How long a coordinator that was there has to come back, when no other answers.
const RESTART_WAIT: Duration = Duration::from_secs(15);

/// How long coordinators that answer have to elect a leader.
const ELECTION_WAIT: Duration = Duration::from_secs(45);

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// How many coordinators one call is tried on.
const CALL_ATTEMPTS: usize = 4;

pub(crate) type Jobs = JobsClient<Versioned>;

/// A connection that follows the leader. Clones share it.
#[derive(Debug, Clone)]
pub(crate) struct Link {
    coordinators: Coordinators,
    leader: Arc<Mutex<Leader>>,
}

impl Link {
    pub(crate) async fn open(urls: &str, credentials: &Credentials) -> Result<Self> {
        let trust = |pem| ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem));
        let tls = credentials.authority.as_ref().map(trust);
        let coordinators = Coordinators::new(urls, tls, credentials.token.as_deref())
            .map_err(|why| Error::new(ErrorKind::Usage, why))?;
        let leader = find(&coordinators, Duration::ZERO).await?;
        Ok(Self {
            coordinators,
            leader: Arc::new(Mutex::new(leader)),
        })
    }

    /// Makes a call, and makes it again on the next leader. Every call is safe to repeat.
    pub(crate) async fn call<T, F>(&self, call: impl Fn(Jobs) -> F) -> Result<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let mut attempt = 1;
        loop {
            let Leader { url, channel } = self.leader().clone();
            let jobs = JobsClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES);
            match call(jobs).await {
                Ok(answer) => {
                    self.coordinators.learn(answer.metadata());
                    return Ok(answer.into_inner());
                }
                Err(status) => match error(&status, &url) {
                    error if error.kind() == ErrorKind::Unreachable && attempt < CALL_ATTEMPTS => {
                        self.reopen().await?;
                    }
                    error => return Err(error),
                },
            }
            attempt += 1;
        }
    }

    /// Waits for the coordinator to come back, or for another to take its place.
    pub(crate) async fn reopen(&self) -> Result<()> {
        let leader = find(&self.coordinators, RESTART_WAIT).await?;
        *self.leader() = leader;
        Ok(())
    }

    pub(crate) fn cut_off(&self, id: &str, cause: &str) -> Error {
        let url = &self.leader().url;
        Error::new(
            ErrorKind::Unreachable,
            format!(
                "lost the coordinator at {url}: {cause}; once it is back, `ovate jobs status {id}` \
                 tells how the job ended"
            ),
        )
    }

    fn leader(&self) -> MutexGuard<'_, Leader> {
        self.leader.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn find(coordinators: &Coordinators, wait: Duration) -> Result<Leader> {
    let start = Instant::now();
    loop {
        let (kind, message) = match coordinators.leader().await {
            Ok(leader) => return Ok(leader),
            Err(NoLeader::Unreachable(cause)) if start.elapsed() >= wait => (
                ErrorKind::Unreachable,
                format!(
                    "cannot reach a coordinator at {coordinators}: {cause}; check that \
                     `ovate coordinator` runs there, and its --listen address"
                ),
            ),
            Err(NoLeader::Electing(cause)) if start.elapsed() >= ELECTION_WAIT => (
                ErrorKind::Unreachable,
                format!("cannot reach a leader through {coordinators}: {cause}"),
            ),
            Err(NoLeader::Denied(message)) => (ErrorKind::Denied, message),
            Err(NoLeader::Incompatible(message)) => (ErrorKind::Incompatible, message),
            Err(_) => {
                tokio::time::sleep(RETRY_INTERVAL).await;
                continue;
            }
        };
        return Err(Error::new(kind, message));
    }
}

fn error(status: &Status, url: &str) -> Error {
    // Only a status that was made on this side has a source.
    if status.source().is_some() || status.code() == Code::Unavailable {
        let cause = root_cause(status);
        let message = format!("cannot reach the coordinator at {url}: {cause}");
        return Error::new(ErrorKind::Unreachable, message);
    }
    let kind = match status.code() {
        Code::InvalidArgument | Code::AlreadyExists => ErrorKind::Usage,
        Code::OutOfRange => {
            let advice = "divide the job, or raise the coordinator's --max-request-size";
            let message = format!("the request is too large ({}); {advice}", status.message());
            return Error::new(ErrorKind::Usage, message);
        }
        Code::FailedPrecondition => ErrorKind::Incompatible,
        Code::NotFound => ErrorKind::UnknownJob,
        Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
        Code::ResourceExhausted => ErrorKind::Busy,
        _ => ErrorKind::Failed,
    };
    Error::new(kind, status.message())
}
