//! Conditions and intervals choose the right rows: precedence, and times in distant years.

use serde_json::{Value, json};

use crate::harness::Sandbox;

fn table(rows: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.file("a.csv", rows);
    sandbox.write(&["a.csv"]).succeeded();
    sandbox
}

fn ids(rows: &[Value]) -> Vec<u64> {
    let mut ids: Vec<_> = rows.iter().map(|it| it["id"].as_u64().unwrap()).collect();
    ids.sort_unstable();
    ids
}

/// Checks a condition in a query and in `--where`.
#[track_caller]
fn assert_keeps(sandbox: &Sandbox, condition: &str, expected: &[u64]) {
    let queried = sandbox.sql(&format!("SELECT id FROM t WHERE {condition}"));
    assert_eq!(ids(&queried), expected, "{condition}");
    let read = sandbox.rows(&["read", "--table", "t", "--where", condition]);
    assert_eq!(ids(&read), expected, "--where {condition}");
}

const LETTERS: &str =
    "ts,id,k,n\n2024-03-01,1,a,1\n2024-03-01,2,b,1\n2024-03-01,3,b,2\n2024-03-01,4,,2\n";

/// The expected rows are DuckDB's.
#[test]
fn is_distinct_from_binds_tighter_than_not_and_or() {
    let sandbox = table(LETTERS);
    for (condition, expected) in [
        ("k IS DISTINCT FROM 'a' AND n = 1", &[2][..]),
        ("k IS NOT DISTINCT FROM 'b' AND n = 2", &[3]),
        ("k IS NOT DISTINCT FROM NULL OR n = 1", &[1, 2, 4]),
        ("NOT k IS DISTINCT FROM 'b' AND n = 2", &[3]),
        ("n = 2 AND k IS DISTINCT FROM 'b' OR id = 1", &[1, 4]),
        ("n IS DISTINCT FROM id - 1 AND id > 1", &[4]),
        ("n = 1 IS DISTINCT FROM id < 2 AND k = 'b'", &[2]),
        ("k is /* really */ distinct\nfrom 'b' and n = 2", &[4]),
        ("k <> 'IS DISTINCT FROM' AND n = 2", &[3]),
    ] {
        assert_keeps(&sandbox, condition, expected);
    }
    let long = (5..100).map(|id| format!("id IS DISTINCT FROM {id} AND "));
    assert_keeps(&sandbox, &(long.collect::<String>() + "n = 2"), &[3, 4]);
    let joined = "SELECT a.id FROM t a JOIN t b ON a.k IS NOT DISTINCT FROM b.k AND b.n = 2";
    assert_eq!(ids(&sandbox.sql(joined)), [2, 3, 4]);
}

#[test]
fn a_rewrite_with_is_distinct_from_deletes_only_its_rows() {
    let sandbox = table(LETTERS);
    let query = "SELECT * FROM t WHERE k IS DISTINCT FROM 'b' OR n = 2";
    let ran = sandbox.write(&["--mode", "overwrite", "--query", query]);
    ran.succeeded();
    assert_eq!(ids(&sandbox.sql("SELECT id FROM t")), [1, 3, 4]);
}

const AGES: &str = "ts,id\n0001-01-01,1\n2024-03-01,2\n9999-12-31T23:59:59.999,3\n19940-01-01,4\n";

#[test]
fn constant_times_may_lie_in_any_year() {
    let sandbox = table(AGES);
    for (condition, expected) in [
        ("__time < '9999-12-31'", &[1, 2][..]),
        ("'9999-12-31' <= __time", &[3, 4]),
        ("__time > '0001-01-01'", &[2, 3, 4]),
        ("__time > '2024-01-01'", &[2, 3, 4]),
        ("__time >= '10000-01-01'", &[4]),
        ("__time < TIMESTAMP '20000-01-01 00:00:00'", &[1, 2, 3, 4]),
        ("__time < DATE '9999-12-31'", &[1, 2]),
        ("__time < CAST('9999-12-31' AS TIMESTAMP)", &[1, 2]),
        ("CAST(__time AS DATE) < TIMESTAMP '9999-12-31'", &[1, 2]),
        ("__time BETWEEN '2024-03-01' AND '9999-12-31'", &[2]),
        ("__time NOT BETWEEN '0001-01-01' AND '2024-03-01'", &[3, 4]),
        ("__time IN ('0001-01-01', '2024-03-01')", &[1, 2]),
        ("__time <> '0001-01-01'", &[2, 3, 4]),
        ("__time IS DISTINCT FROM '0001-01-01'", &[2, 3, 4]),
        // Digits beyond the millisecond count.
        ("__time < '9999-12-31 23:59:59.999999'", &[1, 2, 3]),
        ("__time = '9999-12-31 23:59:59.999999'", &[]),
        ("__time >= '2024-03-01 00:00:00.0005'", &[3, 4]),
    ] {
        assert_keeps(&sandbox, condition, expected);
    }
    let other_types = sandbox.sql(
        "SELECT now() < '9999-12-31' AS a, now() < TIMESTAMP '0001-01-01' AS b, \
         TIMESTAMP_TO_MILLIS(TIMESTAMP '9999-12-31 00:00:00') AS c",
    );
    assert_eq!(
        other_types,
        [json!({"a": true, "b": false, "c": 253_402_214_400_000_i64})]
    );
}

#[test]
fn intervals_find_segments_in_five_digit_years() {
    let read = |sandbox: &Sandbox, interval| {
        ids(&sandbox.rows(&["read", "--table", "t", "--interval", interval]))
    };
    assert_eq!(read(&table(AGES), "2020-01-01/20000-01-01"), [2, 3, 4]);

    // One segment, whose end sorts as text before the year 2020.
    let sandbox = Sandbox::new();
    sandbox.file("a.csv", "ts,id\n2020-06-01,1\n");
    let chunks = r#"writer.segmentGranularity={"type":"period","period":"P19939Y","origin":"0001-01-01T00:00:00Z"}"#;
    sandbox.write(&["a.csv", chunks]).succeeded();
    assert_eq!(read(&sandbox, "2020-01-01/2021-01-01"), [1]);
}

#[test]
fn a_column_outside_the_interval_is_null_and_a_typo_is_named() {
    let sandbox = table("ts,id,colour\n2024-03-01,1,red\n");
    sandbox.file("b.csv", "ts,id\n2024-03-02,2\n");
    sandbox.write(&["b.csv", "--mode", "append"]).succeeded();
    let read = |columns| {
        [
            "read",
            "--table",
            "t",
            "--interval",
            "2024-03-02/P1D",
            "--columns",
            columns,
        ]
    };
    assert_eq!(
        sandbox.rows(&read("id,colour")),
        [json!({"id": 2, "colour": null})]
    );
    sandbox
        .run(&read("color"))
        .failed(2, &["did you mean `colour`?"]);
}
