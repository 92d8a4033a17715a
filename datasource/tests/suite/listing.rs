//! The timeline of a folder that is read without a catalog.

use std::fs;
use std::path::Path;

use ovate_common::options::Options;
use ovate_datasource::listing::descriptors;
use ovate_datasource::timeline::Timeline;
use ovate_segment::ReadOptions;
use ovate_segment::time::Interval;
use ovate_storage::{Location, Storage};
use serde_json::{Value, json};

fn storage() -> Storage {
    Storage::builtin(&Options::from_pairs([("storage.discoverCredentials", "false")]).unwrap())
}

async fn timeline_of(folder: &Path) -> Timeline {
    let location = Location::from_path(folder).unwrap();
    let listing = storage().list_segments(&location).await.unwrap();
    Timeline::new(descriptors(listing.segments), false)
}

#[tokio::test]
async fn loose_segments_are_all_visible() {
    let root = tempfile::tempdir().unwrap();
    fs::create_dir(root.path().join("b")).unwrap();
    for name in ["a.ZIP", "b/druid.segment", "notes.txt"] {
        fs::write(root.path().join(name), "x").unwrap();
    }
    let timeline = timeline_of(root.path()).await;
    assert_eq!(timeline.visible(Interval::ETERNITY).unwrap().len(), 2);
}

#[tokio::test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
async fn public_data_wikipedia_listing_shows_what_druid_would() {
    let public = std::env::var_os("OVATE_PUBLIC_DATA").expect("OVATE_PUBLIC_DATA is not set");
    let folder = Path::new(&public).join("wikipedia");
    let timeline = timeline_of(&folder.join("deep-storage/wikipedia")).await;
    let mut rows = 0;
    for part in timeline.visible(Interval::ETERNITY).unwrap() {
        let segment = storage()
            .open_segment(&part.segment.load_spec)
            .await
            .unwrap();
        let mut options = ReadOptions::new(arrow::datatypes::Schema::empty().into());
        options.intervals = vec![part.interval].into();
        let batches = segment.read(&options).unwrap();
        rows += batches.map(|it| it.unwrap().num_rows()).sum::<usize>();
    }
    let expected: Value =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    assert_eq!(json!(rows), expected["from_listing_alone"]["rows"]);
}
