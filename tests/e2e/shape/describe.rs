//! `describe`, and what `inspect` and `segments` show of a shape.

use serde_json::json;

use super::{COUNT_AND_SUM, accounts, append, druids, property, shape};

#[test]
fn describe_lists_each_part_of_the_shape() {
    let sandbox = accounts(&[
        COUNT_AND_SUM,
        "writer.queryGranularity=hour",
        "writer.shardSpecType=hashed",
        "writer.partitionDimensions=account",
        "writer.numShards=2",
        "indexSpec.longEncoding=auto",
    ]);
    let expected = [
        json!(["dimension", "account", "STRING", null]),
        json!(["metric", "cnt", "LONG", r#"{"type":"count","name":"cnt"}"#]),
        json!([
            "metric",
            "n",
            "LONG",
            r#"{"type":"longSum","name":"n","fieldName":"n"}"#
        ]),
        json!(["sortOrder", null, null, "__time, account"]),
        json!(["rollup", null, null, "true"]),
        json!(["queryGranularity", null, null, "hour"]),
        json!(["segmentGranularity", null, null, "day"]),
        json!(["sharding", null, null, "hashed by account, 2 shards"]),
        json!(["indexSpec", null, null, r#"{"longEncoding":"auto"}"#]),
        json!(["formatVersion", null, null, "9"]),
    ];
    assert_eq!(shape(&sandbox, "t"), expected);
    sandbox
        .ok(&["describe", "--table", "t"])
        .said(&["of one shape"]);
    sandbox
        .run(&["describe", "--table", "tt"])
        .failed(1, &["`tt`"]);

    sandbox.file(
        "job.toml",
        "[[step]]\ncommand = \"describe\"\ntable = \"t\"\n",
    );
    assert_eq!(sandbox.rows(&["submit", "job.toml"]).len(), expected.len());
}

#[test]
fn describe_says_where_the_shape_varies() {
    let sandbox = accounts(&[]);
    sandbox.file("later.csv", "ts,account,n\n2026-02-01T00:00:00Z,a3,5\n");
    append(&sandbox, &["later.csv", "writer.segmentGranularity=month"]).succeeded();
    let described = sandbox.ok(&["describe", "--table", "t", "--format", "jsonl"]);
    let lines = described
        .said(&["differ in: segmentGranularity"])
        .json_lines();
    let varying = lines.iter().filter(|it| !it["only_in"].is_null());
    let varying = varying.map(|it| json!([it["value"], it["segments"], it["only_in"]]));
    let expected = [
        json!([
            "month",
            1,
            "2026-02-01T00:00:00.000Z/2026-03-01T00:00:00.000Z"
        ]),
        json!([
            "day",
            3,
            "2026-01-01T00:00:00.000Z/2026-01-04T00:00:00.000Z"
        ]),
    ];
    assert_eq!(Vec::from_iter(varying), expected);
    let january = ["describe", "--table", "t", "--interval", "2026-01-01/P1M"];
    sandbox
        .ok(&january)
        .said(&["3 visible segments of one shape"]);
}

/// The expected values are those of the specs that Druid was given.
#[test]
fn describe_reads_the_settings_from_druids_own_segments() {
    for (case, name, expected) in [
        ("rollup-numeric", "queryGranularity", "hour"),
        ("v10-sketches", "queryGranularity", "hour"),
        ("v10-sketches", "formatVersion", "10"),
        ("v10-plain", "queryGranularity", "none"),
        ("plain-lz4", "rollup", "false"),
        ("plain-lz4", "indexSpec", "default"),
        (
            "plain-lzf-concise",
            "indexSpec",
            r#"{"bitmap":{"type":"concise"},"dimensionCompression":"lzf","metricCompression":"lzf"}"#,
        ),
    ] {
        assert_eq!(property(&druids(case), name), json!([expected]), "{case}");
    }
}

#[test]
fn inspect_takes_a_segments_id_and_shows_its_aggregators_and_rollup() {
    let sandbox = accounts(&[COUNT_AND_SUM]);
    let copy = ["write", "in.csv", "--table", "my_t", "-o", "writer.like=t"];
    sandbox.ok(&[&copy[..], &["-o", "writer.queryGranularity=hour"]].concat());
    let listed = sandbox.rows(&["segments", "--table", "my_t", "--locations"]);
    let [id, location] = ["id", "location"].map(|key| listed[0][key].as_str().unwrap());

    let inspected = sandbox.ok(&["inspect", id, "--format", "jsonl"]);
    let columns = inspected
        .said(&["rolled up, query granularity hour"])
        .json_lines();
    assert_eq!(columns, sandbox.rows(&["inspect", location]));
    assert_eq!(columns[0]["rollup"], true);
    let merging = r#"{"type":"longSum","name":"cnt","fieldName":"cnt"}"#;
    assert_eq!(columns[2]["aggregator"], merging);
    let unknown = sandbox.run(&["inspect", &format!("{id}_7")]);
    unknown.failed(2, &["no such segment", "segments --table my_t"]);
}
