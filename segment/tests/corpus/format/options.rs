//! What a read can ask for, against Druid's rows.

use std::sync::Arc;

use ovate_segment::arrow::datatypes::{DataType, Field, Schema};
use ovate_segment::time::Interval;
use ovate_segment::{ColumnType, ErrorKind, ReadOptions};
use serde_json::{Value, json};

use super::*;

fn only(field: Field) -> ReadOptions {
    ReadOptions::new(Arc::new(Schema::new(vec![field])))
}

fn dictionary(name: &str) -> Field {
    Field::new_dictionary(name, DataType::Int32, DataType::Utf8, true)
}

#[test]
fn widens_to_the_wanted_type() {
    let case = Case::named("plain-lz4");
    let (segment, rows) = (case.open(), case.rows());
    let text = |value: &Value| {
        if value.is_null() {
            Value::Null
        } else {
            json!(value.to_string())
        }
    };
    type Widen<'a> = &'a dyn Fn(&Value) -> Value;
    let cases: [(Field, Widen); 9] = [
        (ColumnType::Double.field("few", false), &|long| {
            json!(long.as_f64())
        }),
        (ColumnType::String.field("wide", false), &text),
        (ColumnType::String.field("ratio", false), &text),
        (ColumnType::String.field("word", true), &|word| {
            json!([word])
        }),
        (ColumnType::String.field("narrow", true), &|long| {
            json!([text(long)])
        }),
        (ColumnType::Long.field("nothing", false), &Value::clone),
        (ColumnType::Long.field("__time", false), &Value::clone),
        (dictionary("word"), &Value::clone),
        (dictionary("absent"), &Value::clone),
    ];
    for (field, widen) in cases {
        let name = field.name().clone();
        let expected = Vec::from_iter(rows.iter().map(|row| widen(&row[&name])));
        assert_same(
            &column_values(&read(&segment, &only(field)).unwrap(), &name),
            &expected,
            &name,
        );
    }
}

#[test]
fn refuses_a_narrower_type() {
    let segment = Case::named("plain-lz4").open();
    for (field, named) in [
        (
            ColumnType::Long.field("price", false),
            "`price` is DOUBLE here, which cannot be read as LONG",
        ),
        (
            ColumnType::String.field("tags", false),
            "`tags` is multi-value STRING here",
        ),
        (Field::new("wide", DataType::Int32, true), "column `wide`"),
    ] {
        let error = read(&segment, &only(field)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert!(error.to_string().contains(named), "{error}");
    }
}

#[test]
fn gives_defaults_for_nulls() {
    let case = Case::named("plain-lz4");
    let (segment, rows) = (case.open(), case.rows());
    for (field, default) in [
        (ColumnType::Long.field("few", false), json!(0)),
        (ColumnType::Double.field("price", false), json!(0.0)),
        (ColumnType::Float.field("absent", false), json!(0.0)),
        (ColumnType::String.field("nothing", false), json!("")),
        (ColumnType::String.field("tags", true), json!("")),
        (dictionary("word"), json!("")),
    ] {
        let (name, mut options) = (field.name().clone(), only(field));
        options.default_for_null = true;
        let fill = |value: &Value| {
            if value.is_null() {
                default.clone()
            } else {
                value.clone()
            }
        };
        let expected = rows.iter().map(|row| match &row[&name] {
            Value::Array(values) => values.iter().map(fill).collect(),
            value => fill(value),
        });
        assert_same(
            &column_values(&read(&segment, &options).unwrap(), &name),
            &Vec::from_iter(expected),
            &name,
        );
    }
}

#[test]
fn clips_to_intervals_in_batches_of_any_size() {
    let mut random = fastrand::Rng::with_seed(1);
    for name in ["plain-zstd-auto-longs", "plain-not-time-sorted"] {
        let case = Case::named(name);
        let (segment, rows) = (case.open(), case.rows());
        let time = |row: &Value| row["__time"].as_i64().unwrap();
        for round in 0..12 {
            let intervals = Vec::from_iter((0..round % 4).map(|_| {
                let [a, b] =
                    [(); 2].map(|()| time(&rows[random.usize(..rows.len())]) + random.i64(0..2));
                Interval::new(a.min(b), a.max(b)).unwrap()
            }));
            let inside = |row: &&Value| {
                intervals
                    .iter()
                    .any(|interval| interval.contains(time(row)))
            };
            let expected =
                Vec::from_iter(rows.iter().filter(inside).map(|row| row["user"].clone()));

            for mut options in [only(dictionary("user")), options_for(&segment, &[])] {
                options.intervals = Some(intervals.clone());
                options.batch_size = random.usize(100..10_000);
                let batches = read(&segment, &options).unwrap();
                assert!(
                    batches
                        .iter()
                        .all(|batch| (1..=options.batch_size).contains(&batch.num_rows()))
                );
                assert_eq!(
                    batches.iter().map(RecordBatch::num_rows).sum::<usize>(),
                    expected.len()
                );
                if !options.schema.fields().is_empty() {
                    assert_same(&column_values(&batches, "user"), &expected, name);
                }
            }
        }
    }
}
