//! What a release stored still opens whole. `tests/released/README.md` describes the archive.

use std::fs::{self, File};
use std::io::Read;

use serde_json::Value;
use zip::ZipArchive;

use crate::harness::{Sandbox, json_lines, read_text, repository, sorted};

const PUBLISHED: [&str; 3] = ["by_job", "rolled", "visits"];
const SEGMENTS: &str = "ovate-warehouse/segments";
/// Where the catalog, the records and the descriptors say that the warehouse is.
const OLD_WAREHOUSE: &str = "/srv/ovate/warehouse";

/// The archive as it is, with its warehouse as the sandbox's.
pub(crate) fn unpacked() -> Sandbox {
    let sandbox = Sandbox::new();
    let archive = File::open(repository("tests/released/8b4922e.zip")).unwrap();
    let mut archive = ZipArchive::new(archive).unwrap();
    for index in 0..archive.len() {
        let (mut file, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
        file.read_to_end(&mut bytes).unwrap();
        let name = file.enclosed_name().unwrap().display().to_string();
        sandbox.file(&name.replace("warehouse/", "ovate-warehouse/"), bytes);
    }
    sandbox
}

/// The archive, with every stored path changed to lead into the sandbox.
fn relocated() -> Sandbox {
    let sandbox = unpacked();
    let warehouse = sandbox.path("ovate-warehouse").display().to_string();
    let records = sandbox.files_in(&format!("{SEGMENTS}/.ovate"));
    for file in records.into_iter().chain([sandbox.path("staged.jsonl")]) {
        fs::write(&file, read_text(&file).replace(OLD_WAREHOUSE, &warehouse)).unwrap();
    }
    sandbox.in_catalog(&format!(
        "UPDATE druid_segments
         SET payload = CAST(replace(CAST(payload AS TEXT), '{OLD_WAREHOUSE}', '{warehouse}') AS BLOB)"
    ));
    sandbox
}

/// The rows that the release read from a datasource.
fn expected(sandbox: &Sandbox, table: &str) -> Vec<Value> {
    let file = sandbox.path(&format!("{table}.rows.jsonl"));
    sorted(json_lines(&read_text(file)))
}

fn read(sandbox: &Sandbox, args: &[&str]) -> Vec<Value> {
    sorted(sandbox.rows(&[&["read", "-o", "reader.finalize=true"], args].concat()))
}

#[track_caller]
fn assert_has_its_rows(sandbox: &Sandbox) {
    for table in PUBLISHED {
        assert_eq!(read(sandbox, &["--table", table]), expected(sandbox, table));
    }
}

#[test]
fn the_warehouse_is_read_unchanged() {
    let sandbox = unpacked();
    let warehouse = sandbox.path("ovate-warehouse");
    let moved = format!("storage.prefixMap={OLD_WAREHOUSE}={}", warehouse.display());
    for table in PUBLISHED {
        let rows = read(&sandbox, &["--table", table, "-o", &moved]);
        assert_eq!(rows, expected(&sandbox, table));
    }
}

#[test]
fn the_paths_are_read_without_the_catalog() {
    let sandbox = unpacked();
    for table in ["by_job", "rolled"] {
        let rows = read(&sandbox, &[&format!("{SEGMENTS}/{table}")]);
        assert_eq!(rows, expected(&sandbox, table));
    }
}

#[test]
fn the_write_records_restore_the_catalog_exactly() {
    let sandbox = relocated();
    let payloads = sandbox.payloads();
    fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    for table in PUBLISHED.into_iter().chain(["staged"]) {
        sandbox.ok(&["recover", SEGMENTS, "--table", table]);
    }
    assert_eq!(sandbox.payloads(), payloads);
    assert_has_its_rows(&sandbox);
}

#[test]
fn clean_takes_only_the_staged_write_and_only_when_told_to() {
    let sandbox = relocated();
    let mut files = sandbox.files_in(SEGMENTS);
    sandbox
        .ok(&["clean", "--table", "staged", "--delete"])
        .said(&["1 staged write"]);
    assert_eq!(sandbox.files_in(SEGMENTS), files);
    for table in PUBLISHED.into_iter().chain(["staged"]) {
        sandbox.ok(&["clean", "--table", table, "--delete", "--staged"]);
    }
    files.retain(|file| !file.iter().any(|name| name == "staged"));
    assert_eq!(sandbox.files_in(SEGMENTS), files);
    assert_has_its_rows(&sandbox);
}

#[test]
fn the_staged_descriptors_are_published() {
    let sandbox = relocated();
    sandbox.ok(&["publish", "staged.jsonl", "--table", "staged"]);
    sandbox.ok(&["clean", "--table", "staged", "--delete", "--staged"]);
    assert_eq!(
        read(&sandbox, &["--table", "staged"]),
        expected(&sandbox, "by_job")
    );
}

#[test]
fn an_append_joins_the_segments() {
    let sandbox = relocated();
    sandbox.ok(&[
        "write",
        "visits.csv",
        "--table",
        "by_job",
        "--mode",
        "append",
    ]);
    let once = expected(&sandbox, "by_job");
    let twice = sorted([once.clone(), once].concat());
    assert_eq!(read(&sandbox, &["--table", "by_job"]), twice);
    assert_eq!(read(&sandbox, &[&format!("{SEGMENTS}/by_job")]), twice);
}

#[test]
fn verify_reports_the_segments_at_risk_until_they_are_written_again() {
    let sandbox = relocated();
    let at_risk = |table| {
        let verdicts = sandbox.rows(&["verify", "--table", table]);
        verdicts
            .iter()
            .filter(|it| it["status"] == "at risk")
            .count()
    };
    // Hash buckets without rows left three segments in the folders of other numbers.
    assert_eq!(PUBLISHED.map(at_risk), [0, 3, 0]);
    sandbox
        .ok(&["verify", "--table", "rolled"])
        .said(&["kill task could delete 3 segments"]);

    let query = "SELECT * FROM rolled";
    sandbox.ok(&[
        "write",
        "--table",
        "rolled",
        "--mode",
        "overwrite",
        "--query",
        query,
    ]);
    assert_eq!(at_risk("rolled"), 0);
    assert_has_its_rows(&sandbox);
}

#[test]
fn the_exports_are_read() {
    let sandbox = unpacked();
    for (export, table) in [("export/", "visits"), ("delta/", "rolled")] {
        let copy = format!("{table}_copy");
        sandbox.ok(&["write", export, "--table", &copy]);
        assert_eq!(
            read(&sandbox, &["--table", &copy]),
            expected(&sandbox, table)
        );
    }
}

#[test]
fn a_plugin_converts_the_errors_that_it_could_in_the_release() {
    use ovate::arrow::error::ArrowError;
    use ovate::plugin::{Error, ErrorKind};
    use parquet::errors::ParquetError;

    let closed = || std::io::Error::from(std::io::ErrorKind::BrokenPipe);
    let errors: [Error; 3] = [
        closed().into(),
        ArrowError::from(closed()).into(),
        ParquetError::from(closed()).into(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::OutputClosed);
    }
}
