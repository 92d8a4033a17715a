//! The aggregators that are not sketches, beyond what the corpus shows of them.

use base64::prelude::{BASE64_STANDARD, Engine};
use ovate_segment::arrow::array::{AsArray, BinaryArray, Float64Array};

use super::*;

fn metric(kind: &str, name: &str, field: &str) -> Value {
    json!({"type": kind, "name": name, "fieldName": field})
}

fn rolled_up(metrics: Value, precision: &str, input: RecordBatch) -> Written {
    let granularity = json!({"queryGranularity": precision});
    write(
        json!({"metricsSpec": metrics, "granularitySpec": granularity}),
        input,
    )
}

#[test]
fn a_bad_value_keeps_its_row_out_of_every_metric() {
    let metrics = json!([{"type": "count", "name": "rows"}, metric("longSum", "total", "n")]);
    let values = json_column("n", json!(["1,000", "2.9", null, "1,5", [1], 10]));
    let written = rolled_up(metrics, "day", batch([values]));
    assert_eq!(written.bad_rows(), [3, 4]);
    assert_eq!(written.values("rows"), json!([4]));
    assert_eq!(written.values("total"), json!([1012]));
}

#[test]
fn without_rollup_each_row_is_aggregated_alone() {
    let metrics = json!([{"type": "count", "name": "rows"}, metric("longMax", "most", "n")]);
    let spec = json!({"metricsSpec": metrics, "granularitySpec": {"rollup": false}});
    let written = write(spec, batch([json_column("n", json!([2, null, 1]))]));
    assert_eq!(written.values("rows"), json!([1, 1, 1]));
    assert_eq!(written.values("most"), json!([2, null, 1]));
}

#[test]
fn sums_wrap_and_nan_wins_as_in_java() {
    let metrics = json!([
        metric("longSum", "total", "n"),
        metric("doubleMin", "least", "d"),
        metric("doubleMax", "most", "d"),
    ]);
    let input = batch([
        column("n", Int64Array::from(vec![i64::MAX, 1, 0])),
        column("d", Float64Array::from(vec![1.0, f64::NAN, 2.0])),
    ]);
    let written = rolled_up(metrics, "day", input);
    assert_eq!(written.values("total"), json!([i64::MIN]));
    let rows = read_all(&written.segment);
    for name in ["least", "most"] {
        assert!(Float64Array::from(rows[name].to_data()).value(0).is_nan());
    }
}

#[test]
fn first_and_last_follow_the_time_column_then_the_input_order() {
    let by_version = |kind| json!({"type": kind, "name": kind, "fieldName": "s", "timeColumn": "v", "maxStringBytes": 2});
    let metrics = json!([by_version("stringFirst"), by_version("stringLast")]);
    let input = batch([
        json_column("v", json!([2, 1, 1, 2, null, 3])),
        json_column("s", json!(["a", "bé", "c", "d", "e", null])),
    ]);
    let written = rolled_up(metrics, "day", input);
    assert_eq!(written.values("stringFirst"), json!(["b"]));
    assert_eq!(written.values("stringLast"), json!(["d"]));
}

#[test]
fn stored_pairs_roll_up_again_from_bytes_or_base64() {
    let kinds = ["longFirst", "floatLast", "doubleFirst", "stringLast"];
    let times = column("ts", Int64Array::from(vec![7_200_001, 5, 7_200_000, 4]));
    let input = batch([times, json_column("n", json!([1, 2, 3, 4]))]);
    let metrics = kinds.map(|kind| metric(kind, kind, "n"));
    let hourly = read_all(&rolled_up(json!(metrics), "hour", input).segment);
    assert_eq!(hourly.num_rows(), 2);

    let as_bytes = |kind: &str| column(kind, hourly[kind].as_binary::<i32>().clone());
    let as_base64 = |kind: &str| {
        let pairs = hourly[kind].as_binary::<i32>().iter().flatten();
        column(
            kind,
            StringArray::from_iter_values(pairs.map(|p| BASE64_STANDARD.encode(p))),
        )
    };
    // Every row now has time zero, so only the times inside the pairs can decide.
    for stored in [kinds.map(as_bytes), kinds.map(as_base64)] {
        let metrics = kinds.map(|kind| metric(kind, kind, kind));
        let daily = rolled_up(json!(metrics), "day", batch(stored));
        let values = kinds.map(|kind| daily.values(kind));
        assert_eq!(json!(values), json!([[4], [1.0], [4.0], ["1"]]));
    }
}

#[test]
fn bytes_that_are_no_pair_are_a_bad_row() {
    let pairs = BinaryArray::from(vec![&[0, 0, 0, 0, 0, 0, 0, 0, 1][..], b"short"]);
    let metrics = json!([metric("longLast", "last", "p")]);
    let written = rolled_up(metrics, "day", batch([column("p", pairs)]));
    assert_eq!(
        written.rejects[0].bad_rows[0].reason,
        "column `p`: these 5 bytes are not a serializablePairLongLong"
    );
}

#[test]
fn a_plugin_that_returns_the_wrong_type_is_named() {
    struct Mislabelled;
    impl Aggregator for Mislabelled {
        fn stored_type(&self) -> ColumnType {
            ColumnType::Double
        }
        fn accumulator(&self, spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>> {
            Extensions::builtin().aggregator("count")?.accumulator(spec)
        }
    }
    let mut extensions = Extensions::default();
    extensions.register_aggregator("mine", Mislabelled);
    let input = batch([json_column("n", json!([1]))]);
    let schema = data_schema(json!({"metricsSpec": [metric("mine", "m", "n")]}));
    let layout = schema.resolve(&input.schema(), &extensions.stored_types());

    let mut ingester = Ingester::new(&layout.unwrap(), &extensions).unwrap();
    assert_eq!(ingester.push(&input).unwrap(), Rejects::default());
    assert_eq!(
        ingester.finish().unwrap_err().to_string(),
        "metric `m`: in the aggregator `mine`, `finish` must return 1 values of Float64, not 1 of Int64"
    );
}
