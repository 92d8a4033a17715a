//! The commit marker: what an export is about to change in its folder.

use std::collections::BTreeSet;

use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage};
use serde::{Deserialize, Serialize};

use super::names::{self, PART_PREFIX};
use super::{read_small_file, sync_folder, write_small_file};

/// The contents of a commit marker. They never change.
#[derive(Serialize, Deserialize)]
pub(super) struct CommitMarker {
    /// How many parts the export has. It has committed once all of them are in the folder.
    pub(super) parts: usize,
    /// The names of the files that it overwrites.
    pub(super) replaces: BTreeSet<String>,
}

/// What a listing says about an export that has a commit marker.
pub(super) struct Verdict<'a> {
    pub(super) is_committed: bool,
    /// The files whose rows do not count: the replaced ones if it has committed, else its own.
    pub(super) obsolete: Vec<&'a Location>,
}

impl CommitMarker {
    /// Reads the marker of the export `id`. `None` if it has none.
    pub(super) async fn read(
        storage: &Storage,
        folder: &Location,
        id: &str,
    ) -> Result<Option<Self>> {
        let location = names::commit_marker(folder, id);
        let Some((json, _)) = read_small_file(storage, &location).await? else {
            return Ok(None);
        };
        serde_json::from_slice(&json).map(Some).map_err(|error| {
            let advice = "empty the folder, and export again";
            Error::failed(format!("this commit marker is damaged: {error}; {advice}")).at(location)
        })
    }

    /// Stores the marker durably.
    pub(super) async fn write(&self, storage: &Storage, folder: &Location, id: &str) -> Result<()> {
        let json = serde_json::to_vec(self).map_err(Error::failed_from)?;
        write_small_file(storage, &names::commit_marker(folder, id), json.into()).await?;
        sync_folder(folder).await;
        Ok(())
    }

    /// Decides from `files`, a listing that covers `folder`, whether the export has committed.
    pub(super) fn judge<'a>(
        &self,
        folder: &Location,
        id: &str,
        files: &'a [Location],
    ) -> Verdict<'a> {
        let parts = files.iter().filter(|file| {
            names::is_directly_in(file, folder) && file.file_name().starts_with(PART_PREFIX)
        });
        let (own, mut others): (Vec<_>, Vec<_>) =
            parts.partition(|part| names::export_of_part(part) == Some(id));
        others.retain(|part| self.replaces.contains(part.file_name()));
        let is_committed = own.len() == self.parts;
        Verdict {
            is_committed,
            obsolete: if is_committed { others } else { own },
        }
    }
}
