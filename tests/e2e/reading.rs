//! Where a read's segments and columns come from, and the `reader.*` options.

use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::ipc::reader::StreamReader;
use serde_json::{Value, json};

use super::new_sandbox;
use crate::events::{ids, ids_below};
use crate::harness::{Ran, Sandbox, corpus};
use crate::storage::server::{Server, response};

const ROOT: &str = "ovate-warehouse/segments";

/// The ids 0 to 8 in `t`, three on each of three days.
fn three_days() -> Sandbox {
    let sandbox = new_sandbox();
    for day in 1..=3 {
        let first = u64::from(day - 1) * 3;
        sandbox.events(&format!("{day}.csv"), day, first..first + 3);
    }
    sandbox.write(&["1.csv", "2.csv", "3.csv"]).succeeded();
    sandbox
}

fn read(sandbox: &Sandbox, args: &[&str], options: &[&str]) -> Ran {
    let options = options.iter().flat_map(|option| ["-o", option]);
    let all = ["read", "--format", "jsonl"]
        .into_iter()
        .chain(args.iter().copied());
    sandbox.run(&all.chain(options).collect::<Vec<_>>())
}

#[track_caller]
fn first_row(sandbox: &Sandbox, options: &[&str]) -> Value {
    let ran = read(sandbox, &["--table", "t", "--limit", "1"], options);
    ran.succeeded().json_lines().remove(0)
}

/// A broker's answer to a merged `segmentMetadata` query, as Druid's manual gives it.
fn analysis(columns: &[(&str, &str)]) -> Vec<u8> {
    let column = |&(name, kind): &(&str, &str)| {
        let described = json!({"typeSignature": kind, "type": kind, "hasMultipleValues": false, "errorMessage": null});
        (name.to_owned(), described)
    };
    let columns: Value = columns.iter().map(column).collect();
    let body =
        json!([{"id": "merged", "intervals": null, "columns": columns, "size": 0, "numRows": 9}]);
    response(200, "content-type: application/json\r\n", &body.to_string())
}

#[test]
fn a_stated_schema_wins_over_a_broker_and_that_over_the_segments() {
    let sandbox = three_days();
    let broker =
        Server::start(|_| analysis(&[("__time", "LONG"), ("id", "DOUBLE"), ("later", "STRING")]));
    let port = format!("broker.port={}", broker.port);
    let asking = ["broker.host=127.0.0.1", &port];
    let time = "2024-01-01T00:00:00.000Z";

    assert_eq!(
        first_row(&sandbox, &[]),
        json!({"__time": time, "id": 0, "key": "k0"})
    );
    let stated = [&asking[..], &["reader.schema=id STRING, key MULTI_VALUE"]].concat();
    assert_eq!(
        first_row(&sandbox, &stated),
        json!({"id": "0", "key": ["k0"]})
    );
    assert!(broker.requests().is_empty());

    let ran = read(
        &sandbox,
        &["--table", "t", "--interval", "2024-01-01/PT1H"],
        &asking,
    );
    let rows = ran.succeeded().said(&["left out: key"]).json_lines();
    assert_eq!(rows, [json!({"__time": time, "id": 0.0, "later": null})]);
    let request = broker.requests().remove(0);
    assert_eq!(request.line(), "POST /druid/v2/");
    let query: Value = serde_json::from_slice(&request.body).unwrap();
    assert_eq!(query["dataSource"], "t");
    assert_eq!(
        query["intervals"],
        json!([format!("{time}/2024-01-01T01:00:00.000Z")])
    );
}

#[test]
fn a_busy_broker_is_asked_again_as_often_as_allowed() {
    let sandbox = three_days();
    let asked = AtomicUsize::new(0);
    let broker = Server::start(move |_| match asked.fetch_add(1, Ordering::SeqCst) {
        0..3 => response(
            504,
            "",
            r#"{"error": "Query timeout", "errorMessage": "too slow"}"#,
        ),
        _ => analysis(&[("id", "LONG"), ("key", "STRING")]),
    });
    let host = format!("broker.host={}", broker.url());
    let options = [&host, "broker.numRetries=1", "broker.retryWaitSeconds=0"];
    read(&sandbox, &["--table", "t"], &options).failed(1, &["broker", "2 tries", "too slow"]);
    assert_eq!(
        read(&sandbox, &["--table", "t"], &options).ids(),
        ids_below(9)
    );
    assert_eq!(broker.requests().len(), 4);
}

#[test]
fn a_binary_field_of_a_spark_schema_takes_its_complex_type_from_the_segments() {
    let (sandbox, segment) = (new_sandbox(), corpus("rollup-sketches", "index.zip"));
    let schema = |names: &[&str]| {
        let field =
            |name| json!({"name": name, "type": "binary", "nullable": true, "metadata": {}});
        let fields: Vec<_> = names.iter().map(field).collect();
        format!(
            "reader.schema={}",
            json!({"type": "struct", "fields": fields})
        )
    };
    let rows = |args: &[&str], options: &[&str]| {
        read(&sandbox, &[&[&*segment], args].concat(), options)
            .succeeded()
            .json_lines()
    };
    for form in ["reader.finalize=false", "reader.finalize=true"] {
        assert_eq!(
            rows(&[], &[form, &schema(&["thetaSketch", "hyperUnique"])]),
            rows(&["--columns", "thetaSketch,hyperUnique"], &[form])
        );
    }
    assert_eq!(
        rows(&[], &[&schema(&["absent"])])[0],
        json!({"absent": null})
    );
    read(&sandbox, &[&segment], &[&schema(&["count"])]).failed(2, &["`count` is LONG"]);
}

#[test]
fn given_segments_are_read_without_the_catalog_whatever_their_versions() {
    let sandbox = three_days();
    sandbox.events("new.csv", 1, 100..102);
    sandbox
        .write(&["new.csv", "--mode", "overwrite"])
        .succeeded();
    let first_day = &sandbox.payloads()[..2];
    std::fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    let as_texts: Vec<_> = first_day.iter().map(Value::to_string).collect();
    for list in [json!(first_day), json!(as_texts)] {
        let found = read(
            &sandbox,
            &[],
            &["table=other", &format!("reader.segments={list}")],
        );
        assert_eq!(found.ids(), ids([0..3, 100..102]));
    }
    read(&sandbox, &[], &["reader.segments=[{}]"]).failed(2, &["reader.segments", "segment 1"]);
}

#[test]
fn a_folder_gives_the_newest_version_of_each_instant_with_a_warning() {
    let sandbox = three_days();
    sandbox.events("hour.csv", 1, 25..26);
    sandbox
        .write(&[
            "hour.csv",
            "--mode",
            "overwrite",
            "writer.segmentGranularity=hour",
        ])
        .succeeded();
    let expected = ids([0..1, 2..9, 25..26]);
    assert_eq!(sandbox.ids(), expected);
    std::fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    for source in [&[&*format!("{ROOT}/t")][..], &[ROOT, "--table", "t"]] {
        let ran = read(&sandbox, source, &[]).said(&["warning", "without a catalog"]);
        assert_eq!(ran.ids(), expected);
    }
    let planned_twice = [
        ROOT,
        "--table",
        "t",
        "--interval",
        "2024/2025",
        "--columns",
        "absent",
    ];
    let ran = read(&sandbox, &planned_twice, &[]).failed(2, &["absent"]);
    assert_eq!(ran.stderr.matches("warning").count(), 1);
}

#[test]
fn the_segment_readers_keys_choose_a_folder_days_and_a_name_for_the_time() {
    let sandbox = three_days();
    std::fs::remove_file(sandbox.path("ovate-warehouse/metadata.db")).unwrap();
    for table in ["druid_data_source=t", "data_source=t"] {
        let options = [
            table,
            &format!("input_path={ROOT}/"),
            "start_date=2024-01-02",
            "end_date=2024-01-03",
            "druid_timestamp=druid-timestamp",
            "temp_segment_dir=scratch",
        ];
        let ran = read(&sandbox, &[], &options).succeeded();
        assert_eq!(
            ran.json_lines()[0]["druid-timestamp"],
            "2024-01-02T03:00:00.000Z"
        );
        assert_eq!(ran.ids(), [3, 4, 5]);
    }
}

#[test]
fn an_incomplete_set_is_read_only_when_allowed() {
    let sandbox = new_sandbox();
    sandbox.events("a.csv", 1, 0..8);
    sandbox
        .write(&["a.csv", "writer.shardSpecType=hashed", "writer.numShards=2"])
        .succeeded();
    sandbox.in_catalog("DELETE FROM druid_segments WHERE id LIKE '%Z\\_1' ESCAPE '\\'");
    let first = sandbox.payloads().remove(0);
    let its_rows = read(
        &sandbox,
        &[first["loadSpec"]["path"].as_str().unwrap()],
        &[],
    )
    .ids();
    assert!(!its_rows.is_empty() && its_rows.len() < 8);

    assert_eq!(read(&sandbox, &["--table", "t"], &[]).ids(), [0; 0]);
    let allowed = ["reader.allowIncompletePartitions=true"];
    assert_eq!(read(&sandbox, &["--table", "t"], &allowed).ids(), its_rows);
}

#[test]
fn nulls_and_times_take_the_connectors_forms_when_asked() {
    let sandbox = new_sandbox();
    sandbox.file("a.csv", "ts,id,key\n1970-01-02,,\n1970-01-03,1,k\n");
    sandbox.write(&["a.csv"]).succeeded();
    let time = "1970-01-02T00:00:00.000Z";
    for (option, expected) in [
        (
            "defaults=ovate",
            json!({"__time": time, "id": null, "key": null}),
        ),
        (
            "reader.useDefaultValueForNull=true",
            json!({"__time": time, "id": 0, "key": ""}),
        ),
        (
            "reader.timestampFormat=yyyy/MM/dd",
            json!({"__time": "1970/01/02", "id": null, "key": null}),
        ),
        (
            "defaults=spark",
            json!({"__time": 86_400_000, "id": 0, "key": ""}),
        ),
    ] {
        assert_eq!(first_row(&sandbox, &[option]), expected, "{option}");
    }
}

#[test]
fn batches_have_the_size_asked_for_and_keys_without_effect_say_so() {
    let segment = corpus("plain-lz4", "index.zip");
    let mut args = vec!["read", &segment, "--columns", "few", "--format", "arrow"];
    for option in [
        "reader.batchSize=4000",
        "reader.vectorize=true",
        "reader.deepStorageType=s3",
    ] {
        args.extend(["-o", option]);
    }
    let ran = new_sandbox().ok(&args).said(&[
        "`reader.vectorize` has no effect",
        "`reader.deepStorageType` has no effect",
    ]);
    let batches = StreamReader::try_new(&ran.stdout[..], None).unwrap();
    let sizes: Vec<_> = batches.map(|batch| batch.unwrap().num_rows()).collect();
    assert_eq!(sizes, [4000, 4000, 1000]);
}
