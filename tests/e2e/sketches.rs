//! Sketches through the command line: in SQL, finalised, exported, and rolled up again.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::new_sandbox;
use crate::harness::{Sandbox, corpus, json_lines, read_text, repository};

const CASE: &str = "rollup-sketches";
const ESTIMATES: [&str; 5] = [
    "hyperUnique",
    "thetaSketch",
    "HLLSketchBuild",
    "arrayOfDoublesSketch",
    "variance",
];

fn segment() -> String {
    corpus(CASE, "index.zip")
}

fn events() -> String {
    repository("tests/corpus/inputs/events.jsonl.gz")
}

fn druids_rows() -> Vec<Value> {
    json_lines(&read_text(corpus(CASE, "rows.jsonl.gz")))
}

/// The aggregators that Druid recorded for merging the segment's columns.
fn combining_metrics() -> String {
    let schema: Value = serde_json::from_str(&read_text(corpus(CASE, "schema.json"))).unwrap();
    format!("writer.metrics={}", schema["metadata"]["aggregators"])
}

#[track_caller]
fn assert_near(ours: &Value, expected: &Value, tolerance: f64) {
    let (ours, expected) = (ours.as_f64().unwrap(), expected.as_f64().unwrap());
    assert!(
        (ours - expected).abs() <= tolerance * expected.abs(),
        "{ours} is not {expected}"
    );
}

#[track_caller]
fn assert_finalised_as_druid(rows: &[Value]) {
    assert_eq!(rows.len(), druids_rows().len());
    for (ours, druids) in rows.iter().zip(druids_rows()) {
        for name in ESTIMATES {
            assert_near(&ours[name], &druids[name]["value"], 1e-12);
        }
        for name in ["quantilesDoublesSketch", "KllDoublesSketch"] {
            assert_eq!(ours[name], druids[name]["value"]["n"]);
        }
        let (fixed, approximate) = ("fixedBucketsHistogram", "approxHistogram");
        assert_eq!(ours[fixed]["histogram"], druids[fixed]["value"]["counts"]);
        assert_eq!(
            ours[approximate]["breaks"][7],
            druids[approximate]["value"]["max"]
        );
    }
}

fn finalised_table(sandbox: &Sandbox) -> Vec<Value> {
    sandbox.rows(&["read", "--table", "t", "-o", "reader.finalize=true"])
}

#[test]
fn finalised_values_are_druids_whoever_wrote_them() {
    let sandbox = new_sandbox();
    assert_finalised_as_druid(&sandbox.rows(&["read", &segment(), "-o", "reader.finalize=true"]));

    sandbox.ok(&["write", "--spec", &corpus(CASE, "spec.json")]);
    assert_finalised_as_druid(&finalised_table(&sandbox));
}

#[test]
fn sql_gives_druids_answers_for_stored_sketches() {
    let rows = new_sandbox().sql(&format!(
        "SELECT APPROX_COUNT_DISTINCT_BUILTIN(hyperUnique) AS builtin,
                approx_count_distinct_ds_hll(HLLSketchBuild) AS hll,
                THETA_SKETCH_ESTIMATE(DS_THETA(thetaSketch)) AS theta,
                APPROX_QUANTILE_DS(quantilesDoublesSketch, 0.5) AS median,
                APPROX_QUANTILE(approxHistogram, 0.5) AS rough_median,
                VARIANCE(variance) AS variance
         FROM '{}' GROUP BY __time, country ORDER BY __time, country NULLS FIRST",
        segment()
    ));
    assert_eq!(rows.len(), druids_rows().len());
    for (ours, druids) in rows.iter().zip(druids_rows()) {
        let recorded = |name: &str| &druids[name]["value"];
        let rounded = |name| recorded(name).as_f64().unwrap().round() as i64;
        assert_eq!(ours["builtin"], rounded("hyperUnique"));
        assert_eq!(ours["hll"], rounded("HLLSketchBuild"));
        assert_eq!(
            &ours["median"],
            &recorded("quantilesDoublesSketch")["median"]
        );
        assert_near(&ours["theta"], recorded("thetaSketch"), 1e-12);
        assert_near(&ours["variance"], recorded("variance"), 1e-12);
        assert_near(&ours["rough_median"], &ours["median"], 0.1);
    }
}

#[test]
fn sketches_built_in_sql_hold_the_keys_of_druids() {
    let rows = new_sandbox().sql(&format!(
        r#"WITH druids AS (SELECT DS_THETA(thetaSketch, 256) AS theta, DS_HLL(HLLSketchBuild, 10) AS hll FROM '{}'),
                ours AS (SELECT DS_THETA("user", 256) AS theta, DS_HLL("user", 10) AS hll FROM '{}')
           SELECT druids.theta = ours.theta AS same_theta,
                  HLL_SKETCH_ESTIMATE(druids.hll) AS alone,
                  HLL_SKETCH_ESTIMATE(HLL_SKETCH_UNION(druids.hll, ours.hll)) AS together
           FROM druids, ours"#,
        segment(),
        events()
    ));
    assert_eq!(rows[0]["same_theta"], true);
    assert_eq!(rows[0]["together"], rows[0]["alone"]);
}

#[test]
fn an_export_is_written_back_byte_for_byte() {
    let sandbox = new_sandbox();
    sandbox.ok(&["read", &segment(), "--output", "export.parquet"]);
    sandbox.ok(&["write", "export.parquet", "--table", "copy"]);
    assert_eq!(
        sandbox.rows(&["read", "--table", "copy"]),
        sandbox.rows(&["read", &segment()])
    );
    assert_finalised_as_druid(&sandbox.rows(&[
        "read",
        "--table",
        "copy",
        "-o",
        "reader.finalize=true",
    ]));
}

#[test]
fn rolling_up_again_equals_rolling_up_once() {
    let sandbox = new_sandbox();
    let spec = corpus(CASE, "spec.json");
    let daily = ["-o", "writer.queryGranularity=day"];
    sandbox.ok(&[&["write", "--spec", &spec, "--table", "once"], &daily[..]].concat());
    let finalised = |table| sandbox.rows(&["read", "--table", table, "-o", "reader.finalize=true"]);
    let once = finalised("once");
    assert_eq!(once.len(), 4);

    sandbox.ok(&["read", &segment(), "--output", "export.parquet"]);
    sandbox.ok(&[
        "write",
        "export.parquet",
        "--table",
        "again",
        "-o",
        &combining_metrics(),
        daily[0],
        daily[1],
    ]);
    let again = finalised("again");
    assert_eq!(again.len(), once.len());
    for (again, once) in again.iter().zip(&once) {
        let independent_of_order = [
            "country",
            "count",
            "hyperUnique",
            "thetaSketch",
            "quantilesDoublesSketch",
            "KllDoublesSketch",
            "fixedBucketsHistogram",
        ];
        for name in independent_of_order {
            assert_eq!(again[name], once[name], "{name}");
        }
        assert_near(&again["variance"], &once["variance"], 1e-12);
        assert_near(&again["HLLSketchBuild"], &once["HLLSketchBuild"], 0.1);
        assert_near(
            &again["arrayOfDoublesSketch"],
            &once["arrayOfDoublesSketch"],
            0.15,
        );
        assert_eq!(
            again["approxHistogram"]["breaks"],
            once["approxHistogram"]["breaks"]
        );
    }
}

#[test]
fn base64_is_merged_where_the_metric_says_so() {
    let sandbox = new_sandbox();
    sandbox.ok(&["read", &segment(), "--output", "export.jsonl"]);
    let metrics = combining_metrics()
        .replace(
            r#""isInputHyperUnique":false"#,
            r#""isInputHyperUnique":true"#,
        )
        .replace(r#""size":256"#, r#""size":256,"isInputThetaSketch":true"#);
    sandbox.ok(&["write", "export.jsonl", "--table", "t", "-o", &metrics]);
    assert_finalised_as_druid(&finalised_table(&sandbox));
}

#[test]
fn a_query_stores_its_sketches_under_their_types() {
    let sandbox = new_sandbox();
    let query = format!(
        "SELECT min(__time) AS __time, DS_QUANTILES_SKETCH(quantilesDoublesSketch) AS latency,
                THETA_SKETCH_NOT(DS_THETA(country), DS_THETA(country) FILTER (WHERE country = 'DE')) AS others
         FROM '{}'",
        segment()
    );
    sandbox.ok(&["write", "--query", &query, "--table", "t"]);
    let rows = sandbox.rows(&[
        "read",
        "--table",
        "t",
        "--columns",
        "latency,others",
        "-o",
        "reader.finalize=true",
    ]);
    let counts = druids_rows().into_iter().map(|row| {
        row["quantilesDoublesSketch"]["value"]["n"]
            .as_i64()
            .unwrap()
    });
    assert_eq!(
        rows,
        [json!({"latency": counts.sum::<i64>(), "others": 2.0})]
    );
}

#[test]
fn larger_forms_are_compacted_on_request() {
    // A theta sketch as Java's hash table, with Java's compact form of it.
    let vectors = json_lines(&read_text(repository("tests/sketches/vectors.jsonl")));
    let vector = vectors
        .iter()
        .find(|it| it["metric"]["type"] == "thetaSketch" && it["compact"].is_string())
        .unwrap();
    let (table, compact) = (&vector["stored"][0], &vector["compact"]);
    let length = |text: &Value| {
        BASE64_STANDARD
            .decode(text.as_str().unwrap())
            .unwrap()
            .len()
    };
    assert!(length(compact) < length(table));

    let sandbox = new_sandbox();
    let query = format!(
        "SELECT TIMESTAMP '2024-02-29' AS __time, DECODE_BASE64_COMPLEX('thetaSketch', '{}') AS users",
        table.as_str().unwrap()
    );
    let users =
        |args: &[&str]| sandbox.rows(&[&["read", "--table"], args].concat())[0]["users"].clone();
    sandbox.ok(&["write", "--query", &query, "--table", "kept"]);
    assert_eq!(&users(&["kept"]), table);
    assert_eq!(
        &users(&["kept", "-o", "reader.useCompactSketches=true"]),
        compact
    );

    sandbox.ok(&[
        "write",
        "--query",
        &query,
        "--table",
        "small",
        "-o",
        "writer.useCompactSketches=true",
    ]);
    assert_eq!(&users(&["small"]), compact);
}

#[test]
fn a_sketch_of_the_wrong_kind_is_a_wrong_call() {
    let query = format!(
        "SELECT APPROX_COUNT_DISTINCT_DS_HLL(thetaSketch) FROM '{}'",
        segment()
    );
    new_sandbox()
        .run(&["sql", &query])
        .failed(2, &["APPROX_COUNT_DISTINCT_DS_HLL", "COMPLEX<thetaSketch>"]);
}
