//! Modes, keys and bad rows. A write that fails leaves the database as it was.

use super::database::Database;
use super::relay::PLAIN;
use crate::harness::{Ran, Relay, Sandbox};

const PEOPLE: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(5) NOT NULL, visits INT DEFAULT 7);
    INSERT INTO t VALUES (1, 'ann', 1), (2, 'bob', 1)";
const AS_IT_WAS: [&str; 2] = ["1|ann|1", "2|bob|1"];

/// Writes `(id, name)` pairs to `t`, with `singlestore.` options.
fn write(database: &Database, values: &str, mode: &str, options: &[&str]) -> Ran {
    let query = format!("SELECT * FROM (VALUES {values}) AS v (id, name)");
    let url = database.url("t");
    let options: Vec<_> = options
        .iter()
        .map(|it| format!("-osinglestore.{it}"))
        .collect();
    let mut args = vec!["sql", &query, "--output", &url, "--mode", mode];
    args.extend(options.iter().map(String::as_str));
    Sandbox::new().run(&args)
}

#[track_caller]
fn assert_holds(database: &Database, rows: &[&str]) {
    assert_eq!(database.rows("SELECT * FROM t ORDER BY id"), rows);
    assert_eq!(database.tables(), ["t"]);
}

#[test]
#[ignore = "needs .ci/databases"]
fn each_mode_does_its_own_thing_to_a_table_that_exists() {
    let update = "onDuplicateKeySQL=visits = visits + 1, name = CONCAT(name, VALUES(name))";
    let cases: [(&str, &[&str], &[&str]); 6] = [
        ("ignore", &[], &AS_IT_WAS),
        ("overwrite", &[], &["2|B", "3|C"]),
        (
            "overwrite",
            &["overwriteBehavior=truncate"],
            &["2|B|7", "3|C|7"],
        ),
        ("overwrite", &["truncate=true"], &["2|B|7", "3|C|7"]),
        (
            "overwrite",
            &["overwriteBehavior=merge"],
            &["1|ann|1", "2|B|7", "3|C|7"],
        ),
        ("append", &[update], &["1|ann|1", "2|bobB|2", "3|C|7"]),
    ];
    for (mode, options, expected) in cases {
        let database = Database::with(PEOPLE);
        write(&database, "(2, 'B'), (3, 'C')", mode, options).succeeded();
        assert_holds(&database, expected);
    }
    let database = Database::with(PEOPLE);
    write(&database, "(3, 'C')", "error-if-exists", &[]).failed(1, &["exists", "--mode"]);
    write(&database, "(3, 'C')", "append", &[])
        .succeeded()
        .said(&["Exported 1 row"]);
    assert_holds(&database, &["1|ann|1", "2|bob|1", "3|C|7"]);
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_new_table_gets_its_keys_and_tells_all_texts_apart() {
    let database = Database::with("");
    let options = [
        "tableKey.primary=name",
        "tableKey.key.by_id=id, name",
        "tableKey.shard=id",
        "createRowstoreTable=true",
        "loadDataFormat=Avro",
        "loadDataCompression=LZ4",
    ];
    write(
        &database,
        "(1, 'a'), (2, 'A'), (3, 'a ')",
        "error-if-exists",
        &options,
    )
    .succeeded()
    .said(&[
        "tableKey.shard",
        "createRowstoreTable",
        "Avro",
        "loadDataCompression",
    ]);
    assert_holds(&database, &["1|a", "2|A", "3|a "]);
    let keys = database.rows(
        "SELECT INDEX_NAME, COLUMN_NAME FROM information_schema.STATISTICS \
         WHERE TABLE_SCHEMA = DATABASE() ORDER BY 1, SEQ_IN_INDEX",
    );
    assert_eq!(keys, ["by_id|id", "by_id|name", "PRIMARY|name"]);
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_failed_write_leaves_the_table_as_it_was() {
    let database = Database::with(PEOPLE);
    let truncate = "overwriteBehavior=truncate";
    let cases: [(&str, &str, &[&str], &str); 10] = [
        ("(3, 'C'), (2, 'B')", "append", &[], "Duplicate entry '2'"),
        (
            "(3, 'C'), (3, 'D')",
            "overwrite",
            &[truncate],
            "Duplicate entry '3'",
        ),
        (
            "(3, 'C'), (3, 'D')",
            "overwrite",
            &["tableKey=id"],
            "Duplicate entry '3'",
        ),
        (
            "(3, 'C'), (4, 'too long')",
            "overwrite",
            &[truncate, "insertBatchSize=1"],
            "'name'",
        ),
        (
            "(3, 'too long')",
            "append",
            &["loadDataFormat=Insert"],
            "'name'",
        ),
        ("(3000000000, 'C')", "append", &[], "Out of range"),
        ("(3.5, 'C')", "append", &[], "cannot hold all of \"3.5\""),
        (
            "(3, NULL)",
            "append",
            &[],
            "column `name`: it cannot be null",
        ),
        ("(CAST('NaN' AS DOUBLE), 'C')", "overwrite", &[], "no NaN"),
        (
            "(3, 'C')",
            "append",
            &["onDuplicateKeySQL=nothing = 1"],
            "Unknown column",
        ),
    ];
    for (values, mode, options, words) in cases {
        write(&database, values, mode, options).failed(1, &[words]);
        assert_holds(&database, &AS_IT_WAS);
    }
    let (sandbox, url) = (Sandbox::new(), database.url("t"));
    let append = |query| sandbox.run(&["sql", query, "--output", &url, "--mode", "append"]);
    append("SELECT 3 AS id, 'C' AS nmae").failed(2, &["did you mean `name`"]);
    append("SELECT value AS id, CAST(1 / (value - 90000) AS VARCHAR) AS name FROM range(3, 99999)")
        .failed(1, &["Divide by zero"]);
    assert_holds(&database, &AS_IT_WAS);
}

#[test]
#[ignore = "needs .ci/databases"]
fn bad_rows_are_left_out_whole_until_there_are_too_many() {
    let values = "(3, 'C'), (4, 'too long'), (5, 'E'), (6, NULL), (1, 'twice'), (7, 'G')";
    for format in ["loadDataFormat=CSV", "loadDataFormat=Insert"] {
        let database = Database::with(PEOPLE);
        write(&database, values, "append", &["maxErrors=3", format]).failed(1, &["maxErrors"]);
        assert_holds(&database, &AS_IT_WAS);
        write(&database, values, "append", &["maxErrors=4", format])
            .succeeded()
            .said(&["Exported 3 rows", "left out 3 bad rows"]);
        assert_holds(
            &database,
            &["1|ann|1", "2|bob|1", "3|C|7", "5|E|7", "7|G|7"],
        );
    }
    // To leave out duplicates the server is told to ignore errors, and would make up a name.
    let database = Database::with(PEOPLE);
    let url = database.url("t?maxErrors=9");
    let ran = Sandbox::new().run(&[
        "sql",
        "SELECT 3 AS id",
        "--output",
        &url,
        "--mode",
        "append",
    ]);
    ran.failed(1, &["'name'"]);
    assert_holds(&database, &AS_IT_WAS);
}

#[test]
#[ignore = "needs .ci/databases"]
fn what_could_not_be_undone_is_refused() {
    for (setup, mode, words) in [
        ("ALTER TABLE t ENGINE = MyISAM", "append", "no transactions"),
        (
            "RENAME TABLE t TO u; CREATE VIEW t AS SELECT * FROM u",
            "overwrite",
            "a view",
        ),
        (
            "CREATE TABLE child (id INT, FOREIGN KEY (id) REFERENCES t (id) ON DELETE CASCADE)",
            "overwrite",
            "foreign key of `child`",
        ),
    ] {
        let database = Database::with(&format!("{PEOPLE}; {setup}"));
        write(&database, "(3, 'C')", mode, &[]).failed(1, &[words]);
        assert_eq!(database.rows("SELECT * FROM t ORDER BY id"), AS_IT_WAS);
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_table_can_be_replaced_by_a_query_on_itself_or_by_no_rows() {
    let (database, sandbox) = (Database::with(PEOPLE), Sandbox::new());
    let url = database.url("t");
    for (filter, expected) in [("id = 2", &AS_IT_WAS[1..]), ("id = 9", &[])] {
        sandbox.ok(&[
            "read",
            &url,
            "--where",
            filter,
            "--output",
            &url,
            "--mode",
            "overwrite",
        ]);
        assert_holds(&database, expected);
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_commit_whose_reply_is_lost_is_found_out() {
    // The first COMMIT is the task's.
    for (mode, words, nth, expected) in [
        (
            "append",
            "\x03COMMIT",
            2,
            &["1|ann|1", "2|bob|1", "3|C|7"][..],
        ),
        ("overwrite", "RENAME TABLE", 1, &["3|C"]),
    ] {
        let database = Database::with(PEOPLE);
        let relay = Relay::to_mysql();
        relay.lose_reply(words, nth);
        let url = database.url_at(&relay.address, "t");
        let args = [
            "sql",
            "SELECT 3 AS id, 'C' AS name",
            "--output",
            &url,
            "--mode",
            mode,
        ];
        Sandbox::new().ok(&[&args[..], &PLAIN].concat());
        assert!(relay.has_lost_it());
        assert_holds(&database, expected);
    }
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_statement_loads_at_most_a_batch() {
    let database = Database::with("");
    let relay = Relay::to_mysql();
    let url = database.url_at(&relay.address, "t?insertBatchSize=4");
    let args = ["sql", "SELECT * FROM range(10)", "--output", &url];
    Sandbox::new().ok(&[&args[..], &PLAIN].concat());
    assert_eq!(relay.count("LOAD DATA LOCAL"), 3);
    assert_eq!(
        database.rows("SELECT COUNT(*), SUM(value) FROM t"),
        ["10|45"]
    );
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_write_that_could_only_do_harm_is_refused_before_any_row_goes() {
    let database = Database::with(PEOPLE);
    let second = "onDuplicateKeySQL=visits = 2; UPDATE t SET visits = 99";
    write(&database, "(3, 'C')", "append", &[second]).failed(1, &["syntax"]);
    write(&database, "(X'31', 'C')", "append", &[]).failed(2, &["`id`", "CAST"]);
    database.run("ALTER TABLE t DROP PRIMARY KEY");
    write(
        &database,
        "(2, 'B')",
        "overwrite",
        &["overwriteBehavior=merge"],
    )
    .failed(1, &["no primary or unique key"]);
    assert_holds(&database, &AS_IT_WAS);
}

#[test]
#[ignore = "needs .ci/databases"]
fn a_value_that_the_server_would_swap_or_clip_is_a_bad_row() {
    let database = Database::with(r"CREATE TABLE t (id BIT(3), name ENUM('10', 'it''s \\', 'a'))");
    let rows = r"(1, '10'), (2, 'it''s \'), (3, '2'), (4, 'A'), (9, 'a')";
    write(&database, rows, "append", &["maxErrors=10"])
        .succeeded()
        .said(&["left out 3 bad rows"]);
    let stored = database.rows("SELECT id + 0, name FROM t ORDER BY id");
    assert_eq!(stored, ["1|10", r"2|it's \"]);
}

#[test]
fn a_jdbc_url_is_neither_shown_nor_taken_for_a_path() {
    let (sandbox, url) = (Sandbox::new(), "jdbc:mysql://me:hunter2@127.0.0.1:1/d/t");
    let read = format!("SELECT * FROM '{url}'");
    let write = ["sql", "SELECT 1", "--format", "csv", "--output", url];
    for args in [&["sql", &read][..], &write] {
        let ran = sandbox
            .run(args)
            .failed(2, &["mysql://host/database/table"]);
        assert!(!ran.stderr.contains("hunter2"));
    }
    assert!(sandbox.files_in("").is_empty());
}
