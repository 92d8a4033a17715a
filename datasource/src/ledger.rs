//! A record of each write, kept in deep storage beside its files.
//!
//! A listing cannot tell a file that was never published from one whose catalog row was lost.
//! The records can: `clean` deletes only what they show to be unpublished, and `recover`
//! restores exactly what they show to be published. Each is JSON, at
//! `<root>/.ovate/<datasource>/<tag>.json`.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;
use ovate_common::{Error, Result};
use ovate_segment::time::Interval;
use ovate_storage::{self as storage, Location, Storage, StoredFile};
use serde::{Deserialize, Serialize};
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use crate::WriteTag;
use crate::descriptor::{DataSegment, LoadSpec};
use crate::publication::SourceSnapshot;

/// A running write stores its record again this often.
pub const HEARTBEAT: Duration = Duration::from_secs(60);

/// A write on another machine counts as dead after this long without a heartbeat.
const SILENCE: Duration = Duration::from_secs(15 * 60);

const READ_AT_ONCE: usize = 16;

/// How far a write has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum State {
    /// Its tasks are storing files.
    Uploading,
    /// Waits for `ovate publish`.
    Staged,
    /// The transaction may have committed.
    Publishing,
    /// The catalog has its rows.
    Published,
    /// Never to be published.
    Abandoned,
}

/// What is kept of one write.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    /// How far the write has come.
    pub state: State,
    /// The id of the job that made the write.
    pub job: String,
    /// A file that the writing process holds locked for as long as it lives.
    pub lock: Option<PathBuf>,
    /// What is staged or published.
    pub segments: Vec<DataSegment>,
    /// What a write that is still staged has published so far. It is no longer in `segments`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub published: Vec<DataSegment>,
    /// The `--interval` of an overwrite.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replaces: Vec<Interval>,
    /// What a staged write read from its own datasource.
    pub source: Option<SourceSnapshot>,
}

impl Record {
    /// Ends a staged write with what it has published, and gives up the rest.
    pub fn keep_only_published(&mut self) {
        self.state = State::Published;
        self.segments = std::mem::take(&mut self.published);
    }

    /// Whether its process may still be working. `stored` is when it last stored the record.
    pub fn is_running(&self, stored: SystemTime) -> bool {
        if !matches!(self.state, State::Uploading | State::Publishing) {
            return false;
        }
        match self.lock.as_ref().and_then(|path| File::open(path).ok()) {
            Some(lock) => lock.try_lock_shared().is_err(),
            None => stored.elapsed().ok().is_none_or(|quiet| quiet < SILENCE),
        }
    }
}

/// The records of one datasource.
#[derive(Clone)]
pub struct Ledger {
    storage: Storage,
    records: Location,
    segments: Location,
}

impl Ledger {
    /// The ledger of `table` in the deep storage that is written to.
    pub fn new(storage: &Storage, table: &str) -> Result<Self> {
        storage::check_name(table, "datasource")?;
        Ok(Self::beside(storage, &storage.segment_root()?.join(table)))
    }

    /// The ledger that belongs to a datasource's folder.
    pub fn beside(storage: &Storage, folder: &Location) -> Self {
        let root = folder.parent().unwrap_or_else(|| folder.clone());
        Self {
            storage: storage.clone(),
            records: root.join(".ovate").join(folder.file_name()),
            segments: folder.clone(),
        }
    }

    /// Where the record of a write is kept.
    pub fn location(&self, tag: WriteTag) -> Location {
        self.records.join(&format!("{tag}.json"))
    }

    /// The record of a write, if there is one.
    pub async fn get(&self, tag: WriteTag) -> Result<Option<Record>> {
        let location = self.location(tag);
        let (store, path) = self.storage.object(&location)?;
        match async { store.get(&path).await?.bytes().await }.await {
            Ok(json) => serde_json::from_slice(&json).map_err(|error| {
                let advice = "upgrade Ovate, or move the file away if it is damaged";
                Error::failed(format!("this record cannot be read: {error}; {advice}")).at(location)
            }),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(storage::explain(error, &location)),
        }
    }

    /// Stores the record of a write, in place of any earlier one.
    pub async fn put(&self, tag: WriteTag, record: &Record) -> Result<()> {
        let json = serde_json::to_vec(record).map_err(Error::failed)?;
        let mut upload = self.storage.upload(&self.location(tag)).await?;
        upload.write(json.into()).await?;
        upload.finish().await
    }

    /// Deletes the record of a write.
    pub async fn remove(&self, tag: WriteTag) -> Result<()> {
        self.storage.delete_file(&self.location(tag)).await
    }

    /// Every record, with the time at which it was stored.
    pub async fn all(&self) -> Result<Vec<(WriteTag, Record, SystemTime)>> {
        let files = self.storage.list(&self.records).await?.into_iter();
        let tagged = files.filter_map(|file| {
            let tag = file
                .location
                .file_name()
                .strip_suffix(".json")?
                .parse()
                .ok()?;
            Some((tag, file.modified))
        });
        let reading = stream::iter(tagged.collect::<Vec<_>>()).map(|(tag, stored)| async move {
            Ok::<_, Error>(self.get(tag).await?.map(|record| (tag, record, stored)))
        });
        let records: Vec<_> = reading.buffered(READ_AT_ONCE).try_collect().await?;
        Ok(records.into_iter().flatten().collect())
    }

    /// The files of these writes. Those that were still being built have no attempt.
    pub async fn files_of(
        &self,
        tags: &BTreeSet<WriteTag>,
    ) -> Result<Vec<(Option<Uuid>, StoredFile)>> {
        let mut files = Vec::new();
        if tags.is_empty() {
            return Ok(files);
        }
        for file in self.storage.list(&self.segments).await? {
            let attempt = file.location.below(&self.segments).and_then(last_uuid);
            if attempt.is_some_and(|it| tags.contains(&WriteTag::of(it))) {
                files.push((attempt, file));
            }
        }
        let staging = self.storage.staging_files().await?.into_iter();
        let names: Vec<_> = tags.iter().map(ToString::to_string).collect();
        let ours = staging.filter(|file| names.iter().any(|it| file.location.key().contains(it)));
        files.extend(ours.map(|file| (None, file)));
        Ok(files)
    }
}

/// The uuid in a segment's path. It is the same however the store is spelt or mounted.
pub fn attempt_of(load_spec: &LoadSpec) -> Option<Uuid> {
    last_uuid(&serde_json::to_string(load_spec).ok()?)
}

fn last_uuid(text: &str) -> Option<Uuid> {
    let mut windows = text.as_bytes().windows(Hyphenated::LENGTH).rev();
    windows.find_map(|window| Uuid::try_parse_ascii(window).ok())
}
