//! A copy through Parquet, Arrow or Delta is the same datasource.

use ovate_segment::Segment;
use ovate_segment::stored::StoredSchema;
use serde_json::json;

use super::{COUNT_AND_SUM, accounts, append, druids, property, row, shape, silent};
use crate::harness::{Sandbox, corpus, sorted};

fn rolled_up_months() -> Sandbox {
    let sandbox = accounts(&[
        COUNT_AND_SUM,
        "writer.queryGranularity=day",
        "writer.segmentGranularity=month",
        "writer.shardSpecType=range",
        "writer.partitionDimensions=account",
        "indexSpec.dimensionCompression=zstd",
    ]);
    // These rows could be merged with the first ones. A copy must not do that.
    silent(append(&sandbox, &["in.csv"]));
    sandbox
}

#[test]
fn a_copy_through_an_export_has_the_same_shape_and_rows() {
    let sandbox = rolled_up_months();
    let rows = |table: &str| sorted(sandbox.rows(&["read", "--table", table]));
    for (table, output, format) in [
        ("a", "one.parquet", "parquet"),
        ("b", "one.arrow", "arrow"),
        ("c", "parts/", "parquet"),
        ("d", "delta/", "delta"),
    ] {
        sandbox.ok(&[
            "read", "--table", "t", "--output", output, "--format", format,
        ]);
        silent(sandbox.run(&["write", output, "--table", table]));
        assert_eq!(shape(&sandbox, table), shape(&sandbox, "t"), "{output}");
        assert_eq!(rows(table), rows("t"), "{output}");
    }
    let stream = sandbox.ok(&["read", "--table", "t", "--format", "arrow"]);
    silent(sandbox.run_with_input(&["write", "-", "--table", "e"], stream.stdout));
    assert_eq!(shape(&sandbox, "e"), shape(&sandbox, "t"));
    silent(sandbox.run(&["write", "in.csv", "--table", "d", "--mode", "append"]));
    assert_eq!(
        row(&sandbox, "SELECT sum(n), sum(cnt) FROM d"),
        json!([30, 12])
    );

    // Labels that differ between the sides of a union do not trouble a query.
    let union = "SELECT sum(n), count(DISTINCT __time) FROM (SELECT __time, n FROM 'one.parquet' \
                 UNION ALL SELECT __time, n FROM t UNION ALL SELECT __time, cnt FROM 'delta/')";
    assert_eq!(row(&sandbox, union), json!([48, 3]));
}

#[test]
fn druids_aggregators_and_rollup_come_through_parquet() {
    for case in [
        "rollup-sketches",
        "rollup-first-last",
        "rollup-multi-value",
        "v10-sketches",
    ] {
        let sandbox = druids(case);
        sandbox.ok(&["read", "--table", "t", "--output", "t.parquet"]);
        silent(sandbox.run(&["write", "t.parquet", "--table", "u"]));
        let listed = sandbox.rows(&["segments", "--table", "u", "--locations"]);
        let stored = |path: &str| StoredSchema::of_segment(&Segment::open(path).unwrap());
        let copy = stored(listed[0]["location"].as_str().unwrap());
        assert_eq!(copy, stored(&corpus(case, "index.zip")), "{case}");
        let rows = |table: &str| sorted(sandbox.rows(&["read", "--table", table]));
        assert_eq!(rows("u"), rows("t"), "{case}");
    }
}

#[test]
fn some_columns_of_a_datasource_keep_their_metrics_and_are_not_merged() {
    let sandbox = rolled_up_months();
    sandbox.ok(&["sql", "SELECT __time, n FROM t", "--output", "n.parquet"]);
    let renamed = "SELECT __time, n AS m, CAST(n AS DOUBLE) AS x FROM 'n.parquet'";
    silent(sandbox.run(&["write", "--query", renamed, "--table", "u"]));
    let columns = shape(&sandbox, "u");
    let merging = json!({"type": "longSum", "name": "m", "fieldName": "m"}).to_string();
    assert_eq!(columns[0], json!(["dimension", "x", "DOUBLE", null]));
    assert_eq!(columns[1], json!(["metric", "m", "LONG", merging]));
    assert_eq!(
        row(&sandbox, "SELECT count(*), sum(m) FROM u"),
        json!([8, 20])
    );

    let only_count = r#"writer.metrics={"type":"count","name":"rows"}"#;
    let grouped = sandbox.run(&["write", "n.parquet", "--table", "v", "-o", only_count]);
    grouped.failed(2, &["`n`", "`writer.metrics`"]);
}

#[test]
fn finer_times_among_exported_rows_are_not_truncated() {
    let source = rolled_up_months();
    let export = source.path("t.parquet").display().to_string();
    source.ok(&["read", "--table", "t", "--output", &export]);
    let sandbox = Sandbox::new();
    sandbox.file(
        "z.csv",
        "__time,account,n,cnt\n2026-02-01T10:30:00Z,a3,1,1\n",
    );
    let typed = "SELECT CAST(__time AS TIMESTAMP) AS __time, account, n, cnt FROM 'z.csv'";
    sandbox.ok(&["sql", typed, "--output", "z.parquet"]);
    sandbox.write(&[&export, "z.parquet"]).succeeded();
    let late = "SELECT count(*) FROM t WHERE __time = '2026-02-01T10:30:00Z'";
    assert_eq!(row(&sandbox, late), json!([1]));
    assert_eq!(property(&sandbox, "queryGranularity")[0], "none");
}

#[test]
fn a_copy_keeps_its_time_and_a_query_granularity_that_is_coarser_than_its_chunks() {
    let sandbox = Sandbox::new();
    sandbox.file("in.csv", "at,ts\n2026-01-05T01:00:00Z,2020-01-01\n");
    let options = ["writer.timestampColumn=at", "writer.queryGranularity=month"];
    sandbox
        .write(&[&["in.csv"], &options[..]].concat())
        .succeeded();
    sandbox.ok(&["read", "--table", "t", "--output", "t.parquet"]);
    silent(sandbox.run(&["write", "t.parquet", "--table", "u"]));
    assert_eq!(shape(&sandbox, "u"), shape(&sandbox, "t"));
    assert_eq!(
        sandbox.sql("SELECT * FROM u"),
        sandbox.sql("SELECT * FROM t")
    );
}
