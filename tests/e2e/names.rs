//! `read`, `sql` and `write` take the same names for their rows.

use serde_json::{Value, json};

use crate::harness::{Sandbox, sorted};

const VISITS: &str = "time,page,hits\n2024-01-01T01:00:00Z,a,1\n2024-01-02T01:00:00Z,b,2\n";

fn visits() -> Vec<Value> {
    vec![
        json!({"page": "a", "hits": 1}),
        json!({"page": "b", "hits": 2}),
    ]
}

fn sandbox_with_visits() -> Sandbox {
    let sandbox = super::new_sandbox();
    sandbox.file("visits.csv", VISITS);
    sandbox.ok(&["write", "visits.csv", "--table", "visits"]);
    sandbox
}

#[test]
fn every_command_takes_every_kind_of_name() {
    let sandbox = sandbox_with_visits();
    sandbox.ok(&["read", "visits", "--output", "export/"]);
    sandbox.ok(&["read", "visits", "--output", "one.parquet"]);
    let whole = [
        "-o",
        "writer.segmentGranularity=all",
        "-o",
        "writer.zip=true",
    ];
    sandbox.ok(&[&["write", "visits.csv", "--table", "zipped"], &whole[..]].concat());
    let files = sandbox.files_in("");
    let zip = files.iter().find(|it| it.ends_with("index.zip")).unwrap();
    let folder = zip.ancestors().find(|it| it.ends_with("zipped")).unwrap();
    std::fs::copy(zip, sandbox.path("it's \"one\".bin")).unwrap();

    let mut names = vec![
        "visits",
        "visits.csv",
        "export/",
        "one.parquet",
        "export/*.parquet",
    ];
    names.extend([zip, folder].map(|it| it.to_str().unwrap()));
    names.push("it's \"one\".bin");
    if cfg!(feature = "delta") {
        sandbox.ok(&["read", "visits", "--output", "lake/", "--format", "delta"]);
        names.push("lake");
    }
    for (number, name) in names.into_iter().enumerate() {
        let read = sandbox.rows(&["read", name, "--columns", "page,hits"]);
        assert_eq!(sorted(read), sorted(visits()), "read {name}");
        let query = format!("SELECT page, hits FROM '{}'", name.replace('\'', "''"));
        assert_eq!(sorted(sandbox.sql(&query)), sorted(visits()), "{query}");
        let copy = format!("copy{number}");
        sandbox.ok(&["write", name, "--table", &copy]);
        let copied = sandbox.sql(&format!("SELECT page, hits FROM {copy}"));
        assert_eq!(sorted(copied), sorted(visits()), "write {name}");
    }
}

#[test]
fn a_missing_folder_is_not_taken_for_the_datasource_that_is_written() {
    let sandbox = sandbox_with_visits();
    sandbox
        .run(&["write", "visits", "--table", "visits", "--mode", "append"])
        .failed(1, &["no such file or folder", "--query"]);
    assert_eq!(sandbox.rows(&["read", "visits"]).len(), 2);
}

#[test]
fn what_only_segments_have_is_refused_for_files() {
    let sandbox = sandbox_with_visits();
    sandbox
        .run(&["read", "visits.csv", "--interval", "2024-01-01/2024-01-02"])
        .failed(2, &["visits.csv", "`--interval` is for datasources"]);
    sandbox
        .run(&["write", "visits.csv", "visits", "--table", "both"])
        .failed(2, &["only input", "UNION ALL BY NAME"]);
}

#[test]
fn an_overwrite_of_a_folder_from_itself_deletes_only_what_it_read() {
    let sandbox = sandbox_with_visits();
    sandbox.ok(&["read", "visits", "--output", "export/"]);
    let rewrite = [
        "read",
        "export",
        "--output",
        "export/",
        "--mode",
        "overwrite",
    ];
    sandbox.ok(&rewrite);
    assert_eq!(sandbox.rows(&["read", "export"]).len(), 2);

    sandbox.file("export/part-unread.xyz", "rows");
    let before = sandbox.files_in("export");
    sandbox
        .run(&rewrite)
        .failed(1, &["part-unread.xyz", "did not read"]);
    assert_eq!(sandbox.files_in("export"), before);
}
