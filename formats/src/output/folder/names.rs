//! The names of an export's files.

use ovate_storage::Location;
use uuid::Uuid;

/// Spark, Hive and Arrow skip names that start with an underscore.
const WORK_PREFIX: &str = "_unfinished-";
const ID_LENGTH: usize = 12;

pub(super) const PART_PREFIX: &str = "part-";

/// A file that an export keeps in its folder only until it ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum WorkFile {
    Lease,
    Draft,
    CommitMarker,
    /// A draft or probe file of an older Ovate, which took no lease.
    Unleased,
}

impl WorkFile {
    /// Returns the id of the export that `file` is a work file of, and its kind.
    pub(super) fn of(file: &Location) -> Option<(&str, Self)> {
        let name = file.file_name().strip_prefix(WORK_PREFIX)?;
        let (id, rest) = name.split_once('-')?;
        let kind = match rest {
            "lease" => Self::Lease,
            "commit" => Self::CommitMarker,
            "witness" => Self::Unleased,
            _ if is_hex(rest, 32) => Self::Unleased,
            _ if is_hex(rest.strip_prefix("draft-")?, 32) => Self::Draft,
            _ => return None,
        };
        is_hex(id, ID_LENGTH).then_some((id, kind))
    }
}

pub(super) fn new_id() -> String {
    Uuid::new_v4().simple().to_string()[..ID_LENGTH].to_owned()
}

pub(super) fn lease(folder: &Location, id: &str) -> Location {
    folder.join(&format!("{WORK_PREFIX}{id}-lease"))
}

pub(super) fn commit_marker(folder: &Location, id: &str) -> Location {
    folder.join(&format!("{WORK_PREFIX}{id}-commit"))
}

pub(super) fn new_draft(folder: &Location, id: &str) -> Location {
    let unique = Uuid::new_v4().simple();
    folder.join(&format!("{WORK_PREFIX}{id}-draft-{unique}"))
}

pub(super) fn part(folder: &Location, id: &str, number: usize, extension: &str) -> Location {
    folder.join(&format!("{PART_PREFIX}{number:05}-{id}.{extension}"))
}

/// Returns the id of the export that `file` is a part of.
pub(super) fn export_of_part(file: &Location) -> Option<&str> {
    let (stem, _) = file
        .file_name()
        .strip_prefix(PART_PREFIX)?
        .split_once('.')?;
    let (_, id) = stem.split_once('-')?;
    is_hex(id, ID_LENGTH).then_some(id)
}

/// Whether `file` is in `folder` itself, not in a folder below it.
pub(super) fn is_directly_in(file: &Location, folder: &Location) -> bool {
    file.below(folder) == Some(file.file_name())
}

fn is_hex(text: &str, length: usize) -> bool {
    text.len() == length && text.bytes().all(|it| it.is_ascii_hexdigit())
}
