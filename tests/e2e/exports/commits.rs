//! A commit to a folder, killed or overtaken before each of the changes that it makes.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::future::join_all;
use ovate_common::options::Options;
use ovate_common::{Mode, Result};
use ovate_formats::input;
use ovate_formats::output::{FolderCommit, FolderExport, OutputFormat};
use ovate_storage::Location;
use tempfile::TempDir;

use super::paused_store::{Gate, connect};
use super::{assert_only_parts, names_in};

const URL: &str = "paused://bucket/out/";

/// An overwrite of two parts by two stores the marker, copies and deletes each draft, and deletes
/// two old parts, the marker and the lease.
const CHANGES: usize = 9;
/// The number of the change that copies the last draft.
const COMMIT_POINT: usize = 4;

struct Bucket(TempDir);

/// An export that has written two drafts.
struct Written {
    export: FolderExport,
    drafts: Vec<Location>,
    gate: Arc<Gate>,
}

impl Written {
    async fn commit(&self) -> Result<FolderCommit> {
        self.export.commit(&self.drafts).await
    }

    /// Commits, and runs `meanwhile` before the change with the number `change`.
    async fn commit_around<T>(
        &self,
        change: usize,
        meanwhile: impl Future<Output = T>,
    ) -> (Result<FolderCommit>, T) {
        self.gate.pause_before(change);
        let interruption = async {
            self.gate.paused.notified().await;
            let outcome = meanwhile.await;
            self.gate.resume.notify_one();
            outcome
        };
        tokio::join!(self.commit(), interruption)
    }

    async fn kill_before(self, change: usize) {
        self.gate.pause_before(change);
        tokio::select! {
            ended = self.commit() => panic!("ended before change {change}: {ended:?}"),
            () = self.gate.paused.notified() => {}
        }
    }
}

impl Bucket {
    fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    async fn with_old_rows() -> Self {
        let bucket = Self::empty();
        bucket.export("old", Mode::ErrorIfExists).await.unwrap();
        bucket
    }

    fn folder(&self) -> PathBuf {
        self.0.path().join("out")
    }

    /// Begins an export of two files, which each hold the one row `row`.
    async fn write(&self, row: &str, mode: Mode) -> Result<Written> {
        let (storage, gate) = connect(self.0.path());
        let folder = Location::parse(URL, Path::new("/"))?;
        let export = FolderExport::begin(&storage, &folder, OutputFormat::Csv, mode).await?;
        let export = export.unwrap();
        let mut drafts = Vec::new();
        for _ in 0..2 {
            let (location, mut file) = export.drafts().create(&storage)?;
            file.sink()?.write_all(format!("k\n{row}\n").as_bytes())?;
            file.commit().await?;
            drafts.push(location);
        }
        Ok(Written {
            export,
            drafts,
            gate,
        })
    }

    async fn export(&self, row: &str, mode: Mode) -> Result<FolderCommit> {
        self.write(row, mode).await?.commit().await
    }

    /// The rows that a reader takes, in order. The folder and each glob must give the same.
    async fn rows(&self) -> Vec<String> {
        let (storage, _) = connect(self.0.path());
        let mut answers = Vec::new();
        for pattern in ["", "*", "*.csv", "**/part-*"] {
            let (inputs, options) = ([format!("{URL}{pattern}")], Options::new());
            let plan = input::plan(&inputs, Path::new("/"), &options, &storage, 1).await;
            let mut rows = Vec::new();
            for split in plan.unwrap().splits {
                let text = fs::read_to_string(self.0.path().join(split.location().key())).unwrap();
                rows.extend(text.lines().skip(1).map(str::to_owned));
            }
            rows.sort();
            answers.push(rows);
        }
        answers.dedup();
        assert_eq!(answers.len(), 1, "{answers:?}");
        answers.remove(0)
    }

    /// Makes the leases look like those of another machine, last renewed `minutes` ago.
    fn age_leases(&self, minutes: u64) {
        for name in names_in(&self.folder()) {
            if name.ends_with("-lease") {
                let lease = File::create(self.folder().join(name)).unwrap();
                let renewed = SystemTime::now() - Duration::from_secs(minutes * 60);
                lease.set_modified(renewed).unwrap();
            }
        }
    }
}

#[tokio::test]
async fn a_killed_commit_leaves_the_old_rows_or_the_new_and_the_next_export_cleans_up() {
    for (mode, changes, committed) in [
        (Mode::Overwrite, CHANGES, &["new", "new"][..]),
        (Mode::Append, CHANGES - 2, &["new", "new", "old", "old"][..]),
    ] {
        for change in 1..=changes {
            let bucket = Bucket::with_old_rows().await;
            let killed = bucket.write("new", mode).await.unwrap();
            killed.kill_before(change).await;
            let expected = match change > COMMIT_POINT {
                true => committed,
                false => &["old", "old"][..],
            };
            assert_eq!(bucket.rows().await, expected, "{mode} {change}");

            bucket.export("z", Mode::Append).await.unwrap();
            let expected = [expected, &["z", "z"][..]].concat();
            assert_eq!(bucket.rows().await, expected, "{mode} {change}");
            assert_only_parts(&bucket.folder());
            assert_eq!(names_in(&bucket.folder()).len(), expected.len());
        }
    }
}

#[tokio::test]
async fn of_two_overlapping_overwrites_exactly_one_lands() {
    let race = |change| async move {
        let bucket = Bucket::with_old_rows().await;
        let first = bucket.write("a", Mode::Overwrite).await.unwrap();
        let second = bucket.write("b", Mode::Overwrite).await.unwrap();
        let (first, second) = first.commit_around(change, second.commit()).await;
        // Before its first change, the first export has not yet stored its marker.
        let (winner, refused) = match change {
            1 => ("b", second.and(first)),
            _ => ("a", first.and(second)),
        };
        let refusal = refused.unwrap_err().to_string();
        assert!(refusal.contains("nothing was exported"), "{refusal}");
        assert_eq!(bucket.rows().await, [winner; 2], "{change}");
        assert_only_parts(&bucket.folder());
    };
    join_all((1..=CHANGES).map(race)).await;
}

#[tokio::test]
async fn an_append_during_another_commit_lands() {
    for change in 1..=CHANGES - 2 {
        let bucket = Bucket::with_old_rows().await;
        let append = bucket.write("a", Mode::Append).await.unwrap();
        let other = bucket.export("b", Mode::Append);
        let (first, second) = append.commit_around(change, other).await;
        first.and(second).unwrap();
        assert_eq!(bucket.rows().await, ["a", "a", "b", "b", "old", "old"]);
        assert_only_parts(&bucket.folder());
    }
}

#[tokio::test]
async fn the_mode_is_checked_again_at_the_commit() {
    let bucket = Bucket::empty();
    let refused = bucket.write("a", Mode::ErrorIfExists).await.unwrap();
    let ignored = bucket.write("b", Mode::Ignore).await.unwrap();
    bucket.export("c", Mode::ErrorIfExists).await.unwrap();
    assert!(refused.commit().await.is_err());
    assert!(matches!(ignored.commit().await, Ok(FolderCommit::Ignored)));
    assert_eq!(bucket.rows().await, ["c", "c"]);
    assert_only_parts(&bucket.folder());
}

#[tokio::test]
async fn a_paused_export_whose_lease_expired_lands_whole_or_fails() {
    for change in 2..=CHANGES {
        let bucket = Bucket::with_old_rows().await;
        let paused = bucket.write("new", Mode::Overwrite).await.unwrap();
        let take_over = async {
            bucket.age_leases(16);
            bucket.export("z", Mode::Append).await.unwrap();
        };
        let (outcome, ()) = paused.commit_around(change, take_over).await;
        assert_eq!(outcome.is_ok(), change > COMMIT_POINT, "{change}");
        let row = if outcome.is_ok() { "new" } else { "old" };
        assert_eq!(bucket.rows().await, [row, row, "z", "z"], "{change}");
        assert_only_parts(&bucket.folder());
    }
}

#[tokio::test]
async fn another_machines_drafts_stay_while_its_lease_is_fresh() {
    let bucket = Bucket::empty();
    let running = bucket.write("a", Mode::Append).await.unwrap();
    bucket.age_leases(14);
    bucket.export("b", Mode::Append).await.unwrap();
    running.commit().await.unwrap();
    assert_eq!(bucket.rows().await, ["a", "a", "b", "b"]);
}
