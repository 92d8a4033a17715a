//! Times and dimensions: their types, their order, and the values that do not fit.

use ovate_segment::arrow::array::*;
use ovate_segment::arrow::datatypes::{DataType, Int32Type};

use super::*;

const DAY: i64 = 86_400_000;

fn dimension(spec: Value, values: Column) -> Written {
    let spec =
        json!({"dimensionsSpec": {"dimensions": [spec]}, "granularitySpec": {"rollup": false}});
    write(spec, batch([values]))
}

fn typed(kind: &str, values: Column) -> Written {
    dimension(json!({"type": kind, "name": "x"}), values)
}

#[test]
fn untyped_input_takes_the_nearest_druid_type() {
    let mut tags = ListBuilder::new(StringViewBuilder::new());
    tags.append_value([Some("b"), Some("a")]);
    let inner = column("k", Int8Array::from(vec![1]));
    let price = Decimal128Array::from(vec![1250]).with_precision_and_scale(9, 2);
    let sizes = LargeListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(2), Some(1)])]);
    let cases = [
        (
            column("flag", BooleanArray::from(vec![true])),
            "LONG",
            json!(1),
        ),
        (
            column("small", UInt16Array::from(vec![9])),
            "LONG",
            json!(9),
        ),
        (
            column("ratio", Float32Array::from(vec![0.5])),
            "FLOAT",
            json!(0.5),
        ),
        (column("price", price.unwrap()), "DOUBLE", json!(12.5)),
        (
            column("seen", TimestampMicrosecondArray::from(vec![-1])),
            "LONG",
            json!(-1),
        ),
        (
            column("day", Date32Array::from(vec![1])),
            "STRING",
            json!("1970-01-02"),
        ),
        (
            column("name", LargeStringArray::from(vec!["é"])),
            "STRING",
            json!("é"),
        ),
        (column("none", NullArray::new(1)), "STRING", json!(null)),
        (column("tags", tags.finish()), "STRING", json!(["a", "b"])),
        (column("sizes", sizes), "ARRAY<LONG>", json!([2, 1])),
        (
            column("doc", StructArray::from(vec![(Arc::new(inner.0), inner.1)])),
            "COMPLEX<json>",
            json!({"k": 1}),
        ),
    ];
    let input = batch(cases.iter().map(|case| case.0.clone()));
    let schema = DataSchema::new("ts");
    let warnings = resolve(&schema, &input).unwrap().warnings().join("\n");
    assert!(
        warnings.starts_with("the decimal column `price`"),
        "{warnings}"
    );

    let written = write_with(&schema, &[input], Interval::ETERNITY);
    for ((field, _), stored_type, value) in cases {
        assert_eq!(written.type_of(field.name()), stored_type, "{field}");
        assert_eq!(written.values(field.name()), json!([value]), "{field}");
    }
}

#[test]
fn a_long_dimension_takes_whole_text_and_rejects_the_rest() {
    let text = vec![
        "7",
        " +8 ",
        "9007199254740993.0",
        "1e3",
        "2.5",
        "",
        "x",
        "1e19",
    ];
    let written = typed("long", column("x", StringArray::from(text)));
    assert_eq!(
        written.values("x"),
        json!([7, 8, 1000, 9007199254740993i64])
    );
    assert_eq!(written.bad_rows(), [4, 5, 6, 7]);
    assert_eq!(
        written.rejects[0].bad_rows[2].reason,
        "column `x`: `x` is not a 64-bit integer"
    );
}

#[test]
fn a_number_out_of_range_is_a_bad_row() {
    let unsigned = typed("long", column("x", UInt64Array::from(vec![1, u64::MAX])));
    assert_eq!(unsigned.bad_rows(), [1]);
    let doubles = || column("x", Float64Array::from(vec![-2.75, f64::NAN, 1e300]));
    let longs = typed("long", doubles());
    assert_eq!(
        (longs.values("x"), longs.bad_rows()),
        (json!([-2]), vec![1, 2])
    );
    assert_eq!(typed("float", doubles()).bad_rows(), [2]);
}

#[test]
fn mixed_json_is_converted_value_by_value() {
    let mixed = || json_column("x", json!([1, 2.5, "3", true, null, [4, "a"], 1e10]));
    let doubles = typed("double", mixed());
    assert_eq!(doubles.values("x"), json!([null, 1.0, 1.0, 2.5, 3.0, 1e10]));
    assert_eq!(doubles.bad_rows(), [5]);
    assert_eq!(
        typed("string", mixed()).values("x"),
        json!([
            [null],
            ["1"],
            ["1.0E10"],
            ["2.5"],
            ["3"],
            ["4", "a"],
            ["true"]
        ])
    );
}

#[test]
fn a_cast_rejects_the_row_of_an_element_that_does_not_fit() {
    let spec = json!({"type": "auto", "name": "x", "castToType": "ARRAY<LONG>"});
    let written = dimension(
        spec,
        json_column("x", json!([[], ["no"], [1, "2"], [3, {}]])),
    );
    assert_eq!(written.bad_rows(), [1, 3]);
    assert_eq!(written.type_of("x"), "ARRAY<LONG>");
}

#[test]
fn strings_sort_by_utf16_code_unit_from_a_dictionary_too() {
    let values = StringArray::from(vec![
        Some("\u{fffd}"),
        None,
        Some("unused"),
        Some("😀"),
        Some(""),
    ]);
    let keys = Int32Array::from(vec![Some(0), Some(3), None, Some(4), Some(1)]);
    let written = typed(
        "string",
        column("x", DictionaryArray::new(keys, Arc::new(values))),
    );
    assert_eq!(
        written.values("x"),
        json!([null, null, "", "😀", "\u{fffd}"])
    );
    written.segment.verify().unwrap();
}

#[test]
fn doubles_sort_and_group_as_in_java() {
    let values = [f64::NAN, 0.0, -f64::NAN, -0.0, f64::NEG_INFINITY].map(Some);
    let values = Float64Array::from_iter(values.into_iter().chain([None]));
    let spec = json!({"dimensionsSpec": {"dimensions": [{"type": "double", "name": "x"}]}});
    let rows = read_all(&write(spec, batch([column("x", values)])).segment);
    let stored = Float64Array::from(rows["x"].to_data());
    assert_eq!(
        format!("{:?}", Vec::from_iter(&stored)),
        "[None, Some(-inf), Some(-0.0), Some(0.0), Some(NaN)]"
    );
}

#[test]
fn multi_value_handling_orders_a_rows_values() {
    let stored = |handling: &str| {
        let spec = json!({"name": "x", "multiValueHandling": handling});
        dimension(spec, json_column("x", json!([["b", null, "a", "b"]]))).values("x")
    };
    assert_eq!(stored("sorted_array"), json!([[null, "a", "b", "b"]]));
    assert_eq!(stored("SORTED_SET"), json!([[null, "a", "b"]]));
    assert_eq!(stored("ARRAY"), json!([["b", null, "a", "b"]]));
}

#[test]
fn lists_of_at_most_one_value_make_a_plain_column() {
    let written = typed("string", json_column("x", json!([["a"], [], null])));
    assert_eq!(written.values("x"), json!([null, null, "a"]));
}

#[test]
fn the_index_specs_length_limit_applies_before_rollup() {
    let spec = json!({"stringColumnFormatSpec": {"maxStringLength": 3}});
    let input = column("x", StringArray::from(vec!["abcd", "abce", "ab😀"]));
    assert_eq!(
        write(spec, batch([input])).values("x"),
        json!(["ab", "abc"])
    );
}

#[test]
fn default_for_null_stores_zero_and_the_empty_string() {
    let filter = json!({"type": "selector", "dimension": "n", "value": "5"});
    let least = json!({"type": "longMin", "name": "least", "fieldName": "n"});
    let mut schema = data_schema(json!({
        "dimensionsSpec": {"dimensions": ["s", {"type": "float", "name": "f"}]},
        "metricsSpec": [{"type": "filtered", "filter": filter, "aggregator": least}],
    }));
    schema.default_for_null = true;
    let part = |s: Value, n: Value| {
        batch([
            json_column("s", s),
            json_column("f", json!([null, 0])),
            json_column("n", n),
        ])
    };
    let parts = [
        part(json!([null, "a"]), json!([1, null])),
        part(json!(["", "a"]), json!([5, 2])),
    ];
    let written = write_with(&schema, &parts, Interval::ETERNITY);
    assert_eq!(written.values("s"), json!(["", "a"]));
    assert_eq!(written.values("f"), json!([0.0, 0.0]));
    assert_eq!(written.values("least"), json!([5, 0]));
}

#[test]
fn a_row_without_a_time_is_bad_unless_the_spec_gives_one() {
    let times = || batch([json_column("ts", json!([5, null, "soon", i64::MAX]))]);
    let strict = write(json!({}), times());
    assert_eq!(strict.bad_rows(), [1, 2, 3]);
    assert_eq!(
        strict.rejects[0].bad_rows[0].reason,
        "column `ts`: the row has no time"
    );

    let timestamp = json!({"column": "ts", "format": "millis", "missingValue": "1970-01-02"});
    let lenient = write(json!({"timestampSpec": timestamp}), times());
    assert_eq!(lenient.bad_rows(), [2, 3]);
    assert_eq!(lenient.values("__time"), json!([5, DAY]));
}

#[test]
fn rows_outside_the_intervals_chunks_are_counted_and_never_bad() {
    let spec = json!({
        "dimensionsSpec": {"dimensions": [{"type": "long", "name": "x"}]},
        "granularitySpec": {"intervals": ["1970-01-04/1970-01-05", "1970-01-02T12/1970-01-02T13"]},
    });
    let times = column(
        "ts",
        Int64Array::from(vec![DAY - 1, DAY, 2 * DAY, 3 * DAY, 4 * DAY]),
    );
    let written = write(
        spec,
        batch([times, json_column("x", json!(["bad", 1, 2, 3, 4]))]),
    );
    assert_eq!(written.values("x"), json!([1, 3]));
    assert_eq!(written.rejects[0].outside_intervals, 3);
    assert!(written.bad_rows().is_empty());
}

#[test]
fn truncation_never_moves_a_row_out_of_its_chunk() {
    // 1 February 1970 was a Sunday, the last day of a week that began in January.
    let times = || batch([column("ts", Int64Array::from(vec![30 * DAY, 31 * DAY + 5]))]);
    let stored = |precision: &str| {
        let granularity = json!({"segmentGranularity": "month", "queryGranularity": precision});
        write(json!({"granularitySpec": granularity}), times()).values("__time")
    };
    assert_eq!(stored("week"), json!([25 * DAY, 31 * DAY]));
    assert_eq!(stored("all"), json!([0, 31 * DAY]));
}

#[test]
fn a_builder_refuses_rows_of_another_form_or_time() {
    let input = batch([column("x", new_null_array(&DataType::Utf8, 1))]);
    let layout = resolve(&DataSchema::new("ts"), &input).unwrap();
    let extensions = Extensions::builtin();
    let mut ingester = Ingester::new(&layout, &extensions).unwrap();
    assert_eq!(ingester.push(&input).unwrap(), Rejects::default());
    let later = Interval::new(DAY, 2 * DAY).unwrap();
    let mut builder = SegmentBuilder::new(&layout, &extensions, later).unwrap();

    let raw = builder.push(&input).unwrap_err().to_string();
    assert!(raw.starts_with("the rows are not in stored form"), "{raw}");
    let early = builder
        .push(&ingester.take_ready()[0])
        .unwrap_err()
        .to_string();
    assert!(
        early.contains("lies outside the segment's interval"),
        "{early}"
    );
}
