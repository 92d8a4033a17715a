//! The steps that are taken on SingleStore, as far as MariaDB understands them.

use serde_json::json;

use super::database::Database;
use super::relay::PLAIN;
use crate::harness::{Relay, Sandbox};

const WORDS: &str = "CREATE TABLE t (s VARCHAR(9) COLLATE latin1_swedish_ci);
                     INSERT INTO t VALUES ('A'), ('a '), ('a'), ('b')";

#[test]
#[ignore = "needs .ci/databases"]
fn text_that_the_server_finds_equal_is_compared_again() {
    let database = Database::with(WORDS);
    let relay = Relay::to_mysql().posing_as_singlestore();
    let url = database.url_at(&relay.address, "t");
    let read = ["read", &url, "--where", "s = 'a'", "--limit", "1"];
    let rows = Sandbox::new().rows(&[&read[..], &PLAIN].concat());
    assert_eq!(rows, [json!({"s": "a"})]);
    assert_eq!(
        (relay.count("WHERE `s` = 'a'"), relay.count("CONVERT")),
        (1, 0)
    );
}

#[test]
#[ignore = "needs .ci/databases"]
fn an_aggregator_loads_the_rows_and_the_master_replaces_the_table_in_two_steps() {
    let database = Database::with(WORDS);
    let [master, child] = [(); 2].map(|()| Relay::to_mysql().posing_as_singlestore());
    let url = database.url_at(&master.address, "t?loadDataCompression=Skip");
    let endpoints = format!("-osinglestore.dmlEndPoints={}", child.address);
    let write = [
        "sql",
        "SELECT 'é' AS s",
        "--output",
        &url,
        "--mode",
        "overwrite",
        &endpoints,
    ];
    Sandbox::new().ok(&[&write[..], &PLAIN].concat());
    assert_eq!(database.rows("SELECT * FROM t"), ["é"]);
    assert_eq!(database.tables(), ["t"]);
    assert_eq!(
        (master.count("LOAD DATA"), child.count("LOAD DATA")),
        (0, 1)
    );
    assert_eq!(master.count("RENAME TABLE") + master.count("GET_LOCK"), 0);
}
