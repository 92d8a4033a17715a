//! One job as the service holds it.

use std::sync::Arc;

use async_trait::async_trait;
use chrono::Utc;
use ovate_common::{Error, ErrorKind, Result};
use ovate_coordinator::Journal;
use ovate_proto::job_event::Event;
use ovate_proto::{Commit, Failure, JobRecord, JobState, JobStatus};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::records::Records;

const MAX_WARNINGS: usize = 100;

const ROWS_DROPPED: &str =
    "the job is detached, so the rows that it returns are dropped; export them to a folder";

/// One job: its record as it changes, and the way to stop it.
#[derive(Debug, Clone)]
pub(super) struct Job {
    record: watch::Sender<JobRecord>,
    records: Arc<dyn Records>,
    pub(super) cancel: CancellationToken,
}

impl Job {
    pub(super) fn new(
        record: JobRecord,
        records: &Arc<dyn Records>,
        cancel: CancellationToken,
    ) -> Self {
        Self {
            record: watch::Sender::new(record),
            records: Arc::clone(records),
            cancel,
        }
    }

    pub(super) fn record(&self) -> JobRecord {
        self.record.borrow().clone()
    }

    /// When it ended, in milliseconds since 1970.
    pub(super) fn ended_at(&self) -> Option<u64> {
        self.record.borrow().status.as_ref()?.ended_at
    }

    pub(super) fn status(&self) -> JobStatus {
        self.record.borrow().status.clone().unwrap_or_default()
    }

    pub(super) fn returned_rows(&self) -> bool {
        self.record.borrow().returned_rows
    }

    pub(super) fn changes(&self) -> watch::Receiver<JobRecord> {
        self.record.subscribe()
    }

    pub(super) fn cancel(&self) {
        self.cancel.cancel();
    }

    pub(super) fn set_queued(&self, queued: bool) {
        self.record
            .send_modify(|record| record.status.get_or_insert_default().queued = queued);
    }

    /// Stores a change to the record, and only then makes it visible.
    pub(super) async fn store(&self, change: impl Fn(&mut JobRecord)) -> Result<()> {
        let mut record = self.record();
        change(&mut record);
        self.records.save(&record).await?;
        self.change(change);
        Ok(())
    }

    pub(super) fn change(&self, change: impl Fn(&mut JobRecord)) {
        self.record.send_modify(change);
    }

    pub(super) fn note(&self, event: &Event, attached: bool) {
        self.record.send_if_modified(|record| {
            let status = record.status.get_or_insert_default();
            match event {
                Event::Progress(progress) => {
                    return status.progress.replace(*progress) != Some(*progress);
                }
                Event::Warning(text) if status.warnings.len() < MAX_WARNINGS => {
                    status.warnings.push(text.clone());
                }
                Event::Schema(_) if !record.returned_rows => {
                    record.returned_rows = true;
                    status
                        .warnings
                        .extend((!attached).then(|| ROWS_DROPPED.to_owned()));
                }
                _ => return false,
            }
            true
        });
    }
}

#[async_trait]
impl Journal for Job {
    async fn begin(&self, commit: Commit) -> Result<()> {
        self.store(|record| record.commit = Some(commit.clone()))
            .await
    }
}

pub(super) fn end(record: &mut JobRecord, state: JobState, error: Option<&Error>, at: u64) {
    (record.steps, record.commit) = (Vec::new(), None);
    let status = record.status.get_or_insert_default();
    status.set_state(state);
    (status.ended_at, status.progress, status.queued) = (Some(at), None, false);
    status.failure = error.map(|error| Failure {
        message: error.to_string(),
        usage: error.kind() == ErrorKind::Usage,
    });
}

/// The current time, in milliseconds since 1970.
pub(super) fn now() -> u64 {
    Utc::now().timestamp_millis().try_into().unwrap_or_default()
}
