//! Decides, from a write's record and the catalog's rows, which of its files `clean` keeps.

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use ovate_storage::Storage;
use uuid::Uuid;

use super::{Liveness, Record, State, attempt_of};
use crate::descriptor::DataSegment;

/// What `clean` does with one write.
pub enum Fate {
    /// Keeps all of its files, because it is still running.
    Running,
    /// Keeps all of its files, for this reason to doubt that they are unpublished.
    InDoubt(String),
    /// Keeps these uploads, which wait for `publish`.
    Staged(HashSet<Uuid>),
    /// Keeps these uploads, which are published. Any other is from a task that ran twice.
    Published(HashSet<Uuid>),
    /// Keeps these uploads of a staged write, and stores this record, which lists no others.
    PartlyPublished(HashSet<Uuid>, Record),
    /// Keeps nothing.
    Abandoned(Liveness, Record),
}

impl Fate {
    /// Whether the files of an upload stay. `None` stands for those in a staging folder.
    pub fn keeps(&self, attempt: Option<Uuid>) -> bool {
        match self {
            Self::Running | Self::InDoubt(_) => true,
            Self::Staged(kept) | Self::Published(kept) | Self::PartlyPublished(kept, _) => {
                attempt.is_some_and(|it| kept.contains(&it))
            }
            Self::Abandoned(..) => false,
        }
    }

    /// Whether the catalog's rows could lead to another fate.
    pub fn depends_on_catalog(&self) -> bool {
        !matches!(self, Self::Running | Self::Staged(_) | Self::Published(_))
    }
}

/// What one run of `clean` judges writes by.
pub struct CleanRules<'a> {
    /// Locates load specs.
    pub storage: &'a Storage,
    /// The identity of the catalog that is asked.
    pub catalog: String,
    /// Whether staged writes are given up.
    pub gives_up_staged: bool,
}

impl CleanRules<'_> {
    /// The fate of a write whose record was stored at `stored`. `rows` are the catalog's, by the
    /// uploads that they point to.
    pub fn judge(
        &self,
        mut record: Record,
        stored: SystemTime,
        rows: &HashMap<Uuid, &DataSegment>,
    ) -> Fate {
        let liveness = record.liveness(stored);
        if liveness == Liveness::Running {
            return Fate::Running;
        }
        let attempt = |segment: &DataSegment| attempt_of(self.storage, &segment.load_spec);
        let listed = record.segments.iter().chain(&record.published);
        let mut attempts = HashSet::new();
        for segment in listed.filter(|it| !it.is_tombstone()) {
            let Some(attempt) = attempt(segment) else {
                return Fate::InDoubt(format!(
                    "its `{}` load specs cannot be located here; clean with the plugins and options that it was written with",
                    segment.load_spec.kind()
                ));
            };
            attempts.insert(attempt);
        }
        let other_catalog = record.catalog.as_ref().filter(|it| **it != self.catalog);
        match (record.state, other_catalog) {
            (State::Published, _) => Fate::Published(attempts),
            (State::Staged, _) if !self.gives_up_staged => Fate::Staged(attempts),
            (State::Staged, _) => {
                // `publish` updates the record only after its commit.
                let committed = record
                    .segments
                    .iter()
                    .filter_map(|it| rows.get(&attempt(it)?));
                let committed: Vec<_> = committed.map(|&row| row.clone()).collect();
                record.published.extend(committed);
                if record.published.is_empty() {
                    return Fate::Abandoned(liveness, record);
                }
                record.keep_only_published();
                Fate::PartlyPublished(record.segments.iter().filter_map(attempt).collect(), record)
            }
            // The writer died between its commit and the update of its record.
            (State::Publishing, _) if attempts.iter().any(|it| rows.contains_key(it)) => {
                Fate::Published(attempts)
            }
            (State::Publishing, Some(catalog)) => Fate::InDoubt(format!(
                "it stopped while it published into {catalog}; clean with that catalog's options"
            )),
            (State::Uploading | State::Publishing | State::Abandoned, _) => {
                Fate::Abandoned(liveness, record)
            }
        }
    }
}
