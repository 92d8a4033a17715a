//! Ends exports: removes their work files, and completes or rolls back their commits.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use ovate_common::Result;
use ovate_storage::{Location, Storage, scratch};

use super::marker::CommitMarker;
use super::names::{self, WorkFile};
use super::{lease, list, sync_folder};

/// The files of an export that takes no lease are removed once the newest is this old.
const UNLEASED_AGE: Duration = Duration::from_secs(24 * 60 * 60);

/// Ends the exports to `folder` whose processes are dead. Returns the ids of the live ones that
/// have a commit marker.
pub(super) async fn end_dead_exports(storage: &Storage, folder: &Location) -> Result<Vec<String>> {
    if let Some(path) = folder.as_path() {
        scratch::remove_abandoned(path);
    }
    let mut exports = BTreeMap::<String, Vec<(WorkFile, SystemTime)>>::new();
    let mut with_parts = BTreeSet::new();
    for file in storage.list(folder).await? {
        if !names::is_directly_in(&file.location, folder) {
            continue;
        }
        with_parts.extend(names::export_of_part(&file.location).map(str::to_owned));
        if let Some((id, kind)) = WorkFile::of(&file.location) {
            let work_files = exports.entry(id.to_owned()).or_default();
            work_files.push((kind, file.modified));
        }
    }
    let mut committing = Vec::new();
    for (id, work_files) in exports {
        let has = |wanted| work_files.iter().any(|(kind, _)| *kind == wanted);
        let (has_marker, is_unleased) = (has(WorkFile::CommitMarker), has(WorkFile::Unleased));
        let keep = if is_unleased {
            // Beside parts of the same export, they are the only sign that it is incomplete.
            let mut times = work_files.iter().map(|(_, modified)| *modified);
            with_parts.contains(&id) || !times.all(|it| lease::is_older_than(it, UNLEASED_AGE))
        } else {
            lease::is_held(storage, &names::lease(folder, &id)).await?
        };
        if !keep {
            // Drafts that cannot be deleted only take up room. A marker would outlast its parts.
            let ended = end_dead_export(storage, folder, &id).await;
            if has_marker {
                ended?;
            }
        } else if has_marker {
            committing.push(id);
        }
    }
    Ok(committing)
}

async fn end_dead_export(storage: &Storage, folder: &Location, id: &str) -> Result<()> {
    // If the process is only paused, it cannot commit without its drafts.
    delete_drafts(storage, folder, id, &list(storage, folder).await?).await?;
    let marker = CommitMarker::read(storage, folder, id).await?;
    let files = list(storage, folder).await?;
    end_export(storage, folder, id, marker.as_ref(), &files).await
}

/// Deletes the work files of the export `id`, and the files that its marker makes obsolete.
/// `files` is a listing of the folder, taken after the export's last rename.
pub(super) async fn end_export(
    storage: &Storage,
    folder: &Location,
    id: &str,
    marker: Option<&CommitMarker>,
    files: &[Location],
) -> Result<()> {
    delete_drafts(storage, folder, id, files).await?;
    if let Some(marker) = marker {
        // After a power failure, no step may be on the disk without the steps before it.
        sync_folder(folder).await;
        for file in marker.judge(folder, id, files).obsolete {
            storage.delete_file(file).await?;
        }
        sync_folder(folder).await;
        let location = names::commit_marker(folder, id);
        storage.delete_file(&location).await?;
    }
    storage.delete_file(&names::lease(folder, id)).await
}

async fn delete_drafts(
    storage: &Storage,
    folder: &Location,
    id: &str,
    files: &[Location],
) -> Result<()> {
    for file in files {
        let is_draft = matches!(
            WorkFile::of(file),
            Some((owner, WorkFile::Draft | WorkFile::Unleased)) if owner == id
        );
        if is_draft && names::is_directly_in(file, folder) {
            storage.delete_file(file).await?;
        }
    }
    Ok(())
}
