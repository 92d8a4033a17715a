//! Each Arrow type of an input becomes the Druid type that the manual names.

use std::fs::File;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int32Type, Schema, TimeUnit};
use arrow::ipc::writer::FileWriter;
use parquet::arrow::ArrowWriter;
use parquet::data_type::{ByteArrayType, FixedLenByteArrayType};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::{Value, json};

use crate::harness::Sandbox;

/// The text, as Arrow itself casts it.
fn parsed(text: &str, data_type: DataType) -> ArrayRef {
    cast(&StringArray::from(vec![text]), &data_type).unwrap()
}

fn list(items: ArrayRef) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    let length = items.len() as i32;
    Arc::new(FixedSizeListArray::new(item, length, items, None))
}

/// Saves one row as `row.arrow` and `row.parquet`. A name such as `a LONG` states a `druid.type`.
fn with_row(columns: impl IntoIterator<Item = (&'static str, ArrayRef)>) -> Sandbox {
    let time = ("ts", parsed("2024-03-01", DataType::Date32));
    let columns = [time].into_iter().chain(columns).map(|(name, values)| {
        let (name, label) = name
            .split_once(' ')
            .map_or((name, None), |(a, b)| (a, Some(b)));
        let label = label.map(|it| ("druid.type".to_owned(), it.to_owned()));
        let field = Field::new(name, values.data_type().clone(), true);
        (field.with_metadata(label.into_iter().collect()), values)
    });
    let (fields, values): (Vec<_>, _) = columns.unzip();
    let row = RecordBatch::try_new(Arc::new(Schema::new(fields)), values).unwrap();

    let sandbox = Sandbox::new();
    let create = |name| File::create(sandbox.path(name)).unwrap();
    let mut arrow = FileWriter::try_new(create("row.arrow"), &row.schema()).unwrap();
    arrow.write(&row).unwrap();
    arrow.finish().unwrap();
    let mut parquet = ArrowWriter::try_new(create("row.parquet"), row.schema(), None).unwrap();
    parquet.write(&row).unwrap();
    parquet.close().unwrap();
    sandbox
}

/// Each input column, with the type and value that it is to be stored as.
fn cases() -> Vec<(&'static str, ArrayRef, &'static str, Value)> {
    use DataType::*;
    let words = || Arc::new(StringArray::from(vec!["b", "a"]));
    let object = StructArray::try_from(vec![("n", parsed("1", Int8))]).unwrap();
    let map = MapArray::new_from_strings(["k"].into_iter(), &parsed("2", Int8), &[0, 1]).unwrap();
    let dictionary = DictionaryArray::<Int32Type>::from_iter(["x"]);
    let instant = parsed(
        "1970-01-01T01:00:01.234567+01:00",
        Timestamp(TimeUnit::Nanosecond, Some("+01:00".into())),
    );
    vec![
        ("tiny", parsed("-1", Int8), "LONG", json!(-1)),
        (
            "unsigned",
            parsed("4294967295", UInt32),
            "LONG",
            json!(u32::MAX),
        ),
        ("flag", parsed("true", Boolean), "LONG", json!(1)),
        ("float", parsed("0.1", Float32), "FLOAT", json!(0.1)),
        (
            "price",
            parsed("1.25", Decimal128(9, 2)),
            "DOUBLE",
            json!(1.25),
        ),
        (
            "day",
            parsed("2024-02-29", Date32),
            "STRING",
            json!("2024-02-29"),
        ),
        ("instant", instant, "LONG", json!(1234)),
        ("view", parsed("v", Utf8View), "STRING", json!("v")),
        ("dictionary", Arc::new(dictionary), "STRING", json!("x")),
        (
            "nothing",
            Arc::new(NullArray::new(1)),
            "STRING",
            Value::Null,
        ),
        (
            "tags",
            list(words()),
            "STRING (multi-value)",
            json!(["a", "b"]),
        ),
        ("sizes", list(parsed("7", Int16)), "ARRAY<LONG>", json!([7])),
        ("object", Arc::new(object), "COMPLEX<json>", json!({"n": 1})),
        ("map", Arc::new(map), "COMPLEX<json>", json!({"k": 2})),
        (
            "path ARRAY<STRING>",
            list(words()),
            "ARRAY<STRING>",
            json!(["b", "a"]),
        ),
        ("code STRING", parsed("5", Int64), "STRING", json!("5")),
    ]
}

#[test]
fn every_arrow_type_is_stored_as_its_druid_type() {
    for file in ["row.arrow", "row.parquet"] {
        let sandbox = with_row(cases().into_iter().map(|case| (case.0, case.1)));
        sandbox
            .write(&[file])
            .succeeded()
            .said(&["decimal column `price`"]);
        let row = &sandbox.sql("SELECT * FROM t")[0];
        let segment = &sandbox.files_in("ovate-warehouse/segments/t")[0];
        let stored = sandbox.rows(&["inspect", segment.parent().unwrap().to_str().unwrap()]);
        for (name, _, druid_type, value) in cases() {
            let name = name.split(' ').next().unwrap();
            let column = stored.iter().find(|it| it["column"] == name).unwrap();
            assert_eq!(column["type"], druid_type, "{name} of {file}");
            assert_eq!(row[name], value, "{name} of {file}");
        }
    }
}

#[test]
fn a_value_that_does_not_fit_is_a_bad_row() {
    for (name, text, data_type) in [
        ("n", "18446744073709551615", DataType::UInt64),
        ("n FLOAT", "1e300", DataType::Float64),
        ("n LONG", "many", DataType::Utf8),
    ] {
        let ran = with_row([(name, parsed(text, data_type))]).write(&["row.parquet"]);
        ran.failed(1, &["row.parquet, row 1", "`n`", text]);
    }
}

#[test]
fn a_damaged_sketch_is_a_bad_row() {
    let sandbox = with_row([("users COMPLEX<HLLSketch>", parsed("junk", DataType::Binary))]);
    let ran = sandbox.write(&["row.parquet"]);
    ran.failed(1, &["row.parquet, row 1", "`users`", "HLL sketch"]);
}

#[test]
fn parquets_enums_and_uuids_are_strings() {
    let schema = "message m { required binary ts (STRING); required binary kind (ENUM); \
                  required fixed_len_byte_array(16) id (UUID); }";
    let sandbox = Sandbox::new();
    let file = File::create(sandbox.path("a.parquet")).unwrap();
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(file, schema, Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for text in ["2024-03-01", "CLICK"] {
        let mut column = group.next_column().unwrap().unwrap();
        let values = column.typed::<ByteArrayType>();
        values.write_batch(&[text.into()], None, None).unwrap();
        column.close().unwrap();
    }
    let mut column = group.next_column().unwrap().unwrap();
    let values = column.typed::<FixedLenByteArrayType>();
    values
        .write_batch(&[Vec::from_iter(0..16).into()], None, None)
        .unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.close().unwrap();

    sandbox.write(&["a.parquet"]).succeeded();
    assert_eq!(
        sandbox.sql("SELECT kind, id FROM t"),
        [json!({"kind": "CLICK", "id": "00010203-0405-0607-0809-0a0b0c0d0e0f"})]
    );
}
