//! `tests/sketches/vectors.jsonl`, whose lines `Vectors.java` beside it explains.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ovate_segment::arrow::array::{ArrayRef, Float64Array, Int64Array, StringArray};
use ovate_segment::sketch::{ApproximateHistogram, FixedHistogram, Hll, Quantiles, Theta, Tuple};
use ovate_segment::sketch::{Kind, SetOperation, Sketch};
use ovate_segment::{ColumnType, ComplexType};
use serde_json::{Value, json};

use super::{aggregate, assert_close, binary, finalized, kind_of, tests_folder, try_aggregate};

const FRACTIONS: [f64; 3] = [0.01, 0.5, 0.9];

pub(super) fn vectors() -> Vec<Value> {
    let text = std::fs::read_to_string(tests_folder().join("sketches/vectors.jsonl")).unwrap();
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

pub(super) fn bytes(base64: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(base64.as_str().unwrap()).unwrap()
}

pub(super) fn stored(vector: &Value) -> Vec<Vec<u8>> {
    vector["stored"]
        .as_array()
        .into_iter()
        .flatten()
        .map(bytes)
        .collect()
}

fn series(kind: &str, range: std::ops::Range<i64>) -> ArrayRef {
    match kind {
        _ if range.is_empty() => Arc::new(Int64Array::new_null(1)),
        "longs" => Arc::new(Int64Array::from_iter_values(range)),
        "doubles" => Arc::new(Float64Array::from_iter_values(
            range.map(|i| (i * 7919 % 2000) as f64 / 7.0),
        )),
        _ => Arc::new(StringArray::from_iter_values(
            range.map(|i| format!("é-{i}")),
        )),
    }
}

/// What we store for the vector's input.
fn ours(vector: &Value) -> Vec<u8> {
    let metric = &vector["metric"];
    if let Some(values) = vector["values"].as_array() {
        let texts = values
            .iter()
            .chain(values.is_empty().then_some(&Value::Null))
            .map(Value::to_string);
        let column = Arc::new(StringArray::from_iter_values(texts));
        let (bytes, rejected) =
            try_aggregate(metric, ColumnType::json().field("v", false), column).unwrap();
        assert_eq!(rejected, [""; 0]);
        return bytes;
    }
    match serde_json::from_value::<(String, i64, i64)>(vector["series"].clone()) {
        Ok((kind, start, end)) => aggregate(metric, series(&kind, start..end)),
        Err(_) => aggregate(metric, binary(stored(vector))),
    }
}

/// Our answer to one of a vector's questions.
fn answer(question: &str, vector: &Value, kind: Kind, ours: &[u8]) -> Value {
    let theta_set = |operation| {
        let [a, b] = [0, 1].map(|at| Theta::read(&stored(vector)[at]).unwrap());
        json!(a.combine(&[b], operation, 64).unwrap().estimate())
    };
    let quantiles = |quantile: &dyn Fn(f64) -> f64| {
        let number = |value: f64| {
            if value.is_nan() {
                json!("NaN")
            } else {
                json!(value)
            }
        };
        FRACTIONS.map(quantile).map(number).into()
    };
    match (question, kind) {
        ("bytes", _) => BASE64_STANDARD.encode(ours).into(),
        ("finalized", _) => finalized(kind, ours),
        // An HLL estimate depends a little on the order in which a set's coupons reach the registers.
        ("finalizedInSomeOrder", _) => {
            let (ours, javas) = (finalized(kind, ours), &vector[question]);
            let ratio = ours.as_f64().unwrap() / javas.as_f64().unwrap();
            if (ratio - 1.0).abs() < 1e-3 {
                javas.clone()
            } else {
                ours
            }
        }
        ("compact", _) => BASE64_STANDARD
            .encode(kind.compact(&stored(vector)[0]).unwrap())
            .into(),
        ("bounds", _) => {
            let bounds = match kind {
                Kind::Theta => Theta::bounds(ours, 2).unwrap(),
                _ => Hll::read(ours).unwrap().bounds(2).unwrap(),
            };
            json!([bounds.lower, bounds.upper])
        }
        ("intersect", _) => theta_set(SetOperation::Intersect),
        ("not", _) => theta_set(SetOperation::Not),
        ("sums", _) => Tuple::read(ours).unwrap().estimate_sums().into(),
        ("rankOf100", _) => Quantiles::read(ours)
            .unwrap()
            .distribution()
            .rank(100.0)
            .into(),
        ("quantiles", Kind::Quantiles) => {
            quantiles(&|p| Quantiles::read(ours).unwrap().distribution().quantile(p))
        }
        ("quantiles", Kind::ApproximateHistogram) => quantiles(&|p| {
            ApproximateHistogram::read(ours)
                .unwrap()
                .quantile(p as f32)
                .into()
        }),
        ("quantiles", _) => quantiles(&|p| {
            FixedHistogram::read(ours)
                .unwrap()
                .quantile(p as f32)
                .into()
        }),
        _ => panic!("unknown question `{question}`"),
    }
}

#[test]
fn every_answer_is_javas() {
    let vectors = vectors();
    for kind in Kind::ALL {
        assert!(
            vectors
                .iter()
                .any(|vector| kind_of(&vector["metric"]) == kind),
            "{kind:?}"
        );
    }
    for (line, vector) in (1..).zip(&vectors) {
        let (kind, ours) = (kind_of(&vector["metric"]), ours(vector));
        // The metric and the input come first.
        for (question, expected) in vector.as_object().unwrap().iter().skip(2) {
            assert_close(
                &answer(question, vector, kind, &ours),
                expected,
                &format!("line {line}, {question}"),
            );
        }
    }
}

#[test]
fn base64_merges_as_bytes_do() {
    for vector in vectors()
        .iter()
        .filter(|vector| vector["stored"].is_array())
    {
        let texts = vector["stored"]
            .as_array()
            .unwrap()
            .iter()
            .map(Value::as_str);
        let merged = aggregate(&vector["metric"], Arc::new(texts.collect::<StringArray>()));
        let kind = kind_of(&vector["metric"]);
        assert_eq!(
            finalized(kind, &merged),
            finalized(kind, &ours(vector)),
            "{}",
            vector["metric"]
        );
    }
}

#[test]
fn compacting_keeps_the_value_and_leaves_compact_forms_alone() {
    for vector in vectors() {
        let kind = kind_of(&vector["metric"]);
        for stored in stored(&vector) {
            let compact = kind.compact(&stored).unwrap();
            assert!(compact.len() <= stored.len());
            assert_eq!(finalized(kind, &compact), finalized(kind, &stored));
        }
        if let Some(compact) = vector.get("bytes").map(bytes) {
            assert_eq!(kind.compact(&compact).unwrap(), compact);
        }
    }
}
