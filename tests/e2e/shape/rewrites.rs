//! A rewrite of a datasource from itself keeps its shape.

use ovate_segment::Segment;
use ovate_segment::stored::StoredSchema;
use serde_json::{Value, json};

use super::{COUNT_AND_SUM, accounts, append, druids, property, rewrite, row, silent};
use crate::harness::{Sandbox, corpus, sorted};

fn visible(sandbox: &Sandbox, column: &str) -> Vec<Value> {
    let segments = sandbox.rows(&["segments", "--table", "t"]).into_iter();
    segments.map(|it| it[column].clone()).collect()
}

#[test]
fn a_month_stays_a_month_so_no_old_row_shows_through() {
    let sandbox = accounts(&["writer.segmentGranularity=month"]);
    silent(rewrite(
        &sandbox,
        "SELECT * FROM t WHERE account <> 'a1'",
        &[],
    ));
    let accounts = "SELECT account, count(*) FROM t GROUP BY 1";
    assert_eq!(row(&sandbox, accounts), json!(["a2", 2]));
}

#[test]
fn range_shards_stay_range_shards_with_or_without_the_writes_record() {
    let sandbox = Sandbox::new();
    let lines = (0..300).map(|n| format!("2026-01-01T01:00:00Z,k{n:03},{n}\n"));
    sandbox.file("in.csv", format!("ts,k,n\n{}", String::from_iter(lines)));
    let ranges = [
        "in.csv",
        "writer.shardSpecType=range",
        "writer.partitionDimensions=k",
        "writer.targetRowsPerSegment=100",
    ];
    sandbox.write(&ranges).succeeded();
    for key in ["k007", "k008"] {
        silent(rewrite(
            &sandbox,
            &format!("SELECT * FROM t WHERE k <> '{key}'"),
            &[],
        ));
        assert_eq!(visible(&sandbox, "shard"), ["range"; 3]);
        std::fs::remove_dir_all(sandbox.path("ovate-warehouse/segments/.ovate")).unwrap();
    }
    let without_key = rewrite(&sandbox, "SELECT __time, n FROM t", &[]);
    without_key.failed(2, &["`k`", "`writer.shardSpecType`"]);
    silent(rewrite(
        &sandbox,
        "SELECT __time, n FROM t",
        &["writer.shardSpecType=numbered"],
    ));
}

#[test]
fn druids_segments_keep_their_rows_columns_rollup_and_encodings() {
    for case in [
        "auto-no-raw-json",
        "auto-zstd-front-coded",
        "plain-lzf-concise",
        "plain-no-bitmaps",
        "plain-not-time-sorted",
        "plain-zstd-auto-longs",
        "rollup-first-last",
        "rollup-multi-value",
        "rollup-numeric",
        "rollup-sketches-compressed",
        "v10-sketches",
    ] {
        let sandbox = druids(case);
        let finalised = ["read", "--table", "t", "-o", "reader.finalize=true"];
        let before = sorted(sandbox.rows(&finalised));
        silent(rewrite(&sandbox, "SELECT * FROM t", &[]));

        let listed = sandbox.rows(&["segments", "--table", "t", "--locations"]);
        let stored =
            |path: &str| StoredSchema::with_encodings(&Segment::open(path).unwrap()).unwrap();
        let ours = stored(listed[0]["location"].as_str().unwrap());
        assert_eq!(ours, stored(&corpus(case, "index.zip")), "{case}");
        let after = sorted(sandbox.rows(&finalised));
        assert_eq!(after.len(), before.len(), "{case}");
        // Merging a sketch changes how its estimate is reckoned.
        assert!(case.contains("sketches") || after == before, "{case}");
    }
}

#[test]
fn a_metric_does_not_become_a_dimension_under_rollup() {
    let sandbox = Sandbox::new();
    let lines = (1..=3).map(|hour| format!("2026-01-01T0{hour}:00:00Z,a,5\n"));
    sandbox.file("in.csv", format!("ts,k,n\n{}", String::from_iter(lines)));
    sandbox.write(&["in.csv", COUNT_AND_SUM]).succeeded();
    let by_day = "writer.queryGranularity=day";
    let cast = "SELECT __time, k, CAST(n AS DOUBLE) AS n FROM t";
    let only_count = r#"writer.metrics={"type":"longSum","name":"cnt","fieldName":"cnt"}"#;
    for (query, option, column) in [
        (cast, "writer.rollUpSegments=true", "`n`"),
        ("SELECT __time, k, n AS m FROM t", by_day, "`m`"),
        (
            "SELECT __time, m + 1 AS p FROM (SELECT __time, n AS m FROM t)",
            by_day,
            "`p`",
        ),
        (
            "SELECT __time, sum(n) AS total FROM t GROUP BY 1",
            by_day,
            "`total`",
        ),
        ("SELECT * FROM t", only_count, "`n`"),
    ] {
        rewrite(&sandbox, query, &[by_day, option]).failed(2, &[column, "`writer.metrics`"]);
    }
    let elsewhere = [
        "write",
        "--table",
        "u",
        "--query",
        cast,
        "-o",
        "writer.rollUpSegments=true",
    ];
    sandbox
        .run(&elsewhere)
        .failed(2, &["`n`", "`writer.metrics`"]);

    let as_double = r#"writer.metrics={"type":"doubleSum","name":"n","fieldName":"n"}"#;
    silent(rewrite(&sandbox, cast, &[by_day, as_double]));
    assert_eq!(
        row(&sandbox, "SELECT sum(n), count(*) FROM t"),
        json!([15.0, 1])
    );
}

#[test]
fn listing_the_dimensions_keeps_the_metrics_and_a_fresh_count_gets_a_warning() {
    let sandbox = accounts(&[
        COUNT_AND_SUM,
        "writer.queryGranularity=month",
        "writer.segmentGranularity=month",
    ]);
    let query = "SELECT *, 'all' AS total FROM t";
    silent(rewrite(&sandbox, query, &["writer.dimensions=total"]));
    assert_eq!(
        row(&sandbox, "SELECT total, n, cnt FROM t"),
        json!(["all", 10, 4])
    );
    let recounted = rewrite(&sandbox, "SELECT * FROM t", &[COUNT_AND_SUM]);
    recounted
        .succeeded()
        .said(&["`cnt` counts the rows that are read"]);
}

#[test]
fn rows_that_were_not_rolled_up_are_not_merged_with_those_that_were() {
    let sandbox = accounts(&[COUNT_AND_SUM, "writer.queryGranularity=day"]);
    let unrolled = [
        "in.csv",
        "in2.csv",
        "writer.rollUpSegments=false",
        "writer.queryGranularity=hour",
    ];
    sandbox.file("in2.csv", super::ACCOUNTS);
    silent(append(&sandbox, &unrolled));
    let before = sorted(sandbox.sql("SELECT * FROM t"));
    let rewritten = rewrite(&sandbox, "SELECT * FROM t", &[]).succeeded();
    rewritten.said(&["rollup goes from on to off", "goes from day to hour"]);
    assert_eq!(sorted(sandbox.sql("SELECT * FROM t")), before);
}

#[test]
fn chunks_that_vary_need_the_option_or_an_interval() {
    let sandbox = accounts(&["writer.segmentGranularity=month"]);
    sandbox.file("later.csv", "ts,account,n\n2026-02-01T00:00:00Z,a3,5\n");
    silent(append(
        &sandbox,
        &["later.csv", "writer.segmentGranularity=day"],
    ));
    rewrite(&sandbox, "SELECT * FROM t", &[]).failed(2, &["`writer.segmentGranularity`"]);
    silent(rewrite(
        &sandbox,
        "SELECT * FROM t",
        &["--interval", "2026-01-01/P1M"],
    ));
    assert_eq!(
        property(&sandbox, "segmentGranularity"),
        json!(["day", "month"])
    );

    // A month cannot replace one day, so that day gets the default.
    let one_day = rewrite(
        &sandbox,
        "SELECT * FROM t",
        &["--interval", "2026-01-02/P1D"],
    );
    one_day
        .succeeded()
        .said(&["segment granularity goes from month to day"]);
    assert_eq!(row(&sandbox, "SELECT sum(n) FROM t"), json!([15]));
}

#[test]
fn a_chunk_that_is_left_empty_gets_a_warning_unless_the_interval_removes_it() {
    let sandbox = accounts(&[]);
    let (query, day) = (
        "SELECT * FROM t WHERE account <> 'a1'",
        "2026-01-02T00:00:00.000Z/2026-01-03T00:00:00.000Z",
    );
    rewrite(&sandbox, query, &[])
        .succeeded()
        .said(&[day, "old rows there stay", "`--interval`"]);
    assert_eq!(row(&sandbox, "SELECT sum(n) FROM t"), json!([9]));
    silent(rewrite(&sandbox, query, &["--interval", "2026-01-01/P1M"]));
    assert_eq!(row(&sandbox, "SELECT sum(n) FROM t"), json!([6]));
}

#[test]
fn without_inheritance_a_rewrite_has_the_defaults() {
    let sandbox = accounts(&[COUNT_AND_SUM, "writer.segmentGranularity=month"]);
    let options = ["writer.inherit=false", "--interval", "2026-01-01/P1M"];
    silent(rewrite(&sandbox, "SELECT * FROM t", &options));
    assert_eq!(property(&sandbox, "segmentGranularity"), json!(["day"]));
    assert_eq!(property(&sandbox, "rollup"), json!(["false"]));
}
