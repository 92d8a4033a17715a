//! What a write does to the rows that are there: modes, intervals, staging and reindexing.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::new_sandbox;
use crate::events::{ids, ids_below};
use crate::harness::{Sandbox, read_text, sorted};

/// Ids 0 to 23 on the first day, and 100 to 123 on the second. `new.csv` is for the first.
fn two_days() -> Sandbox {
    let sandbox = new_sandbox();
    sandbox.events("1.csv", 1, 0..24);
    sandbox.events("2.csv", 2, 100..124);
    sandbox.events("new.csv", 1, 240..242);
    sandbox.write(&["1.csv", "2.csv"]).succeeded();
    sandbox
}

/// The files in deep storage. A cluster keeps the failed write's record too, so that `clean` finds
/// what a late task uploads; that one is checked and left out.
fn files_after_a_failed_write(sandbox: &Sandbox) -> Vec<PathBuf> {
    let records = sandbox.files_in("ovate-warehouse/segments/.ovate");
    let is_abandoned = |file: &PathBuf| {
        let record: Value = serde_json::from_str(&read_text(file)).unwrap();
        record["state"] == "abandoned"
    };
    let abandoned: Vec<_> = records.into_iter().filter(is_abandoned).collect();
    assert_eq!(abandoned.len(), usize::from(sandbox.executor().is_some()));
    let mut files = sandbox.files_in("ovate-warehouse/segments");
    files.retain(|file| !abandoned.contains(file));
    files
}

#[test]
fn by_default_and_with_ignore_a_datasource_is_left_alone() {
    let sandbox = two_days();
    let files = sandbox.files_in("ovate-warehouse/segments");
    sandbox
        .write(&["new.csv"])
        .failed(1, &["already exists", "--mode"]);
    sandbox.write(&["new.csv", "--mode", "ignore"]).succeeded();
    assert_eq!(sandbox.ids(), ids([0..24, 100..124]));
    assert_eq!(sandbox.files_in("ovate-warehouse/segments"), files);
}

#[test]
fn an_overwrite_replaces_the_chunks_that_it_writes() {
    let sandbox = two_days();
    sandbox
        .write(&["new.csv", "--mode", "overwrite"])
        .succeeded();
    assert_eq!(sandbox.ids(), ids([100..124, 240..242]));
}

#[test]
fn a_newer_hour_leaves_the_other_hours_of_an_older_day() {
    let sandbox = two_days();
    let hourly = "writer.segmentGranularity=hour";
    sandbox
        .write(&["new.csv", "--mode", "overwrite", hourly])
        .succeeded();
    assert_eq!(sandbox.ids(), ids([2..24, 100..124, 240..242]));
}

#[test]
fn an_overwrite_of_an_interval_leaves_tombstones_where_it_has_no_rows() {
    let sandbox = two_days();
    sandbox.events("later.csv", 9, 900..903);
    let write = [
        "new.csv",
        "later.csv",
        "--mode",
        "overwrite",
        "--interval",
        "2024-01-01/P3D",
    ];
    sandbox
        .write(&write)
        .succeeded()
        .said(&["1 tombstone", "3 rows outside"]);
    assert_eq!(sandbox.ids(), [240, 241]);
    let visible = sandbox.rows(&["segments", "--table", "t"]);
    assert_eq!(visible[1]["shard"], "tombstone");
    assert_eq!(
        visible[1]["interval"],
        "2024-01-02T00:00:00.000Z/2024-01-03T00:00:00.000Z"
    );
}

#[test]
fn an_append_extends_the_visible_version_in_the_catalog_and_in_the_listing() {
    let sandbox = two_days();
    sandbox.write(&["new.csv", "--mode", "append"]).succeeded();
    let all = ids([0..24, 100..124, 240..242]);
    assert_eq!(sandbox.ids(), all);
    assert_eq!(sandbox.ids_from("'ovate-warehouse/segments/t'"), all);
    let payloads = sandbox.payloads();
    assert_eq!(payloads[1]["version"], payloads[0]["version"]);
    assert_eq!(
        payloads[1]["shardSpec"],
        json!({"type": "numbered", "partitionNum": 1, "partitions": 1})
    );
}

#[test]
fn a_version_that_would_never_be_seen_is_refused_and_its_files_removed() {
    let sandbox = two_days();
    let files = sandbox.files_in("ovate-warehouse/segments");
    let write = sandbox.write(&["new.csv", "--mode", "overwrite", "writer.version=1"]);
    write.failed(1, &["never be seen"]);
    assert_eq!(files_after_a_failed_write(&sandbox), files);
}

#[test]
fn a_dry_run_tells_what_would_change_and_changes_nothing() {
    let sandbox = two_days();
    let files = sandbox.files_in("ovate-warehouse/segments");
    let plan = sandbox.rows(&[
        "write",
        "new.csv",
        "--table",
        "t",
        "--mode",
        "overwrite",
        "--dry-run",
    ]);
    let plan: Vec<_> = plan
        .iter()
        .map(|it| json!([it["action"], it["rows"]]))
        .collect();
    assert_eq!(plan, [json!(["write", 2]), json!(["overshadow", 24])]);
    assert_eq!(sandbox.files_in("ovate-warehouse/segments"), files);
    assert_eq!(sandbox.payloads().len(), 2);
}

#[test]
fn staged_writes_are_published_as_one_and_only_once() {
    let sandbox = two_days();
    sandbox.events("more.csv", 1, 300..303);
    for name in ["new", "more"] {
        let staged = sandbox
            .write(&[&format!("{name}.csv"), "--stage"])
            .succeeded();
        sandbox.file(&format!("{name}.jsonl"), staged.stdout);
    }
    assert_eq!(sandbox.ids(), ids([0..24, 100..124]));
    let publish = |mode| {
        sandbox.ok(&[
            "publish",
            "new.jsonl",
            "more.jsonl",
            "--table",
            "t",
            "--mode",
            mode,
        ])
    };
    publish("overwrite");
    publish("append").said(&["there already"]);
    assert_eq!(sandbox.ids(), ids([100..124, 240..242, 300..303]));
    sandbox.ok(&["verify", "--table", "t"]);
}

#[test]
fn publishing_nothing_or_a_missing_file_is_refused() {
    let sandbox = two_days();
    let publish = [
        "publish",
        "--table",
        "t",
        "--mode",
        "overwrite",
        "--interval",
        "2024/2025",
    ];
    sandbox
        .run_with_input(&publish, "")
        .failed(1, &["no descriptors"]);
    let staged = sandbox.write(&["new.csv", "--stage"]).succeeded();
    let path = staged.json_lines()[0]["loadSpec"]["path"].clone();
    std::fs::remove_dir_all(path.as_str().unwrap()).unwrap();
    sandbox
        .run_with_input(&publish, staged.stdout)
        .failed(1, &["stage it again"]);
    assert_eq!(sandbox.ids(), ids([0..24, 100..124]));
}

#[test]
fn a_query_compacts_its_own_datasource_in_place() {
    let sandbox = two_days();
    let before = sandbox.rows(&["read", "--table", "t"]);
    let monthly = "writer.segmentGranularity=month";
    sandbox
        .write(&["--query", "SELECT * FROM t", "--mode", "overwrite", monthly])
        .succeeded();
    assert_eq!(sandbox.rows(&["segments", "--table", "t"]).len(), 1);
    assert_eq!(
        sorted(sandbox.rows(&["read", "--table", "t"])),
        sorted(before)
    );
}

#[test]
fn a_reindex_is_refused_if_its_source_has_changed() {
    let sandbox = two_days();
    let staged = sandbox
        .write(&["--query", "SELECT * FROM t", "--stage"])
        .succeeded();
    sandbox.write(&["new.csv", "--mode", "append"]).succeeded();
    let publish = ["publish", "--table", "t", "--mode", "overwrite"];
    sandbox
        .run_with_input(&publish, staged.stdout)
        .failed(1, &["changed"]);
    assert_eq!(sandbox.ids(), ids([0..24, 100..124, 240..242]));
}

#[test]
fn allowed_bad_rows_are_reported_and_saved_and_one_more_is_refused() {
    let sandbox = new_sandbox();
    sandbox.events("good.csv", 1, 0..3);
    sandbox.file("a.csv", "ts,id\nsoon,7\n");
    sandbox.file("b.csv", "ts,id\n2024-01-01,3\nlater,8\n");
    let write = |allowed| {
        sandbox.write(&[
            "*.csv",
            allowed,
            "writer.errorsFile=bad.jsonl",
            "--threads",
            "3",
        ])
    };
    write("writer.maxErrors=1").failed(1, &["more than the 1"]);
    assert!(files_after_a_failed_write(&sandbox).is_empty());
    write("writer.maxErrors=2")
        .succeeded()
        .said(&["a.csv, line 2", "b.csv, line 3", "2 bad rows"]);
    assert_eq!(sandbox.ids(), ids_below(4));
    let saved = Value::from(sandbox.sql("SELECT * FROM 'bad.jsonl'")).to_string();
    assert!(saved.contains("soon") && saved.contains("later"), "{saved}");
}

#[test]
fn seconds_taken_for_milliseconds_get_a_warning() {
    let sandbox = new_sandbox();
    sandbox.file("seconds.csv", "ts,id\n1709287200,1\n");
    sandbox
        .write(&["seconds.csv"])
        .succeeded()
        .said(&["1970", "posix"]);
}

#[test]
fn hours_appended_to_a_day_hide_nothing_from_a_listing_or_a_recovery() {
    let sandbox = new_sandbox();
    sandbox.events("old.csv", 1, 0..4);
    sandbox.events("new.csv", 1, 25..28);
    sandbox.write(&["old.csv"]).succeeded();
    let append = [
        "new.csv",
        "--mode",
        "append",
        "writer.segmentGranularity=hour",
    ];
    sandbox.write(&append).succeeded();
    let all = ids([0..4, 25..28]);
    assert_eq!(sandbox.ids(), all);
    assert_eq!(sandbox.ids_from("'ovate-warehouse/segments/t'"), all);

    std::fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    std::fs::remove_dir_all(sandbox.path("ovate-warehouse/segments/.ovate")).unwrap();
    let damaged = "ovate-warehouse/segments/t/2025-01-01T00:00:00.000Z_2025-01-02T00:00:00.000Z/v/0/index.zip";
    sandbox.file(damaged, "not a zip");
    let recovered = sandbox.ok(&["recover", "ovate-warehouse/segments/t", "--table", "t"]);
    recovered.said(&["passed over segment `t_2025"]);
    assert_eq!(sandbox.ids(), all);
}
