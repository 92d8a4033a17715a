//! What crosses the wire between the binary and a store.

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
    let proxy = Server::in_front_of(Kind::S3.port());
    deep.connect(proxy.port, &[]);
    deep.ok(&["sql", "SELECT max(short) FROM t"]);
    let (fetched, column) = (proxy.bytes_sent(), size("short"));
    assert!(size("long") > column, "{columns:?}");
    assert!(
        (column..column * 105 / 100).contains(&fetched),
        "{fetched} for {column}"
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
    deep.select(&file).failed(1, &["big.csv"]);
    deep.ok(&export);
    assert_eq!(deep.select(&file).ids(), Vec::from_iter(1..=ROWS));
}

/// S3 copies no object over 5 GiB, and an export's files get their names by a copy.
#[test]
#[ignore = "needs .ci/storage-servers"]
fn an_export_ends_well_where_the_store_refuses_to_copy() {
    let deep = Deep::new(Kind::S3);
    let proxy = Server::start(|request| match request.header("x-amz-copy-source") {
        Some(_) => response(400, "", "<Error><Code>InvalidRequest</Code></Error>"),
        None => request.forward(Kind::S3.port()),
    });
    deep.connect(proxy.port, &[]);
    deep.ok(&["sql", &query(3), "--output", &deep.url("out/")]);
    assert_eq!(deep.select(&deep.url("out/")).ids(), [1, 2, 3]);
}

#[test]
fn a_web_server_needs_neither_head_nor_ranges() {
    let deep = Deep::new(Kind::Local);
    deep.sandbox.events("a.csv", 1, 0..5000);
    deep.ok(&["sql", "SELECT * FROM 'a.csv'", "--output", "a.parquet"]);
    deep.ok(&["write", "a.csv", "--table", "t", "-o", "writer.zip=true"]);
    let zip = deep.sandbox.payloads()[0]["loadSpec"]["path"].take();
    std::fs::copy(zip.as_str().unwrap(), deep.sandbox.path("a.zip")).unwrap();
    let folder = deep.sandbox.path("");
    let server = Server::start(move |request| {
        let Some(name) = request.line().strip_prefix("GET /") else {
            return response(403, "", "");
        };
        let file = std::fs::read(folder.join(name.strip_suffix("?sig=x").unwrap())).unwrap();
        let head = format!(
            "HTTP/1.1 200 \r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
            file.len()
        );
        [head.into_bytes(), file].concat()
    });
    for name in ["a.csv", "a.parquet", "a.zip"] {
        let url = format!("{}/{name}?sig=x", server.url());
        assert_eq!(deep.select(&url).ids(), Vec::from_iter(0..5000), "{name}");
    }
}
