//! A Druid spec reads the files that Druid reads, and stores the values that Druid stores.

mod defaults;
mod sources;
mod values;

use serde_json::{Value, json};

use crate::harness::{Ran, Sandbox};

/// A task that writes `in.jsonl` to the datasource `t`, without rollup.
struct Spec(Value);

impl Spec {
    fn new() -> Self {
        Self(json!({"type": "index_parallel", "spec": {
            "dataSchema": {
                "dataSource": "t",
                "timestampSpec": {"column": "ts", "format": "auto"},
                "granularitySpec": {"rollup": false},
            },
            "ioConfig": {
                "inputSource": {"type": "local", "files": ["in.jsonl"]},
                "inputFormat": {"type": "json"},
            },
        }}))
    }

    /// Sets the field at a dotted path from the top of the task.
    fn with(mut self, path: &str, value: Value) -> Self {
        *path.split('.').fold(&mut self.0, |it, name| &mut it[name]) = value;
        self
    }

    fn dimensions(self, spec: Value) -> Self {
        self.with("spec.dataSchema.dimensionsSpec", spec)
    }

    fn source(self, source: Value) -> Self {
        self.with("spec.ioConfig.inputSource", source)
    }

    /// Rolls up, with the count in `c`.
    fn counted(self) -> Self {
        self.with("spec.dataSchema.granularitySpec.rollup", json!(true))
            .with(
                "spec.dataSchema.metricsSpec",
                json!([{"type": "count", "name": "c"}]),
            )
    }

    /// Replaces `t`. The spec is saved in the sandbox's own folder.
    fn run(&self, sandbox: &Sandbox, more: &[&str]) -> Ran {
        sandbox.file("spec.json", self.0.to_string());
        sandbox.run(
            &[
                &["write", "--spec", "spec.json", "--mode", "overwrite"],
                more,
            ]
            .concat(),
        )
    }

    #[track_caller]
    fn write(&self, sandbox: &Sandbox) -> Ran {
        self.run(sandbox, &[]).succeeded()
    }
}

/// A sandbox with these rows in `in.jsonl`. A row without a time is at the start of 1 March 2024.
fn with_rows(rows: Value) -> Sandbox {
    let line = |row: &Value| {
        let mut row = row.clone();
        if row["ts"].is_null() {
            row["ts"] = json!("2024-03-01");
        }
        format!("{row}\n")
    };
    let sandbox = Sandbox::new();
    sandbox.file(
        "in.jsonl",
        String::from_iter(rows.as_array().unwrap().iter().map(line)),
    );
    sandbox
}

/// The rows of `t` in stored order, without their times.
#[track_caller]
fn stored(sandbox: &Sandbox) -> Value {
    let mut rows = sandbox.rows(&["read", "--table", "t"]);
    for row in &mut rows {
        row.as_object_mut().unwrap().remove("__time");
    }
    rows.into()
}
