//! How a spec meets the columns of an input.

use ovate_segment::arrow::array::BinaryArray;

use super::*;

fn input(names: &[&str]) -> RecordBatch {
    batch(
        names
            .iter()
            .map(|name| column(name, Int64Array::from(vec![1]))),
    )
}

fn sum_of(field: &str) -> Value {
    json!([{"type": "longSum", "name": "total", "fieldName": field}])
}

fn refusal(spec: Value, names: &[&str]) -> String {
    let error = resolve(&data_schema(spec), &input(names)).unwrap_err();
    error.to_string()
}

#[test]
fn matches_a_name_in_another_case_or_with_spaces_and_says_so() {
    let schema = data_schema(json!({"metricsSpec": sum_of("unit_price")}));
    let layout = resolve(&schema, &input(&[" Unit Price", "city"])).unwrap();
    assert_eq!(layout.dimensions(), ["city"]);
    assert_eq!(
        layout.warnings(),
        ["the input has no column `unit_price`; using ` Unit Price`"]
    );
    let written = write_with(&schema, &[input(&[" Unit Price"])], Interval::ETERNITY);
    assert_eq!(written.values("total"), json!([1]));
}

#[test]
fn refuses_a_name_that_fits_two_columns() {
    let error = refusal(json!({"metricsSpec": sum_of("price")}), &["Price", "PRICE"]);
    assert!(error.contains("`Price` or its `PRICE`"), "{error}");
}

#[test]
fn a_missing_timestamp_metric_field_or_aggregator_names_the_nearest() {
    assert_eq!(
        refusal(json!({"timestampSpec": {"column": "creatd"}}), &["created"]),
        "timestamp: the input has no column `creatd`; did you mean `created`?"
    );
    assert_eq!(
        refusal(json!({"metricsSpec": sum_of("btyes")}), &["bytes"]),
        "metric `total`: the input has no column `btyes`; did you mean `bytes`?"
    );
    let metrics = json!([{"type": "longsum", "name": "total"}]);
    let error = refusal(json!({"metricsSpec": metrics}), &["bytes"]);
    assert!(error.ends_with("write `longSum`"), "{error}");
    let metrics = json!([{"type": "longSun", "name": "total"}]);
    let error = refusal(json!({"metricsSpec": metrics}), &["bytes"]);
    assert!(error.ends_with("did you mean `longSum`?"), "{error}");
}

#[test]
fn a_missing_dimension_is_null_with_a_warning() {
    let spec = json!({"dimensionsSpec": {"dimensions": ["citty", {"type": "long", "name": "n"}]}});
    let layout = resolve(&data_schema(spec.clone()), &input(&["city"])).unwrap();
    assert_eq!(layout.input_columns(), ["ts"]);
    assert!(layout.warnings()[0].ends_with("did you mean `city`?"));
    let written = write(spec, input(&["city"]));
    assert_eq!(written.values("citty"), json!([null]));
    assert_eq!(written.values("n"), json!([null]));
}

#[test]
fn discovery_skips_the_time_metrics_their_fields_and_exclusions() {
    let names = ["a", "bytes", "total", "secret", "b"];
    let dimensions = |mut spec: Value| {
        spec["dimensionExclusions"] = json!(["secret", "__time"]);
        let schema = data_schema(json!({"dimensionsSpec": spec, "metricsSpec": sum_of("bytes")}));
        let layout = resolve(&schema, &input(&names)).unwrap();
        assert_eq!(layout.warnings(), [""; 0]);
        layout.dimensions()
    };
    assert_eq!(dimensions(json!({})), ["a", "b"]);
    assert_eq!(dimensions(json!({"dimensions": ["b"]})), ["b"]);
    let all = json!({"dimensions": ["b"], "includeAllDimensions": true});
    assert_eq!(dimensions(all), ["b", "a"]);
}

#[test]
fn a_column_that_is_only_filtered_on_is_skipped_only_in_a_druid_spec() {
    let filter = json!({"type": "null", "column": "flag"});
    let metric = json!({"type": "filtered", "filter": filter, "aggregator": sum_of("n")[0]});
    let mut schema = data_schema(json!({"metricsSpec": [metric]}));
    let input = input(&["flag", "n"]);
    assert!(resolve(&schema, &input).unwrap().dimensions().is_empty());
    schema.infer_types = true;
    assert_eq!(resolve(&schema, &input).unwrap().dimensions(), ["flag"]);
}

#[test]
fn found_columns_are_strings_unless_the_schema_is_discovered() {
    let rows = || {
        batch([
            column("n", Int64Array::from(vec![7])),
            json_column("none", json!([null])),
        ])
    };
    let strings = write(json!({}), rows());
    assert_eq!(strings.values("n"), json!(["7"]));
    assert_eq!(strings.segment.dimensions(), ["n"]);

    let discovered = write(
        json!({"dimensionsSpec": {"useSchemaDiscovery": true}}),
        rows(),
    );
    assert_eq!(discovered.values("n"), json!([7]));
    assert_eq!(discovered.segment.dimensions(), ["n", "none"]);
}

#[test]
fn refuses_what_druid_would_not_load_or_we_would_write_differently() {
    let dimensions = |list: Value| json!({"dimensionsSpec": {"dimensions": list}});
    let time = json!({"type": "long", "name": "__time"});
    let cases = [
        (
            dimensions(json!(["a", "a"])),
            "two stored columns are named `a`",
        ),
        (dimensions(json!([""])), "empty name"),
        (dimensions(json!(["a", time])), "must come first"),
        (
            json!({"dimensionsSpec": {"forceSegmentSortByTime": false}}),
            "list `__time`",
        ),
        (
            json!({"dimensionsSpec": {"spatialDimensions": [{}]}}),
            "`spatialDimensions`",
        ),
        (
            json!({"metricsSpec": [{"type": "count", "name": "__time"}]}),
            "named `__time`",
        ),
        (
            json!({"metricsSpec": [{"type": "longSum", "name": "n", "expression": "a + 1"}]}),
            "`expression`",
        ),
    ];
    for (spec, expected) in cases {
        let error = refusal(spec, &["a"]);
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn complex_columns_are_copied_but_cannot_be_grouped_by() {
    let field = ColumnType::Complex("custom".into()).field("blob", false);
    let bytes: ArrayRef = Arc::new(BinaryArray::from(vec![Some(&b"xy"[..]), None]));
    let rows = batch([(field, bytes.clone())]);
    let written = write_with(
        &DataSchema::new("ts"),
        std::slice::from_ref(&rows),
        Interval::ETERNITY,
    );
    assert_eq!(written.type_of("blob"), "COMPLEX<custom>");
    assert_eq!(&read_all(&written.segment)["blob"], &bytes);

    let error = resolve(&data_schema(json!({})), &rows).unwrap_err();
    assert!(error.to_string().contains("add a metric that merges it"));
}
