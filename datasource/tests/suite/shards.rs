//! Rows go where Druid would put them, and where its brokers look for them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, Float64Array, Int64Array, ListBuilder, RecordBatch, StringArray, StringBuilder,
    TimestampMillisecondArray,
};
use arrow::datatypes::DataType;
use ovate_datasource::descriptor::ShardSpec;
use ovate_datasource::shard::{self, Buckets, ChunkSurvey, Domain, ShardRequest, ShardType};
use ovate_datasource::timeline::Timeline;
use ovate_segment::Predicate;
use proptest::prelude::*;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::descriptors::{hours, segment, vectors};

fn shard_type(name: &str) -> Arc<dyn ShardType> {
    Arc::clone(shard::builtin().get(name).unwrap())
}

fn batch(time: i64, dimensions: Vec<(&str, ArrayRef)>) -> RecordBatch {
    let times = TimestampMillisecondArray::from_value(time, dimensions[0].1.len());
    let columns = [("__time", Arc::new(times) as ArrayRef)]
        .into_iter()
        .chain(dimensions);
    RecordBatch::try_from_iter(columns).unwrap()
}

fn strings<'a>(values: impl IntoIterator<Item = Option<&'a str>>) -> ArrayRef {
    Arc::new(StringArray::from_iter(values))
}

/// A column of one row.
fn cell(value: &Value) -> ArrayRef {
    match value {
        Value::Number(long) if long.is_i64() => Arc::new(Int64Array::from(vec![long.as_i64()])),
        Value::Number(double) => Arc::new(Float64Array::from(vec![double.as_f64()])),
        Value::Array(values) => {
            let mut lists = ListBuilder::new(StringBuilder::new());
            lists.append_value(values.iter().map(Value::as_str));
            Arc::new(lists.finish())
        }
        text => strings([text.as_str()]),
    }
}

fn request(
    rows: &RecordBatch,
    partition_dimensions: &[impl ToString],
    shards: u32,
) -> ShardRequest {
    let schema = rows.schema();
    ShardRequest {
        dimensions: schema.fields()[1..]
            .iter()
            .map(|field| field.name().clone())
            .collect(),
        schema,
        partition_dimensions: partition_dimensions
            .iter()
            .map(ToString::to_string)
            .collect(),
        num_shards: Some(shards),
        target_rows: 5_000_000,
    }
}

/// Lays out from `sample`, as a write does, and sends the result through JSON, as a plan does.
fn lay_out(shard_type: &dyn ShardType, request: &ShardRequest, sample: &RecordBatch) -> Buckets {
    shard_type.survey(request).unwrap();
    let chunk = ChunkSurvey {
        rows: sample.num_rows() as u64,
        sample: vec![sample.clone()],
    };
    serde_json::from_value(json!(shard_type.lay_out(request, &chunk).unwrap())).unwrap()
}

fn is(column: &str, value: Option<&str>) -> Predicate {
    let column = column.to_owned();
    match value {
        Some(value) => Predicate::In {
            column,
            values: vec![value.to_owned()],
        },
        None => Predicate::IsNull { column },
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct HashCase {
    time: i64,
    row: Map<String, Value>,
    partition_dimensions: Vec<String>,
    num_buckets: u32,
    key: String,
    bucket: u32,
}

#[test]
fn hashes_as_druid_does() {
    let hashed = shard_type("hashed");
    let cases: Vec<HashCase> = vectors("hash.jsonl");
    assert_eq!(cases.len(), 600);
    for case in cases {
        let rows = batch(
            case.time,
            case.row
                .iter()
                .map(|(name, value)| (name.as_str(), cell(value)))
                .collect(),
        );
        let bucket_among = |count| {
            let buckets = lay_out(
                &*hashed,
                &request(&rows, &case.partition_dimensions, count),
                &rows,
            );
            hashed.place(&buckets, &rows).unwrap()[0]
        };
        assert_eq!(bucket_among(case.num_buckets), case.bucket, "{}", case.key);
        // With few buckets a wrong key is often lucky, so compare the whole hash too.
        let hash = murmur3::murmur3_32_of_slice(case.key.as_bytes(), 0) as i32;
        assert_eq!(bucket_among(u32::MAX), hash.unsigned_abs(), "{}", case.key);
    }
}

#[test]
fn prunes_to_the_bucket_that_druid_chose() {
    let hashed = shard_type("hashed");
    let mut checked = 0;
    for case in vectors::<HashCase>("hash.jsonl") {
        let pin = |name: &String| {
            Some(is(
                name,
                Some(case.row[name].as_str().filter(|v| !v.is_empty())?),
            ))
        };
        let pins: Option<Vec<_>> = case.partition_dimensions.iter().map(pin).collect();
        let Some(pins) = pins.filter(|pins| !pins.is_empty()) else {
            continue;
        };
        let domain = Domain::of(&Predicate::And(pins));
        for bucket in 0..case.num_buckets {
            let spec = ShardSpec::new("hashed", 0)
                .with("bucketId", bucket)
                .with("numBuckets", case.num_buckets)
                .with("partitionDimensions", case.partition_dimensions.clone());
            assert!(
                hashed.may_hold(&spec, &domain),
                "without a function, nothing is known"
            );
            let spec = spec.with("partitionFunction", "murmur3_32_abs");
            assert_eq!(hashed.may_hold(&spec, &domain), bucket == case.bucket);
        }
        checked += 1;
    }
    assert!(checked > 50, "{checked}");
}

#[test]
fn brokers_are_not_told_to_prune_by_a_list_or_a_double() {
    let hashed = shard_type("hashed");
    for (value, prunes) in [
        (json!("a"), true),
        (json!(1), true),
        (json!(["a", "b"]), false),
        (json!(1.0), false),
    ] {
        let rows = batch(0, vec![("d", cell(&value))]);
        let specs = hashed.specs(&lay_out(&*hashed, &request(&rows, &["d"], 4), &rows), &[2]);
        assert_eq!(
            specs[0].get("partitionFunction").is_some(),
            prunes,
            "{value}"
        );
    }
}

#[test]
fn rows_that_roll_up_share_a_bucket() {
    for name in ["numbered", "hashed"] {
        let shard_type = shard_type(name);
        let bucket = |value: Value| {
            let rows = batch(0, vec![("d", cell(&value))]);
            shard_type
                .place(
                    &lay_out(&*shard_type, &request(&rows, &[""; 0], 1 << 20), &rows),
                    &rows,
                )
                .unwrap()
        };
        assert_eq!(bucket(json!([null])), bucket(json!([])));
        assert_eq!(bucket(json!(["a", "b"])), bucket(json!(["b", "a"])));
        assert_ne!(bucket(json!("a")), bucket(json!("b")));
    }
}

#[test]
fn ranges_are_even_and_a_frequent_value_costs_only_its_own_bucket() {
    let values: Vec<_> = (0..400).map(|n| format!("{:03}", n.max(99) - 99)).collect();
    let skewed: Vec<_> = values.iter().map(|v| v.as_str().max("150")).collect();
    let single = shard_type("single");
    for (values, expected) in [
        (
            values.iter().map(String::as_str).collect::<Vec<_>>(),
            [100; 4],
        ),
        (skewed, [250, 50, 50, 50]),
    ] {
        let rows = batch(0, vec![("d", strings(values.into_iter().map(Some)))]);
        let buckets = lay_out(&*single, &request(&rows, &["d"], 4), &rows);
        let placed = single.place(&buckets, &rows).unwrap();
        assert_eq!(
            [0, 1, 2, 3].map(|bucket| placed.iter().filter(|b| **b == bucket).count()),
            expected
        );
    }
}

#[test]
fn a_range_prunes_by_later_dimensions_only_at_its_edges() {
    let spec = ShardSpec::new("range", 1)
        .with("dimensions", json!(["a", "b"]))
        .with("start", json!(["d", "m"]))
        .with("end", json!(["f", null]));
    let may_hold = |a, b| {
        let domain = Domain::of(&Predicate::And(vec![is("a", Some(a)), is("b", Some(b))]));
        shard_type("range").may_hold(&spec, &domain)
    };
    assert!(!may_hold("c", "z") && !may_hold("d", "l") && !may_hold("g", "a"));
    assert!(may_hold("d", "m") && may_hold("e", "a"));
}

#[test]
fn refuses_dimensions_that_cannot_partition() {
    let rows = batch(
        0,
        vec![
            ("page", cell(&json!("a"))),
            ("n", cell(&json!(1))),
            ("tags", cell(&json!(["a"]))),
        ],
    );
    for (name, dimensions, words) in [
        ("hashed", &["pagee"][..], "did you mean `page`?"),
        ("hashed", &["__time"], "is not a dimension"),
        ("range", &["page", "n"], "`n` is not one"),
        ("single", &["tags"], "`tags` is not one"),
        ("single", &["page", "page"], "take one of"),
        ("range", &[], "need `writer.partitionDimensions`"),
    ] {
        let error = shard_type(name)
            .survey(&request(&rows, dimensions, 2))
            .unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn makes_specs_from_a_partition_map() {
    let spec = |name, entry: Value| {
        let entry: BTreeMap<String, String> = serde_json::from_value(entry).unwrap();
        shard_type(name)
            .spec_from_map(&entry.into())
            .map(|spec| json!(spec))
    };
    assert_eq!(
        spec("numbered", json!({"partitionId": "2"})).unwrap(),
        json!({"type": "numbered", "partitionNum": 2, "partitions": 1})
    );
    assert_eq!(
        spec(
            "single",
            json!({"partitionId": "1", "dimension": "d", "start": "m"})
        )
        .unwrap(),
        json!({"type": "single", "partitionNum": 1, "dimension": "d", "start": "m", "end": null, "numCorePartitions": -1})
    );
    let hashed = json!({"partitionId": "0", "numPartitions": "2", "bucketId": "5", "numBuckets": "9",
        "partitionDimensions": "a,b", "hashPartitionFunction": "MURMUR3_32_ABS"});
    assert_eq!(
        spec("hashed", hashed).unwrap(),
        json!({"type": "hashed", "partitionNum": 0, "partitions": 2, "bucketId": 5, "numBuckets": 9,
            "partitionDimensions": ["a", "b"], "partitionFunction": "murmur3_32_abs"})
    );
    for (name, entry, words) in [
        ("linear", json!({}), "lacks `partitionId`"),
        (
            "numbered",
            json!({"partitionId": "-2"}),
            "not a whole number",
        ),
        ("hashed", json!({"partitionId": "3"}), "bucket 3 of 1"),
        (
            "hashed",
            json!({"partitionDimension": "a"}),
            "did you mean `partitionDimensions`?",
        ),
        (
            "range",
            json!({"partitionId": "0", "dimensions": "a,b", "end": "[\"m\"]"}),
            "per dimension",
        ),
    ] {
        let error = spec(name, entry).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

/// U+FF5E sorts below the emoji in Rust and in SQL, and above it in Druid.
const VALUES: [Option<&str>; 8] = [
    None,
    Some(""),
    Some("a"),
    Some("a\"b"),
    Some("m"),
    Some("é"),
    Some("\u{FF5E}"),
    Some("😀"),
];

/// Whether a range spec holds a row, worked out from the JSON that Druid would read.
fn is_within(spec: &ShardSpec, row: &[Option<&str>]) -> bool {
    let utf16 = |value: Option<&str>| value.map(|text| text.encode_utf16().collect::<Vec<_>>());
    let boundary = |field| {
        let value = spec.get(field)?;
        let tuple = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        Some(
            tuple
                .iter()
                .map(|value| utf16(value.as_str()))
                .collect::<Vec<_>>(),
        )
    };
    let row: Vec<_> = row.iter().map(|value| utf16(*value)).collect();
    boundary("start").is_none_or(|start| start <= row)
        && boundary("end").is_none_or(|end| row < end)
}

/// Conditions that the row meets.
fn conditions_met_by([a, b]: [Option<&str>; 2]) -> Vec<Predicate> {
    let mut conditions = vec![
        is("a", a),
        is("b", b),
        Predicate::And(vec![is("a", a), is("b", b)]),
        Predicate::Or(vec![is("a", Some("x")), is("b", b)]),
        Predicate::Or(vec![is("a", Some("x")), is("a", a)]),
    ];
    for bound in VALUES.into_iter().flatten().filter(|_| a.is_some()) {
        let included = Bound::Included(bound.to_owned());
        let (lower, upper) = match a >= Some(bound) {
            true => (included, Bound::Unbounded),
            false => (Bound::Unbounded, included),
        };
        let range = Predicate::Range {
            column: "a".to_owned(),
            lower,
            upper,
        };
        conditions.push(Predicate::And(vec![range, is("b", b)]));
    }
    conditions
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn every_row_lies_where_a_broker_would_look(
        name in prop::sample::select(&["numbered", "linear", "hashed", "single", "range"][..]),
        values in prop::collection::vec([prop::sample::select(&VALUES[..]), prop::sample::select(&VALUES[..])], 2..30),
        shards in prop::sample::select(&[1_u32, 2, 5, 100][..]),
        has_dictionary: bool,
    ) {
        let shard_type = shard_type(name);
        let column = |position: usize| {
            let plain = strings(values.iter().map(|row| row[position]));
            let dictionary = DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into());
            if has_dictionary { arrow::compute::cast(&plain, &dictionary).unwrap() } else { plain }
        };
        let all = batch(0, vec![("a", column(0)), ("b", column(1))]);
        let dimensions = &["a", "b"][..if name == "single" { 1 } else { 2 }];
        // Laying out from other rows than those placed leaves some ranges empty.
        let half = values.len() / 2;
        let buckets = lay_out(&*shard_type, &request(&all, dimensions, shards), &all.slice(0, half));
        let (values, rows) = (&values[half..], all.slice(half, values.len() - half));
        let placed = shard_type.place(&buckets, &rows).unwrap();
        let filled: Vec<u32> = placed.iter().copied().collect::<BTreeSet<_>>().into_iter().collect();
        let specs = shard_type.specs(&buckets, &filled);

        let segments = specs.iter().map(|spec| segment(hours(0, 1), "v", spec.clone()));
        let visible = Timeline::new(segments, false).visible(hours(0, 1)).unwrap();
        prop_assert!(visible.iter().map(|part| part.segment.shard_spec.partition()).eq(0..filled.len() as u32));

        for (position, (row, bucket)) in values.iter().zip(&placed).enumerate() {
            for (spec, holds) in specs.iter().zip(filled.iter().map(|filled| filled == bucket)) {
                let misplaced = shard_type.first_misplaced(spec, &rows.slice(position, 1)).unwrap().is_some();
                let is_range = matches!(name, "single" | "range");
                let is_pinned = is_range || name == "hashed" && !row.contains(&None);
                prop_assert_eq!(misplaced, is_pinned && !holds);
                prop_assert!(!is_range || is_within(spec, &row[..dimensions.len()]) == holds);
                for condition in conditions_met_by(*row).iter().filter(|_| holds) {
                    prop_assert!(shard_type.may_hold(spec, &Domain::of(condition)), "{condition:?}");
                }
            }
        }
    }
}
