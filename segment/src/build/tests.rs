//! Spilling, with blocks of a few rows and a fan-in of three, so that small inputs take every path.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{Field, Int32Type, Int64Type, Schema};
use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::{ColumnType, DataSchema, Ingester, ReadOptions, Segment};

/// `variety` bounds the distinct values of each dimension, and so sets how many rows tie.
fn random_rows(random: &mut fastrand::Rng, variety: i64, first_time: i64) -> RecordBatch {
    let rows = random.usize(0..25);
    let mut numbers = || -> Vec<_> {
        let number = |_| Some(random.i64(0..=variety)).filter(|&number| number > 0);
        (0..rows).map(number).collect()
    };
    let words: Vec<_> = numbers()
        .iter()
        .map(|n| n.map(|n| format!("w{n}")))
        .collect();
    let words: DictionaryArray<Int32Type> = words.iter().map(Option::as_deref).collect();
    let tags = numbers()
        .into_iter()
        .map(|n| n.map(|n| json!(vec!["t"; n as usize - 1]).to_string()));
    let tags: StringArray = tags.collect();
    let times = numbers().into_iter().map(|n| first_time + n.unwrap_or(0));
    let times = Int64Array::from_iter_values(times);
    let longs = Int64Array::from(numbers());
    let doubles = Float64Array::from_iter_values((0..rows).map(|_| random.f64() * 1e9));

    let columns: [(&str, ArrayRef); 6] = [
        ("ts", Arc::new(times)),
        ("word", Arc::new(words)),
        ("tags", Arc::new(tags.clone())),
        ("doc", Arc::new(tags)),
        ("long", Arc::new(longs)),
        ("value", Arc::new(doubles)),
    ];
    let fields = columns.iter().map(|(name, values)| match *name {
        "tags" | "doc" => ColumnType::json().field(*name, false),
        _ => Field::new(*name, values.data_type().clone(), true),
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    RecordBatch::try_new(schema, columns.map(|(_, values)| values).into()).unwrap()
}

fn layout(input: &RecordBatch, rollup: bool, by_time: bool) -> Layout {
    let mut dimensions = vec![
        json!("word"),
        json!("tags"),
        json!({"type": "long", "name": "long"}),
    ];
    if !by_time {
        dimensions.push(json!({"type": "long", "name": "__time"}));
        dimensions.push(json!({"type": "auto", "name": "doc"}));
    }
    let schema: DataSchema = serde_json::from_value(json!({
        "timestampSpec": {"column": "ts", "format": "millis"},
        "dimensionsSpec": {"dimensions": dimensions, "forceSegmentSortByTime": by_time},
        "metricsSpec": [
            {"type": "count", "name": "count"},
            {"type": "floatSum", "name": "sum", "fieldName": "value"},
            {"type": "stringLast", "name": "last", "fieldName": "value"},
        ],
        "granularitySpec": {"rollup": rollup},
    }))
    .unwrap();
    let stored_types = Extensions::builtin().stored_types();
    schema.resolve(&input.schema(), &stored_types).unwrap()
}

fn builder_of(layout: &Layout, batches: &[RecordBatch], spill: Option<&Path>) -> SegmentBuilder {
    let extensions = Extensions::builtin();
    let mut builder = SegmentBuilder::new(layout, &extensions, Interval::ETERNITY).unwrap();
    for (index, batch) in batches.iter().enumerate() {
        let mut ingester = Ingester::new(layout, &extensions).unwrap();
        assert_eq!(ingester.push(batch).unwrap().bad_rows, []);
        for rows in ingester.finish().unwrap() {
            builder.push(&rows).unwrap();
        }
        if let Some(folder) = spill.filter(|_| index % 4 != 3) {
            builder.spill(folder).unwrap();
            assert_eq!((builder.buffered_rows(), builder.memory_used()), (0, 0));
        }
    }
    builder
}

fn finish(builder: SegmentBuilder, max_rows: usize, root: &Path) -> Vec<BuiltSegment> {
    let next_folder = || Ok(tempfile::tempdir_in(root)?.keep());
    let built = builder.finish(&IndexSpec::default(), max_rows, next_folder);
    built.unwrap()
}

fn files(segment: &BuiltSegment) -> BTreeMap<std::ffi::OsString, Vec<u8>> {
    let entries = segment.folder.read_dir().unwrap().map(Result::unwrap);
    entries
        .map(|entry| (entry.file_name(), std::fs::read(entry.path()).unwrap()))
        .collect()
}

fn counted_rows(built: &BuiltSegment) -> i64 {
    let segment = Segment::open(&built.folder).unwrap();
    segment.verify().unwrap();
    let batches = segment.read(&ReadOptions::new(segment.schema())).unwrap();
    let total = |rows: RecordBatch| arrow::compute::sum(rows["count"].as_primitive::<Int64Type>());
    batches.filter_map(|rows| total(rows.unwrap())).sum()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn spilling_changes_no_byte_and_loses_no_row(
        seed: u64,
        rollup: bool,
        by_time: bool,
        batch_count in 1..14i64,
        variety in 0..4i64,
        time_step in 0..3i64,
        max_rows in 20..200usize,
    ) {
        let mut random = fastrand::Rng::with_seed(seed);
        let batch = |index| random_rows(&mut random, variety, index * time_step);
        let batches: Vec<_> = (0..batch_count).map(batch).collect();
        let layout = layout(&batches[0], rollup, by_time);
        let (root, spill) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());

        let in_memory = finish(builder_of(&layout, &batches, None), max_rows, root.path());
        let spilled = builder_of(&layout, &batches, Some(spill.path()));
        let spilled = finish(spilled, max_rows, root.path());

        prop_assert!(in_memory.iter().map(files).eq(spilled.iter().map(files)));
        prop_assert!(spilled.iter().rev().skip(1).all(|segment| segment.rows == max_rows));
        let input_rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        prop_assert_eq!(spilled.iter().map(counted_rows).sum::<i64>(), input_rows as i64);
        prop_assert_eq!(spill.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_builder_that_is_dropped_leaves_no_file() {
    let batch = random_rows(&mut fastrand::Rng::with_seed(1), 3, 0);
    let spill = tempfile::tempdir().unwrap();
    let builder = builder_of(&layout(&batch, true, true), &[batch], Some(spill.path()));
    assert_eq!(spill.path().read_dir().unwrap().count(), 1);
    drop(builder);
    assert_eq!(spill.path().read_dir().unwrap().count(), 0);
}
