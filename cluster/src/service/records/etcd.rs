//! The election and the job records in etcd.
//!
//! | Key | Value |
//! |---|---|
//! | `PREFIX/coordinators/LEASE` | A coordinator's URL, for as long as its lease lasts. The oldest leads. |
//! | `PREFIX/jobs/ID` | A `JobRecord` message. |
//!
//! A record is written in a transaction that requires the writer's own key to be there still.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use etcd_client::{
    Certificate, Client, Compare, CompareOp, ConnectOptions, GetOptions, Identity, PutOptions,
    TlsOptions, Txn, TxnOp,
};
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_common::{Error, Result};
use ovate_proto::JobRecord;
use ovate_proto::connection::root_cause;
use prost::Message;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::{Candidates, Election, Records, Term, id_of};
use crate::keys;

/// How often a lease is renewed, and the candidates are looked at.
const TICK: Duration = Duration::from_millis(500);

/// How long one call may take before it is sent again, perhaps to another member.
const CALL_TIMEOUT: Duration = Duration::from_secs(3);

/// etcd takes requests of up to 1.5 MiB.
const MOST_RECORD_BYTES: usize = 1 << 20;

/// How many items an oversized record keeps of each of its lists.
const SHORT_LIST: usize = 10;

/// The number of records fetched in one call.
const PAGE: i64 = 32;

type Answer<T> = Result<T, etcd_client::Error>;

pub(super) struct Etcd {
    endpoints: Vec<String>,
    connect: ConnectOptions,
    prefix: String,
    lease_time: Duration,
    url: String,
    candidates: Candidates,
}

impl Etcd {
    pub(super) fn new(
        options: &Options,
        providers: &ConfigProviders,
        url: &str,
        candidates: &Candidates,
    ) -> Result<Self> {
        if options.require(&keys::etcd::ENDPOINTS)?.contains('@') {
            return Err(Error::usage(
                "`etcd.endpoints` takes no credentials; give `etcd.user` and `etcd.password`",
            ));
        }
        let endpoints = options.value(&keys::etcd::ENDPOINTS);
        let mut connect = ConnectOptions::new()
            .with_connect_timeout(CALL_TIMEOUT)
            .with_keep_alive(CALL_TIMEOUT * 2, CALL_TIMEOUT)
            .with_auto_token_refresh(true);
        if let Some(user) = options.value(&keys::etcd::USER) {
            let password =
                providers.resolve(options.require(&keys::etcd::PASSWORD)?, "password")?;
            connect = connect.with_user(user, password);
        }
        if options.value(&keys::etcd::CA).is_some()
            || endpoints.iter().any(|it| it.starts_with("https:"))
        {
            connect = connect.with_tls(tls(options)?);
        }
        let lease_seconds = options.value(&keys::etcd::LEASE_SECONDS);
        Ok(Self {
            endpoints,
            connect,
            prefix: options
                .require(&keys::etcd::PREFIX)?
                .trim_end_matches('/')
                .into(),
            lease_time: Duration::from_secs(lease_seconds),
            url: url.into(),
            candidates: candidates.clone(),
        })
    }

    async fn campaign(&self) -> Answer<Candidacy> {
        let mut client = Client::connect(&self.endpoints, Some(self.connect.clone())).await?;
        let lease = client.lease_grant(self.lease_time.as_secs() as i64, None);
        let lease = lease.await?.id();
        let key = format!("{}/coordinators/{lease:x}", self.prefix);
        let leased = PutOptions::new().with_lease(lease);
        client.put(&*key, &*self.url, Some(leased)).await?;
        Ok(Candidacy {
            client,
            prefix: self.prefix.clone(),
            lease,
            key,
            elected: CancellationToken::new(),
            expired: CancellationToken::new(),
        })
    }
}

#[async_trait]
impl Election for Etcd {
    async fn win(&self) -> Term {
        let mut last_cause = String::new();
        loop {
            let since = Instant::now();
            let candidacy = match with_timeout(self.campaign()).await {
                Ok(candidacy) => Arc::new(candidacy),
                Err(cause) => {
                    if cause != last_cause {
                        warn!(%cause, "waiting for etcd");
                        last_cause = cause;
                    }
                    sleep(TICK).await;
                    continue;
                }
            };
            let (lease_time, candidates) = (self.lease_time, self.candidates.clone());
            tokio::spawn(Arc::clone(&candidacy).keep_alive(since, lease_time, candidates));
            let elected = candidacy.elected.cancelled();
            if candidacy
                .expired
                .run_until_cancelled(elected)
                .await
                .is_some()
            {
                return Term {
                    deposed: candidacy.expired.clone(),
                    records: candidacy,
                };
            }
        }
    }
}

/// One lease, and the key that goes with it.
struct Candidacy {
    client: Client,
    prefix: String,
    lease: i64,
    key: String,
    elected: CancellationToken,
    expired: CancellationToken,
}

impl Candidacy {
    /// Renews the lease until it may have run out. That is counted from when a renewal was sent.
    async fn keep_alive(
        self: Arc<Self>,
        mut renewed: Instant,
        lease_time: Duration,
        all: Candidates,
    ) {
        let _expires = self.expired.drop_guard_ref();
        while Instant::now() < renewed + lease_time && !self.expired.is_cancelled() {
            let sent = Instant::now();
            if let Ok(Ok(candidates)) =
                timeout_at(renewed + lease_time, with_timeout(self.renew())).await
            {
                match candidates.iter().position(|(key, _)| *key == self.key) {
                    Some(0) => self.elected.cancel(),
                    Some(_) => {}
                    None => return,
                }
                all.send_replace(candidates.into_iter().map(|(_, url)| url).collect());
                renewed = sent;
            }
            sleep(TICK).await;
        }
    }

    /// Gives each candidate's key and URL, the oldest first.
    async fn renew(&self) -> Answer<Vec<(String, String)>> {
        let mut client = self.client.clone();
        client.lease_keep_alive(self.lease).await?;
        let all = GetOptions::new().with_prefix();
        let folder = format!("{}/coordinators/", self.prefix);
        let mut entries = client.get(folder, Some(all)).await?.take_kvs();
        entries.sort_by_key(|entry| entry.create_revision());
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let entries = entries.iter().map(|it| (text(it.key()), text(it.value())));
        Ok(entries.collect())
    }

    async fn change(&self, change: TxnOp) -> Result<()> {
        let still_leads = Compare::lease(&*self.key, CompareOp::Equal, self.lease);
        let transaction = &Txn::new().when([still_leads]).and_then([change]);
        let send = |mut client: Client| async move { client.txn(transaction.clone()).await };
        if self.with_retries(send).await?.succeeded() {
            return Ok(());
        }
        self.expired.cancel();
        Err(deposed())
    }

    /// Retries a call until it is answered, or the lease has expired.
    async fn with_retries<T, F: Future<Output = Answer<T>>>(
        &self,
        call: impl Fn(Client) -> F,
    ) -> Result<T> {
        while !self.expired.is_cancelled() {
            match with_timeout(call(self.client.clone())).await {
                Ok(answer) => return Ok(answer),
                Err(cause) => warn!(%cause, "a call to etcd failed"),
            }
            sleep(TICK).await;
        }
        Err(deposed())
    }

    fn key_of(&self, id: &str) -> String {
        format!("{}/jobs/{id}", self.prefix)
    }
}

#[async_trait]
impl Records for Candidacy {
    async fn load(&self) -> Result<Vec<JobRecord>> {
        // `0` is the character after `/`.
        let page = &GetOptions::new()
            .with_range(format!("{}/jobs0", self.prefix))
            .with_limit(PAGE);
        let (mut records, mut next) = (Vec::new(), self.key_of("").into_bytes());
        loop {
            let from = &next;
            let get = |client: Client| async move {
                let mut keys = client.kv_client().max_decoding_message_size(usize::MAX);
                keys.get(from.clone(), Some(page.clone())).await
            };
            let answer = self.with_retries(get).await?;
            for entry in answer.kvs() {
                match JobRecord::decode(entry.value()) {
                    Ok(record) => records.push(record),
                    Err(_) => warn!(key = entry.key_str().ok(), "skipped a damaged job record"),
                }
            }
            match answer.kvs().last().filter(|_| answer.more()) {
                Some(last) => next = [last.key(), &[0]].concat(),
                None => return Ok(records),
            }
        }
    }

    async fn save(&self, record: &JobRecord) -> Result<()> {
        let key = self.key_of(id_of(record));
        let bytes = shrink_to_fit(record.clone()).encode_to_vec();
        if bytes.len() > MOST_RECORD_BYTES {
            return Err(Error::usage(
                "the job's record is too large for etcd; divide the job",
            ));
        }
        self.change(TxnOp::put(key, bytes, None)).await
    }

    async fn remove(&self, id: &str) -> Result<()> {
        self.change(TxnOp::delete(self.key_of(id), None)).await
    }

    async fn resign(&self) {
        self.expired.cancel();
        // Otherwise the lease runs out by itself.
        let _ = with_timeout(self.client.clone().lease_revoke(self.lease)).await;
    }
}

impl fmt::Debug for Candidacy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.key)
    }
}

/// Shrinks an oversized record: truncates its lists, and if need be drops its steps.
fn shrink_to_fit(mut record: JobRecord) -> JobRecord {
    if record.encoded_len() > MOST_RECORD_BYTES {
        let status = record.status.get_or_insert_default();
        status.warnings.truncate(SHORT_LIST);
        let promised = record.commit.iter_mut().flat_map(|it| &mut it.summary);
        for summary in status.summaries.iter_mut().chain(promised) {
            summary.segments.truncate(SHORT_LIST);
        }
    }
    if record.encoded_len() > MOST_RECORD_BYTES {
        record.steps.clear();
    }
    record
}

fn tls(options: &Options) -> Result<TlsOptions> {
    let read = |key: &str| {
        let file = options.require(key)?;
        std::fs::read(Path::new(file)).map_err(|error| Error::from(error).at(file))
    };
    let tls = match options.value(&keys::etcd::CA) {
        Some(_) => TlsOptions::new().ca_certificate(Certificate::from_pem(read(&keys::etcd::CA)?)),
        None => TlsOptions::new().with_native_roots(),
    };
    Ok(match options.value(&keys::etcd::CERT) {
        Some(_) => tls.identity(Identity::from_pem(
            read(&keys::etcd::CERT)?,
            read(&keys::etcd::KEY)?,
        )),
        None => tls,
    })
}

async fn with_timeout<T>(call: impl Future<Output = Answer<T>>) -> Result<T, String> {
    match timeout(CALL_TIMEOUT, call).await {
        Ok(Err(etcd_client::Error::GRpcStatus(status))) => Err(root_cause(&status)),
        Ok(answer) => answer.map_err(|error| root_cause(&error)),
        Err(_) => Err("no answer".into()),
    }
}

fn deposed() -> Error {
    Error::failed("this coordinator no longer leads")
}
