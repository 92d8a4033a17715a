//! A job on a secured cluster reaches only what the operator allows.

use std::fs;
use std::net::TcpListener;

use serde_json::json;

use crate::harness::cluster::{Build, Cluster, THREE_ROWS};
use crate::harness::{corpus, files_in};

#[test]
fn every_way_to_a_place_is_held_to_the_list() {
    let mut cluster = Cluster::secured(&["-o", "allow.variables=TEAM_KEY"]);
    cluster.add_executor(Build::Stock, &[]);
    let (open, shut) = ("ovate-warehouse/segments/open", cluster.path("shut"));
    for folder in [&cluster.path(open), &shut] {
        fs::create_dir_all(folder).unwrap();
        fs::write(folder.join("in.csv"), THREE_ROWS).unwrap();
    }
    fs::copy(corpus("plain-lz4", "index.zip"), shut.join("index.zip")).unwrap();
    let spec = |source| {
        let schema =
            json!({"dataSource": "s", "timestampSpec": {"column": "ts"}, "dimensionsSpec": {}});
        let format = json!({"type": "csv", "findColumnsFromHeader": true});
        let io = json!({"type": "index_parallel", "inputSource": source, "inputFormat": format});
        json!({"type": "index_parallel", "spec": {"dataSchema": schema, "ioConfig": io}})
            .to_string()
    };
    let local = spec(json!({"type": "local", "files": ["shut/in.csv"]}));
    fs::write(cluster.path("local.json"), local).unwrap();
    let inline = spec(json!({"type": "inline", "data": THREE_ROWS}));
    fs::write(cluster.path("inline.json"), inline).unwrap();
    let descriptor = json!({
        "dataSource": "t", "interval": "2024-01-01/2024-01-02", "version": "9", "size": 1,
        "loadSpec": {"type": "local", "path": shut.join("index.zip")},
        "shardSpec": {"type": "numbered", "partitionNum": 0, "partitions": 1}, "binaryVersion": 9,
    });
    fs::write(cluster.path("staged.jsonl"), descriptor.to_string()).unwrap();
    let listed = format!("reader.segments=[{descriptor}]");

    let input = format!("{open}/in.csv");
    cluster.run(&["write", &input, "--table", "t"]).succeeded();
    cluster.run(&["write", "--spec", "inline.json"]).succeeded();
    let export = format!("{open}/out/");
    cluster
        .run(&["read", "--table", "t", "--output", &export])
        .succeeded();
    // The client writes this one.
    cluster
        .run(&["read", "--table", "t", "--output", "own.csv"])
        .succeeded();

    #[cfg(unix)]
    std::os::unix::fs::symlink(shut.join("in.csv"), cluster.path(open).join("link.csv")).unwrap();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", server.local_addr().unwrap());
    let database = url.replace("http", "mysql") + "/shop/orders";
    let table = ["read", "--table", "t", "--format", "delta", "--output"];
    cluster
        .run_in_process(&[&table[..], &["shut/table/"]].concat())
        .succeeded();
    let files_before = files_in(&shut).len();
    let append = ["--table", "t", "--mode", "append"];
    for args in [
        &["sql", "SELECT * FROM 'shut/in.csv'"][..],
        &["sql", "SELECT * FROM 'shut/absent.csv'"],
        &[
            "sql",
            "SELECT * FROM t WHERE page IN (SELECT page FROM 'shut/*.csv')",
        ],
        &["sql", "DESCRIBE 'ovate-warehouse/metadata.db'"],
        &[
            "sql",
            &format!("SELECT * FROM '{open}/../../../shut/in.csv'"),
        ],
        &["sql", &format!("SELECT * FROM '{url}/in.csv'")],
        #[cfg(unix)]
        &["sql", &format!("SELECT * FROM '{open}/*.csv'")],
        &["sql", &format!("SELECT * FROM '{database}'")],
        &["read", "--table", "t", "--output", &database],
        &["sql", "SELECT * FROM 'shut/table/'"],
        &["read", "shut/index.zip"],
        &["read", "--table", "t", "-o", &listed],
        &["read", "--table", "shut", "-o", "reader.inputPath=."],
        &["read", "--table", "t", "--output", "shut/out/"],
        &[
            "read",
            "--table",
            "t",
            "--output",
            "shut/out/",
            "--format",
            "delta",
        ],
        &["inspect", "shut/index.zip"],
        &["verify", "shut/index.zip"],
        &["segments", "shut"],
        &["recover", "shut", "--table", "t"],
        &[
            "publish",
            "staged.jsonl",
            "--table",
            "t",
            "--mode",
            "overwrite",
        ],
        &["write", "--spec", "local.json", "--mode", "append"],
        &[&["write", "shut/in.csv"], &append[..]].concat(),
        &[
            &["write", &input, "-o", "writer.errorsFile=shut/bad"],
            &append[..],
        ]
        .concat(),
    ] {
        cluster.run(args).failed(2, &["allow.places"]);
    }

    let secret = |name| format!(r#"s3.secretKey={{"type":"environment","variable":"{name}"}}"#);
    cluster
        .run(&["tables", "-o", &secret("TEAM_KEY")])
        .succeeded();
    for (option, list) in [
        (secret("HOME"), "allow.variables"),
        (format!("s3.endpoint={url}"), "allow.options"),
        (format!("broker.host={url}"), "allow.options"),
        ("allow.places=/".to_owned(), "may not set"),
    ] {
        let read = cluster.run(&["read", "--table", "t", "-o", &option]);
        read.failed(2, &[list]);
    }
    server.set_nonblocking(true).unwrap();
    assert!(server.accept().is_err(), "the server was called");
    assert_eq!(files_in(&shut).len(), files_before);
    assert_eq!(cluster.count(), 3);
}
