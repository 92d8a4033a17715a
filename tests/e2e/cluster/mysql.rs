//! MySQL and MariaDB tables on a cluster.

use serde_json::json;

use crate::harness::cluster::Cluster;
use crate::harness::{Process, Relay, eventually};
use crate::mysql::database::{Database, PASSWORD, numbers_to};
use crate::mysql::relay::PLAIN;

#[test]
#[ignore = "needs .ci/databases"]
fn a_million_rows_go_to_segments_and_back() {
    let million = numbers_to(1_000_000);
    let database = Database::with(&format!(
        "CREATE TABLE source (
             id BIGINT PRIMARY KEY, ts DATETIME(3), page VARCHAR(20) CHARSET utf8mb4, ratio DOUBLE);
         INSERT INTO source
         SELECT seq, '2024-01-01' + INTERVAL seq * 250000 MICROSECOND,
                IF(seq % 97, CONCAT('é\\t', seq % 1000), NULL), seq / 7e0
         FROM ({million}) AS numbers ORDER BY seq",
    ));
    let cluster = Cluster::of_two();
    cluster
        .run(&["write", &database.url("source"), "--table", "t"])
        .succeeded();
    let stored = cluster.run(&[
        "sql",
        "SELECT COUNT(*) AS n, SUM(id) AS ids FROM t",
        "--format",
        "jsonl",
    ]);
    assert_eq!(
        stored.rows(),
        [json!({"n": 1_000_000, "ids": 500_000_500_000_u64})]
    );
    cluster
        .run(&["read", "--table", "t", "--output", &database.url("back")])
        .succeeded();

    let equal = database.rows(
        "SELECT COUNT(*), COUNT(DISTINCT b.id), \
                SUM(s.ts = b.__time AND BINARY s.page <=> BINARY b.page AND s.ratio = b.ratio) \
         FROM back AS b LEFT JOIN source AS s USING (id)",
    );
    assert_eq!(equal, ["1000000|1000000|1000000"]);
    assert_eq!(database.tables(), ["back", "source"]);
    for executor in &cluster.executors {
        assert!(!executor.lines("task finished").is_empty());
    }
    for process in cluster.executors.iter().chain([&cluster.coordinator]) {
        assert!(!process.log().contains(PASSWORD));
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_task_that_is_retried_after_loading_some_rows_adds_none_twice() {
    let database = Database::counting_to(1000);
    let relay = Relay::to_mysql();
    relay.lose_reply("\x03COMMIT", 3);
    let cluster = Cluster::of_two();
    let (from, to) = (
        database.url("t"),
        database.url_at(&relay.address, "copy?insertBatchSize=50"),
    );
    cluster
        .run(&[&["read", &from, "--output", &to][..], &PLAIN].concat())
        .succeeded();

    let failures = cluster
        .executors
        .iter()
        .flat_map(|it| it.lines("task failed"));
    assert_eq!(failures.count(), 1);
    assert_eq!(
        database.rows("SELECT COUNT(*), COUNT(DISTINCT n) FROM copy"),
        ["1000|1000"]
    );
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_cancelled_export_leaves_no_table() {
    let database = Database::endless();
    let cluster = Cluster::of_two();
    let (from, to) = (database.url("t"), database.url("copy"));
    let mut client = Process::start(&mut cluster.client(&["read", &from, "--output", &to]));
    eventually("staged rows", || {
        let staging = database
            .tables()
            .into_iter()
            .find(|it| it.ends_with("_rows"))?;
        database
            .rows(&format!("SELECT 1 FROM {staging} LIMIT 1"))
            .pop()
    });
    client.signal("INT");
    assert!(!client.exit().success());
    eventually("the staging table's end", || {
        (database.tables() == ["t"]).then_some(())
    });
}
