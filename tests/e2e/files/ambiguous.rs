//! Times, quotes and codes that can be read in two ways. None is guessed in silence.

use serde_json::{Value, json};

use super::{column, write_file};
use crate::harness::{Ran, Sandbox};

/// Writes a CSV file of times, under the options.
fn write_times(times: &[&str], options: &[&str]) -> (Sandbox, Ran) {
    let rows: String = times.iter().map(|time| format!("{time},x\n")).collect();
    write_file("a.csv", format!("ts,a\n{rows}"), options)
}

/// Writes a CSV file with one more column, and returns what was stored of it.
fn write_cells(name: &str, cells: &[&str], options: &[&str]) -> (Value, Ran) {
    let rows = cells.iter().zip(1..);
    let rows = rows.map(|(cell, day)| format!("2024-03-0{day},{cell}\n"));
    let text = format!("ts,{name}\n{}", rows.collect::<String>());
    let (sandbox, ran) = write_file("a.csv", text, options);
    (column(&sandbox, name), ran.succeeded())
}

#[track_caller]
fn assert_no_warning(ran: Ran) {
    let ran = ran.succeeded();
    assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
}

#[test]
fn numbers_that_are_not_milliseconds_name_their_format() {
    for (time, format, meant) in [
        ("240301", "yyMMdd", "2024-03-01T00:00:00.000Z"),
        ("202403", "yyyyMM", "2024-03-01T00:00:00.000Z"),
        ("2024030110", "yyyyMMddHH", "2024-03-01T10:00:00.000Z"),
        ("202403011020", "yyyyMMddHHmm", "2024-03-01T10:20:00.000Z"),
        (
            "20240301102030",
            "yyyyMMddHHmmss",
            "2024-03-01T10:20:30.000Z",
        ),
        ("1709251200000000", "micro", "2024-03-01T00:00:00.000Z"),
        ("1709251200000000000", "nano", "2024-03-01T00:00:00.000Z"),
    ] {
        let option = format!("writer.timestampFormat={format}");
        let (_, ran) = write_times(&["2024-01-01", time], &[]);
        ran.said(&[time, &format!("`{option}`")]);
        let (sandbox, ran) = write_times(&[time], &[&option]);
        assert_no_warning(ran);
        assert_eq!(column(&sandbox, "__time"), json!([meant]));
    }
    assert_no_warning(write_times(&["1709251200000"], &[]).1);
}

#[test]
fn compact_times_are_noticed_in_typed_files() {
    for (file, time) in [
        ("a.parquet", "20240301102000"),
        ("a.arrow", "'20240301102000'"),
    ] {
        let sandbox = Sandbox::new();
        let query = format!("SELECT {time} AS ts, 'x' AS a");
        sandbox.ok(&["sql", &query, "--output", file]);
        let ran = sandbox.write(&[file]);
        ran.said(&["so in 2611", "timestampFormat=yyyyMMddHHmmss`"]);
    }
}

#[test]
fn compact_times_are_noticed_in_a_query() {
    for (time, format) in [
        ("202403011020", "yyyyMMddHHmm"),
        ("20240301102000", "yyyyMMddHHmmss"),
    ] {
        let query = format!("SELECT {time} AS ts, 'x' AS a");
        let ran = Sandbox::new().write(&["--query", &query]);
        ran.succeeded()
            .said(&[&format!("`writer.timestampFormat={format}`")]);
    }
}

#[test]
fn a_two_digit_year_may_come_first() {
    let dashed = ["24-03-01", "24-03-02"];
    let (_, ran) = write_times(&dashed, &[]);
    ran.failed(1, &["`24-03-01` is ambiguous", "`yy-MM-dd` or `dd-MM-yy`"]);
    let (sandbox, ran) = write_times(&dashed, &["writer.timestampFormat=yy-MM-dd"]);
    assert_no_warning(ran);
    assert_eq!(column(&sandbox, "__time")[0], "2024-03-01T00:00:00.000Z");

    for time in ["24/03/01", "24.03.01"] {
        let (sandbox, ran) = write_times(&[time], &[]);
        ran.said(&["line 2", "ambiguous", "day first", "writer.timestampFormat"]);
        assert_eq!(
            column(&sandbox, "__time"),
            json!(["2001-03-24T00:00:00.000Z"])
        );
    }
    // No month has 99 days, so the year comes last.
    for times in [["24-03-01", "24-03-99"], ["24/03/01", "24/03/99"]] {
        let (sandbox, ran) = write_times(&times, &[]);
        assert_no_warning(ran);
        assert_eq!(column(&sandbox, "__time")[1], "2001-03-24T00:00:00.000Z");
    }
}

#[test]
fn under_a_spec_a_two_digit_year_is_read_as_druid_reads_it() {
    let sandbox = Sandbox::new();
    sandbox.file("a.csv", "ts,a\n24-03-01,x\n");
    let schema = json!({
        "dataSource": "t",
        "timestampSpec": {"column": "ts", "format": "auto"},
        "dimensionsSpec": {"dimensions": ["a"]},
    });
    let spec = json!({"type": "index_parallel", "spec": {"dataSchema": schema}});
    sandbox.file("spec.json", spec.to_string());
    let ran = sandbox.ok(&["write", "a.csv", "--spec", "spec.json"]);
    ran.said(&["`24-03-01`", "as in Druid", "`yy-MM-dd`"]);
    assert_eq!(
        column(&sandbox, "__time"),
        json!(["0024-03-01T00:00:00.000Z"])
    );
}

const STRAY_QUOTES: &str =
    "ts\tnote\n2024-01-01\t\"Best pipe ever\n2024-01-02\tb\n2024-01-03\tpipe 12\"\n2024-01-04\td\n";

#[test]
fn stray_quotes_swallow_no_row_of_a_tsv() {
    for text in [STRAY_QUOTES.to_owned(), STRAY_QUOTES.replace('\n', "\r\n")] {
        let (sandbox, ran) = write_file("a.tsv", text, &[]);
        ran.said(&["lines 2 to 4", "input.quote=true"]);
        assert_eq!(
            column(&sandbox, "note"),
            json!(["\"Best pipe ever", "b", "pipe 12\"", "d"])
        );
    }
    let (sandbox, _) = write_file("a.tsv", STRAY_QUOTES, &["input.quote=true"]);
    assert_eq!(column(&sandbox, "note")[1], "d");
}

#[test]
fn a_stray_quote_in_the_header_swallows_no_row() {
    let text = "ts\tid\t\"note\n2024-01-01\t1\t12\"\n2024-01-02\t2\tb\n";
    let (sandbox, ran) = write_file("a.tsv", text, &[]);
    ran.said(&["lines 1 to 2"]);
    assert_eq!(column(&sandbox, "id"), json!([1, 2]));
}

#[test]
fn stray_quotes_in_a_csv_are_named() {
    let text = STRAY_QUOTES.replace('\t', ",");
    let (sandbox, ran) = write_file("a.csv", &text, &[]);
    ran.said(&["lines 2 to 4", "input.quote=false"]);
    assert_eq!(column(&sandbox, "note")[1], "d");
    let (sandbox, ran) = write_file("a.csv", &text, &["input.quote=false"]);
    assert_no_warning(ran);
    assert_eq!(column(&sandbox, "note")[3], "d");
}

#[test]
fn quoted_line_breaks_are_not_stray_quotes() {
    let text =
        "ts\tnote\n2024-01-01\t\"one\ntwo\"\n2024-01-02\t\"a\n\nb\"\n2024-01-03\t\"c\nd\te\"";
    let (sandbox, ran) = write_file("a.tsv", text, &[]);
    assert_no_warning(ran);
    assert_eq!(
        column(&sandbox, "note"),
        json!(["one\ntwo", "a\n\nb", "c\nd\te"])
    );
}

#[test]
fn codes_with_an_exponent_stay_text() {
    let (stored, ran) = write_cells("part", &["1234", "12E3"], &[]);
    assert_eq!(stored, json!(["1234", "12E3"]));
    ran.said(&[
        "`part` is read as text",
        "line 3",
        "input.parseNumbers=true",
    ]);
    let (stored, ran) = write_cells("part", &["1234", "12E3"], &["input.parseNumbers=true"]);
    assert_eq!(stored, json!([1234.0, 12000.0]));
    assert_no_warning(ran);
}

#[test]
fn numbers_that_may_be_codes_are_named() {
    for (name, cells) in [
        ("a", ["1.9", "1.10"]),
        ("appVersion", ["1.11", "1.10"]),
        ("a", ["1.10", "12E3"]),
        ("a", ["7", "1E5"]),
    ] {
        let (_, ran) = write_cells(name, &cells, &[]);
        ran.said(&[&format!("`{}` on line 3 is ambiguous", cells[1])]);
        let (stored, ran) = write_cells(name, &cells, &["input.parseNumbers=false"]);
        assert_eq!(stored, json!(cells));
        assert_no_warning(ran);
    }
}

#[test]
fn amounts_and_printed_numbers_get_no_warning() {
    for (cells, numbers) in [
        (["1.10", "19.99", "0"], [1.1, 19.99, 0.0]),
        (["1.0", "2.25", "1e-05"], [1.0, 2.25, 1e-5]),
        (["1.20E3", "1e21", "1E+20"], [1200.0, 1e21, 1e20]),
    ] {
        let (stored, ran) = write_cells("paid", &cells, &[]);
        assert_eq!(stored, json!(numbers));
        assert_no_warning(ran);
    }
}

#[test]
fn grouped_digits_that_stay_text_are_named() {
    for cell in ["1\u{a0}200", "1'200"] {
        let (stored, ran) = write_cells("n", &["3", cell], &[]);
        assert_eq!(stored, json!(["3", cell]));
        ran.said(&["`n` is read as text", "line 3", "input.decimalMark=."]);
        let (stored, _) = write_cells("n", &["3", cell], &["input.decimalMark=."]);
        assert_eq!(stored, json!([3, 1200]));
    }
}
