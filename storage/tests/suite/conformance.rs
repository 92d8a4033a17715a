//! One suite for every store.

use bytes::Bytes;
use object_store::ObjectStoreExt;
use ovate_common::ErrorKind;
use serde_json::json;

use super::*;

const PART: usize = 5 << 20;

macro_rules! suite {
    ($module:ident, $kind:expr $(, #[$ignore:meta])?) => {
        mod $module {
            use super::*;
            suite!(@tests $kind, [$(#[$ignore])?], writes_druids_paths_and_load_specs, reads_lists_and_deletes_segments,
                unzipped_segments_go_only_where_druid_loads_them, large_uploads_appear_whole_or_not_at_all, renames_files);
        }
    };
    (@tests $kind:expr, $attributes:tt, $($test:ident),+) => { $(suite!(@test $kind, $attributes, $test);)+ };
    (@test $kind:expr, [$(#[$attribute:meta])?], $test:ident) => {
        #[tokio::test]
        $(#[$attribute])?
        async fn $test() {
            super::$test($kind).await;
        }
    };
}

suite!(local, Kind::Local);
suite!(s3, Kind::S3, #[ignore = "needs .ci/storage-servers"]);
suite!(google, Kind::Google, #[ignore = "needs .ci/storage-servers"]);
suite!(azure, Kind::Azure, #[ignore = "needs .ci/storage-servers"]);
suite!(hdfs_on_s3, Kind::HdfsOnS3, #[ignore = "needs .ci/storage-servers"]);

async fn writes_druids_paths_and_load_specs(kind: Kind) {
    let (deep, place) = (Fixture::new(kind), place(3));
    let (root, id) = (deep.root.key(), place.attempt);
    let iso = format!(
        "{root}/вики edits/2024-02-29T00:00:00.000Z_2024-03-01T00:00:00.000Z/2024-03-02T10:20:30.456Z/3_{id}/index.zip"
    );
    let basic = format!(
        "{root}/вики edits/20240229T000000.000Z_20240301T000000.000Z/2024-03-02T10_20_30.456Z"
    );
    let expected = match kind {
        Kind::Local => json!({"type": "local", "path": format!("/{iso}")}),
        Kind::S3 => json!({"type": "s3_zip", "bucket": "ovate", "key": iso, "S3Schema": "s3a"}),
        Kind::Google => json!({"type": "google", "bucket": "ovate", "path": iso}),
        Kind::Azure => {
            json!({"type": "azure", "containerName": "ovate", "blobPath": format!("{basic}/part_3_{id}/index.zip")})
        }
        Kind::HdfsOnS3 => {
            json!({"type": "hdfs", "path": format!("s3a://ovate/{basic}/3_{id}_index.zip")})
        }
    };
    let load_spec = deep.push(&place, true).await.unwrap();
    assert_eq!(json!(load_spec), expected);
    let stored = deep.storage.location_of(&load_spec).unwrap();
    assert_eq!(deep.files().await, [stored.below(&deep.root).unwrap()]);
}

async fn reads_lists_and_deletes_segments(kind: Kind) {
    let deep = Fixture::new(kind);
    let mut load_specs = Vec::new();
    for partition in 0..5 {
        load_specs.push(deep.push(&place(partition), true).await.unwrap());
    }
    assert_eq!(deep.rows(&load_specs[0]).await.unwrap(), corpus_rows());

    let listing = deep
        .storage
        .list_segments(&deep.root.join("вики edits"))
        .await
        .unwrap();
    let id = |it: &SegmentPlace| {
        (
            it.table.clone(),
            it.interval,
            it.version.clone(),
            it.partition,
        )
    };
    let ids: Vec<_> = listing.segments.iter().map(|it| id(&it.place)).collect();
    assert_eq!(ids, [0, 1, 2, 3, 4].map(|number| id(&place(number))));
    assert_eq!(
        deep.rows(&listing.segments[4].load_spec).await.unwrap(),
        corpus_rows()
    );

    for load_spec in load_specs.iter().chain(&load_specs[..1]) {
        deep.storage.delete(load_spec).await.unwrap();
    }
    assert_eq!(deep.files().await, [""; 0]);
    assert_missing(&deep, &load_specs[0]).await;
}

async fn unzipped_segments_go_only_where_druid_loads_them(kind: Kind) {
    let deep = Fixture::new(kind);
    let pushed = deep.push(&place(0), false).await;
    if !matches!(kind, Kind::Local | Kind::S3) {
        return assert!(pushed.unwrap_err().to_string().contains("writer.zip=true"));
    }
    let load_spec = pushed.unwrap();
    assert_eq!(deep.rows(&load_spec).await.unwrap(), corpus_rows());
    let listing = deep.storage.list_segments(&deep.root).await.unwrap();
    assert_eq!(listing.segments[0].load_spec, load_spec);
    deep.storage.delete(&load_spec).await.unwrap();
    assert_eq!(deep.files().await, [""; 0]);
    assert_missing(&deep, &load_spec).await;
}

async fn large_uploads_appear_whole_or_not_at_all(kind: Kind) {
    let deep = Fixture::through(kind, kind.port(), &[("storage.partSize", "5MiB")]);
    let bytes: Bytes = (0..=250).collect::<Vec<u8>>().repeat(2 * PART / 250).into();
    let mut abandoned = deep
        .storage
        .upload(&deep.root.join("abandoned"))
        .await
        .unwrap();
    abandoned.write(bytes.slice(..PART)).await.unwrap();
    drop(abandoned);
    put(&deep.storage, &deep.root.join("whole"), bytes.clone())
        .await
        .unwrap();

    assert_eq!(deep.files().await, ["whole"]);
    let (store, path) = deep.storage.object(&deep.root.join("whole")).unwrap();
    assert!(store.get(&path).await.unwrap().bytes().await.unwrap() == bytes);
}

async fn renames_files(kind: Kind) {
    let deep = Fixture::new(kind);
    put(&deep.storage, &deep.root.join("old"), "rows")
        .await
        .unwrap();
    deep.storage
        .rename(&deep.root.join("old"), &deep.root.join("new"))
        .await
        .unwrap();
    assert_eq!(deep.files().await, ["new"]);
    assert_eq!(
        deep.storage
            .head(&deep.root.join("new"))
            .await
            .unwrap()
            .unwrap()
            .bytes,
        4
    );
}

async fn assert_missing(deep: &Fixture, load_spec: &LoadSpec) {
    let error = deep.rows(load_spec).await.unwrap_err();
    let location = deep.storage.location_of(load_spec).unwrap();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert!(
        error
            .to_string()
            .starts_with(&format!("{location}: no such file")),
        "{error}"
    );
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn google_reads_lists_and_deletes_on_fake_gcs_server() {
    const PORT: u16 = 19002;
    // This server cuts a listing short where it should page.
    let deep = Fixture::through(Kind::Google, PORT, &[("google.maxListingLength", "1000")]);
    let name = deep
        .root
        .join("t/2024-02-29T00:00:00.000Z_2024-03-01T00:00:00.000Z/v/0/index.zip");
    let upload = reqwest::Client::new()
        .post(format!(
            "http://127.0.0.1:{PORT}/upload/storage/v1/b/ovate/o"
        ))
        .query(&[("uploadType", "media"), ("name", name.key())])
        .body(std::fs::read(corpus_zip()).unwrap());
    upload.send().await.unwrap().error_for_status().unwrap();

    let listing = deep.storage.list_segments(&deep.root).await.unwrap();
    let load_spec = &listing.segments[0].load_spec;
    assert_eq!(deep.rows(load_spec).await.unwrap(), corpus_rows());
    deep.storage.delete(load_spec).await.unwrap();
    assert_missing(&deep, load_spec).await;
}
