//! Deep storage. The tests that are ignored need `.ci/storage-servers start`.

mod conformance;
mod credentials;
mod listing;
mod plugins;
mod requests;
mod server;
mod stores;
mod transfers;

use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use ovate_common::Result;
use ovate_common::options::Options;
use ovate_segment::{ReadOptions, Segment};
use ovate_storage::LoadSpec;
use ovate_storage::{Location, SegmentPlace, Storage};
use tempfile::TempDir;
use uuid::Uuid;

use self::stores::Kind;

/// Deep storage with a root of its own, whose name has what URLs and paths trip on.
struct Fixture {
    storage: Storage,
    root: Location,
    folder: TempDir,
}

impl Fixture {
    fn new(kind: Kind) -> Self {
        Self::through(kind, kind.port(), &[])
    }

    fn through(kind: Kind, port: u16, extra: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let unique = if kind == Kind::Local {
            folder.path().display().to_string()
        } else {
            Uuid::new_v4().to_string()
        };
        let options =
            Options::from_pairs(kind.options(&format!("{unique}/a b:é+%20#?&"), port)).unwrap();
        let storage = Storage::builtin(
            &options.overlay(&Options::from_pairs(extra.iter().copied()).unwrap()),
        );
        Self {
            root: storage.segment_root().unwrap(),
            storage,
            folder,
        }
    }

    /// Pushes the corpus's `plain-lz4` segment.
    async fn push(&self, place: &SegmentPlace, zip: bool) -> Result<LoadSpec> {
        let built = self.folder.path().join(Uuid::new_v4().to_string());
        unzip(&corpus_zip(), &built);
        self.storage.push(&built, place, zip).await
    }

    async fn rows(&self, load_spec: &LoadSpec) -> Result<Vec<RecordBatch>> {
        all_rows(&self.storage.open_segment(load_spec).await?)
    }

    async fn files(&self) -> Vec<String> {
        let files = self.storage.list(&self.root).await.unwrap();
        files
            .iter()
            .map(|file| file.location.below(&self.root).unwrap().to_owned())
            .collect()
    }
}

/// Storage that never looks for credentials outside `pairs`.
fn storage(pairs: &[(&str, &str)]) -> Storage {
    let closed = [("storage.discoverCredentials", "false")];
    Storage::builtin(&Options::from_pairs(closed.iter().chain(pairs).copied()).unwrap())
}

fn location(text: &str) -> Location {
    Location::parse(text, Path::new("/")).unwrap()
}

async fn put(storage: &Storage, location: &Location, bytes: impl Into<bytes::Bytes>) -> Result<()> {
    let mut upload = storage.upload(location).await?;
    upload.write(bytes.into()).await?;
    upload.finish().await
}

fn place(partition: u32) -> SegmentPlace {
    SegmentPlace {
        table: "вики edits".into(),
        interval: "2024-02-29/2024-03-01".parse().unwrap(),
        version: "2024-03-02T10:20:30.456Z".into(),
        partition,
        attempt: Uuid::new_v4(),
    }
}

fn corpus_zip() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus/segments/plain-lz4/index.zip")
}

fn corpus_rows() -> Vec<RecordBatch> {
    all_rows(&Segment::open(corpus_zip()).unwrap()).unwrap()
}

fn all_rows(segment: &Segment) -> Result<Vec<RecordBatch>> {
    Ok(segment
        .read(&ReadOptions::new(segment.schema()))?
        .collect::<Result<_, _>>()?)
}

fn unzip(zip: &Path, folder: &Path) {
    zip::ZipArchive::new(std::fs::File::open(zip).unwrap())
        .unwrap()
        .extract(folder)
        .unwrap();
}
