//! No row is left out in silence.

use serde_json::json;

use super::{column, write_file};
use crate::harness::{Sandbox, json_lines, read_text};

/// Line 4 has no time that can be read, and line 6 too few values.
const TWO_BAD: &str =
    "ts,id,note\n2024-03-01,1,\"two\nlines\"\nsoon,2,x\n2024-03-02,3,y\n2024-03-03,4\n";

#[test]
fn the_first_bad_row_stops_a_write_with_its_file_and_line() {
    let (sandbox, ran) = write_file("a.csv", TWO_BAD, &[]);
    ran.failed(1, &["a.csv, line 4", "soon", "writer.maxErrors"]);
    let one_allowed = sandbox.write(&["a.csv", "writer.maxErrors=1"]);
    one_allowed.failed(1, &["a.csv, line 6", "writer.maxErrors"]);
    assert!(sandbox.rows(&["tables"]).is_empty());
}

#[test]
fn allowed_bad_rows_are_reported_and_saved() {
    let (sandbox, ran) = write_file("a.csv", TWO_BAD, &["writer.maxErrors=2"]);
    ran.succeeded()
        .said(&["line 4", "line 6", "left out 2 bad rows", "bad-rows"]);
    assert_eq!(sandbox.ids(), [1, 3]);
    let saved = json_lines(&read_text(&sandbox.files_in("ovate-warehouse/bad-rows")[0]));
    let rows: Vec<_> = saved.iter().map(|it| it["row"].as_str().unwrap()).collect();
    assert_eq!(rows, [r#"{"ts":"soon","id":2,"note":"x"}"#, "2024-03-03,4"]);
}

#[test]
fn a_bad_line_of_standard_input_or_of_a_queried_file_is_named() {
    let sandbox = Sandbox::new();
    let lines = "{\"ts\": \"2024-03-01\"}\n\n{\"ts\": 2024-03-02}\n";
    let piped = sandbox.run_with_input(&["write", "-", "--table", "t"], lines);
    piped.failed(1, &["standard input, line 3", "not valid JSON"]);
    sandbox.file("a.jsonl", lines);
    let queried = sandbox.run(&["sql", "SELECT count(*) FROM 'a.jsonl'"]);
    queried.failed(1, &["a.jsonl, line 3"]);
}

#[test]
fn a_stray_word_spoils_no_other_number_of_its_column() {
    let text = "ts;price\n2024-03-01;1,5\n2024-03-02;n/a\n2024-03-03;1.200\n";
    let options = [
        r#"writer.metrics=[{"type":"doubleSum","name":"total","fieldName":"price"}]"#,
        "writer.maxErrors=1",
    ];
    let (sandbox, ran) = write_file("a.csv", text, &options);
    ran.succeeded().said(&["line 3", "n/a"]);
    assert_eq!(column(&sandbox, "total"), json!([1.5, 1200.0]));
}

#[test]
fn bad_rows_are_never_saved_over_an_input() {
    let options = ["writer.maxErrors=2", "writer.errorsFile=./a.csv"];
    let (sandbox, ran) = write_file("a.csv", TWO_BAD, &options);
    ran.failed(2, &["writer.errorsFile"]);
    assert_eq!(read_text(sandbox.path("a.csv")), TWO_BAD);
}

#[test]
fn a_value_that_may_not_be_what_was_meant_gets_a_warning() {
    let warned = |contents: &[u8], options: &[&str], words: &[&str]| {
        write_file("a.csv", contents, options)
            .1
            .succeeded()
            .said(words);
    };
    warned(b"ts,n\n1709212455000000,1\n", &[], &["`micro`"]);
    warned(b"ts,n\n45352,1\n", &[], &["45352", "spreadsheet"]);
    let rounded = b"ts,n\n2024-03-01,0.5\n2024-03-01,9007199254740993\n";
    warned(rounded, &[], &["rounds `9007199254740993` on line 3"]);
    let cut = b"ts,city\n2024-03-01,\x93\x8c\x8b\n";
    warned(
        cut,
        &["input.encoding=shift_jis"],
        &["line 2", "not Shift_JIS"],
    );
}
