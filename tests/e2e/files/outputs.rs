//! Every output format holds every value.

use std::fs::File;

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::{Value, json};

use super::write_file;
use crate::corpus::druids_rows;
use crate::harness::{Sandbox, corpus, sorted};

#[test]
fn a_table_shows_long_and_multi_line_values_whole() {
    let long = "x".repeat(500);
    let query = format!("SELECT '{long}' AS long, 'a' || chr(10) || 'b' AS lines");
    let printed = Sandbox::new().ok(&["sql", &query]);
    let row = format!(r"| {long} | a\nb  |");
    assert_eq!(printed.text().lines().nth(3), Some(&*row));
}

#[test]
fn csv_holds_lists_and_objects_as_json() {
    let row = r#"{"ts": "2024-03-01", "tags": ["a,b", "c"], "doc": {"k": "x\ny"}, "text": "p;q"}"#;
    let (sandbox, ran) = write_file("a.jsonl", row, &[]);
    ran.succeeded();
    assert_eq!(
        sandbox
            .ok(&["read", "--table", "t", "--format", "csv"])
            .text(),
        r#"__time,tags,doc,text
2024-03-01T00:00:00.000Z,"[""a,b"",""c""]","{""k"":""x\ny""}","p;q"
"#
    );
}

#[test]
fn csv_holds_a_sketch_as_the_base64_of_json_lines() {
    let sandbox = Sandbox::new();
    let segment = corpus("rollup-sketches", "index.zip");
    sandbox.ok(&["read", &segment, "--output", "a.csv"]);
    assert_eq!(
        sandbox.sql("SELECT * FROM 'a.csv'"),
        sandbox.rows(&["read", &segment])
    );
}

#[test]
fn many_segments_go_into_one_file_of_each_format() {
    let sandbox = Sandbox::new();
    let spec = corpus("plain-lz4", "spec.json");
    let hourly = sandbox.write(&["--spec", &spec, "writer.segmentGranularity=hour"]);
    hourly.succeeded().said(&["24 segments"]);
    let users = |rows: Vec<Value>| sorted(rows.iter().map(|it| it["user"].clone()).collect());
    for file in ["a.parquet", "a.arrow", "a.jsonl", "a.csv"] {
        sandbox.ok(&["read", "--table", "t", "--output", file]);
        let rows = sandbox.sql(&format!("SELECT * FROM '{file}'"));
        assert_eq!(users(rows), users(druids_rows("plain-lz4")), "{file}");
    }
}

#[test]
fn a_column_keeps_its_druid_type_in_parquet() {
    let sandbox = Sandbox::new();
    let dimensions = r#"writer.dimensions=[{"type":"auto","name":"path"},"doc"]"#;
    sandbox.file(
        "a.jsonl",
        r#"{"ts": "2024-03-01", "path": ["b"], "doc": {"k": 1}}"#,
    );
    sandbox.write(&["a.jsonl", dimensions]).succeeded();
    sandbox.ok(&[
        "sql",
        "SELECT path AS p, doc FROM t",
        "--output",
        "a.parquet",
    ]);
    let file = File::open(sandbox.path("a.parquet")).unwrap();
    let reader = ParquetRecordBatchReaderBuilder::try_new(file).unwrap();
    let fields = reader.schema().fields().iter();
    let labels: Vec<_> = fields.map(|it| &it.metadata()["druid.type"]).collect();
    assert_eq!(labels, ["ARRAY<STRING>", "COMPLEX<json>"]);
}

#[test]
fn pretty_printed_objects_come_out_compact() {
    let sandbox = Sandbox::new();
    let doc = json!({"doc": {"a \\": ["\" b", 1]}});
    sandbox.file("a.json", format!("{doc:#}"));
    let printed = sandbox.ok(&["sql", "SELECT * FROM 'a.json'", "--format", "jsonl"]);
    assert_eq!(printed.text(), format!("{doc}\n"));
}

#[test]
fn an_output_that_would_mislead_its_reader_is_refused() {
    let sandbox = Sandbox::new();
    let joined = "SELECT * FROM (SELECT 1 AS n) a, (SELECT 2 AS n) b";
    for file in ["a.jsonl", "a.parquet"] {
        let ran = sandbox.run(&["sql", joined, "--output", file]);
        ran.failed(2, &["`n`", "`AS`"]);
    }
    let ran = sandbox.run(&["sql", "SELECT 1", "--output", "a.csv.gz", "--format", "csv"]);
    ran.failed(2, &["a.csv.gz", "gzip"]);
    assert!(sandbox.files_in("").is_empty());
}
