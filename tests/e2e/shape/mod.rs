//! A write keeps its datasource's shape, or says that it does not.

mod appends;
mod describe;
mod exports;
mod overwrites;
mod rewrites;
mod totals;

use serde_json::{Value, json};

use crate::harness::{Ran, Sandbox, corpus};

const COUNT_AND_SUM: &str = r#"writer.metrics=[{"type":"count","name":"cnt"},{"type":"longSum","name":"n","fieldName":"n"}]"#;

/// Four rows on three days. `n` adds up to 10.
const ACCOUNTS: &str = "ts,account,n
2026-01-01T01:00:00Z,a1,1
2026-01-01T02:00:00Z,a2,2
2026-01-02T01:00:00Z,a1,3
2026-01-03T01:00:00Z,a2,4
";

/// A sandbox in which `in.csv` holds [`ACCOUNTS`], and has been written to `t` with `options`.
fn accounts(options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.file("in.csv", ACCOUNTS);
    sandbox.write(&[&["in.csv"], options].concat()).succeeded();
    sandbox
}

/// A sandbox whose `t` is one segment that Druid wrote, of 29 February 2024.
fn druids(case: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let folder = "ovate-warehouse/segments/t";
    let chunk = "2024-02-29T00:00:00.000Z_2024-03-01T00:00:00.000Z";
    let zip = std::fs::read(corpus(case, "index.zip")).unwrap();
    sandbox.file(
        &format!("{folder}/{chunk}/2024-03-02T00:00:00.000Z/0/index.zip"),
        zip,
    );
    sandbox.ok(&["recover", folder, "--table", "t"]);
    sandbox
}

fn append(sandbox: &Sandbox, args: &[&str]) -> Ran {
    sandbox.write(&[args, &["--mode", "append"]].concat())
}

fn rewrite(sandbox: &Sandbox, query: &str, args: &[&str]) -> Ran {
    sandbox.write(&[&["--query", query, "--mode", "overwrite"], args].concat())
}

#[track_caller]
fn silent(ran: Ran) {
    let ran = ran.succeeded();
    assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
}

/// The values of the only row of a query.
#[track_caller]
fn row(sandbox: &Sandbox, query: &str) -> Value {
    let [row] = <[Value; 1]>::try_from(sandbox.sql(query)).unwrap();
    row.as_object().unwrap().values().cloned().collect()
}

/// What `describe` says of a datasource, without the numbers of segments.
#[track_caller]
fn shape(sandbox: &Sandbox, table: &str) -> Vec<Value> {
    let lines = sandbox.rows(&["describe", "--table", table]).into_iter();
    let fact = |it: Value| json!([it["property"], it["name"], it["type"], it["value"]]);
    lines.map(fact).collect()
}

/// The values that `describe` gives for one property of `t`.
#[track_caller]
fn property(sandbox: &Sandbox, name: &str) -> Value {
    let facts = shape(sandbox, "t").into_iter().filter(|it| it[0] == name);
    facts.map(|it| it[3].clone()).collect()
}
