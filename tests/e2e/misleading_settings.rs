//! Settings that would not do what their user expects are refused, or get a warning.

use serde_json::json;

use crate::events::ids_below;
use crate::harness::{Ran, Sandbox};

const OTHER_CATALOG: &str = "metadata.connectUri=sqlite:druid.db";

fn with_events() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.events("a.csv", 1, 0..3);
    sandbox
}

#[track_caller]
fn assert_silent_on(ran: Ran, subject: &str) {
    let stderr = ran.succeeded().stderr;
    assert!(!stderr.contains(subject), "{stderr}");
}

#[test]
fn the_default_storage_is_refused_for_a_datasource_that_is_elsewhere() {
    for catalog in [&[OTHER_CATALOG][..], &[][..]] {
        let sandbox = with_events();
        let write = |args: &[&str]| sandbox.write(&[&["a.csv"][..], catalog, args].concat());
        let stated = write(&["local.storageDirectory=deep"]);
        assert_silent_on(stated, "deep storage");
        for mode in ["append", "overwrite"] {
            let refused = write(&["--mode", mode, "--dry-run"]);
            refused.failed(1, &["/deep/t/", "local.storageDirectory"]);
        }
        write(&["--mode", "ignore"]).succeeded();
        write(&["--mode", "append", "local.storageDirectory=other"]).succeeded();
    }
}

#[test]
fn segments_staged_in_the_default_storage_are_refused_until_it_is_named() {
    let sandbox = with_events();
    let elsewhere = sandbox.write(&["a.csv", "local.storageDirectory=deep"]);
    elsewhere.succeeded();
    let append = ["a.csv", "--mode", "append"];
    sandbox.write(&append).failed(1, &["another place"]);
    assert!(sandbox.files_in("ovate-warehouse/segments").is_empty());

    let staged = sandbox.write(&["a.csv", "--stage"]).succeeded().stdout;
    let publish = ["publish", "--table", "t", "--mode", "append"];
    let refused = sandbox.run_with_input(&publish, &staged);
    refused.failed(1, &["another place"]);
    let named = [&publish[..], &["-o", "writer.deepStorageType=local"]].concat();
    sandbox.run_with_input(&named, &staged).succeeded();
    assert_eq!(sandbox.ids(), [0, 0, 1, 1, 2, 2]);
}

#[test]
fn the_default_storage_is_warned_of_with_any_catalog_but_the_warehouses() {
    let sandbox = with_events();
    let other = sandbox.write(&["a.csv", OTHER_CATALOG, "--dry-run"]);
    other
        .succeeded()
        .said(&["/tmp/druid/localStorage", "Druid cannot load"]);
    assert_silent_on(sandbox.write(&["a.csv"]), "warning");
}

#[test]
fn a_druid_file_that_names_no_database_is_warned_of() {
    let sandbox = with_events();
    sandbox.file("common.properties", "druid.zk.service.host=zookeeper\n");
    let write = ["a.csv", "--config", "common.properties"];
    let warned = sandbox.write(&write).succeeded();
    warned.said(&["names no metadata database", "Druid will see nothing"]);
    assert_eq!(sandbox.ids(), ids_below(3));

    let uri = "druid.metadata.storage.connector.connectURI=sqlite:druid.db\n";
    sandbox.file("service.properties", uri);
    let more = ["--config", "service.properties", "--dry-run"];
    assert_silent_on(sandbox.write(&[write, more].concat()), "names no");
}

#[test]
fn a_version_above_the_present_instant_is_warned_of_and_never_advised() {
    const WARNING: &str = "sorts above the present instant";
    for version in ["v2", "backfill", "2999-01-01T00:00:00.000Z"] {
        let sandbox = with_events();
        let option = format!("writer.version={version}");
        let staged = sandbox.write(&["a.csv", &option, "--stage"]).succeeded();
        let staged = staged.said(&[WARNING, "kill tasks will fail"]).stdout;
        let published = sandbox.run_with_input(&["publish", "--table", "t"], staged);
        published.succeeded().said(&[WARNING]);
        let later = sandbox.write(&["a.csv", "--mode", "overwrite"]);
        let refusal = later.failed(1, &["never be seen", "unused"]).stderr;
        assert!(!refusal.contains("higher"), "{refusal}");
    }
    let past = with_events().write(&["a.csv", "writer.version=2024-04-01T00:00:00.000Z"]);
    assert_silent_on(past, WARNING);
}

#[test]
fn an_option_for_another_kind_of_output_is_warned_of() {
    let export = |option: &str, output: &[&str]| {
        let query = ["sql", "SELECT 1 AS k, 2 AS v", "-o", option];
        Sandbox::new().run(&[&query[..], output].concat())
    };
    let (parquet, csv) = (["--output", "out/"], ["--output", "out.csv"]);
    let delta = ["--output", "out/", "--format", "delta"];
    for (option, name, output) in [
        ("partitionBy=k", "delta.partitionBy", &parquet[..]),
        ("partitionBy=k", "delta.partitionBy", &[][..]),
        ("mergeSchema=true", "delta.mergeSchema", &csv[..]),
        ("overwriteSchema=true", "delta.overwriteSchema", &delta[..]),
        ("output.escapeFormulas=true", "escapeFormulas", &parquet[..]),
        ("singlestore.tableKey.primary=k", "primary", &delta[..]),
        ("writer.targetRowsPerSegment=1", "PerSegment", &parquet[..]),
        ("indexSpec.bitmap=concise", "indexSpec.bitmap", &csv[..]),
    ] {
        let warning = format!("{name}` has no effect");
        export(option, output).succeeded().said(&[&warning]);
    }
    assert_silent_on(export("partitionBy=k", &delta), "no effect");
    assert_silent_on(export("output.escapeFormulas=true", &csv), "no effect");
    let moded = export("table=t", &["--mode", "append"]).succeeded();
    moded.said(&["`--mode` has no effect"]);
    let written = with_events().write(&["a.csv", "partitionBy=key"]);
    written.succeeded().said(&["partitionBy` has no effect"]);
}

#[test]
fn options_that_commands_share_are_not_warned_of() {
    let sandbox = with_events();
    sandbox.file("shared.toml", "writer.zip = true\npartitionBy = \"key\"\n");
    let query = ["sql", "SELECT 1", "--config", "shared.toml"];
    assert_silent_on(sandbox.run(&query), "no effect");
    let export = sandbox.ok(&[&query[..], &["--output", "out/"]].concat());
    assert_silent_on(export.said(&["partitionBy` has no effect"]), "writer.zip");

    let job = r#"
        options = { "writer.segmentGranularity" = "hour" }
        [[step]]
        command = "write"
        inputs = ["a.csv"]
        table = "t"
        [[step]]
        command = "read"
        table = "t"
        output = "t.parquet"
    "#;
    sandbox.file("job.toml", job);
    assert_silent_on(sandbox.run(&["submit", "job.toml"]), "no effect");
}

#[test]
fn a_datasources_name_is_not_trimmed_in_silence() {
    let sandbox = with_events();
    for table in ["t ", " t"] {
        let write = sandbox.run(&["write", "a.csv", "--table", table]);
        write.failed(2, &["white space"]);
        let schema = json!({"dataSource": table, "timestampSpec": {"column": "ts"}});
        let spec = json!({"type": "index_parallel", "spec": {"dataSchema": schema}});
        sandbox.file("spec.json", spec.to_string());
        let write = sandbox.run(&["write", "a.csv", "--spec", "spec.json"]);
        write.failed(2, &["dataSource", "white space"]);
    }
    assert!(sandbox.files_in("ovate-warehouse").is_empty());
}
