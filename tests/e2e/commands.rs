//! How the commands take their arguments, give their results, and fail.

use std::fs;
use std::io::Read;

use serde_json::json;

use crate::harness::{Sandbox, corpus, read_text};

const VISITS: &str = "\
ts,Country,seconds
2024-03-01T10:00:00Z,DE,5
2024-03-01T11:00:00Z,FR,7
2024-03-02T10:00:00Z,DE,11
";

fn with_visits() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.file("visits.csv", VISITS);
    sandbox
        .ok(&["write", "visits.csv", "--table", "visits"])
        .said(&["3 rows in 2 segments"]);
    sandbox
}

#[test]
fn read_takes_an_interval_columns_a_condition_and_a_limit() {
    let sandbox = with_visits();
    let read = |flags: &[&str]| sandbox.rows(&[&["read", "--table", "visits"], flags].concat());
    assert_eq!(
        read(&[
            "--interval",
            "2024-03-01T11:00/P1D",
            "--columns",
            "seconds,Country"
        ]),
        [
            json!({"seconds": 7, "Country": "FR"}),
            json!({"seconds": 11, "Country": "DE"})
        ]
    );
    assert_eq!(
        read(&["--where", "Country = 'DE'", "--limit", "1"]),
        [json!({"__time": "2024-03-01T10:00:00.000Z", "Country": "DE", "seconds": 5})]
    );
    assert!(read(&["--interval", "2030/2031", "--columns", "Country"]).is_empty());
}

#[test]
fn the_time_comes_under_the_name_and_in_the_form_asked_for() {
    let rows = with_visits().rows(&[
        "read",
        "--table",
        "visits",
        "--columns",
        "at",
        "--where",
        "at >= 1709373600000",
        "-o",
        "reader.timestampColumn=at",
        "-o",
        "reader.timestampFormat=millis",
    ]);
    assert_eq!(rows, [json!({"at": 1_709_373_600_000_i64})]);
}

#[test]
fn sql_joins_a_datasource_with_a_file() {
    let sandbox = with_visits();
    sandbox.file("names.csv", "Country,name\nDE,Germany\nFR,France\n");
    let rows = sandbox.sql(
        "SELECT name, sum(seconds) AS total FROM visits JOIN 'names.csv' USING (Country) \
         GROUP BY name ORDER BY name",
    );
    assert_eq!(
        rows,
        [
            json!({"name": "France", "total": 7}),
            json!({"name": "Germany", "total": 16})
        ]
    );
}

#[test]
fn sql_changes_nothing() {
    let sandbox = with_visits();
    for statement in [
        "DROP TABLE visits",
        "COPY visits TO 'out.csv'",
        "SELECT 1 AS a INTO b",
    ] {
        sandbox.run(&["sql", statement]).failed(2, &["only SELECT"]);
    }
    assert!(!sandbox.path("out.csv").exists());
}

#[test]
fn tables_gives_time_ranges() {
    let rows = with_visits().rows(&["tables"]);
    assert_eq!(rows.len(), 1);
    assert_eq!(rows[0]["table"], "visits");
    assert_eq!(rows[0]["start"], "2024-03-01T00:00:00.000Z");
    assert_eq!(rows[0]["end"], "2024-03-03T00:00:00.000Z");
}

#[test]
fn every_format_can_be_piped_into_a_write() {
    let sandbox = with_visits();
    let expected = sandbox.rows(&["read", "--table", "visits"]);
    for format in ["jsonl", "csv", "parquet", "arrow"] {
        let piped = sandbox
            .ok(&["read", "--table", "visits", "--format", format])
            .stdout;
        sandbox
            .run_with_input(&["write", "-", "--table", format], piped)
            .succeeded();
        assert_eq!(
            sandbox.rows(&["read", "--table", format]),
            expected,
            "{format}"
        );
    }
}

#[test]
fn a_closed_pipe_ends_a_read_quietly() {
    let sandbox = Sandbox::new();
    let args = [
        "read",
        &corpus("plain-lz4", "index.zip"),
        "--format",
        "jsonl",
    ];
    let mut child = sandbox.command(&args).spawn().unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 100])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert_eq!(output.status.code(), Some(0));
}

#[test]
fn a_flag_wins_over_an_option_over_the_environment_over_a_file() {
    let sandbox = Sandbox::new();
    sandbox.file("visits.csv", VISITS);
    sandbox.file("ovate.toml", "table = 'file'");
    let write = |more: &[&str], environment: Option<&str>| {
        let mut command =
            sandbox.command(&[&["write", "visits.csv", "--config", "ovate.toml"], more].concat());
        command.envs(environment.map(|table| ("OVATE_TABLE", table)));
        String::from_utf8(command.output().unwrap().stderr).unwrap()
    };
    assert!(write(&[], None).contains("`file`"));
    assert!(write(&[], Some("environment")).contains("`environment`"));
    assert!(write(&["-o", "TABLE=option"], Some("environment")).contains("`option`"));
    assert!(write(&["-o", "table=option", "--table", "flag"], None).contains("`flag`"));
}

#[test]
fn a_failed_write_says_why_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.file("visits.csv", VISITS);
    sandbox.file("bad.csv", format!("{VISITS}yesterday,DE,1\n"));
    let write = |more: &[&str]| sandbox.run(&[&["write", "--table", "t"], more].concat());
    write(&["missing.csv"]).failed(1, &["missing.csv"]);
    write(&["bad.csv"]).failed(1, &["bad.csv", "line 5", "yesterday", "writer.maxErrors"]);
    write(&["visits.csv", "-o", "writer.segmentGranularty=hour"])
        .failed(2, &["writer.segmentGranularity"]);
    write(&["visits.csv", "-o", "writer.timestampColumn=when"]).failed(2, &["when"]);
    write(&[]).failed(2, &["nothing to write"]);
    assert_eq!(
        sandbox.files_in("ovate-warehouse"),
        Vec::<std::path::PathBuf>::new()
    );
}

#[test]
fn a_failed_read_says_why_and_keeps_the_old_output() {
    let sandbox = with_visits();
    let zip = fs::read(corpus("plain-lz4", "index.zip")).unwrap();
    sandbox.file("cut.zip", &zip[..zip.len() / 2]);
    sandbox
        .run(&["read", "cut.zip"])
        .failed(1, &["cut.zip", "truncated"]);
    sandbox
        .run(&["read", "--table", "visit"])
        .failed(1, &["`visits`"]);
    sandbox
        .run(&["read", "--table", "visits", "--columns", "country"])
        .failed(2, &["`Country`"]);
    sandbox.run(&["sql", "SELEC 1"]).failed(2, &["SELEC"]);

    let lost = sandbox.rows(&["segments", "--table", "visits"])[1]["id"].clone();
    let files = sandbox.files_in("ovate-warehouse/segments/visits");
    fs::remove_dir_all(files.last().unwrap().parent().unwrap()).unwrap();
    let output = sandbox.file("out.csv", "earlier");
    let read = sandbox.run(&["read", "--table", "visits", "--output", "out.csv"]);
    read.failed(1, &[lost.as_str().unwrap()]);
    assert_eq!(read_text(output), "earlier");
}

#[test]
fn a_job_file_is_checked_whole_before_a_step_runs() {
    let sandbox = Sandbox::new();
    sandbox.file("jobs/visits.csv", VISITS);
    let job = |second_step: &str| {
        let first = "[options]\nwriter.segmentGranularity = 'month'\n\
                     [[step]]\ncommand = 'write'\ninput = 'visits.csv'\ntable = 'visits'\n";
        sandbox.file("jobs/job.toml", format!("{first}[[step]]\n{second_step}"));
        sandbox.run(&["submit", "jobs/job.toml"])
    };
    job("command = 'read'\ntabel = 'visits'").failed(2, &["job.toml", "step 2", "`table`"]);
    job("command = 'read'\nlimit = 'some'").failed(2, &["step 2", "some"]);
    assert!(sandbox.rows(&["tables"]).is_empty());
    let read = "command = 'read'\ntable = 'visits'\ncolumns = ['seconds']\noutput = 'out.csv'";
    job(read).succeeded().said(&["in 1 segment"]);
    let lines: Vec<_> = read_text(sandbox.path("jobs/out.csv"))
        .lines()
        .map(str::to_owned)
        .collect();
    assert_eq!(lines, ["seconds", "5", "7", "11"]);
}

#[test]
fn a_datasource_may_have_the_name_of_a_table_function() {
    let sandbox = Sandbox::new();
    sandbox.events("in.csv", 1, 0..2);
    sandbox.ok(&["write", "in.csv", "--table", "range"]);
    assert_eq!(sandbox.ids_from("\"range\""), [0, 1]);
    assert_eq!(sandbox.sql("SELECT * FROM range(3)").len(), 3);
}

#[test]
fn with_defaults_for_null_a_filter_does_not_tell_null_from_its_default() {
    let sandbox = Sandbox::new();
    let rows = [
        r#""k":"","n":0"#,
        r#""k":null,"n":null"#,
        r#""k":"a","n":1"#,
    ];
    sandbox.file(
        "in.jsonl",
        rows.map(|it| format!("{{\"ts\":\"2024-01-01\",{it}}}\n"))
            .concat(),
    );
    let selectors = [
        ("k", json!("")),
        ("k", json!(null)),
        ("n", json!("0")),
        ("n", json!(null)),
    ];
    let metrics = selectors.iter().zip(["a", "b", "c", "d"]).map(|((column, value), name)| {
        let filter = json!({"type": "selector", "dimension": column, "value": value});
        json!({"type": "filtered", "filter": filter, "aggregator": {"type": "count", "name": name}})
    });
    let metrics = format!("writer.metrics={}", serde_json::Value::from_iter(metrics));
    sandbox
        .write(&["in.jsonl", &metrics, "writer.useDefaultValueForNull=true"])
        .succeeded();
    let sums = sandbox.sql("SELECT sum(a) AS a, sum(b) AS b, sum(c) AS c, sum(d) AS d FROM t");
    assert_eq!(sums, [json!({"a": 2, "b": 2, "c": 2, "d": 2})]);
}
