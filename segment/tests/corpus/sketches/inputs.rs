//! What the aggregators make of each kind of column, and of wrong settings.

use std::sync::Arc;

use ovate_segment::arrow::array::{
    ArrayRef, AsArray, Float64Array, Int64Array, ListArray, RecordBatch, StringArray,
};
use ovate_segment::arrow::compute::cast;
use ovate_segment::arrow::datatypes::{DataType, Int64Type, TimeUnit};
use ovate_segment::sketch::{Kind, Quantiles, Sketch};
use serde_json::{Value, json};

use super::{aggregate, binary, finalized, ingest, kind_of, plain_field, try_aggregate};

fn counting_metrics() -> [Value; 3] {
    ["hyperUnique", "thetaSketch", "HLLSketchBuild"].map(|name| json!({"type": name}))
}

fn texts(values: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

#[test]
fn the_arrow_encoding_does_not_change_the_hash() {
    let dictionary = |key| DataType::Dictionary(Box::new(key), Box::new(DataType::Utf8));
    let strings = [
        DataType::LargeUtf8,
        DataType::Utf8View,
        dictionary(DataType::Int32),
        dictionary(DataType::UInt8),
    ];
    let longs = [
        DataType::Int8,
        DataType::UInt64,
        DataType::Timestamp(TimeUnit::Millisecond, None),
    ];
    let columns: [(ArrayRef, &[DataType]); 3] = [
        (
            Arc::new(StringArray::from(vec![Some("a"), None, Some("東京")])),
            &strings,
        ),
        (
            Arc::new(Int64Array::from(vec![Some(3), None, Some(100)])),
            &longs,
        ),
        (
            Arc::new(Float64Array::from(vec![0.5, 2.25])),
            &[DataType::Float32, DataType::Decimal128(9, 2)],
        ),
    ];
    for metric in counting_metrics() {
        for (column, encodings) in &columns {
            let expected = aggregate(&metric, column.clone());
            for encoding in *encodings {
                assert_eq!(
                    aggregate(&metric, cast(column, encoding).unwrap()),
                    expected,
                    "{metric} of {encoding}"
                );
            }
        }
    }
}

#[test]
fn the_elements_of_a_list_count_as_text() {
    let rows = [
        Some(vec![Some(9)]),
        Some(vec![Some(1), None]),
        None,
        Some(vec![]),
        Some(vec![Some(2), Some(3)]),
    ];
    let lists = ListArray::from_iter_primitive::<Int64Type, _, _>(rows).slice(1, 4);
    for metric in counting_metrics() {
        assert_eq!(
            aggregate(&metric, Arc::new(lists.clone())),
            aggregate(&metric, texts(&["1", "2", "3"]))
        );
    }
}

#[test]
fn unlabelled_bytes_are_merged_if_they_are_sketches_and_counted_if_not() {
    for metric in counting_metrics() {
        let sketch = aggregate(&metric, texts(&["a", "b", "c"]));
        let merged = aggregate(
            &metric,
            binary([&sketch[..], &sketch[..], b"an identifier"]),
        );
        assert_eq!(
            finalized(kind_of(&metric), &merged)
                .as_f64()
                .unwrap()
                .round(),
            4.0,
            "{metric}"
        );
    }
}

#[test]
fn a_column_of_another_sketch_is_refused() {
    let field = Kind::Hll.column_type().field("v", false);
    let error = try_aggregate(&json!({"type": "thetaSketch"}), field, binary([b""])).unwrap_err();
    assert!(
        error
            .to_string()
            .contains("COMPLEX<HLLSketch>, which cannot be read as COMPLEX<thetaSketch>"),
        "{error}"
    );
}

#[test]
fn a_bad_value_costs_only_its_row() {
    let column = texts(&["1,000.5", "fast", "", " 7 "]);
    let (bytes, rejected) = try_aggregate(
        &json!({"type": "KllFloatsSketch"}),
        plain_field(&column),
        column,
    )
    .unwrap();
    assert_eq!(finalized(Kind::KllFloats, &bytes), 2);
    assert!(
        matches!(&rejected[..], [reason] if reason.contains("`fast` is neither a number nor")),
        "{rejected:?}"
    );

    let sound = aggregate(&json!({"type": "thetaSketch"}), texts(&["a", "b"]));
    let column = binary([&sound[..], &sound[..20]]);
    let (bytes, rejected) = try_aggregate(
        &json!({"type": "thetaSketchMerge"}),
        plain_field(&column),
        column,
    )
    .unwrap();
    assert_eq!(bytes, sound);
    assert!(
        matches!(&rejected[..], [reason] if reason.contains("a thetaSketch value")),
        "{rejected:?}"
    );
}

#[test]
fn wrong_settings_are_named() {
    for (metric, expected) in [
        (json!({"type": "thetaSketch", "size": 1000}), "power of two"),
        (json!({"type": "HLLSketchBuild", "lgK": 22}), "`lgK`"),
        (
            json!({"type": "HLLSketchBuild", "tgtHllType": "HLL_5"}),
            "`tgtHllType`",
        ),
        (
            json!({"type": "HLLSketchBuild", "stringEncoding": "latin1"}),
            "`stringEncoding`",
        ),
        (json!({"type": "quantilesDoublesSketch", "k": -2}), "`k`"),
        (json!({"type": "KllDoublesSketch", "k": 4}), "`k`"),
        (
            json!({"type": "arrayOfDoublesSketch", "metricColumns": ["v"], "numberOfValues": 2}),
            "must agree",
        ),
        (
            json!({"type": "variance", "inputType": "text"}),
            "`inputType`",
        ),
        (
            json!({"type": "approxHistogram", "lowerLimit": 2, "upperLimit": 1}),
            "`upperLimit`",
        ),
        (
            json!({"type": "fixedBucketsHistogram", "upperLimit": 1}),
            "`outlierHandlingMode`",
        ),
    ] {
        let column = texts(&["1"]);
        let error = try_aggregate(&metric, plain_field(&column), column).unwrap_err();
        assert!(error.to_string().contains(expected), "{metric}: {error}");
    }
}

#[test]
fn quantile_sketches_of_different_sizes_merge_within_their_error() {
    let part = |(k, values): (u32, std::ops::Range<i64>)| {
        aggregate(
            &json!({"type": "quantilesDoublesSketch", "k": k}),
            Arc::new(Int64Array::from_iter_values(values)),
        )
    };
    let parts = [
        (512, 0..9000),
        (2, 9000..9003),
        (128, 9003..15_000),
        (1024, 15_000..20_000),
    ]
    .map(part);
    let merged = aggregate(
        &json!({"type": "quantilesDoublesSketchMerge", "k": 256}),
        binary(parts),
    );
    let merged = Quantiles::read(&merged).unwrap();
    assert_eq!(merged.count(), 20_000);
    // DataSketches states a rank error of 1.7% for k = 128.
    for tenth in 1..10 {
        let quantile = merged.distribution().quantile(f64::from(tenth) / 10.0);
        assert!(
            (quantile - f64::from(tenth) * 2000.0).abs() < 340.0,
            "{tenth}: {quantile}"
        );
    }
}

#[test]
fn nulls_are_zeros_on_request_except_to_quantile_sketches() {
    let time: ArrayRef = Arc::new(Int64Array::from_value(1_700_000_000_000, 2));
    let values = Arc::new(Float64Array::from(vec![Some(2.0), None]));
    let batch = RecordBatch::try_from_iter([("timestamp", time), ("v", values)]).unwrap();
    let metrics = ["variance", "quantilesDoublesSketch"]
        .map(|name| json!({"type": name, "name": name, "fieldName": "v"}));
    for (default_for_null, variance) in [(false, 0.0), (true, 2.0)] {
        let (rows, _) = ingest(
            json!({"metricsSpec": metrics, "defaultForNull": default_for_null}),
            &batch,
        )
        .unwrap();
        let value = |kind: Kind| finalized(kind, rows[kind.name()].as_binary::<i32>().value(0));
        assert_eq!(value(Kind::Variance), variance);
        assert_eq!(value(Kind::Quantiles), 1);
    }
}
