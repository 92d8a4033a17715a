//! Users' files on their way in, and rows on their way out.

mod ambiguous;
mod bad_rows;
mod outputs;
mod parquet;
mod saved;
mod types;

use serde_json::Value;

use crate::harness::{Ran, Sandbox};

/// Writes one file to the datasource `t` of a new warehouse.
fn write_file(name: &str, contents: impl AsRef<[u8]>, options: &[&str]) -> (Sandbox, Ran) {
    let sandbox = Sandbox::new();
    sandbox.file(name, contents);
    let ran = sandbox.write(&[&[name], options].concat());
    (sandbox, ran)
}

/// One column of `t`, in time order, as a JSON array.
#[track_caller]
fn column(sandbox: &Sandbox, name: &str) -> Value {
    let rows = sandbox.sql(&format!("SELECT \"{name}\" FROM t ORDER BY __time"));
    rows.iter().map(|row| row[name].clone()).collect()
}
