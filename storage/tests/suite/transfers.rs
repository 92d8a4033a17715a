//! What crosses the wire, seen from a server in front of the real store.

use ovate_common::ErrorKind;

use super::server::{Server, response};
use super::*;

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn retries_carry_a_segment_over_a_bad_connection() {
    for (seed, (kind, zip)) in (1..).zip([
        (Kind::S3, true),
        (Kind::S3, false),
        (Kind::Google, true),
        (Kind::Azure, true),
    ]) {
        let proxy = Server::unreliable(kind.port(), seed, 0.3);
        let deep = Fixture::through(kind, proxy.port, &[("storage.maxRetries", "20")]);
        deep.push(&place(0), zip).await.unwrap();
        let listing = deep.storage.list_segments(&deep.root).await.unwrap();
        assert_eq!(
            deep.rows(&listing.segments[0].load_spec).await.unwrap(),
            corpus_rows()
        );
    }
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn a_failed_download_stays_transient_through_the_decoder() {
    let proxy = Server::start(|request| match request.header("range") {
        Some(_) => response(503, "", ""),
        None => request.forward(Kind::S3.port()),
    });
    let deep = Fixture::through(Kind::S3, proxy.port, &[("storage.maxRetries", "0")]);
    for zip in [true, false] {
        let error = deep
            .rows(&deep.push(&place(0), zip).await.unwrap())
            .await
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Transient, "{error}");
    }
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn a_failed_push_takes_its_files_back() {
    let proxy = Server::start(|request| match request.line().ends_with("version.bin") {
        true => response(403, "", ""),
        false => request.forward(Kind::S3.port()),
    });
    let deep = Fixture::through(Kind::S3, proxy.port, &[]);
    deep.push(&place(0), false).await.unwrap_err();
    assert_eq!(deep.files().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn the_cache_spares_a_second_download_until_the_file_changes() {
    let (proxy, cache) = (
        Server::in_front_of(Kind::S3.port()),
        tempfile::tempdir().unwrap(),
    );
    let deep = Fixture::through(
        Kind::S3,
        proxy.port,
        &[("storage.cacheDirectory", cache.path().to_str().unwrap())],
    );
    let downloads = || {
        proxy
            .requests()
            .iter()
            .filter(|request| request.header("range").is_some())
            .count()
    };
    let load_spec = deep.push(&place(0), true).await.unwrap();
    for _ in 0..2 {
        assert_eq!(deep.rows(&load_spec).await.unwrap(), corpus_rows());
        assert_eq!(downloads(), 1);
    }
    let other = std::fs::read(corpus_zip().with_file_name("../plain-one-row/index.zip")).unwrap();
    put(
        &deep.storage,
        &deep.storage.location_of(&load_spec).unwrap(),
        other,
    )
    .await
    .unwrap();
    assert_eq!(deep.rows(&load_spec).await.unwrap()[0].num_rows(), 1);
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn a_large_zip_is_fetched_about_once() {
    const PADDING: usize = 42 << 20;
    let proxy = Server::in_front_of(Kind::S3.port());
    let deep = Fixture::through(Kind::S3, proxy.port, &[]);
    let mut source = zip::ZipArchive::new(std::fs::File::open(corpus_zip()).unwrap()).unwrap();
    let mut padded = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for name in ["00000.smoosh", "meta.smoosh", "version.bin"] {
        padded.start_file(name, stored).unwrap();
        std::io::copy(&mut source.by_name(name).unwrap(), &mut padded).unwrap();
        if name == "00000.smoosh" {
            std::io::Write::write_all(&mut padded, &vec![7; PADDING]).unwrap();
        }
    }
    put(
        &deep.storage,
        &deep.root.join("index.zip"),
        padded.finish().unwrap().into_inner(),
    )
    .await
    .unwrap();
    let listing = deep.storage.list_segments(&deep.root).await.unwrap();
    assert_eq!(
        deep.rows(&listing.segments[0].load_spec).await.unwrap(),
        corpus_rows()
    );
    assert!(
        proxy.bytes_sent() < PADDING * 5 / 4,
        "{}",
        proxy.bytes_sent()
    );
}

#[tokio::test]
#[ignore = "needs .ci/storage-servers"]
async fn reads_what_druid_wrote_below_a_base_key_that_ends_in_a_slash() {
    let proxy = Server::in_front_of(Kind::S3.port());
    let deep = Fixture::through(Kind::S3, proxy.port, &[]);
    let key = format!("{}//t/index.zip", Uuid::new_v4());
    put(
        &deep.storage,
        &deep.root.with_key(&key),
        std::fs::read(corpus_zip()).unwrap(),
    )
    .await
    .unwrap();
    let load_spec = LoadSpec::new("s3_zip")
        .with("bucket", "ovate")
        .with("key", key.as_str());
    assert_eq!(deep.rows(&load_spec).await.unwrap(), corpus_rows());
    assert!(
        proxy
            .requests()
            .iter()
            .all(|request| request.line().ends_with(&key))
    );
}
