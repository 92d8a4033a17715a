//! `auto` and `json` columns, from a file to SQL.

use serde_json::json;

use super::new_sandbox;

/// Each day's values lead Druid's type discovery to other types.
const EVENTS: &str = r#"{"ts": "2024-02-28", "doc": null, "sizes": [1, 2]}
{"ts": "29 Feb 2024", "doc": {"id": 7, "geo": {"lat": 1.5}}, "sizes": [2.5]}
{"ts": "2024-02-29", "doc": {"geo": {"lat": 1.5}, "id": 7}, "sizes": [2.5]}
{"ts": "2024-03-01", "doc": {"id": "none"}, "sizes": []}
"#;

#[test]
fn discovered_columns_roll_up_and_read_across_segments() {
    let sandbox = new_sandbox();
    sandbox.file("events.jsonl", EVENTS);
    let spec = json!({"type": "index_parallel", "spec": {
        "dataSchema": {
            "dataSource": "events",
            "timestampSpec": {"column": "ts"},
            "dimensionsSpec": {"useSchemaDiscovery": true},
            "metricsSpec": [{"type": "count", "name": "n"}],
        },
        "ioConfig": {
            "type": "index_parallel",
            "inputSource": {"type": "local", "files": ["events.jsonl"]},
            "inputFormat": {"type": "json"},
        },
    }});
    sandbox.file("spec.json", spec.to_string());
    sandbox.ok(&["write", "--spec", "spec.json"]);

    assert_eq!(
        sandbox.sql("SELECT doc, sizes, n FROM events ORDER BY __time"),
        [
            json!({"doc": null, "sizes": [1.0, 2.0], "n": 1}),
            json!({"doc": {"id": 7, "geo": {"lat": 1.5}}, "sizes": [2.5], "n": 2}),
            json!({"doc": {"id": "none"}, "sizes": [], "n": 1}),
        ]
    );
    let filter = "JSON_VALUE(doc, '$.id') > 6.5";
    assert_eq!(
        sandbox.rows(&[
            "read",
            "--table",
            "events",
            "--columns",
            "n",
            "--where",
            filter
        ]),
        [json!({"n": 2})]
    );
}
