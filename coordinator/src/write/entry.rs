//! Keeps a running write's record in the [ledger](ovate_datasource::ledger) up to date.

use std::collections::{BTreeSet, HashSet};

use ovate_common::{Error, Mode, Result};
use ovate_datasource::descriptor::DataSegment;
use ovate_datasource::ledger::{
    Claim, HEARTBEAT, Ledger, Record, State, lock_folder_of, lock_prefix,
};
use ovate_datasource::publication::Publication;
use ovate_datasource::shape::WriteSpec;
use ovate_executor::operators::WriteTag;
use ovate_storage::Location;
use tempfile::NamedTempFile;

use crate::context::Context;

pub(super) struct Entry {
    /// `None` if this process may not write to deep storage. Only executors must be able to.
    ledger: Option<Ledger>,
    tag: WriteTag,
    record: Record,
    _lock: Option<NamedTempFile>,
}

impl Entry {
    pub(super) async fn open(context: &Context<'_>, table: &str, tag: WriteTag) -> Result<Self> {
        let lock = NamedTempFile::with_prefix(lock_prefix(tag)).ok();
        let lock = lock.filter(|it| it.as_file().try_lock().is_ok());
        let record = Record {
            state: State::Uploading,
            job: context.job.id().into(),
            lock: lock.as_ref().map(|it| it.path().into()),
            lock_folder: lock.as_ref().and_then(|it| lock_folder_of(it.path())),
            ended: false,
            catalog: None,
            segments: Vec::new(),
            published: Vec::new(),
            source: None,
            replaces: Vec::new(),
            spec: None,
        };
        let begun = async {
            let ledger = Ledger::new(&context.storage, table)?;
            ledger.put(tag, &record).await.map(|()| ledger)
        };
        let ledger = match begun.await {
            Ok(ledger) => Some(ledger),
            Err(error) if context.backend.requires_write_record() => return Err(error),
            Err(error) => {
                let consequence = "`ovate clean` will not know this write's files";
                let warning =
                    format!("the coordinator cannot record the write, so {consequence}: {error}");
                context.job.warn(warning).await;
                None
            }
        };
        Ok(Self {
            ledger,
            tag,
            record,
            _lock: lock,
        })
    }

    /// Adds the write's spec to the record, from the next time that it is stored.
    pub(super) fn keep_spec(&mut self, spec: &WriteSpec) {
        self.record.spec = Some(serde_json::json!(spec));
    }

    /// Where the record is, if that is a path which other machines may not share.
    pub(super) fn local_file(&self) -> Option<Location> {
        let location = self.ledger.as_ref()?.location(self.tag);
        location.as_path().is_some().then_some(location)
    }

    /// What must be confirmed before this write is committed.
    pub(super) fn claim(&self) -> Option<Claim> {
        Some(Claim {
            ledger: self.ledger.clone()?,
            tag: self.tag,
            attempts: HashSet::new(),
        })
    }

    /// Stores the record at each heartbeat until `work` is done.
    pub(super) async fn during<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut work = std::pin::pin!(work);
        loop {
            if let Ok(outcome) = tokio::time::timeout(HEARTBEAT, &mut work).await {
                return outcome;
            }
            // A missed beat does no harm, and the last check before publishing is not missed.
            let _ = self.store().await;
        }
    }

    /// Stores a new state. Fails if `clean` has taken the write for dead.
    pub(super) async fn advance(&mut self, state: State, segments: &[DataSegment]) -> Result<()> {
        let previous = std::mem::replace(&mut self.record.state, state);
        self.record.segments = segments.to_vec();
        let stored = self.store().await;
        if stored.is_err() {
            self.record.state = previous;
        }
        stored
    }

    /// Stores a new state, with what `publish` and `clean` need to know of the finished write.
    pub(super) async fn advance_with(
        &mut self,
        context: &Context<'_>,
        state: State,
        write: &Publication,
    ) -> Result<()> {
        if state == State::Publishing {
            self.record.catalog = Some(context.catalog().await?.identity());
        }
        self.record.source = write.sources.first().cloned();
        if write.mode == Mode::Overwrite {
            self.record.replaces = write.replace_intervals.clone();
        }
        self.advance(state, &write.segments).await
    }

    /// Records that the write has stopped, and that only the catalog knows whether it committed.
    pub(super) async fn end_unconfirmed(mut self) {
        self.record.ended = true;
        // If this fails, `clean` goes by the lock file or the heartbeat.
        let _ = self.store().await;
    }

    async fn store(&self) -> Result<()> {
        let Some(ledger) = &self.ledger else {
            return Ok(());
        };
        let stored = ledger.get(self.tag).await?;
        if stored.is_none_or(|it| it.state == State::Abandoned) {
            return Err(Error::failed(
                "`ovate clean` took this write for dead and removed its files; write again",
            ));
        }
        ledger.put(self.tag, &self.record).await
    }

    /// Removes the files of a write that is certain to be unpublished. What cannot be removed
    /// now stays on record for `clean`.
    pub(super) async fn abandon(mut self, context: &Context<'_>) -> Result<()> {
        let Some(ledger) = self.ledger else {
            return Ok(());
        };
        if self.record.state == State::Staged {
            // Another process may be publishing the descriptors that were printed.
            return Err(Error::failed(
                "the write is staged, and `--staged` gives it up",
            ));
        }
        let backend = context.backend;
        backend.settle().await;
        self.record.state = State::Abandoned;
        self.record.segments.clear();
        // On a full disk this fails, and the deleting below matters all the more.
        let _ = ledger.put(self.tag, &self.record).await;
        for uploaded in ledger.files_of(&BTreeSet::from([self.tag])).await? {
            context.storage.delete_file(&uploaded.file.location).await?;
        }
        // On a cluster, a task may outlive its job and upload more.
        if !backend.tasks_may_outlive_job() {
            ledger.remove(self.tag).await?;
        }
        Ok(())
    }
}
