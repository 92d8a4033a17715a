//! Druid's own segments and specs, through the command line. The expected rows are Druid's.

use std::collections::HashSet;
use std::path::Path;

use ovate_segment::time::format_instant;
use serde_json::{Value, json};

use crate::harness::{Sandbox, corpus, json_lines, public_data, read_text, sorted};

/// The rows that Druid's readers gave for a case, with the time as `jsonl` prints it.
pub(crate) fn druids_rows(case: &str) -> Vec<Value> {
    let alias = corpus(case, "rows.same-as");
    if Path::new(&alias).exists() {
        return druids_rows(read_text(alias).trim());
    }
    let mut rows = json_lines(&read_text(corpus(case, "rows.jsonl.gz")));
    for row in &mut rows {
        row["__time"] = format_instant(row["__time"].as_i64().unwrap()).into();
    }
    rows
}

#[track_caller]
fn assert_same_rows(found: &[Value], expected: &[Value], case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    for (row, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert_eq!(found, expected, "{case}, row {row}");
    }
}

#[test]
fn a_segment_is_read_in_stored_order() {
    let sandbox = Sandbox::new();
    for case in [
        "plain-lz4",
        "rollup-multi-value",
        "old22-plain",
        "v10-plain",
    ] {
        let rows = sandbox.rows(&["read", &corpus(case, "index.zip")]);
        assert_same_rows(&rows, &druids_rows(case), case);
    }
    assert!(sandbox.files_in("").is_empty(), "a read made a warehouse");
}

#[test]
fn a_druid_spec_gives_druids_rows() {
    for case in [
        "plain-lz4",
        "plain-one-row",
        "rollup-multi-value",
        "rollup-uncompressed",
    ] {
        let sandbox = Sandbox::new();
        sandbox.ok(&["write", "--spec", &corpus(case, "spec.json")]);
        let rows = sandbox.rows(&["read", "--table", "t"]);
        assert_same_rows(&rows, &druids_rows(case), case);
        sandbox.ok(&["verify", "--table", "t"]);
    }
}

#[test]
fn hourly_segments_hold_each_row_once() {
    let sandbox = Sandbox::new();
    let spec = corpus("plain-lz4", "spec.json");
    sandbox.ok(&[
        "write",
        "--spec",
        &spec,
        "-o",
        "writer.segmentGranularity=hour",
    ]);
    assert_eq!(sandbox.rows(&["segments", "--table", "t"]).len(), 24);
    let rows = sandbox.rows(&["read", "--table", "t"]);
    assert_same_rows(&sorted(rows), &sorted(druids_rows("plain-lz4")), "hourly");
}

#[test]
fn what_is_exported_is_written_back_as_it_was() {
    for (case, file) in [("plain-lz4", "rows.parquet"), ("auto-lz4", "rows.arrow")] {
        let sandbox = Sandbox::new();
        let segment = corpus(case, "index.zip");
        sandbox.ok(&["read", &segment, "--output", file]);
        sandbox.ok(&["write", file, "--table", "copy"]);
        let types = |table: &str| sandbox.sql(&format!("DESCRIBE {table}"));
        assert_eq!(types("copy"), types(&format!("'{segment}'")), "{case}");
        let (copy, original) = (["read", "--table", "copy"], ["read", &segment]);
        assert_same_rows(
            &sorted(sandbox.rows(&copy)),
            &sorted(sandbox.rows(&original)),
            case,
        );
    }
}

#[test]
fn inspect_names_each_column_with_its_type_and_cardinality() {
    let columns = Sandbox::new().rows(&["inspect", &corpus("plain-lz4", "index.zip")]);
    let column = |name: &str| columns.iter().find(|it| it["column"] == name).unwrap();
    let users: HashSet<_> = druids_rows("plain-lz4")
        .iter()
        .map(|it| it["user"].to_string())
        .collect();
    assert_eq!(column("user")["cardinality"], users.len());
    assert_eq!(column("tags")["type"], "STRING (multi-value)");
    assert_eq!(column("ratio")["type"], "FLOAT");
}

#[test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
fn public_data_wikipedia_edits_keep_their_totals() {
    let file = public_data("wikipedia/wikiticker-2015-09-12-sampled.json.gz");
    let edits = json_lines(&read_text(&file));
    let sum = |column: &str| {
        edits
            .iter()
            .filter_map(|it| it[column].as_i64())
            .sum::<i64>()
    };
    let expected = json!({
        "edits": 39_244,
        "added": sum("added"),
        "delta": sum("delta"),
        "users": edits.iter().map(|it| it["user"].as_str()).collect::<HashSet<_>>().len(),
        "cities": edits.iter().filter(|it| !it["cityName"].is_null()).count(),
        "robots": edits.iter().filter(|it| it["isRobot"] == true).count(),
    });
    let sandbox = Sandbox::new();
    sandbox.ok(&["write", &file, "--table", "wikipedia"]);
    let totals = sandbox.sql(
        r#"SELECT count(*) AS edits, sum(added) AS added, sum(delta) AS delta,
           count(DISTINCT "user") AS users, count(cityName) AS cities, sum(isRobot) AS robots
           FROM wikipedia"#,
    );
    assert_eq!(totals, [expected]);
}

#[test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
fn public_data_wikipedia_listing_gives_druids_totals_with_a_warning() {
    let folder = public_data("wikipedia/deep-storage/wikipedia");
    let expected = read_text(public_data("wikipedia/expected.json"));
    let expected = &serde_json::from_str::<Value>(&expected).unwrap()["from_listing_alone"];
    let query = format!(
        r#"SELECT count(*) AS "rows", sum(added) AS sum_added, sum(delta) AS sum_delta,
           count(DISTINCT "user") AS distinct_users, count(*) - count(comment) AS null_comments,
           count(*) FILTER (WHERE channel = '#en.wikipedia') AS rows_in_channel_en FROM '{folder}'"#
    );
    let ran = Sandbox::new().ok(&["sql", &query, "--format", "jsonl"]);
    for (total, found) in ran.said(&["visibility is inferred"]).json_lines()[0]
        .as_object()
        .unwrap()
    {
        assert_eq!(found, &expected[total], "{total}");
    }
}
