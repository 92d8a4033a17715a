//! Which files of a listing a reader takes: those of finished exports, and no others.

use std::collections::{BTreeMap, BTreeSet};

use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage, scratch};

use super::marker::CommitMarker;
use super::names::{self, WorkFile};

/// How often a folder is listed before giving up on a listing that no commit cuts through.
pub(crate) const LISTING_ATTEMPTS: usize = 10;

/// A listing without the files of unfinished exports, and without those that exports replaced.
pub(crate) struct FolderView {
    pub(crate) files: BTreeSet<Location>,
    /// One for each folder in which an export has not ended.
    pub(crate) warnings: Vec<String>,
}

impl FolderView {
    /// Applies the commit markers among `listed`. `None` if one has gone since the listing, which
    /// is then out of date.
    pub(crate) async fn of(storage: &Storage, listed: &[Location]) -> Result<Option<Self>> {
        let mut files: BTreeSet<_> = listed.iter().cloned().collect();
        files.retain(|file| !scratch::is_temporary_name(file.file_name()));
        let mut warnings = BTreeSet::new();
        let with_parts: BTreeSet<_> = listed.iter().filter_map(names::export_of_part).collect();
        for file in listed {
            let (Some((id, kind)), Some(folder)) = (WorkFile::of(file), file.parent()) else {
                continue;
            };
            files.remove(file);
            let warning = match kind {
                WorkFile::CommitMarker => {
                    let Some(marker) = CommitMarker::read(storage, &folder, id).await? else {
                        return Ok(None);
                    };
                    let verdict = marker.judge(&folder, id, listed);
                    for obsolete in &verdict.obsolete {
                        files.remove(*obsolete);
                    }
                    match (verdict.is_committed, verdict.obsolete.is_empty()) {
                        (true, true) => continue,
                        (true, false) => {
                            "left out files that an overwrite has replaced and not yet deleted; \
                             other programs still read them"
                        }
                        (false, _) => UNFINISHED,
                    }
                }
                WorkFile::Unleased if with_parts.contains(id) => {
                    "an export has named only some of its files, so rows may be missing; if it \
                     was killed, export again with `--mode overwrite`"
                }
                // It has a commit marker, or it has finished.
                _ if with_parts.contains(id) => continue,
                _ => UNFINISHED,
            };
            warnings.insert(format!("{folder}: {warning}"));
        }
        let warnings = Vec::from_iter(warnings);
        Ok(Some(Self { files, warnings }))
    }

    /// Whether any file is a part of an export. A listing is not atomic, so such a view needs
    /// [confirming](Self::is_confirmed_by).
    pub(crate) fn has_exports(&self) -> bool {
        self.files
            .iter()
            .any(|file| names::export_of_part(file).is_some())
    }

    /// Whether a later view has the same parts of each export that this one has parts of.
    pub(crate) fn is_confirmed_by(&self, later: &Self) -> bool {
        let (own, later) = (self.parts_by_export(), later.parts_by_export());
        own.iter().all(|(id, parts)| later.get(id) == Some(parts))
    }

    fn parts_by_export(&self) -> BTreeMap<&str, Vec<&Location>> {
        let mut exports = BTreeMap::<_, Vec<_>>::new();
        for file in &self.files {
            if let Some(id) = names::export_of_part(file) {
                exports.entry(id).or_default().push(file);
            }
        }
        exports
    }
}

const UNFINISHED: &str = "left out the files of an export that is still running or was killed";

/// Whether a prefix of paths picks an export's parts by their names.
pub(crate) fn selects_parts(prefix: &Location) -> bool {
    let name = format!("{}-", prefix.file_name());
    !prefix.is_folder() && name.starts_with(names::PART_PREFIX)
}

/// The error for a folder that changed during each of [`LISTING_ATTEMPTS`] listings.
pub(crate) fn keeps_changing(folder: &Location) -> Error {
    Error::transient("exports keep changing this folder; try again when they have ended").at(folder)
}

/// Refuses a local file that belongs to an unfinished export. A shell's glob names such files.
pub(crate) fn refuse_unfinished_file(file: &Location) -> Result<()> {
    let marker = names::export_of_part(file)
        .zip(file.parent())
        .map(|(id, folder)| names::commit_marker(&folder, id));
    let is_committing = marker.is_some_and(|it| it.as_path().is_some_and(|path| path.exists()));
    if !is_committing && WorkFile::of(file).is_none() {
        return Ok(());
    }
    let refusal = "this file belongs to an export that is still running or was killed; name its \
                   folder to read the finished exports there";
    Err(Error::failed(refusal).at(file))
}
