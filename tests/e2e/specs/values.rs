//! The expected values are those of Druid 38's tasks, or follow the Druid class that a test names.

use std::fs::File;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{Date32Type, Field};
use parquet::arrow::ArrowWriter;

use super::*;

#[test]
fn a_discovered_multi_value_dimension_is_empty_where_a_row_lacks_it() {
    let sandbox = with_rows(json!([
        {"ts": 1709164800000_i64, "mv": ["x", "y"]},
        {"ts": 1709164800001_i64},
        {"ts": 1709164800002_i64, "mv": null},
    ]));
    Spec::new().write(&sandbox);
    assert_eq!(
        stored(&sandbox),
        json!([{"mv": ["x", "y"]}, {"mv": []}, {"mv": []}])
    );

    let listed = Spec::new().dimensions(json!({"dimensions": ["mv"]}));
    listed.write(&sandbox);
    assert_eq!(
        stored(&sandbox),
        json!([{"mv": ["x", "y"]}, {"mv": [null]}, {"mv": [null]}])
    );
}

#[test]
fn the_first_of_an_empty_list_and_a_null_stays_in_rollup() {
    for [first, second] in [[json!([]), json!([null])], [json!([null]), json!([])]] {
        let sandbox = with_rows(json!([{"mv": first}, {"mv": second}, {"mv": ["x", "y"]}]));
        let spec = Spec::new().dimensions(json!({"dimensions": ["mv"]}));
        spec.counted().write(&sandbox);
        assert_eq!(
            stored(&sandbox),
            json!([{"mv": first, "c": 2}, {"mv": ["x", "y"], "c": 1}])
        );
    }
}

#[test]
fn objects_and_nested_lists_are_not_discovered_as_strings() {
    let sandbox = with_rows(json!([
        {"k": "a", "o": {"x": 1}, "lo": [{"x": 1}], "ll": [[1]]},
        {"k": "a", "o": {"x": 2}, "lo": [{"x": 2}], "ll": [[2]]},
    ]));
    for dimensions in [
        json!({}),
        json!({"dimensions": ["k"], "includeAllDimensions": true}),
    ] {
        let ran = Spec::new().dimensions(dimensions).counted().write(&sandbox);
        ran.said(&[
            "column `o`",
            "column `lo`",
            "column `ll`",
            "`useSchemaDiscovery`",
        ]);
        assert_eq!(stored(&sandbox), json!([{"k": "a", "c": 2}]));
    }
}

/// `JSONFlattenerMaker.discoverRootFields` looks at each row by itself.
#[test]
fn a_field_that_is_only_sometimes_an_object_keeps_its_other_values() {
    let sandbox = with_rows(json!([{"v": {"x": 1}}, {"v": "a"}, {"v": [{}]}, {"v": "{b"}]));
    Spec::new().counted().write(&sandbox).said(&["column `v`"]);
    assert_eq!(
        stored(&sandbox),
        json!([{"v": null, "c": 2}, {"v": "a", "c": 1}, {"v": "{b", "c": 1}])
    );
}

#[test]
fn a_mix_of_scalars_gets_no_warning() {
    let sandbox = with_rows(json!([{"v": 1}, {"v": "a"}]));
    let ran = Spec::new().write(&sandbox);
    assert!(!ran.stderr.contains("not discovered"), "{}", ran.stderr);
    assert_eq!(stored(&sandbox), json!([{"v": "1"}, {"v": "a"}]));
}

#[test]
fn a_dimension_does_not_take_a_json_field_with_a_near_name() {
    let sandbox = with_rows(json!([{"user_id": "x"}]));
    let both = Spec::new().dimensions(json!({"dimensions": ["userId", "user_id"]}));
    both.write(&sandbox).said(&["dimension `userId` is null"]);
    assert_eq!(stored(&sandbox), json!([{"userId": null, "user_id": "x"}]));

    let one = Spec::new().dimensions(json!({"dimensions": ["userId"]}));
    one.write(&sandbox).said(&["did you mean `user_id`?"]);
    assert_eq!(stored(&sandbox), json!([{"userId": null}]));

    let excluded = Spec::new().dimensions(json!({"dimensionExclusions": ["userId"]}));
    excluded.write(&sandbox).said(&["nothing to exclude"]);
    assert_eq!(stored(&sandbox), json!([{"user_id": "x"}]));
}

#[test]
fn a_csv_column_that_is_listed_does_not_fill_another_dimension() {
    let sandbox = Sandbox::new();
    sandbox.file("in.csv", "ts,user_id\n2024-03-01,1.50\n");
    let dimensions = json!(["user_id", {"type": "double", "name": "userId"}]);
    let format = json!({"type": "csv", "findColumnsFromHeader": true, "tryParseNumbers": true});
    Spec::new()
        .dimensions(json!({"dimensions": dimensions}))
        .source(json!({"type": "local", "files": ["in.csv"]}))
        .with("spec.ioConfig.inputFormat", format)
        .write(&sandbox);
    assert_eq!(
        stored(&sandbox),
        json!([{"user_id": "1.50", "userId": null}])
    );
}

/// One row of dates and times in `in.parquet`, and a spec that reads it.
fn parquet_times() -> (Sandbox, Spec) {
    const DAY: i32 = 19783;
    let days = || Arc::new(Date32Array::from(vec![DAY])) as ArrayRef;
    let member = Arc::new(Field::new("d", days().data_type().clone(), true));
    let lists = ListArray::from_iter_primitive::<Date32Type, _, _>([Some([Some(DAY)])]);
    let columns: [(_, ArrayRef); 7] = [
        (
            "ts",
            Arc::new(TimestampNanosecondArray::from(vec![1709251200000000000])),
        ),
        ("d", days()),
        (
            "us",
            Arc::new(TimestampMicrosecondArray::from(vec![1709254800123456])),
        ),
        (
            "ns",
            Arc::new(TimestampNanosecondArray::from(vec![1709254800123456789])),
        ),
        (
            "clock",
            Arc::new(Time32MillisecondArray::from(vec![3_600_000])),
        ),
        ("list", Arc::new(lists)),
        ("group", Arc::new(StructArray::from(vec![(member, days())]))),
    ];
    let (sandbox, row) = (Sandbox::new(), RecordBatch::try_from_iter(columns).unwrap());
    let file = File::create(sandbox.path("in.parquet")).unwrap();
    let mut writer = ArrowWriter::try_new(file, row.schema(), None).unwrap();
    writer.write(&row).unwrap();
    writer.close().unwrap();
    let spec = Spec::new()
        .source(json!({"type": "local", "files": ["in.parquet"]}))
        .with("spec.ioConfig.inputFormat", json!({"type": "parquet"}));
    (sandbox, spec)
}

/// `ParquetGroupConverter` and `ParquetGroupFlattenerMaker`.
#[test]
fn parquet_times_are_numbers_and_groups_are_not_discovered() {
    let (sandbox, spec) = parquet_times();
    spec.write(&sandbox)
        .said(&["column `list`", "column `group`"]);
    assert_eq!(
        sandbox.rows(&["read", "--table", "t"]),
        [json!({
            "__time": "2024-03-01T00:00:00.000Z",
            "d": "1709251200000",
            "us": "1709254800123",
            "ns": "1709254800123456789",
            "clock": "3600000",
        })]
    );
}

#[test]
fn parquet_times_are_longs_at_any_depth_under_schema_discovery() {
    let (sandbox, spec) = parquet_times();
    let spec = spec.dimensions(json!({"useSchemaDiscovery": true}));
    spec.write(&sandbox);
    let day = 1709251200000_i64;
    assert_eq!(
        stored(&sandbox),
        json!([{
            "d": day,
            "us": 1709254800123_i64,
            "ns": 1709254800123456789_i64,
            "clock": 3_600_000,
            "list": [day],
            "group": {"d": day},
        }])
    );
}

/// `DeltaInputRow`.
#[test]
fn a_delta_date_is_seconds_and_its_lists_are_discovered() {
    let sandbox = Sandbox::new();
    let row = "SELECT TIMESTAMP '2024-03-01 00:00:00' AS ts, DATE '2024-03-01' AS d, \
               TIMESTAMP '2024-03-01 01:00:00' AS later, ['a', 'b'] AS list";
    sandbox.ok(&["sql", row, "--format", "delta", "--output", "table/"]);
    Spec::new()
        .source(json!({"type": "delta", "tablePath": "table"}))
        .with("spec.ioConfig.inputFormat", Value::Null)
        .write(&sandbox);
    assert_eq!(
        stored(&sandbox),
        json!([{"d": "1709251200", "later": "1709254800000", "list": ["a", "b"]}])
    );
}

#[test]
fn a_date_stays_text_without_a_spec() {
    let (sandbox, _) = parquet_times();
    sandbox.ok(&["write", "in.parquet", "--table", "t"]);
    assert_eq!(sandbox.sql("SELECT d FROM t"), [json!({"d": "2024-03-01"})]);
}

/// `ColumnType.leastRestrictiveType`.
#[test]
fn a_type_that_differs_between_segments_widens_to_an_array_or_json() {
    let sandbox = with_rows(json!([
        {"ts": "2024-03-01T01", "a": "x", "b": "y", "n": 1, "l": [1]},
        {"ts": "2024-03-01T02"},
        {"ts": "2024-03-02T01", "a": ["p", "q"], "b": {"k": 1}, "n": [2.5], "l": {"k": 2}},
    ]));
    let spec = Spec::new().dimensions(json!({"useSchemaDiscovery": true}));
    spec.write(&sandbox);
    assert_eq!(
        sandbox.sql("SELECT a, b, n, l FROM t ORDER BY __time"),
        [
            json!({"a": ["x"], "b": "y", "n": [1.0], "l": [1]}),
            json!({"a": null, "b": null, "n": null, "l": null}),
            json!({"a": ["p", "q"], "b": {"k": 1}, "n": [2.5], "l": {"k": 2}}),
        ]
    );
    let matching = sandbox.sql(r#"SELECT a FROM t WHERE b = '"y"' AND array_has(a, 'x')"#);
    assert_eq!(matching, [json!({"a": ["x"]})]);
}

#[test]
fn the_context_can_leave_empty_columns_out() {
    let sandbox = with_rows(json!([{"k": "a", "none": null}]));
    let spec = Spec::new().dimensions(json!({"dimensions": ["k", "none"]}));
    spec.write(&sandbox);
    assert_eq!(stored(&sandbox), json!([{"k": "a", "none": null}]));
    let spec = spec.with("context.storeEmptyColumns", json!(false));
    spec.write(&sandbox);
    assert_eq!(stored(&sandbox), json!([{"k": "a"}]));
}

#[test]
fn a_misspelt_field_of_a_dimension_is_refused() {
    let dimension = json!({"name": "k", "multiValueHandlng": "ARRAY"});
    let spec = Spec::new().dimensions(json!({"dimensions": [dimension]}));
    spec.run(&with_rows(json!([{"k": "a"}])), &[]).failed(
        2,
        &[
            "dimensions[0].multiValueHandlng",
            "did you mean `multiValueHandling`?",
        ],
    );
}
