//! A coordinator takes over the job records that a release stored.

use std::fs;

use crate::harness::cluster::{Build, Cluster};
use crate::harness::{json_lines, read_text};
use crate::released::unpacked;

#[test]
fn the_job_records_are_listed() {
    let archive = unpacked();
    let mut cluster = Cluster::with(Build::Stock, &["--keep-jobs", "36500d"]);
    for record in archive.files_in("ovate-warehouse/jobs") {
        let folder = cluster.path("ovate-warehouse/jobs");
        fs::create_dir_all(&folder).unwrap();
        fs::copy(&record, folder.join(record.file_name().unwrap())).unwrap();
    }
    cluster.restart_coordinator();

    let listed = cluster.run(&["jobs", "list", "--format", "jsonl"]).rows();
    let expected = json_lines(&read_text(archive.path("jobs.jsonl")));
    assert_eq!(listed.len(), expected.len());
    for (job, released) in listed.iter().zip(&expected) {
        for (field, value) in released.as_object().unwrap() {
            assert_eq!(&job[field], value, "{field}");
        }
    }
}
