//! What a listing makes of folders as Druid and people leave them.

use std::time::{Duration, SystemTime};

use ovate_storage::Listing;

use super::*;

const VERSION: &str = "t/2024-01-01T00:00:00.000Z_2024-01-02T00:00:00.000Z/v1";
const ATTEMPTS: [&str; 3] = [
    "ffffffff-d9cb-469f-a165-70867728950e",
    "0f8fad5b-d9cb-469f-a165-70867728950e",
    "7c9e6679-7425-40de-944b-e07fc1f90ae7",
];

/// Makes `files`, each newer than the one before.
fn tree(files: &[&str]) -> TempDir {
    let root = tempfile::tempdir().unwrap();
    for (second, name) in (0..).zip(files) {
        let path = root.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, "x").unwrap();
        let written = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
        std::fs::File::open(path)
            .unwrap()
            .set_modified(written)
            .unwrap();
    }
    root
}

async fn list(path: impl AsRef<Path>) -> Result<Listing> {
    storage(&[])
        .list_segments(&Location::from_path(path)?)
        .await
}

fn paths(listing: &Listing, root: &TempDir) -> Vec<String> {
    let prefix = format!("{}/", root.path().display());
    listing
        .segments
        .iter()
        .map(|segment| segment.load_spec.text("path").unwrap().replace(&prefix, ""))
        .collect()
}

#[tokio::test]
async fn passes_over_work_in_progress() {
    let root = tree(&[
        &format!("{VERSION}/0/index/version.bin"),
        &format!("{VERSION}/0/index_old_1/version.bin"),
        &format!("{VERSION}/0/descriptor.json"),
        &format!("{VERSION}/1_index.zip"),
        "t/0f8fad5bd9cb469fa16570867728950e/0_index.zip",
        "intermediate_pushes/a/index.zip",
        ".ovate/index.zip",
    ]);
    let expected = [
        format!("{VERSION}/0/index/"),
        format!("{VERSION}/1_index.zip"),
    ];
    assert_eq!(paths(&list(&root).await.unwrap(), &root), expected);
}

#[tokio::test]
async fn the_last_complete_attempt_counts() {
    let [first, second, unfinished] = ATTEMPTS.map(|attempt| format!("{VERSION}/0/{attempt}"));
    let second = format!("{second}/index.zip");
    let root = tree(&[
        &format!("{first}/index.zip"),
        &second,
        &format!("{unfinished}/00000.smoosh"),
    ]);
    assert_eq!(paths(&list(&root).await.unwrap(), &root), [second]);
    let every = storage(&[])
        .stored_segments(&Location::from_path(&root).unwrap())
        .await
        .unwrap();
    assert_eq!(every.len(), 3);
}

#[tokio::test]
async fn tells_one_segment_from_a_folder_of_them() {
    let root = tree(&[&format!("{VERSION}/0/index/version.bin")]);
    for (path, is_one) in [
        ("/0/index/version.bin", true),
        ("/0/index", true),
        ("/0", true),
        ("", false),
        ("/..", false),
    ] {
        let listing = list(root.path().join(format!("{VERSION}{path}")))
            .await
            .unwrap();
        assert_eq!(listing.is_one_segment, is_one, "{path}");
        assert_eq!(paths(&listing, &root), [format!("{VERSION}/0/index/")]);
    }
}

#[tokio::test]
async fn refuses_a_folder_that_it_would_misread() {
    let placed = format!("{VERSION}/0/index.zip");
    for (other, expected) in [
        (
            placed.replacen('t', "u", 1).as_str(),
            "several datasources (t, u)",
        ),
        (
            "t/copy/index.zip",
            "t/copy/index.zip: this path does not tell",
        ),
    ] {
        let error = list(&tree(&[&placed, other])).await.unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
    assert!(
        list(&tree(&["a.txt"]))
            .await
            .unwrap_err()
            .to_string()
            .contains("no segment here")
    );
}

#[tokio::test]
async fn deleting_a_folder_spares_another_attempt_inside_it() {
    let inner = format!("{VERSION}/0/{}/version.bin", ATTEMPTS[0]);
    let root = tree(&[&format!("{VERSION}/0/version.bin"), &inner]);
    let outer = root.path().join(VERSION).join("0");
    storage(&[])
        .delete(&LoadSpec::new("local").with("path", outer.to_str().unwrap()))
        .await
        .unwrap();
    assert!(root.path().join(inner).exists() && !outer.join("version.bin").exists());
}

#[tokio::test]
async fn a_prefix_map_finds_a_copy() {
    let copy = corpus_zip().parent().unwrap().display().to_string();
    let storage = storage(&[(
        "storage.prefixMap",
        &format!("s3a://old=/nowhere, s3://old/druid/t={copy}"),
    )]);
    let load_spec = LoadSpec::new("s3_zip")
        .with("bucket", "old")
        .with("key", "druid/t/index.zip");
    assert_eq!(
        all_rows(&storage.open_segment(&load_spec).await.unwrap()).unwrap(),
        corpus_rows()
    );
}
