//! Files as people save them give the rows of a clean file.

use std::io::Write;

use flate2::write::GzEncoder;
use serde_json::{Value, json};

use super::{column, write_file};
use crate::harness::Sandbox;

const CLEAN: &str = "ts,city,zip,price\n2024-03-02,Zürich,08001,1.5\n2024-03-25,Köln,50667,20\n";

const JSON_ARRAY: &str = r#"[
  {"ts": "2024-03-02", "city": "Z\u00fcrich", "zip": "08001", "price": 1.5},
  {
    "ts": "2024-03-25", "city": "Köln", "zip": "50667", "price": 20
  }
]"#;

fn clean_rows() -> [Value; 2] {
    [
        json!({"__time": "2024-03-02T00:00:00.000Z", "city": "Zürich", "zip": "08001", "price": 1.5}),
        json!({"__time": "2024-03-25T00:00:00.000Z", "city": "Köln", "zip": "50667", "price": 20.0}),
    ]
}

fn stored(sandbox: &Sandbox) -> Vec<Value> {
    sandbox.sql("SELECT * FROM t ORDER BY __time")
}

fn german() -> String {
    CLEAN.replace(',', ";").replace('.', ",")
}

fn dated(first: &str, second: &str) -> String {
    let text = CLEAN.replace("2024-03-02", first);
    text.replace("2024-03-25", second)
}

fn with_bom(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).into()
}

fn utf16(text: &str) -> Vec<u8> {
    let text = String::from_utf8(with_bom(text)).unwrap();
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn windows_1252(text: &str) -> Vec<u8> {
    text.chars().map(|it| it.try_into().unwrap()).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A frame of one segment and one raw block, by RFC 8878.
fn zstd(bytes: &[u8]) -> Vec<u8> {
    let length = u8::try_from(bytes.len()).unwrap();
    let block = (u32::from(length) << 3 | 1).to_le_bytes();
    [&[0x28, 0xb5, 0x2f, 0xfd, 0x20, length], &block[..3], bytes].concat()
}

fn saved_forms() -> Vec<(&'static str, Vec<u8>)> {
    vec![
        ("bom.csv", with_bom(CLEAN)),
        ("unicode.txt", utf16(&CLEAN.replace(',', "\t"))),
        ("german.csv", windows_1252(&german())),
        ("gaps.csv", CLEAN.replace('\n', "\n\n,,,\n").into()),
        ("title.csv", format!("Sales, March\n\n{CLEAN}").into()),
        ("header.csv", CLEAN.replace("ts,city", " TS ,city ").into()),
        ("UPPER.CSV.GZ", gzip(CLEAN.as_bytes())),
        ("packed.csv.zst", zstd(CLEAN.as_bytes())),
        ("array.json", utf16(JSON_ARRAY)),
        ("british.csv", dated("02/03/2024", "25/03/2024").into()),
        ("american.csv", dated("3/2/24", "3/25/24 12:00 AM").into()),
        ("named.csv", dated("2-Mar-2024", "\"Mar 25, 2024\"").into()),
    ]
}

#[test]
fn every_saved_form_is_written_and_queried_as_the_clean_file() {
    for (name, contents) in saved_forms() {
        let (sandbox, ran) = write_file(name, contents, &[]);
        ran.succeeded();
        assert_eq!(stored(&sandbox), clean_rows(), "{name}");
        assert_eq!(
            sandbox.sql(&format!("SELECT city, zip, price FROM '{name}' LIMIT 1")),
            [json!({"city": "Zürich", "zip": "08001", "price": 1.5})],
            "{name}"
        );
    }
}

#[test]
fn standard_input_is_told_by_its_first_bytes() {
    for contents in [gzip(&utf16(&german())), with_bom(JSON_ARRAY)] {
        let sandbox = Sandbox::new();
        let ran = sandbox.run_with_input(&["write", "-", "--table", "t"], contents);
        ran.succeeded();
        assert_eq!(stored(&sandbox), clean_rows());
    }
}

#[test]
fn files_that_were_joined_end_to_end_give_only_their_rows() {
    let line = "{\"ts\": \"2024-03-02\", \"price\": 1.5}\n";
    for (contents, warning) in [
        ("ts,price\n2024-03-02,1.5\n", "line 3 repeats the header"),
        (line, "2 rows"),
    ] {
        let (sandbox, ran) = write_file("joined", with_bom(contents).repeat(2), &[]);
        ran.succeeded().said(&[warning]);
        assert_eq!(column(&sandbox, "price"), json!([1.5, 1.5]));
    }
}

#[test]
fn a_file_that_is_passed_over_or_read_twice_is_named() {
    let sandbox = Sandbox::new();
    for name in ["in/a.csv", "in/B.CSV", "in/_c.csv"] {
        sandbox.file(name, CLEAN);
    }
    let ran = sandbox
        .write(&["in/", "in/[ab].csv", "--dry-run"])
        .succeeded();
    ran.said(&[
        "`_c.csv`",
        "`B.CSV`",
        "a.csv: the inputs name it more than once",
    ]);
}

#[test]
fn a_folder_or_glob_joins_files_that_were_saved_differently() {
    let sandbox = Sandbox::new();
    sandbox.file("in/a.csv", "ts,Unit Price\n02/03/2024,1\n");
    sandbox.file("in/deep/b.CSV", utf16("TS;unit_price\n25/03/2024;2,5\n"));
    sandbox.file("in/_SUCCESS", "");
    sandbox.file("in/notes.md", "Prices");
    sandbox.write(&["in"]).succeeded().said(&["notes.md"]);
    assert_eq!(column(&sandbox, "Unit Price"), json!([1.0, 2.5]));
    assert_eq!(column(&sandbox, "__time")[0], "2024-03-02T00:00:00.000Z");
    for (glob, rows) in [("in/*.csv", 1), ("in/**/[ab].*", 2)] {
        let found = sandbox.sql(&format!("SELECT * FROM '{glob}'"));
        assert_eq!(found.len(), rows, "{glob}");
    }
    sandbox.write(&["in/*.json"]).failed(1, &["in/*.json"]);
}

#[test]
fn a_spec_for_csv_reads_the_saved_forms() {
    let spec = json!({"type": "index_parallel", "spec": {
        "dataSchema": {
            "dataSource": "t",
            "timestampSpec": {"column": "ts"},
            "dimensionsSpec": {"dimensions": ["city", "zip", {"type": "double", "name": "price"}]},
        },
        "ioConfig": {
            "inputSource": {"type": "local", "baseDir": "data", "filter": "*"},
            "inputFormat": {"type": "csv", "findColumnsFromHeader": true},
        },
    }});
    let titled = format!("Sales, March\n{}", CLEAN.replace("city", "City"));
    let tabs = CLEAN.replace(',', "\t");
    for contents in [with_bom(&titled), windows_1252(&german()), utf16(&tabs)] {
        let sandbox = Sandbox::new();
        sandbox.file("job/spec.json", utf16(&format!("{spec:#}")));
        sandbox.file("job/data/sales.csv", contents);
        sandbox.ok(&["write", "--spec", "job/spec.json"]);
        assert_eq!(stored(&sandbox), clean_rows());
    }
}

#[test]
fn config_job_and_descriptor_files_take_any_usual_encoding() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [with_bom, utf16, windows_1252];
    let configs = [
        ("a.toml", "# Städte\n[input]\nnullValues = 'Köln'\n"),
        ("A.JSON", "{\n\"input.nullValues\": \"Köln\"\n}\n"),
        ("a.properties", "input.nullValues = Köln\n"),
    ];
    let job = "[[step]]\ncommand = 'write'\ninput = 'Städte.csv'\ntable = 't'\nstage = true\n";
    for (encode, (name, config)) in encodings.into_iter().zip(configs) {
        let sandbox = Sandbox::new();
        sandbox.file("Städte.csv", CLEAN);
        sandbox.file(name, encode(config));
        sandbox.file("job.toml", encode(job));
        let staged = sandbox.ok(&["submit", "job.toml", "--config", name]);
        sandbox.file("staged.json", encode(staged.text()));
        sandbox.ok(&["publish", "staged.json", "--table", "t"]);
        assert_eq!(column(&sandbox, "city"), json!(["Zürich", null]), "{name}");
    }
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    let dates = dated("02/03/2024", "04/03/2024");
    let (sandbox, ran) = write_file("a.csv", dates, &[]);
    ran.failed(1, &["line 2", "02/03/2024", "writer.timestampFormat"]);
    let day_first = sandbox.write(&["a.csv", "writer.timestampFormat=dd/MM/yyyy"]);
    day_first.succeeded();
    assert_eq!(column(&sandbox, "__time")[1], "2024-03-04T00:00:00.000Z");

    let (sandbox, ran) = write_file("a.csv", "ts;n\n2024-03-02;1.234\n", &[]);
    ran.failed(1, &["line 2", "1.234", "input.decimalMark"]);
    sandbox.write(&["a.csv", "input.decimalMark=,"]).succeeded();
    assert_eq!(column(&sandbox, "n"), json!([1234]));
}

#[test]
fn patterns_and_string_metrics_see_values_as_they_were_written() {
    let options = [
        "writer.timestampFormat=yyyy.MM",
        r#"writer.metrics=[{"type":"stringLast","name":"last","fieldName":"version"}]"#,
    ];
    let (sandbox, ran) = write_file("a.csv", "ts,version\n2024.10,1.10\n", &options);
    ran.succeeded();
    let finalised = sandbox.rows(&["read", "--table", "t", "-o", "reader.finalize=true"]);
    assert_eq!(finalised[0]["last"], "1.10");
    assert_eq!(column(&sandbox, "__time")[0], "2024-10-01T00:00:00.000Z");
}

#[test]
fn a_type_that_changes_in_the_last_row_is_widened() {
    let early = "2024-03-02,1,1\n".repeat(20_000);
    let (sandbox, ran) = write_file("a.csv", format!("ts,n,code\n{early}2024-03-03,0.5,A7"), &[]);
    ran.succeeded().said(&["`code`", "line 20002", "A7"]);
    assert_eq!(
        sandbox.sql("SELECT sum(n) AS n, min(code) AS least, max(code) AS most FROM t"),
        [json!({"n": 20_000.5, "least": "1", "most": "A7"})]
    );
}
