//! Every row lands once, in a complete set of shards, where a broker would look for it.

use serde_json::{Value, json};

use super::new_sandbox;
use crate::events::ids_below;
use crate::harness::Sandbox;

fn shard_specs(sandbox: &Sandbox) -> Vec<Value> {
    let mut specs: Vec<_> = sandbox
        .payloads()
        .iter()
        .map(|it| it["shardSpec"].clone())
        .collect();
    specs.sort_by_key(|spec| spec["partitionNum"].as_u64());
    specs
}

/// 1,000 rows of one day, with ten keys, in four files.
fn four_files() -> Sandbox {
    let sandbox = new_sandbox();
    for file in 0..4 {
        sandbox.events(&format!("in/{file}.csv"), 1, file * 250..(file + 1) * 250);
    }
    sandbox
}

#[test]
fn each_shard_type_is_sized_by_its_rows_and_passes_verify() {
    for shard_type in ["numbered", "linear", "hashed", "single", "range"] {
        let sandbox = four_files();
        let option = format!("writer.shardSpecType={shard_type}");
        let mut write = vec![
            "in",
            &option,
            "writer.targetRowsPerSegment=500",
            "--threads",
            "3",
        ];
        if !["numbered", "linear"].contains(&shard_type) {
            write.push("writer.partitionDimensions=key");
        }
        sandbox.write(&write).succeeded();
        assert_eq!(sandbox.ids(), ids_below(1000), "{shard_type}");
        let specs = shard_specs(&sandbox);
        let found: Vec<_> = specs
            .iter()
            .map(|it| json!([it["type"], it["partitionNum"]]))
            .collect();
        assert_eq!(found, [json!([shard_type, 0]), json!([shard_type, 1])]);
        sandbox.ok(&["verify", "--table", "t"]);
    }
}

#[test]
fn empty_buckets_leave_no_gap_and_the_old_data_is_hidden() {
    let sandbox = new_sandbox();
    sandbox.events("old.csv", 1, 50..60);
    sandbox.events("new.csv", 1, 0..3);
    sandbox.write(&["old.csv"]).succeeded();
    let hashed = [
        "writer.shardSpecType=hashed",
        "writer.partitionDimensions=key",
        "writer.numShards=100",
    ];
    sandbox
        .write(&[&["new.csv", "--mode", "overwrite"], &hashed[..]].concat())
        .succeeded();
    assert_eq!(sandbox.ids(), ids_below(3));
    let specs = shard_specs(&sandbox)
        .into_iter()
        .filter(|it| it["type"] == "hashed");
    let found: Vec<_> = specs
        .map(|it| json!([it["partitionNum"], it["partitions"], it["numBuckets"]]))
        .collect();
    assert_eq!(
        found,
        [json!([0, 3, 100]), json!([1, 3, 100]), json!([2, 3, 100])]
    );
}

#[test]
fn rollup_is_perfect_across_files_shards_and_spills() {
    let sandbox = four_files();
    let metrics = r#"writer.metrics=[{"type":"count","name":"n"},{"type":"longSum","name":"total","fieldName":"id"}]"#;
    let shape = [
        "writer.queryGranularity=day",
        "writer.numShards=3",
        "writer.rowsPerPersist=2",
    ];
    sandbox
        .write(&[&["in", metrics, "--threads", "3"], &shape[..]].concat())
        .succeeded();
    let row = |key: u64| json!({"key": format!("k{key}"), "n": 100, "total": 49_500 + 100 * key});
    assert_eq!(
        sandbox.sql("SELECT key, n, total FROM t ORDER BY key"),
        (0..10).map(row).collect::<Vec<_>>()
    );
}

#[test]
fn a_partition_map_makes_each_file_a_shard_and_is_checked() {
    let sandbox = new_sandbox();
    sandbox.events("low.csv", 1, 0..5);
    sandbox.events("high.csv", 1, 5..10);
    let map = json!({
        "0": {"partitionId": "0", "numPartitions": "2", "dimension": "key", "end": "k5"},
        "1": {"partitionId": "1", "numPartitions": "2", "dimension": "key", "start": "k5"},
    });
    let map = format!("writer.partitionMap={map}");
    let write =
        |first, second| sandbox.write(&[first, second, "writer.shardSpecType=single", &map]);
    write("high.csv", "low.csv").failed(1, &["does not belong", "writer.partitionMap"]);
    write("low.csv", "high.csv").succeeded();
    assert_eq!(sandbox.ids(), ids_below(10));
    let specs = shard_specs(&sandbox);
    assert_eq!(
        (&specs[0]["end"], &specs[1]["start"]),
        (&json!("k5"), &json!("k5"))
    );
}

#[test]
fn a_partition_map_with_a_gap_is_refused_unless_it_is_rationalized() {
    let sandbox = new_sandbox();
    sandbox.events("only.csv", 1, 0..5);
    let map = r#"writer.partitionMap={"0":{"partitionId":"2","numPartitions":"4"}}"#;
    sandbox
        .write(&["only.csv", map])
        .failed(1, &["never serve"]);
    sandbox
        .write(&["only.csv", map, "writer.rationalizeSegments=true"])
        .succeeded();
    assert_eq!(sandbox.ids(), ids_below(5));
}

#[test]
fn verify_finds_misplaced_rows_and_incomplete_sets() {
    let sandbox = four_files();
    let range = [
        "in",
        "writer.shardSpecType=single",
        "writer.partitionDimensions=key",
        "writer.numShards=2",
    ];
    sandbox.write(&range).succeeded();
    let boundary = shard_specs(&sandbox)[0]["end"].clone();
    sandbox.in_catalog(&format!(
        r#"UPDATE druid_segments SET payload = CAST(replace(CAST(payload AS TEXT), '{boundary}', '"k1"') AS BLOB)"#
    ));
    sandbox
        .run(&["verify", "--table", "t"])
        .failed(1, &["does not belong"]);
    sandbox.in_catalog(r"DELETE FROM druid_segments WHERE id LIKE '%\_1' ESCAPE '\'");
    sandbox
        .run(&["verify", "--table", "t"])
        .failed(1, &["incomplete"]);
}

#[test]
fn a_partition_map_is_refused_where_brokers_would_prune_wrongly() {
    let sandbox = new_sandbox();
    sandbox.file("in.csv", "ts,n,x\n2024-01-01,10,0.5\n");
    let hashed = r#""hashPartitionFunction":"murmur3_32_abs","partitionDimensions""#;
    for (shard_type, fields, words) in [
        (
            "single",
            r#""partitionId":"0","dimension":"n""#.to_owned(),
            "single-valued string",
        ),
        (
            "hashed",
            format!(r#""partitionId":"0",{hashed}:"x""#),
            "holds floats",
        ),
        (
            "hashed",
            format!(r#""partitionId":"0",{hashed}:"typo""#),
            "not a dimension",
        ),
        ("linear", r#""partitionId":"40000""#.to_owned(), "32767"),
    ] {
        let shard_type = format!("writer.shardSpecType={shard_type}");
        let map = format!(r#"writer.partitionMap={{"0":{{{fields}}}}}"#);
        sandbox
            .write(&["in.csv", &shard_type, &map])
            .failed(2, &[words]);
    }
}
