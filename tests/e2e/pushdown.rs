//! Pushdown skips work, and never a row.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::Sandbox;

const WORDS: [&str; 9] = ["", "a", "ab", "b", "b%", "c_d", "é", "\u{ff5e}", "😀"];

/// Each day has other shards. The last lacks `rare`, and has one value in `tags`, and numbers in `code`.
fn datasource() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut random = Rng::with_seed(1);
    for (day, shard_type) in (1..).zip(["hashed", "range", "single", "numbered"]) {
        let rows = (0..120).map(|row| {
            let mut word = || random.choice(WORDS).filter(|_| random.u8(..6) > 0);
            let mut fields = json!({
                "ts": format!("2024-01-0{day}T{:02}:00:00Z", row / 5),
                "id": day * 1000 + row,
                "key": word(),
                "other": word(),
                "code": (row % 7).to_string(),
                "tags": (0..row % 3).filter_map(|_| word()).collect::<Vec<_>>(),
                "rare": word(),
            });
            if day == 4 {
                fields["tags"] = word().into();
                fields["code"] = (row % 7).into();
                fields.as_object_mut().unwrap().remove("rare");
            }
            format!("{fields}\n")
        });
        sandbox.file("day.jsonl", rows.collect::<String>());
        let shards = format!("writer.shardSpecType={shard_type}");
        let mut write = vec!["write", "day.jsonl", "--table", "t", "--mode", "overwrite"];
        write.extend(["-o", &shards, "-o", "writer.numShards=3"]);
        match shard_type {
            "range" => write.extend(["-o", "writer.partitionDimensions=key,other"]),
            "numbered" => {}
            _ => write.extend(["-o", "writer.partitionDimensions=key"]),
        }
        sandbox.ok(&write);
    }
    sandbox
}

fn condition(random: &mut Rng, depth: u32) -> String {
    if depth > 0 && random.u8(..4) > 0 {
        let (a, b) = (condition(random, depth - 1), condition(random, depth - 1));
        return match random.u8(..5) {
            0 | 1 => format!("({a} AND {b})"),
            2 | 3 => format!("({a} OR {b})"),
            _ => format!("NOT ({a})"),
        };
    }
    let column = random
        .choice(["key", "key", "other", "rare", "code", "tags"])
        .unwrap();
    let values: &[&str] = if column == "code" {
        &["1", "3", "03", "6"]
    } else {
        &WORDS
    };
    let [a, b, c, d] = [(); 4].map(|()| *random.choice(values).unwrap());
    let operator = random
        .choice(["=", "=", "<>", "<", "<=", ">", ">="])
        .unwrap();
    let not = random.choice(["", "NOT"]).unwrap();
    let time = format!(
        "2024-01-0{}T{:02}:00:00",
        random.u8(1..5),
        random.u8(..3) * 8
    );
    match random.u8(..11) {
        0 | 1 => format!("{column} {operator} '{a}'"),
        2 => format!("{column} {not} IN ('{a}', '{b}', '{c}', '{d}')"),
        3 => format!("{column} {not} IN ('{a}', NULL)"),
        4 => format!(
            "{column} {not} LIKE '{}'",
            random
                .choice(["a%", "%b", "_", "b\\%", "%", "c_d"])
                .unwrap()
        ),
        5 => format!("{column} {not} BETWEEN '{a}' AND '{b}'"),
        6 => format!("{} IS {not} NULL", random.choice([column, "tags"]).unwrap()),
        7 => format!("array_has(tags, '{a}')"),
        8 => format!("id % 3 {operator} 1"),
        9 => format!("TIMESTAMP '{time}' {operator} __time"),
        _ => format!("__time {operator} '{time}Z'"),
    }
}

#[test]
fn random_conditions_give_the_same_rows_with_pushdown_on_and_off() {
    let sandbox = datasource();
    let mut random = Rng::with_seed(2);
    let conditions: Vec<_> = (0..120).map(|_| condition(&mut random, 2)).collect();
    let steps = conditions.iter().map(|condition| {
        let query = format!("SELECT array_agg(id ORDER BY id) AS ids FROM t WHERE {condition}");
        format!(
            "[[step]]\ncommand = 'sql'\nquery = {}\n",
            Value::from(query)
        )
    });
    sandbox.file("job.toml", steps.collect::<String>());
    let on = sandbox.rows(&["submit", "job.toml"]);
    let off = sandbox.rows(&["submit", "job.toml", "-o", "reader.disablePushdown=true"]);
    assert_eq!((on.len(), off.len()), (conditions.len(), conditions.len()));
    for ((condition, on), off) in conditions.iter().zip(&on).zip(&off) {
        assert_eq!(on, off, "{condition}");
    }
    let selective = off
        .iter()
        .filter_map(|it| it["ids"].as_array())
        .filter(|ids| ids.len() < 480);
    assert!(
        selective.count() > conditions.len() / 2,
        "the conditions test too little"
    );
}

/// The expected rows follow the section on filtering in Druid's manual of multi-value dimensions.
#[test]
fn a_condition_on_a_multi_value_column_asks_for_any_of_its_values() {
    let sandbox = Sandbox::new();
    let tags = [
        json!(["t1", "t2", "t3"]),
        json!(["t3", "t4", "t5"]),
        json!(["t5", "t6", "t7"]),
        json!([]),
        json!(null),
    ];
    let rows = (1..).zip(tags);
    let rows =
        rows.map(|(id, tags)| format!("{}\n", json!({"ts": "2024-01-01", "id": id, "tags": tags})));
    sandbox.file("rows.jsonl", rows.collect::<String>());
    sandbox.ok(&["write", "rows.jsonl", "--table", "t"]);
    for (condition, expected) in [
        ("tags = 't1' OR 't3' = tags", vec![1, 2]),
        ("tags = 't1' AND tags = 't3'", vec![1]),
        ("tags <> 't3'", vec![3]),
        ("tags IN ('t1', 'x', 't7')", vec![1, 3]),
        ("tags NOT IN ('t1', 't7')", vec![2]),
        ("tags LIKE '%6'", vec![3]),
        ("'t2' > tags", vec![1]),
        ("tags BETWEEN 't35' AND 't45'", vec![2]),
        ("tags IS NULL", vec![4, 5]),
        ("tags IS NOT NULL", vec![1, 2, 3]),
    ] {
        let found = sandbox.rows(&[
            "read",
            "--table",
            "t",
            "--columns",
            "id",
            "--where",
            condition,
        ]);
        let expected: Vec<_> = expected.iter().map(|id| json!({"id": id})).collect();
        assert_eq!(found, expected, "{condition}");
    }
}

#[test]
fn explain_shows_what_was_pruned() {
    let sandbox = datasource();
    let explain = |condition: &str, more: &[&str]| {
        let query = format!("EXPLAIN SELECT id FROM t WHERE {condition}");
        Value::from(sandbox.rows(&[&["sql", &query], more].concat())).to_string()
    };
    let condition = "__time < TIMESTAMP '2024-01-02' AND key = 'a'";
    let plan = explain(condition, &[]);
    assert!(
        plan.contains("1 of 12 (9 pruned by time, 2 by shard)"),
        "{plan}"
    );
    assert!(plan.contains("columns=[__time, id, key]"), "{plan}");
    let plan = explain(condition, &["-o", "reader.disablePushdown=true"]);
    assert!(plan.contains("12 of 12"), "{plan}");
}

#[test]
fn a_limit_stops_before_the_last_segment() {
    let sandbox = datasource();
    let files = sandbox.files_in("ovate-warehouse/segments/t");
    std::fs::remove_dir_all(files.last().unwrap().parent().unwrap()).unwrap();
    assert_eq!(
        sandbox
            .rows(&["read", "--table", "t", "--limit", "5"])
            .len(),
        5
    );
    sandbox
        .run(&["read", "--table", "t"])
        .failed(1, &["2024-01-04"]);
}
