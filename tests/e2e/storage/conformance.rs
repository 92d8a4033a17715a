//! One suite for every store.

use uuid::Uuid;

use super::server::{Request, Server};
use super::{Deep, Kind};
use crate::events::{ids, ids_below};
use crate::harness::corpus;

const TABLE: &str = "вики edits";

macro_rules! suite {
    ($module:ident, $kind:expr $(, #[$ignore:meta])?) => {
        mod $module {
            use super::Kind;

            #[test]
            $(#[$ignore])?
            fn segments_are_written_read_listed_and_cleaned() {
                super::segments_are_written_read_listed_and_cleaned($kind);
            }

            #[test]
            $(#[$ignore])?
            fn exports_are_written_and_serve_as_input() {
                super::exports_are_written_and_serve_as_input($kind);
            }
        }
    };
}

suite!(local, Kind::Local);
suite!(s3, Kind::S3, #[ignore = "needs .ci/storage-servers"]);
suite!(google, Kind::Google, #[ignore = "needs .ci/storage-servers"]);
suite!(azure, Kind::Azure, #[ignore = "needs .ci/storage-servers"]);
suite!(hdfs_on_s3, Kind::HdfsOnS3, #[ignore = "needs .ci/storage-servers"]);

fn segments_are_written_read_listed_and_cleaned(kind: Kind) {
    let deep = Deep::new(kind);
    let proxy = Server::in_front_of(kind.port());
    deep.connect(
        proxy.port,
        &[("table", TABLE), ("writer.segmentGranularity", "hour")],
    );
    for (file, ids) in [
        ("old.csv", 0..5),
        ("new.csv", 24..26),
        ("more.csv", 5..6),
        ("spare.csv", 6..8),
    ] {
        deep.sandbox.events(file, 1, ids);
    }
    deep.ok(&["write", "old.csv"]);
    deep.ok(&["write", "new.csv", "--mode", "overwrite"]);
    let staged = deep.ok(&["write", "more.csv", "--stage"]);
    deep.sandbox.file("staged.jsonl", staged.stdout);
    assert_eq!(deep.select(TABLE).ids(), ids([2..5, 24..26]));
    deep.ok(&["publish", "staged.jsonl", "--mode", "append"]);
    let published = ids([2..6, 24..26]);
    assert_eq!(deep.select(TABLE).ids(), published);
    deep.ok(&["verify", "--table", TABLE]);

    deep.ok(&["write", "spare.csv", "--stage"]);
    let folder = deep.url(TABLE);
    assert_eq!(deep.select(&folder).ids(), ids([2..8, 24..26]));
    deep.ok(&["clean", "--staged", "--delete"])
        .said(&["Deleted"]);
    let listed = deep.select(&folder).said(&["without a catalog"]);
    assert_eq!(listed.ids(), published);
    deep.ok(&["clean", "--staged"])
        .said(&["no unpublished files"]);

    let payloads = deep.sandbox.payloads();
    std::fs::remove_file(deep.sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    deep.ok(&["recover", &folder]);
    assert_eq!(deep.sandbox.payloads(), payloads);

    let turned_a_page = proxy.requests().iter().any(|request| {
        ["continuation-token=", "marker="]
            .iter()
            .any(|it| request.line().contains(it))
    });
    assert_eq!(turned_a_page, kind != Kind::Local);
    deep.assert_no_temporary_files();
}

fn exports_are_written_and_serve_as_input(kind: Kind) {
    let deep = Deep::new(kind);
    deep.sandbox.events("a.csv", 1, 0..30);
    let export = |ids: &str, path: &str, more: &[&str]| {
        let query = format!("SELECT * FROM 'a.csv' WHERE id {ids}");
        deep.run(&[&["sql", &query, "--output", &deep.url(path)], more].concat())
    };
    for (ids, file) in [
        ("< 10", "in/ü 1.csv"),
        ("BETWEEN 10 AND 19", "in/ü 2.csv"),
        (">= 20", "in/3.parquet"),
    ] {
        export(ids, file, &[]).succeeded();
    }
    assert_eq!(deep.select(&deep.url("in/*.csv")).ids(), ids_below(20));
    assert_eq!(
        deep.select(&deep.url("in/3.parquet")).ids(),
        Vec::from_iter(20..30)
    );
    deep.select(&deep.url("in/4.parquet"))
        .failed(1, &["4.parquet"]);

    export("< 9", "out/", &[]).succeeded();
    export("< 3", "out/", &[]).failed(1, &["has files already"]);
    export("< 3", "out/", &["--mode", "overwrite"]).succeeded();
    export("= 7", "out/", &["--mode", "append"]).succeeded();
    deep.ok(&["write", &deep.url("out/"), "--table", "t"]);
    assert_eq!(deep.select("t").ids(), [0, 1, 2, 7]);
    deep.assert_no_temporary_files();
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn one_datasource_spans_stores_and_a_missing_file_fails_the_read() {
    let mut deep = Deep::new(Kind::S3);
    let kinds = [Kind::Azure, Kind::Google, Kind::S3];
    for (day, kind) in (1..).zip(kinds) {
        deep.kind = kind;
        deep.connect(kind.port(), &[]);
        deep.sandbox
            .events("a.csv", day, day.into()..(day + 1).into());
        deep.ok(&["write", "a.csv", "--table", "t", "--mode", "append"]);
    }
    let all: Vec<_> = kinds
        .iter()
        .flat_map(|it| it.options(&deep.root, it.port()))
        .collect();
    let mut all: Vec<_> = all.iter().map(|(key, value)| (&**key, &**value)).collect();
    deep.connect(Kind::S3.port(), &all);
    assert_eq!(deep.select("t").ids(), [1, 2, 3]);

    let moved = format!("{}={}", Kind::Google.url(&deep.root), deep.url("moved"));
    all.push(("storage.prefixMap", &moved));
    deep.connect(Kind::S3.port(), &all);
    deep.select("t").failed(
        1,
        &[
            "segment `t_2024-01-02",
            &deep.url("moved/t/"),
            "no such file",
        ],
    );
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn oracles_ibms_and_hadoops_urls_hold_segments_too() {
    let moto = format!("http://127.0.0.1:{}", Kind::S3.port());
    for (kind, store) in [
        (Kind::S3, "oci://ovate@namespace"),
        (Kind::S3, "cos://ovate.mine"),
        (Kind::Azure, "wasbs://ovate@ovate.blob.core.windows.net"),
        (Kind::Azure, "abfss://ovate@ovate.dfs.core.windows.net"),
    ] {
        let deep = Deep::new(kind);
        let root = format!("{store}/{}", deep.root);
        let options = [
            ("writer.deepStorageType", "hdfs"),
            ("hdfs.storageDirectory", &root),
            ("oci.endpoint", &moto),
            ("spark.hadoop.fs.cos.mine.endpoint", &moto),
        ];
        deep.connect(kind.port(), &options);
        deep.sandbox.events("a.csv", 1, 0..3);
        deep.ok(&["write", "a.csv", "--table", "t"]);
        for from in ["t", &format!("{root}/t"), &deep.url("t")] {
            assert_eq!(deep.select(from).ids(), ids_below(3), "{from}");
        }
    }
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn a_folder_is_read_from_fake_gcs_server() {
    const PORT: u16 = 19002;
    let mut deep = Deep::new(Kind::Google);
    deep.root = Uuid::new_v4().to_string();
    // This server cuts a listing short where it should page, and takes uploads only by its JSON API.
    deep.connect(PORT, &[("google.maxListingLength", "1000")]);
    let name = format!(
        "{}/t/2024-02-29T00:00:00.000Z_2024-03-01T00:00:00.000Z/v/0/index.zip",
        deep.root
    );
    let zip = corpus("plain-one-row", "index.zip");
    let body = std::fs::read(&zip).unwrap();
    let head = format!(
        "POST /upload/storage/v1/b/ovate/o?uploadType=media&name={name} HTTP/1.1\r\n\
         host: 127.0.0.1:{PORT}\r\ncontent-length: {}\r\n",
        body.len()
    );
    Request { head, body }.forward(PORT);
    let read = |source: &str| deep.ok(&["read", source, "--format", "jsonl"]).json_lines();
    assert_eq!(read(&deep.url("t")), read(&zip));
}
