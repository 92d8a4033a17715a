//! Complex columns whose layout is an extension's own, in segments that Druid wrote.

use std::fs;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};

use crate::harness::{Sandbox, json_lines, read_text, repository};

fn file_of(case: &str, name: &str) -> String {
    repository(&format!("tests/corpus/extensions/{case}/{name}"))
}

/// Copies a case's segment to the datasource `t`, and returns the file that holds its columns.
fn copy(sandbox: &Sandbox, case: &str, options: &[&str]) -> PathBuf {
    let query = format!("SELECT * FROM '{}'", file_of(case, "index.zip"));
    sandbox.ok(&[&["write", "--query", &query, "--table", "t"], options].concat());
    let mut files = sandbox.files_in("").into_iter();
    files.find(|file| file.ends_with("00000.smoosh")).unwrap()
}

fn bytes(value: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap()
}

/// A decimal as Druid prints it, from its scale and three words.
fn decimal(value: &Value) -> Value {
    let bytes = bytes(value);
    assert_eq!(bytes[..4], 4_u32.to_le_bytes());
    let mut wide = [0; 16];
    wide[4..].copy_from_slice(&bytes[4..]);
    let unscaled = i128::from_le_bytes(wide) >> 32;
    let (sign, digits) = (if unscaled < 0 { "-" } else { "" }, unscaled.abs());
    json!(format!("{sign}{}.{:04}", digits / 10_000, digits % 10_000))
}

/// A histogram as Druid prints it. An entry with a small count has 16 bits: 6 for the count, a flag,
/// and 9 for the bucket.
fn histogram(value: &Value) -> Value {
    let entries = bytes(value);
    let entries = entries.as_chunks().0.iter().map(|entry| {
        let entry = u16::from_be_bytes(*entry);
        ((entry & 0x1ff).to_string(), json!(entry >> 10))
    });
    Map::from_iter(entries).into()
}

#[test]
fn reads_verifies_and_copies_the_layouts_of_druids_extensions() {
    type Decode = fn(&Value) -> Value;
    let cases: [(_, _, Decode); 4] = [
        ("spectator", "spectatorHistogram", histogram),
        ("big-decimal", "compressedBigDecimalSum", decimal),
        ("big-decimal", "compressedBigDecimalMin", decimal),
        ("big-decimal", "count", Value::clone),
    ];
    for (case, column, print) in cases {
        let (sandbox, segment) = (Sandbox::new(), file_of(case, "index.zip"));
        sandbox.ok(&["verify", &segment]);
        let rows = sandbox.rows(&["read", &segment]);
        let druids = json_lines(&read_text(file_of(case, "rows.jsonl.gz")));
        assert_eq!(
            Vec::from_iter(rows.iter().map(|row| print(&row[column]))),
            Vec::from_iter(druids.iter().map(|row| row[column].clone()))
        );

        copy(
            &sandbox,
            case,
            &["-o", "indexSpec.complexMetricCompression=lz4"],
        );
        sandbox.ok(&["verify", "--table", "t"]);
        assert_eq!(sandbox.rows(&["read", "--table", "t"]), rows);
    }
}

/// Druid's exact-count bitmap cannot read the compressed layout.
#[test]
fn a_type_of_an_extension_is_not_compressed() {
    let sandbox = Sandbox::new();
    let columns = copy(
        &sandbox,
        "exact-count",
        &["-o", "indexSpec.complexMetricCompression=lz4"],
    );
    let names = read_text(columns.with_file_name("meta.smoosh"));
    assert!(!names.contains("__complexColumn"), "{names}");
    let original = sandbox.rows(&["read", &file_of("exact-count", "index.zip")]);
    assert_eq!(original[0].as_object().unwrap().len(), 4);
    assert_eq!(sandbox.rows(&["read", "--table", "t"]), original);
}

#[test]
fn a_segment_without_decimals_leaves_their_column_out() {
    let sandbox = Sandbox::new();
    copy(&sandbox, "big-decimal", &[]);
    sandbox.file("more.csv", "ts,country\n2024-03-05,DE\n");
    sandbox.ok(&["write", "more.csv", "--table", "t", "--mode", "overwrite"]);
    sandbox.ok(&["write", "--query", "SELECT * FROM t", "--table", "u"]);
    let counts = r#"SELECT count(*) AS n, count("compressedBigDecimalSum") AS sums FROM u"#;
    assert_eq!(sandbox.sql(counts), [json!({"n": 17, "sums": 16})]);
}

#[test]
fn a_column_in_an_unknown_layout_is_named_and_stops_nothing() {
    for (case, type_name, column) in [
        ("spectator", "spectatorHistogram", "spectatorHistogram"),
        (
            "big-decimal",
            "compressedBigDecimal",
            "compressedBigDecimalMax",
        ),
    ] {
        let sandbox = Sandbox::new();
        let columns = copy(&sandbox, case, &[]);
        let mut expected = sandbox.rows(&["read", "--table", "t"]);
        for row in &mut expected {
            row.as_object_mut().unwrap().remove(column);
        }
        // With another first letter, the first column of this type is a stranger's.
        let mut stored = fs::read(&columns).unwrap();
        let field = format!(r#""typeName":"{type_name}"#);
        let at = stored
            .windows(field.len())
            .position(|it| it == field.as_bytes());
        stored[at.unwrap() + field.len() - type_name.len()] = b'x';
        fs::write(&columns, stored).unwrap();

        let warning = format!("column `{column}` is left out");
        let read = sandbox.ok(&["read", "--table", "t", "--format", "jsonl"]);
        assert_eq!(read.said(&[&warning]).json_lines(), expected);
        let unchecked = format!("column `{column}` is not verified");
        sandbox.ok(&["verify", "--table", "t"]).said(&[&unchecked]);
        let by_name = sandbox.run(&["read", "--table", "t", "--columns", column]);
        by_name.failed(2, &[&warning]);

        let copied = sandbox.ok(&["write", "--query", "SELECT * FROM t", "--table", "u"]);
        copied.said(&[&warning]);
        assert_eq!(sandbox.rows(&["read", "--table", "u"]), expected);
    }
}
