//! Delta tables, read and written by executors.

use crate::harness::cluster::Cluster;
use crate::harness::files_in;

#[test]
fn rows_go_to_a_delta_table_and_back_in_one_commit() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&["--table", "first"]).succeeded();
    let export = [
        "read", "--table", "first", "--format", "delta", "--output", "lake/",
    ];
    cluster.run(&export).succeeded();
    assert_eq!(files_in(&cluster.path("lake/_delta_log")).len(), 1);
    assert!(
        files_in(&cluster.path("lake")).len() > 2,
        "one task wrote it all"
    );

    let hourly = "writer.segmentGranularity=hour";
    cluster
        .run(&["write", "lake/", "--table", "t", "-o", hourly])
        .succeeded();
    cluster.assert_holds_druids_rows();
    let count = |from: &str| {
        let query = format!("SELECT count(*) AS n, max(__time) AS last FROM {from}");
        cluster.run(&["sql", &query, "--format", "jsonl"]).rows()
    };
    assert_eq!(count("'lake/'"), count("t"));
}
