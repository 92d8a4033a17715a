//! Keeps an overwrite of a folder from itself from deleting rows that it did not read.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, PoisonError};

use ovate_common::{Error, Result};
use ovate_storage::Location;

/// The files that a step found in each folder that it reads whole.
#[derive(Default)]
pub(crate) struct ReadFolders(Mutex<HashMap<Location, BTreeSet<Location>>>);

impl ReadFolders {
    pub(crate) fn note(&self, place: &Location, files: &[Location]) {
        let mut folders = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        folders.insert(place.join(""), files.iter().cloned().collect());
    }

    /// Fails if the step reads `folder`, but not all the files that its export `replaces` there.
    pub(crate) fn check(&self, folder: &Location, replaces: &BTreeSet<Location>) -> Result<()> {
        let folders = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let read = folders.get(&folder.join(""));
        match read.and_then(|read| replaces.difference(read).next()) {
            Some(unread) => Err(Error::failed(format!(
                "{unread}: the overwrite would delete this file, which the query did not read from \
                 the folder; if it has just been added, run the job again, or else move it away"
            ))),
            None => Ok(()),
        }
    }
}
