//! An append takes the shape of the segments that are there.

use serde_json::json;

use super::{
    ACCOUNTS, COUNT_AND_SUM, accounts, append, druids, property, rewrite, row, shape, silent,
};
use crate::harness::{Sandbox, corpus};

#[test]
fn an_append_keeps_the_count_and_the_query_granularity() {
    let sandbox = accounts(&[COUNT_AND_SUM, "writer.queryGranularity=day"]);
    let before = shape(&sandbox, "t");
    silent(append(&sandbox, &["in.csv"]));
    let totals = "SELECT sum(n), sum(cnt), count(DISTINCT __time) FROM t";
    assert_eq!(row(&sandbox, totals), json!([20, 8, 3]));
    assert_eq!(shape(&sandbox, "t"), before);
}

#[test]
fn new_chunks_get_every_part_of_the_shape() {
    let sandbox = Sandbox::new();
    let rows = |month| format!("ts,id,b,a,code,bytes\n2026-{month}-05T10:20:00Z,1,x,y,1.10,7\n");
    sandbox.file("1.csv", rows("01"));
    sandbox.file("2.csv", rows("02"));
    let first = [
        "1.csv",
        r#"writer.dimensions=["a",{"name":"code","type":"string","createBitmapIndex":false},"b"]"#,
        r#"writer.metrics=[{"type":"longMax","name":"most","fieldName":"bytes"},{"type":"HLLSketchBuild","name":"bs","fieldName":"b","lgK":5}]"#,
        r#"writer.segmentGranularity={"type":"period","period":"P1M","timeZone":"Asia/Tokyo"}"#,
        "writer.queryGranularity=hour",
        "writer.shardSpecType=hashed",
        "writer.partitionDimensions=a",
        "writer.numShards=3",
        "indexSpec.metricCompression=zstd",
        "writer.formatVersion=10",
    ];
    sandbox.write(&first).succeeded();
    let before = shape(&sandbox, "t");
    silent(append(&sandbox, &["2.csv"]));
    assert_eq!(shape(&sandbox, "t"), before);
    let february = "SELECT code, most FROM t WHERE __time = '2026-02-05T10:00:00Z'";
    assert_eq!(row(&sandbox, february), json!(["1.10", 7]));
    let chunk = "2026-01-31T15:00:00.000Z/2026-02-28T15:00:00.000Z";
    assert_eq!(sandbox.payloads()[1]["interval"], chunk);
}

#[test]
fn a_count_is_still_known_after_a_rewrite_and_exported_counts_are_added_up() {
    let sandbox = accounts(&[COUNT_AND_SUM, "writer.queryGranularity=month"]);
    silent(rewrite(&sandbox, "SELECT * FROM t", &[]));
    sandbox.ok(&["read", "--table", "t", "--output", "stored.csv"]);
    silent(append(&sandbox, &["stored.csv"]));
    silent(append(&sandbox, &["in.csv"]));
    assert_eq!(
        row(&sandbox, "SELECT sum(n), sum(cnt) FROM t"),
        json!([30, 12])
    );
}

#[test]
fn a_raw_column_with_a_metrics_name_is_read_as_the_first_write_read_it() {
    let swapped = r#"writer.metrics=[{"type":"count","name":"n"},{"type":"longSum","name":"sum","fieldName":"n"}]"#;
    let sandbox = accounts(&[swapped]);
    silent(append(&sandbox, &["in.csv"]));
    assert_eq!(
        row(&sandbox, "SELECT sum(n), sum(sum) FROM t"),
        json!([8, 20])
    );
}

#[test]
fn raw_rows_are_refused_where_druids_segments_cannot_tell_a_count_from_a_sum() {
    let sandbox = druids("rollup-numeric");
    let total = || {
        row(&sandbox, r#"SELECT sum("count") FROM t"#)[0]
            .as_i64()
            .unwrap()
    };
    let before = total();
    sandbox.file(
        "raw.csv",
        "ts,country,bytes,latency\n2024-02-29T05:10:00Z,DE,5,0.5\n",
    );
    append(&sandbox, &["raw.csv"]).failed(
        2,
        &["`count`", "`writer.metrics`", "`writer.inherit=false`"],
    );
    assert_eq!(total(), before);

    // Rows that have every metric need no more than the segments tell.
    sandbox.ok(&["read", "--table", "t", "--output", "stored.jsonl"]);
    silent(append(&sandbox, &["stored.jsonl"]));
    assert_eq!(total(), 2 * before);
    assert_eq!(property(&sandbox, "queryGranularity"), json!(["hour"]));
    assert_eq!(property(&sandbox, "rollup"), json!(["true"]));
}

#[test]
fn raw_values_are_not_taken_for_the_sketches_that_druid_built() {
    let sandbox = druids("rollup-sketches");
    let query = "SELECT * REPLACE ('a user' AS \"thetaSketch\") FROM t";
    append(&sandbox, &["--query", query]).failed(2, &["`thetaSketch`", "`writer.metrics`"]);
}

#[test]
fn a_column_may_not_join_a_chunk_in_another_role() {
    let sandbox = accounts(&[COUNT_AND_SUM]);
    let as_dimension = ["in.csv", "writer.dimensions=account,n", "writer.metrics=[]"];
    append(&sandbox, &as_dimension).failed(2, &["`n`", "where it is a metric"]);

    let staged = sandbox.write(&["in.csv", "--stage"]).succeeded();
    let publish = ["publish", "--table", "t", "--mode", "append"];
    let published = sandbox.run_with_input(&publish, staged.stdout);
    published.failed(2, &["`n`", "where it is a metric"]);
    assert_eq!(row(&sandbox, "SELECT sum(n) FROM t"), json!([10]));

    let staged = append(&sandbox, &["in.csv", "--stage"]).succeeded();
    silent(sandbox.run_with_input(&publish, staged.stdout));
    assert_eq!(
        row(&sandbox, "SELECT sum(n), sum(cnt) FROM t"),
        json!([20, 8])
    );
}

#[test]
fn without_inheritance_an_append_has_the_defaults() {
    let sandbox = accounts(&[COUNT_AND_SUM, "writer.queryGranularity=day"]);
    silent(append(&sandbox, &["in.csv", "writer.inherit=false"]));
    let totals = "SELECT sum(n), sum(cnt), count(DISTINCT __time) FROM t";
    assert_eq!(row(&sandbox, totals), json!([20, 4, 7]));
    append(&sandbox, &["in.csv"]).failed(2, &["`n`", "disagree", "`writer.metrics`"]);
}

#[test]
fn what_does_not_fit_the_shape_is_kept_with_a_warning() {
    let sandbox = accounts(&[]);
    sandbox.file(
        "more.csv",
        "ts,account,n,note\n2026-01-03T05:00:00Z,a3,0.5,late\n",
    );
    let appended = append(&sandbox, &["more.csv"]).succeeded();
    appended.said(&["new dimensions: `note`", "`n` goes from LONG to DOUBLE"]);
    assert_eq!(
        row(&sandbox, "SELECT sum(n), max(note) FROM t"),
        json!([10.5, "late"])
    );

    let sandbox = accounts(&[COUNT_AND_SUM]);
    let only_sum = r#"writer.metrics={"type":"longSum","name":"n","fieldName":"n"}"#;
    append(&sandbox, &["in.csv", only_sum])
        .succeeded()
        .said(&["missing metrics: `cnt`"]);
    sandbox.file("half.csv", ACCOUNTS.replace(",4", ",4.5"));
    append(&sandbox, &["half.csv"])
        .succeeded()
        .said(&["cuts off any fractions"]);
    sandbox.file("none.csv", "ts,account\n2026-01-03T05:00:00Z,a3\n");
    append(&sandbox, &["none.csv"]).failed(2, &["no column `n`", "`writer.metrics`"]);
}

#[test]
fn a_write_takes_the_shape_of_the_datasource_that_it_is_to_be_like() {
    let sandbox = accounts(&[COUNT_AND_SUM, "writer.segmentGranularity=year"]);
    let like = |model: &str| {
        let option = format!("writer.like={model}");
        sandbox.run(&["write", "in.csv", "--table", "u", "-o", &option])
    };
    like("missing").failed(1, &["`writer.like`", "missing"]);
    let spec = corpus("rollup-numeric", "spec.json");
    let with_spec = [
        "write",
        "--spec",
        &spec,
        "--table",
        "u",
        "-o",
        "writer.like=t",
    ];
    sandbox
        .run(&with_spec)
        .failed(2, &["`--spec` or `writer.like`"]);
    silent(like("t"));
    assert_eq!(shape(&sandbox, "u"), shape(&sandbox, "t"));
}

#[test]
fn a_dimension_that_the_latest_chunk_lacks_keeps_its_type_and_its_place() {
    let sandbox = Sandbox::new();
    sandbox.file("1.csv", "ts,code,n\n2026-01-01,A7,1\n");
    sandbox.file("2.csv", "ts,n\n2026-01-02,2\n");
    sandbox.file("3.csv", "ts,n,code\n2026-01-03,3,42\n");
    for file in ["1.csv", "2.csv", "3.csv"] {
        silent(append(&sandbox, &[file]));
    }
    let facts = shape(&sandbox, "t");
    let codes = facts.iter().filter(|it| it[1] == "code").map(|it| &it[2]);
    assert_eq!(Vec::from_iter(codes), ["STRING"]);
    let orders = json!(["__time, code, n", "__time, n"]);
    assert_eq!(property(&sandbox, "sortOrder"), orders);
}
