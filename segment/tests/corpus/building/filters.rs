//! The filters of `filtered` aggregators.

use ovate_segment::arrow::array::Float32Array;

use super::*;

fn filtered(filter: Value, aggregator: Value) -> Value {
    json!({"type": "filtered", "name": "hits", "filter": filter, "aggregator": aggregator})
}

/// Which of five rows, one to a millisecond, pass a filter.
fn passing(filter: Value) -> Vec<usize> {
    let strings = vec![Some("10"), Some("9"), Some("5%\n"), Some(""), None];
    let input = batch([
        column("ts", Int64Array::from_iter_values(0..5)),
        column("s", StringArray::from(strings)),
        column(
            "n",
            Int64Array::from(vec![Some(10), Some(9), Some(-1), Some(0), None]),
        ),
        column("f", Float32Array::from(vec![0.1, 1.0, 2.0, 3.0, 4.0])),
        json_column("tags", json!([["a", "b"], "b", [], ["c", null], null])),
    ]);
    let metric = filtered(filter, json!({"type": "count"}));
    let hits = write(json!({"metricsSpec": [metric]}), input).values("hits");
    (0..5).filter(|&row| hits[row] == 1).collect()
}

fn selector(column: &str, value: impl Into<Value>) -> Value {
    json!({"type": "selector", "dimension": column, "value": value.into()})
}

fn not(filter: Value) -> Value {
    json!({"type": "not", "field": filter})
}

#[test]
fn equality_compares_numbers_as_numbers() {
    let equals = |column, kind, value: Value| {
        passing(
            json!({"type": "equals", "column": column, "matchValueType": kind, "matchValue": value}),
        )
    };
    assert_eq!(passing(selector("n", "10.0")), [0]);
    assert_eq!(passing(selector("s", "10.0")), [0; 0]);
    assert_eq!(passing(selector("s", "")), [3]);
    assert_eq!(passing(selector("f", "0.1")), [0]);
    assert_eq!(equals("s", "DOUBLE", json!(10.0)), [0]);
    assert_eq!(equals("n", "STRING", json!("9")), [1]);
    assert_eq!(equals("n", "DOUBLE", json!(9.5)), [0; 0]);
}

#[test]
fn in_and_null_filters_find_nulls() {
    let values = json!(["10", "x", "-1", "0.5", null]);
    assert_eq!(
        passing(json!({"type": "in", "dimension": "n", "values": values})),
        [0, 2, 4]
    );
    let typed =
        json!({"type": "inType", "column": "s", "matchValueType": "LONG", "sortedValues": [9, 10]});
    assert_eq!(passing(typed), [0, 1]);
    assert_eq!(passing(json!({"type": "null", "column": "s"})), [4]);
    assert_eq!(passing(selector("n", Value::Null)), [4]);
}

#[test]
fn bounds_are_lexicographic_unless_told_and_ranges_follow_their_type() {
    let mut bound =
        json!({"type": "bound", "dimension": "n", "lower": "0", "upper": "9", "upperStrict": true});
    assert_eq!(passing(bound.clone()), [0, 3]);
    bound["ordering"] = json!("numeric");
    assert_eq!(passing(bound), [3]);

    let above = |kind, lower: Value| {
        passing(
            json!({"type": "range", "column": "s", "matchValueType": kind, "lower": lower, "lowerOpen": true}),
        )
    };
    assert_eq!(above("STRING", json!("10")), [1, 2]);
    assert_eq!(above("LONG", json!(9)), [0]);
    let intervals = ["1970-01-01T00:00:00.001Z/1970-01-01T00:00:00.003Z"];
    assert_eq!(
        passing(json!({"type": "interval", "dimension": "__time", "intervals": intervals})),
        [1, 2]
    );
}

#[test]
fn like_has_wildcards_and_an_escape_but_no_regex() {
    let like = |pattern| {
        passing(json!({"type": "like", "dimension": "s", "pattern": pattern, "escape": "!"}))
    };
    assert_eq!(like("%"), [0, 1, 2, 3]);
    assert_eq!(like("_"), [1]);
    assert_eq!(like("%!%_"), [2]);
    assert_eq!(like("1."), [0; 0]);
}

#[test]
fn a_null_is_unknown_under_not_and_or() {
    assert_eq!(passing(not(selector("n", "10"))), [1, 2, 3]);
    let is_true = json!({"type": "istrue", "field": selector("n", "10")});
    assert_eq!(passing(not(is_true)), [1, 2, 3, 4]);
    let fields = [selector("n", "10"), selector("f", "4")];
    assert_eq!(passing(json!({"type": "or", "fields": fields})), [0, 4]);
    assert_eq!(
        passing(not(json!({"type": "and", "fields": fields}))),
        [0, 1, 2, 3]
    );
}

#[test]
fn any_value_of_a_multi_value_row_matches() {
    assert_eq!(passing(selector("tags", "b")), [0, 1]);
    assert_eq!(passing(selector("tags", Value::Null)), [2, 3, 4]);
    assert_eq!(passing(not(selector("tags", "a"))), [1]);
}

#[test]
fn a_value_that_the_filter_hides_is_not_a_bad_row() {
    let sum = json!({"type": "longSum", "name": "inner", "fieldName": "n"});
    let metric = filtered(not(selector("n", "n/a")), sum);
    let input = batch([json_column("n", json!(["n/a", "4", "?", "5"]))]);
    let written = write(json!({"metricsSpec": [metric]}), input);
    assert_eq!(
        (written.values("hits"), written.bad_rows()),
        (json!([9]), vec![2])
    );
}

#[test]
fn other_filters_are_refused_by_name() {
    let mut extracting = selector("s", "a");
    extracting["extractionFn"] = json!({"type": "upper"});
    let cases = [
        (json!({"type": "javascript"}), "`javascript`"),
        (extracting, "`extractionFn`"),
        (
            json!({"type": "bound", "dimension": "s"}),
            "`lower` or an `upper`",
        ),
    ];
    for (filter, expected) in cases {
        let error = AggregatorSpec::try_from(filtered(filter, json!({"type": "count"})));
        let error = error.unwrap_err().to_string();
        assert!(
            error.starts_with("metric `hits`: ") && error.contains(expected),
            "{error}"
        );
    }
}
