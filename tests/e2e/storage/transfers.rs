//! What crosses the wire, seen from a proxy in front of the S3 server.

use super::server::{Server, response};
use super::{Deep, Kind};

/// Its hashes do not compress: a row takes more than 128 bytes.
fn query(rows: u64) -> String {
    format!(
        "SELECT value AS ts, value AS id, md5(CAST(value AS VARCHAR)) AS short, \
         encode(sha512(CAST(value AS VARCHAR)), 'hex') AS long FROM generate_series(1, {rows})"
    )
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn one_column_of_an_unzipped_segment_costs_little_more_than_that_column() {
    let deep = Deep::new(Kind::S3);
    deep.ok(&[
        "write",
        "--query",
        &query(20_000),
        "--table",
        "t",
        "-o",
        "writer.zip=false",
    ]);
    let key = deep.sandbox.payloads()[0]["loadSpec"]["key"].take();
    let segment = Kind::S3.url(key.as_str().unwrap());
    let columns = deep
        .ok(&["inspect", &segment, "--format", "jsonl"])
        .json_lines();
    let size = |name: &str| {
        let column = columns.iter().find(|it| it["column"] == name).unwrap();
        column["size"].as_u64().unwrap() as usize
    };
    let fetched = |query| {
        let proxy = Server::in_front_of(Kind::S3.port());
        deep.connect(proxy.port, &[]);
        deep.ok(&["sql", query]);
        proxy.bytes_sent()
    };
    let heads = fetched("SELECT count(*) FROM t");
    let with_column = fetched("SELECT max(short) FROM t");
    let all: usize = ["__time", "id", "short", "long"].map(size).iter().sum();
    assert!(heads < all / 50, "{heads} of {all}");
    let extra = with_column - heads;
    assert!(
        (size("short") / 2..size("short") * 11 / 10).contains(&extra),
        "{extra} of {columns:?}"
    );
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn the_cache_spares_a_later_job_the_download() {
    let (deep, proxy) = (Deep::new(Kind::S3), Server::in_front_of(Kind::S3.port()));
    deep.connect(proxy.port, &[("storage.cacheDirectory", "cache")]);
    deep.sandbox.events("a.csv", 1, 0..2);
    deep.ok(&["write", "a.csv", "--table", "t"]);
    for _ in 0..2 {
        assert_eq!(deep.select("t").ids(), [0, 1]);
        let requests = proxy.requests();
        assert_eq!(
            requests
                .iter()
                .filter(|it| it.header("range").is_some())
                .count(),
            1
        );
    }
}

#[test]
#[ignore = "needs .ci/storage-servers"]
fn a_large_file_goes_in_parts_and_a_refused_one_is_aborted() {
    const ROWS: u64 = 40_000;
    let deep = Deep::new(Kind::S3);
    let (query, file) = (query(ROWS), deep.url("big.csv"));
    let export = [
        "sql",
        &query,
        "--output",
        &file,
        "-o",
        "storage.partSize=5MiB",
    ];
    let refusing = Server::start(|request| match request.line().contains("partNumber=2") {
        true => response(403, "", ""),
        false => request.forward(Kind::S3.port()),
    });
    deep.connect(refusing.port, &[]);
    deep.run(&export)
        .failed(1, &["big.csv", "access was refused"]);
    let last = refusing.requests().pop().unwrap();
    assert!(
        last.line().starts_with("DELETE") && last.line().contains("uploadId="),
        "{}",
        last.line()
    );

    deep.connect(Kind::S3.port(), &[]);
    deep.select(&file).failed(2, &["big.csv"]);
    deep.ok(&export);
    assert_eq!(deep.select(&file).ids(), Vec::from_iter(1..=ROWS));
}
