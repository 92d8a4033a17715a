//! Delta tables as the input of a write, and in queries.

use std::fs;

use serde_json::json;

use crate::harness::{Sandbox, sorted};

const AS_WRITTEN: &str = "SELECT __time AS ts, id, city, price FROM events";

/// Version 0 has id 1, and version 1 has id 2 in its place.
fn overwritten() -> Sandbox {
    let sandbox = Sandbox::new();
    for id in [1, 2] {
        let query = format!("SELECT '2024-03-01' AS ts, {id} AS id, 'x' AS part");
        let options = ["--mode", "overwrite", "-o", "delta.partitionBy=part"];
        sandbox.export_delta(&query, &options).succeeded();
    }
    sandbox
}

#[test]
#[ignore = "needs Python's deltalake"]
fn a_table_with_deletes_and_a_checkpoint_becomes_a_datasource() {
    let sandbox = Sandbox::new();
    let expected = sandbox.deltalake(
        r#"
write_deltalake("t", events(range(60)), partition_by=["city"])
DeltaTable("t").delete("id % 7 = 0")
DeltaTable("t").create_checkpoint()
write_deltalake("t", events(range(60, 90)), mode="append")
DeltaTable("t").update({"price": "price + 100"}, predicate="id > 50 AND id < 70")
DeltaTable("t").delete("city IS NULL AND id < 30")
os.remove("t/_delta_log/00000000000000000000.json")
show("t")
"#,
    );
    assert_eq!(expected.len(), 72);
    sandbox.ok(&["write", "t", "--table", "events"]);
    assert_eq!(sorted(sandbox.sql(AS_WRITTEN)), expected);
    assert_eq!(sorted(sandbox.sql("SELECT * FROM 't/'")), expected);
    let at_checkpoint = sandbox.deltalake("show('t', version=1)");
    assert_eq!(sorted(sandbox.sql("SELECT * FROM 't@v1'")), at_checkpoint);
    sandbox.ids_in("'t@v0'", &[]).failed(1, &["version 0"]);
}

#[test]
#[ignore = "needs Python's deltalake"]
fn deletion_vectors_hold_across_the_tasks_that_share_a_file() {
    let sandbox = Sandbox::new();
    // `deltalake` reads deletion vectors and writes none, so this follows the protocol's layout.
    let expected = sandbox.deltalake(
        r#"
import random, struct, zlib
from deltalake import WriterProperties
ids = range(60_000)
rows = pa.table({"id": ids, "noise": [random.randbytes(60) for _ in ids]})
write_deltalake("t", rows, configuration={"delta.enableDeletionVectors": "true"},
                writer_properties=WriterProperties(max_row_group_size=7000))
actions = map(json.loads, open("t/_delta_log/00000000000000000000.json"))
[add] = [it["add"] for it in actions if "add" in it]
gone = sorted({*range(0, 60_000, 997), 6999, 7000, 59_999})
bitmap = struct.pack(f"<IQIIIHHI{len(gone)}H", 1681511377, 1, 0, 12346, 1, 0, len(gone) - 1, 16, *gone)
with open("t/deletion_vector_00000000-0000-0000-0000-000000000000.bin", "wb") as file:
    file.write(struct.pack(">BI", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap)))
vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1,
          "sizeInBytes": len(bitmap), "cardinality": len(gone)}
with open("t/_delta_log/00000000000000000001.json", "w") as log:
    print(json.dumps({"remove": {"path": add["path"], "dataChange": True}}), file=log)
    print(json.dumps({"add": {**add, "deletionVector": vector}}), file=log)
show("t", "SELECT count(*) AS n, sum(id * id) AS squares FROM t")
"#,
    );
    assert_eq!(expected[0]["n"], 60_000 - 64);
    let query = "SELECT count(*) AS n, sum(id * id) AS squares FROM 't/'";
    assert_eq!(sandbox.rows(&["sql", query, "--threads", "3"]), expected);
    assert_eq!(
        sandbox.sql("SELECT count(*) AS n FROM 't/'")[0]["n"],
        expected[0]["n"]
    );

    sandbox.edit_commit(1, "\"cardinality\": 64", "\"cardinality\": 63");
    sandbox.ids_in("'t/'", &[]).failed(1, &["deletion vector"]);
}

#[test]
#[ignore = "needs Python's deltalake"]
fn mapped_columns_are_read_and_appended_to_by_their_logical_names() {
    for mode in ["name", "id"] {
        let sandbox = Sandbox::new();
        sandbox.deltalake(&format!(
            r#"
rows = events(range(6)).append_column("in side", [[{{"a b": id, "c": [id]}} for id in range(6)]])
rows = rows.append_column("note", [["x", None] * 3])
write_deltalake("t", rows, partition_by=["city"], configuration={{"delta.columnMapping.mode": "{mode}"}})
"#
        ));
        sandbox.edit_commit(0, r#"\"name\":\"price\""#, r#"\"name\":\"cost\""#);
        let again =
            r#"SELECT "in side", note, cost, id + 6 AS id, city, ts FROM 't/' WHERE id > 1"#;
        sandbox
            .export_delta(again, &["--mode", "append"])
            .succeeded();
        let expected = sandbox.deltalake("show('t')");
        let last = json!({"ts": "2024-03-01T03:00:00.000Z", "id": 9, "city": "Köln", "cost": 0.75,
                          "in side": {"a b": 3, "c": [3]}, "note": null});
        assert!(
            expected.len() == 10 && expected.contains(&last),
            "{expected:?}"
        );
        assert_eq!(sorted(sandbox.sql("SELECT * FROM 't/'")), expected);
        // Strings take another path if no struct is read beside them.
        for (dimensions, columns) in [
            ("note,in side", r#"note, "in side""#),
            ("note,city", "note, city"),
        ] {
            let only = format!("writer.dimensions={dimensions}");
            sandbox.ok(&[
                "write",
                "t",
                "--table",
                "events",
                "--mode",
                "overwrite",
                "-o",
                &only,
            ]);
            let [stored, read] = ["events", "'t/'"]
                .map(|from| sandbox.sql(&format!("SELECT {columns} FROM {from}")));
            assert_eq!(sorted(stored), sorted(read));
        }
    }
}

#[test]
#[ignore = "needs Python's deltalake"]
fn conditions_skip_files_and_no_rows() {
    let sandbox = Sandbox::new();
    let conditions = [
        "id >= 19",
        "id IN (3, 4, 5, 12, 29)",
        "id <> 4 AND city = 'Köln'",
        "city IS NULL OR id < 2",
        "city > 'L'",
        "ts >= TIMESTAMP '2024-03-01 19:00:00'",
        "ts < '2024-03-01T12:00:00+01:00'",
        "price > 4.6",
    ];
    let expected = sandbox.deltalake(&format!(
        r#"
for start in 0, 10, 20:
    write_deltalake("t", events(range(start, start + 10)), mode="append", partition_by=["city"])
for n, condition in enumerate({conditions:?}):
    show("t", f"SELECT {{n}} AS n, id FROM t WHERE {{condition}}")
"#
    ));
    let each = conditions.iter().enumerate();
    let each = each.map(|(n, it)| format!("SELECT {n} AS n, id FROM 't/' WHERE {it}"));
    let query = each.collect::<Vec<_>>().join(" UNION ALL ");
    assert_eq!(sorted(sandbox.sql(&query)), expected);

    sandbox.deltalake(
        r#"
from urllib.parse import unquote
for action in map(json.loads, open("t/_delta_log/00000000000000000000.json")):
    if "add" in action:
        os.remove("t/" + unquote(action["add"]["path"]))
"#,
    );
    sandbox
        .ids_in("'t/'", &[])
        .failed(1, &["the log names this file, and it is gone"]);
    for condition in ["id > 27", "ts > TIMESTAMP '2024-03-02 03:00:00'"] {
        let rows = sandbox.ids_in(&format!("'t/' WHERE {condition}"), &[]);
        assert_eq!(rows.ids(), [28, 29]);
    }
}

#[test]
fn a_version_is_chosen_by_number_or_by_time() {
    let sandbox = overwritten();
    assert_eq!(sandbox.ids_in("t", &[]).ids(), [2]);
    assert_eq!(sandbox.ids_in("'t/'", &["-o", "versionAsOf=0"]).ids(), [1]);
    let both = "(SELECT id FROM 't@v0' UNION ALL SELECT id FROM 't/')";
    assert_eq!(sandbox.ids_in(both, &[]).ids(), [1, 2]);
    sandbox
        .ids_in("'t@v7'", &[])
        .failed(1, &["no version 7", "latest is 1"]);

    let first = fs::File::open(sandbox.path("t/_delta_log/00000000000000000000.json"));
    let in_2001 = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_000_000_000);
    first.unwrap().set_modified(in_2001).unwrap();
    assert_eq!(
        sandbox
            .ids_in("t", &["-o", "delta.timestamp=2002-01-01"])
            .ids(),
        [1]
    );
    sandbox
        .ids_in("t", &["-o", "delta.timestamp=2000-01-01"])
        .failed(1, &["2000-01-01"]);
}

#[test]
fn a_table_is_never_read_as_loose_files_unawares() {
    let sandbox = overwritten();
    for from in [
        "'t/part=x/'",
        "'t/part=x/*.parquet'",
        "'*/*/*.parquet'",
        "'./'",
    ] {
        sandbox.ids_in(from, &[]).failed(1, &["Delta table", "/t/"]);
    }
    assert_eq!(
        sandbox
            .ids_in("'t/**/*.parquet'", &[])
            .said(&["its log picks"])
            .ids(),
        [2]
    );
    let file = format!("'{}'", sandbox.files_in("t/part=x")[0].display());
    sandbox
        .ids_in(&file, &[])
        .succeeded()
        .said(&["without its log"]);
    assert_eq!(sandbox.run(&["read", "t", "--format", "jsonl"]).ids(), [2]);
    let loose = ["sql", "SELECT 1", "--output", "t/", "--mode", "append"];
    sandbox.run(&loose).failed(1, &["--format delta"]);
}

#[test]
fn specs_and_lists_of_inputs_take_tables() {
    let sandbox = overwritten();
    let sources = [
        (
            json!({"type": "delta", "tablePath": "t", "snapshotVersion": 0}),
            1,
        ),
        (
            json!({"type": "local", "baseDir": "t", "filter": "*.parquet"}),
            2,
        ),
    ];
    for (source, id) in sources {
        let spec = json!({"type": "index_parallel", "spec": {
            "dataSchema": {
                "dataSource": "events",
                "timestampSpec": {"column": "ts"},
                "dimensionsSpec": {"dimensions": [{"type": "long", "name": "id"}]},
            },
            "ioConfig": {"type": "index_parallel", "inputSource": source},
        }});
        sandbox.file("spec.json", spec.to_string());
        sandbox.ok(&["write", "--spec", "spec.json", "--mode", "overwrite"]);
        assert_eq!(sandbox.ids_in("events", &[]).ids(), [id]);
    }
    sandbox.file("more.csv", "ts,id\n2024-03-02,3\n");
    sandbox.ok(&["write", "t/", "more.csv", "t@v0", "--table", "all"]);
    assert_eq!(sandbox.ids_in("\"all\"", &[]).ids(), [1, 2, 3]);
}

#[test]
fn a_bad_row_is_named_by_its_file() {
    let sandbox = Sandbox::new();
    let rows = "SELECT * FROM (VALUES ('2024-03-01'), ('never')) AS v(ts)";
    sandbox.export_delta(rows, &[]).succeeded();
    let write = sandbox.run(&["write", "t/", "--table", "events"]);
    write.failed(1, &[".parquet, row 2", "never"]);
}

#[test]
fn a_feature_that_we_lack_is_refused_by_name() {
    let sandbox = overwritten();
    let features = r#""readerFeatures":["timeMachine"],"writerFeatures":["timeMachine"]"#;
    let protocol = format!(r#""minReaderVersion":3,"minWriterVersion":7,{features}"#);
    sandbox.edit_commit(0, r#""minReaderVersion":1,"minWriterVersion":2"#, &protocol);
    sandbox.ids_in("'t/'", &[]).failed(1, &["timeMachine"]);
}

#[test]
fn a_damaged_log_is_never_read_in_part() {
    let sandbox = overwritten();
    let last = "t/_delta_log/00000000000000000001.json";
    let whole = fs::read(sandbox.path(last)).unwrap();
    for length in [0, whole.len() - 9] {
        sandbox.file(last, &whole[..length]);
        sandbox
            .ids_in("'t/'", &[])
            .failed(1, &["00001.json is damaged"]);
    }
    fs::remove_file(sandbox.path(last)).unwrap();
    sandbox.file("t/_delta_log/00000000000000000002.json", whole);
    sandbox.ids_in("'t/'", &[]).failed(1, &["/t/"]);
}
