//! The sketches, against Druid's segments and against answers from its Java classes.

mod damage;
mod inputs;
mod segments;
mod vectors;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ovate_segment::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Int64Array, RecordBatch};
use ovate_segment::arrow::datatypes::{DataType, Field, Float64Type, Int64Type, Schema};
use ovate_segment::sketch::Kind;
use ovate_segment::{ComplexType, DataSchema, Extensions, Ingester, Result};
use serde_json::{Value, json};

fn tests_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests")
}

/// Rolls up one batch. Returns the stored rows, and the reason for each row that was refused.
fn ingest(spec: Value, batch: &RecordBatch) -> Result<(RecordBatch, Vec<String>)> {
    let extensions = Extensions::builtin();
    let spec: DataSchema = serde_json::from_value(spec).unwrap();
    let layout = spec.resolve(&batch.schema(), &extensions.stored_types())?;
    let mut ingester = Ingester::new(&layout, &extensions)?;
    let rejects = ingester.push(batch)?;
    let [rows] = <[_; 1]>::try_from(ingester.finish()?).unwrap();
    Ok((
        layout.conform(rows)?,
        rejects.bad_rows.into_iter().map(|row| row.reason).collect(),
    ))
}

/// Aggregates a whole column, named `v`, into one value.
fn try_aggregate(metric: &Value, field: Field, column: ArrayRef) -> Result<(Vec<u8>, Vec<String>)> {
    let mut metric = metric.clone();
    metric["name"] = "m".into();
    metric["fieldName"] = "v".into();
    let schema = Schema::new(vec![
        Field::new("ts", DataType::Int64, false),
        field.with_name("v"),
    ]);
    let time = Arc::new(Int64Array::from_value(1_700_000_000_000, column.len()));
    let batch = RecordBatch::try_new(Arc::new(schema), vec![time, column])?;
    let spec =
        json!({"timestampSpec": {"column": "ts", "format": "millis"}, "metricsSpec": [metric]});
    let (rows, rejected) = ingest(spec, &batch)?;
    assert_eq!(rows.num_rows(), 1);
    Ok((rows["m"].as_binary::<i32>().value(0).to_vec(), rejected))
}

fn plain_field(column: &ArrayRef) -> Field {
    Field::new("v", column.data_type().clone(), true)
}

fn aggregate(metric: &Value, column: ArrayRef) -> Vec<u8> {
    let (bytes, rejected) = try_aggregate(metric, plain_field(&column), column).unwrap();
    assert_eq!(rejected, [""; 0]);
    bytes
}

fn binary<T: AsRef<[u8]>>(values: impl IntoIterator<Item = T>) -> ArrayRef {
    Arc::new(BinaryArray::from_iter_values(values))
}

fn kind_of(metric: &Value) -> Kind {
    let stored = &Extensions::builtin().stored_types()[metric["type"].as_str().unwrap()];
    *Kind::ALL
        .iter()
        .find(|kind| kind.column_type() == *stored)
        .unwrap()
}

fn finalized(kind: Kind, bytes: &[u8]) -> Value {
    let values = kind.finalize(binary([bytes]).as_binary()).unwrap();
    assert_eq!(values.data_type(), &kind.finalized_type().data_type());
    match values.data_type() {
        _ if values.is_null(0) => Value::Null,
        DataType::Int64 => values.as_primitive::<Int64Type>().value(0).into(),
        DataType::Float64 => values.as_primitive::<Float64Type>().value(0).into(),
        _ => serde_json::from_str(values.as_string::<i32>().value(0)).unwrap(),
    }
}

/// Equal, but for the last digits of numbers: Java's logarithm is not the C library's.
#[track_caller]
fn assert_close(ours: &Value, expected: &Value, place: &str) {
    match (ours, expected) {
        (Value::Number(a), Value::Number(b)) => {
            let (a, b) = (a.as_f64().unwrap(), b.as_f64().unwrap());
            assert!((a - b).abs() <= 1e-12 * b.abs(), "{place}: {a} is not {b}");
        }
        (Value::Array(a), Value::Array(b)) if a.len() == b.len() => {
            a.iter().zip(b).for_each(|(a, b)| assert_close(a, b, place));
        }
        (Value::Object(a), Value::Object(b)) if a.keys().eq(b.keys()) => {
            a.values()
                .zip(b.values())
                .for_each(|(a, b)| assert_close(a, b, place));
        }
        _ => assert_eq!(ours, expected, "{place}"),
    }
}
