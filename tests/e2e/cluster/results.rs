//! A cluster gives what one process gives.

use std::collections::BTreeSet;
use std::fs;

use serde_json::json;

use crate::harness::cluster::Cluster;
use crate::harness::{ascending, corpus, eventually, files_in};

#[test]
fn both_executors_build_segments_and_each_row_reads_back_once() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&["--job-id", "hourly"]).succeeded();

    for executor in &cluster.executors {
        let of_the_job = executor
            .lines("task finished")
            .into_iter()
            .map(|line| line["span"].clone());
        let stages: BTreeSet<_> = of_the_job
            .filter(|task| task["job"] == "hourly")
            .map(|task| task["stage"].as_u64())
            .collect();
        assert!(stages.contains(&Some(2)), "it built nothing: {stages:?}");
    }
    // 24 segments on two slots: a scan that Ballista could not slice would repeat rows.
    cluster.assert_holds_druids_rows();
    cluster.run(&["verify", "--table", "t"]).succeeded();

    let no_files_are_left = || {
        files_in(&cluster.path("executor-0"))
            .is_empty()
            .then_some(())
    };
    eventually("shuffle files and results to be deleted", no_files_are_left);
}

#[test]
fn a_rewrite_on_a_cluster_keeps_the_shape_that_describe_shows() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&[]).succeeded();
    let describe = ["describe", "--table", "t", "--format", "jsonl"];
    let before = cluster.run(&describe).printed();
    assert!(
        before.contains(r#""value":"hour","segments":24"#),
        "{before}"
    );
    assert_eq!(cluster.run_in_process(&describe).printed(), before);

    let query = ["--query", "SELECT * FROM t", "--mode", "overwrite"];
    cluster
        .run(&[&["write", "--table", "t"], &query[..]].concat())
        .succeeded();
    assert_eq!(cluster.run(&describe).printed(), before);
}

#[test]
fn queries_give_what_they_give_in_process() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&[]).succeeded();
    fs::write(
        cluster.path("names.csv"),
        "few,name\n-7,minus seven\n3,three\n99,unused\n",
    )
    .unwrap();
    let both = |args: &[&str]| {
        let args = [args, &["--format", "jsonl"]].concat();
        let lines = |text: String| text.lines().map(str::to_owned).collect::<Vec<_>>();
        let in_process = lines(cluster.run_in_process(&args).printed());
        assert!(!in_process.is_empty(), "{args:?}");
        (lines(cluster.run(&args).printed()), in_process)
    };

    let (segment, nested) = (
        corpus("plain-lz4", "index.zip"),
        corpus("auto-lz4", "index.zip"),
    );
    let sketches = corpus("rollup-sketches", "index.zip");
    for ordered in [
        &["read", &segment][..],
        &["read", &nested],
        &["read", &sketches, "-o", "reader.finalize=true"],
        &["read", &segment, "--limit", "7"],
        &[
            "sql",
            "SELECT __time, word FROM t ORDER BY __time DESC, word LIMIT 30 OFFSET 5",
        ],
        &["sql", "SELECT __time FROM t ORDER BY __time"],
        &[
            "sql",
            "SELECT count(*), min(price), count(DISTINCT word) FROM t",
        ],
        &["sql", "SELECT count(*) FROM (SELECT * FROM t LIMIT 1000)"],
        &["sql", "SELECT 1 + 1 AS two"],
    ] {
        let (on_cluster, in_process) = both(ordered);
        assert!(on_cluster == in_process, "{ordered:?}");
    }
    for unordered in [
        &["read", "--table", "t", "--columns", "tags,price,__time"][..],
        &[
            "read",
            "--table",
            "t",
            "--where",
            "few = -7 AND word LIKE 'w1%'",
        ],
        &[
            "read",
            "--table",
            "t",
            "--interval",
            "2024-02-29T03:30/2024-02-29T05:15",
        ],
        &[
            "sql",
            "SELECT few, count(*), sum(narrow) FROM t GROUP BY few",
        ],
        &[
            "sql",
            "SELECT name, count(word) FROM 'names.csv' LEFT JOIN t USING (few) GROUP BY 1",
        ],
        &[
            "sql",
            "SELECT a.few, count(*) FROM t a JOIN t b ON a.__time = b.__time GROUP BY 1",
        ],
        &[
            "sql",
            "SELECT word FROM t WHERE narrow = (SELECT max(narrow) FROM t)",
        ],
        &[
            "sql",
            "SELECT name FROM 'names.csv' WHERE few NOT IN (SELECT few FROM t WHERE few < 0)",
        ],
        &[
            "sql",
            "SELECT few FROM t WHERE price > 0 UNION ALL SELECT few FROM 'names.csv'",
        ],
        &[
            "sql",
            "SELECT few, rank() OVER (PARTITION BY few ORDER BY __time) FROM t",
        ],
    ] {
        let (on_cluster, in_process) = both(unordered);
        assert!(
            ascending(on_cluster) == ascending(in_process),
            "{unordered:?}"
        );
    }

    let (limited, _) = both(&["read", "--table", "t", "--limit", "1234"]);
    assert_eq!(limited.into_iter().collect::<BTreeSet<_>>().len(), 1234);
    let none = [
        "read",
        "--table",
        "t",
        "--where",
        "few = 12345",
        "--format",
        "csv",
    ];
    assert_eq!(
        cluster.run(&none).printed(),
        cluster.run_in_process(&none).printed()
    );
}

#[test]
fn executors_fill_a_folder_and_the_client_writes_one_file() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&[]).succeeded();
    cluster
        .run(&["read", "--table", "t", "--output", "export/"])
        .succeeded();
    cluster
        .run(&["read", "--table", "t", "--output", "one.parquet"])
        .succeeded();

    assert!(files_in(&cluster.path("export")).len() > 1);
    for source in ["export/", "one.parquet"] {
        let query = format!("SELECT count(*) AS n FROM '{source}'");
        let counted = cluster
            .run_in_process(&["sql", &query, "--format", "jsonl"])
            .rows();
        assert_eq!(counted[0]["n"], 9000, "{source}");
    }
}

#[test]
fn a_reindex_into_range_shards_keeps_every_row() {
    let cluster = Cluster::of_two();
    let query = format!("SELECT * FROM '{}'", corpus("plain-lz4", "index.zip"));
    let range = [
        "-o",
        "writer.shardSpecType=range",
        "-o",
        "writer.partitionDimensions=word",
    ];
    let write = [
        "write",
        "--query",
        &query,
        "--table",
        "r",
        "-o",
        "writer.targetRowsPerSegment=2000",
    ];
    cluster.run(&[&write[..], &range].concat()).succeeded();

    assert!(
        cluster
            .run(&["segments", "--table", "r", "--format", "jsonl"])
            .rows()
            .len()
            > 2
    );
    cluster.run(&["verify", "--table", "r"]).succeeded();
    let written = cluster
        .run(&["read", "--table", "r", "--format", "jsonl"])
        .printed();
    let source = cluster
        .run_in_process(&["sql", &query, "--format", "jsonl"])
        .printed();
    assert!(ascending(written.lines()) == ascending(source.lines()));
}

#[test]
fn an_hour_too_large_for_one_segment_becomes_one_complete_set() {
    let cluster = Cluster::of_two();
    for (file, ids) in [("a.csv", 0..300), ("b.csv", 300..600)] {
        let rows = ids.map(|id| format!("2024-01-01T00:{:02}:00Z,{id}\n", id % 60));
        fs::write(
            cluster.path(file),
            "ts,id\n".to_owned() + &rows.collect::<String>(),
        )
        .unwrap();
    }
    for (table, sizing) in [
        ("cut", "writer.targetRowsPerSegment=100"),
        ("spread", "writer.numShards=6"),
    ] {
        cluster
            .run(&["write", "a.csv", "b.csv", "--table", table, "-o", sizing])
            .succeeded();

        let segments = cluster
            .run(&["segments", "--table", table, "--format", "jsonl"])
            .rows();
        let numbers = ascending(segments.iter().map(|it| it["partition"].as_u64().unwrap()));
        assert_eq!(numbers, [0, 1, 2, 3, 4, 5], "{table}");
        assert!(
            segments
                .iter()
                .all(|it| it["version"] == segments[0]["version"])
        );
        let query = format!("SELECT count(*) AS n, count(DISTINCT id) AS ids FROM {table}");
        let counts = cluster.run(&["sql", &query, "--format", "jsonl"]).rows();
        assert_eq!(counts, [json!({"n": 600, "ids": 600})]);
    }
}
