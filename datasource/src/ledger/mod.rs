//! A record of each write, kept in deep storage beside its files.
//!
//! A listing cannot tell a file that was never published from one whose catalog row was lost.
//! The records can: `clean` deletes only what they show to be unpublished, and `recover`
//! restores exactly what they show to be published. Each is JSON, at
//! `<root>/.ovate/<datasource>/<tag>.json`.
//!
//! `clean` and publishers exclude each other through the catalog's publishing lock. `clean` gives
//! a write up only while it holds the lock, and deletes files only afterwards. A publisher
//! confirms its [`Claim`] while it holds the lock, just before it commits.

mod attempts;
mod claim;
mod fate;
mod liveness;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::SystemTime;

use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;
use ovate_common::{Error, Result};
use ovate_segment::time::Interval;
use ovate_storage::{self as storage, Location, Storage, StoredFile};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use self::attempts::{attempt_of, attempts_named_by};
pub use self::claim::Claim;
pub use self::fate::{CleanRules, Fate};
pub use self::liveness::{HEARTBEAT, Liveness, lock_folder_of, lock_prefix};
use crate::WriteTag;
use crate::descriptor::DataSegment;
use crate::publication::SourceSnapshot;

/// How many records are read or written at once.
pub const RECORDS_AT_ONCE: usize = 32;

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
    /// Identifies the folder of `lock`, and the machine that it is on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lock_folder: Option<String>,
    /// Whether the writer stopped without learning if its commit went through.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ended: bool,
    /// The catalog that the write publishes into.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub catalog: Option<String>,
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
    /// The write's [`WriteSpec`](crate::shape::WriteSpec). It is kept as JSON, so that a spec from
    /// a newer Ovate does not make the record unreadable.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spec: Option<serde_json::Value>,
}

impl Record {
    /// Ends a staged write with what it has published, and gives up the rest.
    pub fn keep_only_published(&mut self) {
        self.state = State::Published;
        self.segments = std::mem::take(&mut self.published);
    }
}

/// A file that a write uploaded, or was still building.
pub struct WriteFile {
    /// The write.
    pub tag: WriteTag,
    /// The uuid in its path. A file in a staging folder has none.
    pub attempt: Option<Uuid>,
    /// The file.
    pub file: StoredFile,
}

/// The records of one datasource.
#[derive(Clone)]
pub struct Ledger {
    storage: Storage,
    records: Location,
    segments: Location,
}

impl Ledger {
    /// The ledger of a datasource in the deep storage that is written to.
    pub fn new(storage: &Storage, table: &str) -> Result<Self> {
        storage::check_name(table, "datasource")?;
        Ok(Self::beside(storage, &storage.segment_root()?.join(table)))
    }

    /// The ledger of the datasource whose segments are in `folder`.
    pub fn beside(storage: &Storage, folder: &Location) -> Self {
        let root = folder.parent().unwrap_or_else(|| folder.clone());
        Self {
            storage: storage.clone(),
            records: root.join(".ovate").join(folder.file_name()),
            segments: folder.clone(),
        }
    }

    /// Where a write's record is.
    pub fn location(&self, tag: WriteTag) -> Location {
        self.records.join(&format!("{tag}.json"))
    }

    /// A write's record, if it has one.
    pub async fn get(&self, tag: WriteTag) -> Result<Option<Record>> {
        Ok(self.get_dated(tag).await?.map(|(record, _)| record))
    }

    /// A write's record, with the time at which it was stored.
    pub async fn get_dated(&self, tag: WriteTag) -> Result<Option<(Record, SystemTime)>> {
        let Some((mut record, stored)) = self.fetch(tag).await? else {
            return Ok(None);
        };
        if record.state != State::Published && self.is_fenced(tag).await? {
            record.state = State::Abandoned;
        }
        Ok(Some((record, stored)))
    }

    /// Stores a write's record, in place of the one that is there.
    pub async fn put(&self, tag: WriteTag, record: &Record) -> Result<()> {
        let json = serde_json::to_vec(record).map_err(Error::failed_from)?;
        self.upload(&self.location(tag), json).await
    }

    /// Gives a write up for good, even if its writer wakes and stores its record again.
    ///
    /// Not every store has conditional writes, so this is a file of its own, which stays.
    pub async fn fence(&self, tag: WriteTag) -> Result<()> {
        let note = b"`ovate clean` gave this write up.\n";
        self.upload(&self.fence_location(tag), note.to_vec()).await
    }

    /// Deletes a write's record.
    pub async fn remove(&self, tag: WriteTag) -> Result<()> {
        self.storage.delete_file(&self.location(tag)).await
    }

    /// Every record, with the time at which it was stored.
    pub async fn all(&self) -> Result<Vec<(WriteTag, Record, SystemTime)>> {
        let files = self.storage.list(&self.records).await?;
        let names = files.iter().map(|file| file.location.file_name());
        let tags = names.filter_map(|name| name.strip_suffix(".json")?.parse().ok());
        let tags: Vec<WriteTag> = tags.collect();
        self.get_each(tags).await
    }

    /// The records of those of `tags` that have one, with the time at which each was stored.
    pub async fn get_each(
        &self,
        tags: Vec<WriteTag>,
    ) -> Result<Vec<(WriteTag, Record, SystemTime)>> {
        let reading = stream::iter(tags).map(|tag| async move {
            let found = self.get_dated(tag).await?;
            Ok::<_, Error>(found.map(|(record, stored)| (tag, record, stored)))
        });
        let records: Vec<_> = reading.buffered(RECORDS_AT_ONCE).try_collect().await?;
        Ok(records.into_iter().flatten().collect())
    }

    /// The files of these writes.
    pub async fn files_of(&self, tags: &BTreeSet<WriteTag>) -> Result<Vec<WriteFile>> {
        let mut files = Vec::new();
        if tags.is_empty() {
            return Ok(files);
        }
        for file in self.storage.list(&self.segments).await? {
            let path = file.location.below(&self.segments);
            let attempt = path.and_then(|path| attempts::uuids_in(path).next_back());
            if let Some(tag) = attempt.map(WriteTag::of).filter(|it| tags.contains(it)) {
                files.push(WriteFile { tag, attempt, file });
            }
        }
        let names: Vec<_> = tags.iter().map(|tag| (*tag, tag.to_string())).collect();
        for file in self.storage.staging_files().await? {
            let key = file.location.key();
            if let Some(&(tag, _)) = names.iter().find(|(_, name)| key.contains(name)) {
                let attempt = None;
                files.push(WriteFile { tag, attempt, file });
            }
        }
        Ok(files)
    }

    fn fence_location(&self, tag: WriteTag) -> Location {
        self.records.join(&format!("{tag}.abandoned"))
    }

    async fn is_fenced(&self, tag: WriteTag) -> Result<bool> {
        use object_store::Error::{NotFound, PermissionDenied};
        let location = self.fence_location(tag);
        let (store, path) = self.storage.object_async(&location).await?;
        match store.head(&path).await {
            Ok(_) => Ok(true),
            // S3 answers 403 for a missing key to a user who may read, but not list.
            Err(NotFound { .. } | PermissionDenied { .. }) => Ok(false),
            Err(error) => Err(storage::explain(error, &location)),
        }
    }

    async fn fetch(&self, tag: WriteTag) -> Result<Option<(Record, SystemTime)>> {
        let location = self.location(tag);
        let (store, path) = self.storage.object_async(&location).await?;
        let download = async {
            let found = store.get(&path).await?;
            let stored = SystemTime::from(found.meta.last_modified);
            found.bytes().await.map(|json| (json, stored))
        };
        let (json, stored) = match download.await {
            Ok(found) => found,
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            Err(error) => return Err(storage::explain(error, &location)),
        };
        let record = serde_json::from_slice(&json).map_err(|error| {
            let advice = "upgrade Ovate, or move the file away if it is damaged";
            Error::failed(format!("this record cannot be read: {error}; {advice}")).at(location)
        })?;
        Ok(Some((record, stored)))
    }

    async fn upload(&self, location: &Location, bytes: Vec<u8>) -> Result<()> {
        let mut upload = self.storage.upload(location).await?;
        upload.write(bytes.into()).await?;
        upload.finish().await
    }
}
