//! Random writes, appends and rewrites keep every metric's total.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Value, json};

use super::{append, rewrite};
use crate::harness::Sandbox;

const SEEDS: std::ops::Range<u64> = 0..6;
const STEPS: usize = 9;
const ALL_TIME: [&str; 2] = ["--interval", "2026-01-01/P1Y"];

const METRICS: &str = concat!(
    r#"writer.metrics=[{"type":"count","name":"cnt"},"#,
    r#"{"type":"longSum","name":"n","fieldName":"n"},"#,
    r#"{"type":"doubleSum","name":"halves","fieldName":"x"},"#,
    r#"{"type":"longMax","name":"top","fieldName":"n"},"#,
    r#"{"type":"thetaSketch","name":"users","fieldName":"user"},"#,
    r#"{"type":"filtered","filter":{"type":"selector","dimension":"user","value":"u0"},"#,
    r#""aggregator":{"type":"count","name":"of_first"}}]"#,
);

/// A raw row, as far as the totals need it.
#[derive(Clone)]
struct Event {
    key: u8,
    user: u8,
    n: i64,
}

/// Writes `new.csv`. Its few distinct values make rows that rollup merges, and equal metrics.
fn new_events(sandbox: &Sandbox, random: &mut Rng) -> Vec<Event> {
    let (mut events, mut text) = (Vec::new(), "ts,key,user,n,x\n".to_owned());
    for _ in 0..random.usize(5..40) {
        let (key, user, n) = (random.u8(..4), random.u8(..6), random.i64(-1..3));
        let (month, day, hour) = (random.u8(1..3), random.u8(1..3), random.u8(..3));
        let x = n as f64 + 0.5;
        text += &format!("2026-0{month}-0{day}T0{hour}:00:00Z,k{key},u{user},{n},{x}\n");
        events.push(Event { key, user, n });
    }
    sandbox.file("new.csv", text);
    events
}

fn random_shape(random: &mut Rng) -> Vec<String> {
    let mut pick =
        |key: &str, values: &[&str]| format!("{key}={}", values[random.usize(..values.len())]);
    let mut options = vec![
        pick("writer.segmentGranularity", &["day", "month", "year"]),
        pick("writer.queryGranularity", &["none", "hour", "day"]),
        pick("writer.rollUpSegments", &["true", "true", "false"]),
        pick("writer.formatVersion", &["9", "10"]),
        pick("writer.targetRowsPerSegment", &["4", "1000"]),
        pick("writer.shardSpecType", &["numbered", "hashed", "range"]),
    ];
    if !options[5].ends_with("numbered") {
        options.push("writer.partitionDimensions=key".into());
    }
    options
}

fn expected_totals(events: &[Event]) -> Vec<Value> {
    let mut by_key = BTreeMap::<_, Vec<_>>::new();
    for event in events {
        by_key.entry(event.key).or_default().push(event);
    }
    let totals = by_key.into_iter().map(|(key, events)| {
        let n: i64 = events.iter().map(|it| it.n).sum();
        json!({
            "key": format!("k{key}"),
            "cnt": events.len(),
            "n": n,
            "halves": n as f64 + events.len() as f64 / 2.0,
            "top": events.iter().map(|it| it.n).max(),
            "users": BTreeSet::from_iter(events.iter().map(|it| it.user)).len(),
            "of_first": events.iter().filter(|it| it.user == 0).count(),
        })
    });
    totals.collect()
}

fn stored_totals(sandbox: &Sandbox) -> Vec<Value> {
    sandbox.sql(
        "SELECT key, sum(cnt) AS cnt, sum(n) AS n, sum(halves) AS halves, max(top) AS top, \
         CAST(APPROX_COUNT_DISTINCT_DS_THETA(users) AS BIGINT) AS users, \
         coalesce(sum(of_first), 0) AS of_first FROM t GROUP BY 1 ORDER BY 1",
    )
}

/// Takes one random step, and returns its name.
fn step(sandbox: &Sandbox, random: &mut Rng, events: &mut Vec<Event>) -> &'static str {
    match random.u8(..8) {
        0 | 1 => {
            events.extend(new_events(sandbox, random));
            append(sandbox, &["new.csv"]).succeeded();
            "append"
        }
        2 => {
            let file = ["stored.parquet", "stored.arrow"][random.usize(..2)];
            sandbox.ok(&["read", "--table", "t", "--output", file]);
            append(sandbox, &[file]).succeeded();
            events.extend(events.clone());
            "append of an export"
        }
        3 => {
            let key = random.u8(1..4);
            let query = format!("SELECT * FROM t WHERE key <> 'k{key}'");
            rewrite(sandbox, &query, &ALL_TIME).succeeded();
            events.retain(|it| it.key != key);
            "delete"
        }
        4 => {
            let options = random_shape(random);
            let stated = options.iter().map(String::as_str);
            let args: Vec<_> = stated.chain(ALL_TIME).collect();
            rewrite(sandbox, "SELECT * FROM t", &args).succeeded();
            "rewrite into another shape"
        }
        5 => {
            let query = "SELECT * REPLACE (CAST(n AS DOUBLE) AS n) FROM t";
            let merging = ["writer.rollUpSegments=true", "writer.queryGranularity=day"];
            rewrite(sandbox, query, &merging).failed(2, &["`n`"]);
            "refused cast"
        }
        6 => {
            sandbox.ok(&["read", "--table", "t", "--output", "stored.parquet"]);
            let restore = [&["stored.parquet", "--mode", "overwrite"], &ALL_TIME[..]];
            sandbox.write(&restore.concat()).succeeded();
            "overwrite with an export"
        }
        _ => {
            rewrite(sandbox, "SELECT * FROM t", &[]).succeeded();
            "compaction"
        }
    }
}

#[test]
fn random_writes_appends_and_rewrites_keep_every_metrics_total() {
    for seed in SEEDS {
        let (sandbox, random) = (Sandbox::new(), &mut Rng::with_seed(seed));
        let mut events = new_events(&sandbox, random);
        let options = random_shape(random);
        let first = ["new.csv", METRICS]
            .into_iter()
            .chain(options.iter().map(String::as_str));
        sandbox.write(&Vec::from_iter(first)).succeeded();
        let mut history = vec!["write"];
        for _ in 0..STEPS {
            history.push(step(&sandbox, random, &mut events));
            let (stored, expected) = (stored_totals(&sandbox), expected_totals(&events));
            assert_eq!(stored, expected, "seed {seed}, after {history:?}");
        }
    }
}
