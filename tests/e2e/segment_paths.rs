//! Segment paths, as Druid's kill task and a Historical's cache meet them.

use std::fs;
use std::path::Path;

use crate::events::ids_below;
use crate::harness::Sandbox;

const SEGMENTS: &str = "ovate-warehouse/segments/t";

#[test]
fn killing_any_partition_of_druids_leaves_our_segments() {
    for zip in ["writer.zip=false", "writer.zip=true"] {
        let sandbox = Sandbox::new();
        sandbox.events("in.csv", 1, 0..3);
        let hashed = ["writer.shardSpecType=hashed", "writer.numShards=6"];
        sandbox
            .write(&[&["in.csv", zip], &hashed[..]].concat())
            .succeeded();
        let files = sandbox.files_in(SEGMENTS);
        let mut folders = files[0].ancestors();
        let version = folders.find(|it| it.ancestors().nth(2).unwrap().ends_with(SEGMENTS));
        for partition in 0..6 {
            let druids = version.unwrap().join(partition.to_string());
            fs::create_dir_all(druids.join("index")).unwrap();
            fs::remove_dir_all(druids).unwrap();
        }
        assert_eq!(sandbox.ids(), ids_below(3));
        let verdicts = sandbox.rows(&["verify", "--table", "t"]);
        assert!(
            verdicts.iter().all(|it| it["status"] == "ok"),
            "{verdicts:?}"
        );
    }
}

#[test]
fn the_newest_version_in_a_historicals_cache_hides_the_others() {
    let sandbox = Sandbox::new();
    sandbox.events("old.csv", 1, 0..2);
    sandbox.events("new.csv", 1, 2..4);
    sandbox.write(&["old.csv"]).succeeded();
    sandbox
        .write(&[
            "new.csv",
            "--mode",
            "overwrite",
            "writer.targetRowsPerSegment=1",
        ])
        .succeeded();
    for row in sandbox.payloads() {
        let id = row["identifier"].as_str().unwrap();
        let stored = Path::new(row["loadSpec"]["path"].as_str().unwrap());
        for file in fs::read_dir(stored).unwrap().flatten() {
            let name = format!("cache/{id}/{}", file.file_name().display());
            let bytes = fs::read(file.path()).unwrap();
            sandbox.file(&name, &bytes);
            sandbox.file(&name.replace("cache/t_", "shared/t_"), &bytes);
            sandbox.file(&name.replace("cache/t_", "shared/t_2_"), &bytes);
        }
    }
    for source in [&["cache"][..], &["shared", "--table", "t"]] {
        let rows = sandbox.rows(&[&["read", "--columns", "id"], source].concat());
        let mut ids: Vec<_> = rows.iter().map(|row| row["id"].as_u64().unwrap()).collect();
        ids.sort_unstable();
        assert_eq!(ids, [2, 3]);
    }
    sandbox
        .run(&["read", "shared"])
        .failed(2, &["several datasources", "--table"]);
}
