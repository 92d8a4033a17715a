//! Exports to a folder that become visible whole, or not at all.
//!
//! The protocol needs only what every store has: put, rename, delete, and a listing that shows
//! earlier writes. Each export has a random id, and these files:
//!
//! | Name | Meaning |
//! |---|---|
//! | `_unfinished-<id>-lease` | Shows that the export's process is alive |
//! | `_unfinished-<id>-draft-<uuid>` | Rows that one attempt of a task wrote |
//! | `_unfinished-<id>-commit` | The number of parts, and the files that they replace |
//! | `part-<n>-<id>.<extension>` | A draft that the commit has renamed |
//!
//! 1. [`FolderExport::begin`] checks the mode and takes the lease.
//! 2. Tasks write [`Drafts`].
//! 3. [`FolderExport::commit`] stores the commit marker. Unless the export appends, it then checks
//!    that no other export is committing or has committed since step 1. Of two that race, at least
//!    one sees the other's marker.
//! 4. It renames the drafts. **The last rename is the commit point.**
//! 5. It deletes the replaced files, the marker and the lease. Only `part-` files remain.
//!
//! While a marker exists, readers take the old files if a part is missing and the new ones if none
//! is. The next export to the folder deletes whichever of the two a dead export made obsolete.

mod lease;
mod marker;
mod names;
mod recovery;
pub(crate) mod view;

use std::collections::BTreeSet;
use std::io::Write;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use object_store::ObjectStoreExt;
use ovate_common::{Error, Mode, Result};
use ovate_storage::{Location, Storage, explain};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use self::lease::Lease;
use self::marker::CommitMarker;
use self::view::FolderView;
use super::{OutputFile, OutputFormat};
use crate::input::table_around;

/// How often a commit waits for another one before it is refused.
const COMMIT_RETRIES: u32 = 7;

/// Where the tasks of an export write.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Drafts {
    folder: Location,
    id: String,
}

impl Drafts {
    /// The export's folder.
    pub fn folder(&self) -> &Location {
        &self.folder
    }

    /// A file that is in the folder for as long as the export runs.
    pub fn probe_file(&self) -> Location {
        names::lease(&self.folder, &self.id)
    }

    /// Starts a draft, under a name that no other attempt uses.
    pub fn create(&self, storage: &Storage) -> Result<(Location, OutputFile)> {
        let location = names::new_draft(&self.folder, &self.id);
        let file = OutputFile::create_in_place(&location, storage)?;
        Ok((location, file))
    }
}

/// How a commit ended.
#[derive(Debug)]
pub enum FolderCommit {
    /// The rows are visible.
    Committed {
        /// What could not be deleted afterwards.
        warning: Option<String>,
    },
    /// Another export filled the folder first, and the mode is `ignore`.
    Ignored,
}

/// An export to a folder that has begun. End it with [`commit`](Self::commit) or
/// [`abort`](Self::abort); what a dropped one leaves is removed by the next.
pub struct FolderExport {
    storage: Storage,
    drafts: Drafts,
    format: OutputFormat,
    mode: Mode,
    /// The files that an overwrite found when it began.
    replaces: BTreeSet<Location>,
    lease: Lease,
}

impl FolderExport {
    /// Begins an export. Returns `None` if `mode` says to leave the folder as it is.
    ///
    /// # Errors
    ///
    /// Fails if the folder has files that `mode` does not allow, or is part of a Delta table.
    pub async fn begin(
        storage: &Storage,
        folder: &Location,
        format: OutputFormat,
        mode: Mode,
    ) -> Result<Option<Self>> {
        if mode != Mode::Ignore {
            refuse_delta_table(storage, folder).await?;
        }
        recovery::end_dead_exports(storage, folder).await?;
        let replaces = match mode {
            Mode::Append => BTreeSet::new(),
            _ => data_files(storage, folder).await?,
        };
        match mode {
            _ if replaces.is_empty() => {}
            Mode::Ignore => return Ok(None),
            Mode::Overwrite => check_only_parts(&replaces, folder)?,
            _ => {
                let refusal = "the folder has files already; use `--mode overwrite`, \
                               `--mode append` or another folder";
                return Err(Error::failed(refusal).at(folder));
            }
        }
        let drafts = Drafts {
            folder: folder.clone(),
            id: names::new_id(),
        };
        let lease = Lease::acquire(storage, &drafts.probe_file()).await?;
        Ok(Some(Self {
            storage: storage.clone(),
            drafts,
            format,
            mode,
            replaces,
            lease,
        }))
    }

    /// The files that the commit will delete.
    pub fn replaces(&self) -> &BTreeSet<Location> {
        &self.replaces
    }

    /// Where the tasks write.
    pub fn drafts(&self) -> &Drafts {
        &self.drafts
    }

    /// Makes `drafts`, of which there must be at least one, visible all at once, and deletes the
    /// export's other drafts. It cleans up after its own failure.
    ///
    /// # Errors
    ///
    /// Unless it appends, fails if another export is committing or has committed since it began.
    pub async fn commit(&self, drafts: &[Location]) -> Result<FolderCommit> {
        let Drafts { folder, id } = &self.drafts;
        if drafts.is_empty() {
            self.abort().await?;
            return Err(Error::failed("an export needs at least one file").at(folder));
        }
        let marker = self.marker(drafts.len());
        let renamed = self.rename_drafts(drafts, &marker).await;
        self.lease.stop_renewing().await;
        // The listing decides: a rename that reported a failure may have happened.
        let files = match list(&self.storage, folder).await {
            Ok(files) => files,
            Err(error) => {
                return Err(Error::failed(format!(
                    "{}; the rows may be in the folder or not, so read it before you run the job \
                     again",
                    renamed.err().unwrap_or(error)
                )));
            }
        };
        let is_committed = marker.judge(folder, id, &files).is_committed;
        let ended = recovery::end_export(&self.storage, folder, id, Some(&marker), &files).await;
        if is_committed {
            let warning = ended.err().map(|error| {
                format!(
                    "the rows are exported, but files that should be gone remain, and other \
                     programs may read them until the next export to {folder}: {error}"
                )
            });
            return Ok(FolderCommit::Committed { warning });
        }
        match renamed? {
            false => Ok(FolderCommit::Ignored),
            true => Err(Error::failed(
                "another process deleted this export's files as it ended; run the job again",
            )
            .at(folder)),
        }
    }

    /// Deletes the drafts of an export that will not commit.
    pub async fn abort(&self) -> Result<()> {
        let Drafts { folder, id } = &self.drafts;
        self.lease.stop_renewing().await;
        let files = list(&self.storage, folder).await?;
        recovery::end_export(&self.storage, folder, id, None, &files).await
    }

    fn marker(&self, parts: usize) -> CommitMarker {
        let replaces = self.replaces.iter().map(|it| it.file_name().to_owned());
        CommitMarker {
            parts,
            replaces: replaces.collect(),
        }
    }

    /// Returns false if the mode says to leave the folder as it is.
    async fn rename_drafts(&self, drafts: &[Location], marker: &CommitMarker) -> Result<bool> {
        if !self.claim_folder(marker).await? {
            return Ok(false);
        }
        let Drafts { folder, id } = &self.drafts;
        for (number, draft) in drafts.iter().enumerate() {
            let part = names::part(folder, id, number, self.format.extension());
            self.storage.rename(draft, &part).await?;
        }
        Ok(true)
    }

    /// Stores the marker, and checks for competing exports. Returns false if the mode says to
    /// leave the folder as it is.
    async fn claim_folder(&self, marker: &CommitMarker) -> Result<bool> {
        let (storage, Drafts { folder, id }) = (&self.storage, &self.drafts);
        let mut retries = 0;
        loop {
            marker.write(storage, folder, id).await?;
            if self.mode == Mode::Append {
                return Ok(true);
            }
            let committing = recovery::end_dead_exports(storage, folder).await?;
            // This is a second listing, since the first may miss both the marker and the parts
            // of an export that ends while it is taken.
            let present = data_files(storage, folder).await?;
            if !present.is_subset(&self.replaces) {
                if self.mode == Mode::Ignore {
                    return Ok(false);
                }
                let refusal = "another export or program added files while this export ran, so \
                               nothing was exported; run the job again";
                return Err(Error::failed(refusal).at(folder));
            }
            let Some(rival) = committing.iter().find(|other| *other != id) else {
                return Ok(true);
            };
            if retries == COMMIT_RETRIES {
                return Err(Error::failed(format!(
                    "another export is committing, so nothing was exported; run the job again \
                     when it has ended. If it was killed, wait {} minutes or delete {}",
                    lease::EXPIRY.as_secs() / 60,
                    names::lease(folder, rival)
                ))
                .at(folder));
            }
            // The rival may have seen this marker too. Random waits let one of the two go first.
            let location = names::commit_marker(folder, id);
            storage.delete_file(&location).await?;
            let jitter = 16 + u64::from(Uuid::new_v4().as_bytes()[0] % 32);
            tokio::time::sleep(Duration::from_millis(jitter << retries)).await;
            retries += 1;
        }
    }
}

/// A Delta table would not see loose files, and an overwrite would delete the table's own.
async fn refuse_delta_table(storage: &Storage, folder: &Location) -> Result<()> {
    let refusal = if !storage.list(&folder.join("_delta_log")).await?.is_empty() {
        "this is a Delta table, which would not see loose files; add `--format delta`".to_owned()
    } else {
        match table_around(folder, storage).await? {
            Some(table) if table != folder.join("") => format!(
                "this is inside the Delta table {table}; name that folder, with `--format delta`"
            ),
            _ => return Ok(()),
        }
    };
    Err(Error::failed(refusal).at(folder))
}

/// An overwrite replaces only an export: a mistyped path may hold anything, segments included.
fn check_only_parts(files: &BTreeSet<Location>, folder: &Location) -> Result<()> {
    let is_part = |file: &Location| {
        names::is_directly_in(file, folder) && file.file_name().starts_with(names::PART_PREFIX)
    };
    match files.iter().find(|file| !is_part(file)) {
        None => Ok(()),
        Some(other) => Err(Error::failed(format!(
            "an overwrite replaces only the `part-` files of an export, and the folder also \
             holds {other}; move that away, or name another folder"
        ))
        .at(folder)),
    }
}

/// The files in and below `folder` that a reader takes.
async fn data_files(storage: &Storage, folder: &Location) -> Result<BTreeSet<Location>> {
    for _ in 0..view::LISTING_ATTEMPTS {
        let listed = list(storage, folder).await?;
        if let Some(FolderView { mut files, .. }) = FolderView::of(storage, &listed).await? {
            files.retain(|file| !file.file_name().starts_with(['_', '.']));
            return Ok(files);
        }
    }
    Err(view::keeps_changing(folder))
}

async fn list(storage: &Storage, folder: &Location) -> Result<Vec<Location>> {
    let files = storage.list(folder).await?;
    Ok(files.into_iter().map(|file| file.location).collect())
}

/// Returns a file's bytes and when it was written. `None` if it does not exist.
async fn read_small_file(
    storage: &Storage,
    location: &Location,
) -> Result<Option<(Bytes, SystemTime)>> {
    let (store, path) = storage.object_async(location).await?;
    let read = async {
        let file = store.get(&path).await?;
        let modified = SystemTime::from(file.meta.last_modified);
        file.bytes().await.map(|bytes| (bytes, modified))
    };
    match read.await {
        Ok(file) => Ok(Some(file)),
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        Err(error) => Err(explain(error, location)),
    }
}

async fn write_small_file(storage: &Storage, location: &Location, bytes: Bytes) -> Result<()> {
    // A local upload is not synced, and leaves a draft that no listing shows if it is killed.
    if location.as_path().is_some() {
        let mut file = OutputFile::create(location, storage)?;
        file.sink()?.write_all(&bytes)?;
        return file.commit().await;
    }
    let mut upload = storage.upload(location).await?;
    upload.write(bytes).await?;
    upload.finish().await
}

/// Writes a local folder's renames and deletions to the disk, if its file system can.
async fn sync_folder(folder: &Location) {
    if let Some(path) = folder.as_path().map(ToOwned::to_owned) {
        let sync = move || std::fs::File::open(path)?.sync_all();
        let _ = tokio::task::spawn_blocking(sync).await;
    }
}
