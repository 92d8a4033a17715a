//! Where job records are kept, and who may write them.

#[cfg(feature = "etcd")]
mod etcd;
mod folder;

use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_common::provider::ConfigProviders;
use ovate_proto::JobRecord;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::keys;

/// The store of job records. Only the leader may change it.
#[async_trait]
pub(super) trait Records: Debug + Send + Sync {
    async fn load(&self) -> Result<Vec<JobRecord>>;

    /// Replaces the job's record, whole or not at all, and durably. Fails once another leads.
    async fn save(&self, record: &JobRecord) -> Result<()>;

    async fn remove(&self, id: &str) -> Result<()>;

    /// Lets another coordinator lead at once.
    async fn resign(&self) {}
}

/// One term as the leader.
pub(super) struct Term {
    pub(super) records: Arc<dyn Records>,
    /// Cancelled when another coordinator may have taken over.
    pub(super) deposed: CancellationToken,
}

/// A leader election.
#[async_trait]
pub(super) trait Election: Send + Sync {
    /// Waits until this coordinator leads.
    async fn win(&self) -> Term;
}

/// The URLs of the coordinators that stand for election, the leader's first.
pub(super) type Candidates = watch::Sender<Vec<String>>;

/// An election in etcd if the options name one; otherwise this coordinator always leads.
#[cfg_attr(not(feature = "etcd"), expect(unused_variables))]
pub(super) fn election(
    options: &Options,
    providers: &ConfigProviders,
    warehouse: &Path,
    url: &str,
    candidates: &Candidates,
) -> Result<Box<dyn Election>> {
    if !options.has_any(&keys::etcd::SECTION) {
        return Ok(Box::new(Arc::new(folder::Folder::open(warehouse)?)));
    }
    #[cfg(feature = "etcd")]
    return Ok(Box::new(etcd::Etcd::new(
        options, providers, url, candidates,
    )?));
    #[cfg(not(feature = "etcd"))]
    Err(ovate_common::Error::usage(
        "this build has no failover; build Ovate with `--features etcd`, which needs protoc",
    ))
}

fn id_of(record: &JobRecord) -> &str {
    record.status.as_ref().map_or("", |status| &status.id)
}
