//! An overwrite from other rows says what it changes, and leaves a tombstone for each chunk.

use super::{COUNT_AND_SUM, accounts, append, shape, silent};
use crate::harness::Sandbox;

const JANUARY_BY_DAY: [&str; 6] = [
    "in.csv",
    "--mode",
    "overwrite",
    "--interval",
    "2026-01-01/P1M",
    "writer.segmentGranularity=day",
];

#[test]
fn an_overwrite_names_each_change_and_the_way_to_avoid_it() {
    let sandbox = accounts(&[
        COUNT_AND_SUM,
        "writer.queryGranularity=hour",
        "writer.segmentGranularity=month",
        "writer.shardSpecType=hashed",
        "writer.partitionDimensions=account",
        "indexSpec.bitmap=concise",
    ]);
    let before = shape(&sandbox, "t");
    let overwrite =
        |more: &[&str]| sandbox.write(&[&["in.csv", "--mode", "overwrite"], more].concat());
    overwrite(&["--dry-run"]).succeeded().said(&[
        "changes the shape of `t`",
        "metrics that become dimensions: `n`",
        "missing metrics: `cnt`",
        "rollup goes from on to off",
        "query granularity goes from hour to none",
        "segment granularity goes from month to day",
        "sharding goes from hashed by account to numbered",
        "`indexSpec.bitmap`",
        "`writer.like=t`",
    ]);
    silent(overwrite(&["writer.like=t"]));
    assert_eq!(shape(&sandbox, "t"), before);

    sandbox.file("earlier.csv", "ts,account,n\n2025-06-01T00:00:00Z,a1,1\n");
    let backfill = sandbox.write(&["earlier.csv", "--mode", "overwrite"]);
    backfill.succeeded().said(&["missing metrics: `cnt`"]);
}

#[test]
fn the_same_write_again_changes_nothing() {
    let sandbox = accounts(&[COUNT_AND_SUM]);
    silent(sandbox.write(&["in.csv", COUNT_AND_SUM, "--mode", "overwrite"]));
}

#[track_caller]
fn assert_each_day_has_a_segment(sandbox: &Sandbox) {
    let segments = sandbox.rows(&["segments", "--table", "t"]);
    let tombstones = segments.iter().filter(|it| it["shard"] == "tombstone");
    assert_eq!((segments.len(), tombstones.count()), (31, 28));
    let last = "2026-01-31T00:00:00.000Z/2026-02-01T00:00:00.000Z";
    assert_eq!(segments[30]["interval"], last);
}

#[test]
fn an_emptied_stretch_gets_a_tombstone_for_each_chunk() {
    let sandbox = accounts(&["writer.segmentGranularity=month"]);
    sandbox.write(&JANUARY_BY_DAY).succeeded();
    assert_each_day_has_a_segment(&sandbox);

    sandbox.file("late.csv", "ts,account,n\n2026-01-20T00:00:00Z,a3,5\n");
    silent(append(&sandbox, &["late.csv"]));
    assert_eq!(sandbox.sql("SELECT * FROM t").len(), 5);
}

#[test]
fn a_staged_overwrite_gets_the_same_tombstones() {
    let sandbox = accounts(&["writer.segmentGranularity=month"]);
    let staged = sandbox.write(&[&JANUARY_BY_DAY[..], &["--stage"]].concat());
    let publish = ["publish", "--table", "t", "--mode", "overwrite"];
    sandbox
        .run_with_input(&publish, staged.succeeded().stdout)
        .succeeded();
    assert_each_day_has_a_segment(&sandbox);
}
