//! `write --query` from a datasource keeps what the segments had.

use ovate_segment::Segment;
use serde_json::{Value, json};

use super::new_sandbox;
use crate::harness::{Sandbox, corpus, sorted};

const IN_PLACE: [&str; 4] = ["--query", "SELECT * FROM t", "--mode", "overwrite"];

fn reindex(sandbox: &Sandbox, more: &[&str]) -> crate::harness::Ran {
    sandbox.write(&[&IN_PLACE, more].concat()).succeeded()
}

fn rows(sandbox: &Sandbox, more: &[&str]) -> Vec<Value> {
    sorted(sandbox.rows(&[&["read", "--table", "t"], more].concat()))
}

fn newest_segment(sandbox: &Sandbox) -> Segment {
    let payload = sandbox.payloads().pop().unwrap();
    Segment::open(payload["loadSpec"]["path"].as_str().unwrap()).unwrap()
}

#[test]
fn columns_with_the_names_of_times_and_unsorted_lists_stay_as_they_are() {
    let sandbox = new_sandbox();
    let row = json!({"when": "2024-01-01", "ts": "2024-02-02", "time": 5, "tags": ["b", "a", "b"]});
    sandbox.file("in.jsonl", row.to_string());
    let dimensions =
        r#"writer.dimensions=["ts","time",{"name":"tags","multiValueHandling":"ARRAY"}]"#;
    sandbox
        .write(&["in.jsonl", "writer.timestampColumn=when", dimensions])
        .succeeded();
    let before = rows(&sandbox, &[]);
    assert_eq!(before[0]["tags"], row["tags"]);

    reindex(&sandbox, &[]);
    assert_eq!(rows(&sandbox, &[]), before);
}

/// Druid's compaction finds a segment's metrics by the aggregators in its metadata.
#[test]
fn metrics_stay_metrics_with_the_aggregators_that_druid_recorded() {
    for (case, format) in [
        ("rollup-sketches", 9),
        ("rollup-first-last", 10),
        ("rollup-numeric", 9),
    ] {
        let (sandbox, file) = (new_sandbox(), corpus(case, "index.zip"));
        let (query, format) = (
            format!("SELECT * FROM '{file}'"),
            format!("writer.formatVersion={format}"),
        );
        sandbox.write(&["--query", &query, &format]).succeeded();
        reindex(&sandbox, &[&format]);

        let (druids, ours) = (Segment::open(&file).unwrap(), newest_segment(&sandbox));
        assert_eq!(ours.dimensions(), druids.dimensions(), "{case}");
        let aggregators = |it: &Segment| {
            sorted(
                it.metadata().unwrap()["aggregators"]
                    .as_array()
                    .unwrap()
                    .clone(),
            )
        };
        assert_eq!(aggregators(&ours), aggregators(&druids), "{case}");
        assert_eq!(
            format!("writer.formatVersion={}", ours.format_version()),
            format
        );
        assert_eq!(
            rows(&sandbox, &[]),
            sorted(sandbox.rows(&["read", &file])),
            "{case}"
        );
    }
}

#[test]
fn turning_rollup_on_merges_with_the_stored_aggregators() {
    let sandbox = new_sandbox();
    sandbox.events("in.csv", 1, 0..48);
    let metrics = r#"writer.metrics=[{"type":"count","name":"n"},{"type":"longMax","name":"top","fieldName":"id"}]"#;
    sandbox
        .write(&["in.csv", metrics, "writer.excludedDimensions=key"])
        .succeeded();

    reindex(
        &sandbox,
        &["writer.rollUpSegments=true", "writer.queryGranularity=day"],
    );
    assert_eq!(
        rows(&sandbox, &["--columns", "n,top"]),
        [json!({"n": 48, "top": 47})]
    );
}

#[test]
fn sketches_from_a_file_get_an_aggregator_or_a_warning() {
    let sandbox = new_sandbox();
    let file = corpus("rollup-sketches", "index.zip");
    sandbox.ok(&[
        "read",
        &file,
        "--columns",
        "__time,thetaSketch,fixedBucketsHistogram",
        "--output",
        "s.parquet",
    ]);
    // Without the export's labels, only the columns' types are known.
    let unlabelled = "writer.inherit=false";
    let written = sandbox.write(&["s.parquet", unlabelled]).succeeded();
    written.said(&[
        "`fixedBucketsHistogram`",
        "a compaction in Druid would drop it",
    ]);
    let merging =
        json!([{"type": "thetaSketch", "name": "thetaSketch", "fieldName": "thetaSketch"}]);
    assert_eq!(
        newest_segment(&sandbox).metadata().unwrap()["aggregators"],
        merging
    );

    let as_ten = [
        "s.parquet",
        "--mode",
        "overwrite",
        "writer.formatVersion=10",
        unlabelled,
    ];
    sandbox
        .write(&as_ten)
        .failed(1, &["format 10", "`fixedBucketsHistogram`"]);
}

#[test]
fn one_day_keeps_its_own_types_unless_the_query_moves_rows() {
    let sandbox = new_sandbox();
    sandbox.file("1.jsonl", r#"{"ts": "2024-01-01", "id": 9007199254740993}"#);
    sandbox.file("2.jsonl", r#"{"ts": "2024-01-02", "id": 1.5, "extra": 1}"#);
    for day in ["1.jsonl", "2.jsonl"] {
        sandbox.write(&[day, "--mode", "append"]).succeeded();
    }
    let first_day = ["--interval", "2024-01-01/P1D"];
    let before = rows(&sandbox, &first_day);
    reindex(&sandbox, &first_day);
    assert_eq!(rows(&sandbox, &first_day), before);

    let moved = "SELECT __time - INTERVAL '1 day' AS __time, id FROM t";
    sandbox
        .write(&[&["--query", moved, "--mode", "overwrite"], &first_day[..]].concat())
        .succeeded();
    assert_eq!(rows(&sandbox, &first_day)[0]["id"], 1.5);
}

#[test]
fn hiding_hours_that_the_query_never_read_gets_a_warning() {
    let sandbox = new_sandbox();
    sandbox.events("in.csv", 1, 0..3);
    sandbox
        .write(&["in.csv", "writer.segmentGranularity=hour"])
        .succeeded();
    let query = "SELECT * FROM t WHERE __time < '2024-01-01T02:00:00Z'";
    let daily = "writer.segmentGranularity=day";
    let planned = sandbox.write(&["--query", query, "--mode", "overwrite", "--dry-run", daily]);
    planned
        .succeeded()
        .said(&["leaves out 2024-01-01T02:00:00.000Z/2024-01-01T03:00:00.000Z"]);
    assert!(!reindex(&sandbox, &[]).stderr.contains("warning"));
}
