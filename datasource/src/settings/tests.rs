use std::path::Path;

use arrow::datatypes::{DataType, Field, Schema};
use ovate_segment::time::Granularity;
use ovate_segment::{BitmapType, ColumnType, Compression, time_field};

use super::*;
use crate::spec::IngestionSpec;

const METRICS: (&str, &str) = ("writer.metrics", r#"[{"type": "count", "name": "n"}]"#);

fn options(pairs: &[(&str, &str)]) -> Options {
    Options::from_pairs([("table", "t")].iter().chain(pairs).copied()).unwrap()
}

fn input(names: &[&str]) -> Schema {
    Schema::new(
        names
            .iter()
            .map(|name| Field::new(*name, DataType::Utf8, true))
            .collect::<Vec<_>>(),
    )
}

fn write(pairs: &[(&str, &str)]) -> Result<WriteSettings> {
    WriteSettings::new(&options(pairs), None, &input(&["ts", "page"]))
}

fn read(pairs: &[(&str, &str)]) -> Result<ReadSettings> {
    ReadSettings::from_options(&options(pairs))
}

#[test]
fn our_defaults_differ_from_the_connectors() {
    let summary = |pairs: &[_]| {
        let schema = write(pairs).unwrap().data_schema;
        (
            schema.granularity_spec.segment_granularity,
            schema.granularity_spec.rollup,
            schema.default_for_null,
        )
    };
    assert_eq!(summary(&[]), (Granularity::DAY, false, false));
    assert_eq!(summary(&[METRICS]), (Granularity::DAY, true, false));
    assert_eq!(
        summary(&[METRICS, ("writer.rollUpSegments", "false")]),
        (Granularity::DAY, false, false)
    );
    assert_eq!(
        summary(&[("defaults", "spark")]),
        (Granularity::ALL, true, true)
    );
    assert!(!write(&[]).unwrap().zip && write(&[("deepStorageType", "s3")]).unwrap().zip);
    assert_eq!(read(&[]).unwrap().time_format, None);
    assert_eq!(
        read(&[("defaults", "spark")]).unwrap().time_format,
        "millis".parse().ok()
    );
}

#[test]
fn finds_the_time_column_or_asks_for_it() {
    let find = |names: &[_]| {
        WriteSettings::new(&options(&[]), None, &input(names))
            .map(|found| found.data_schema.timestamp_spec.column)
    };
    assert_eq!(find(&["time", "ts"]).unwrap(), "ts");
    assert_eq!(find(&["page", "Timestamp "]).unwrap(), "Timestamp ");
    for names in [&["time", "__time"], &["day", "page"]] {
        let message = find(names).unwrap_err().to_string();
        assert!(
            message.contains(names[0]) && message.contains("writer.timestampColumn"),
            "{message}"
        );
    }
}

#[test]
fn a_spec_keeps_druids_defaults_and_yields_to_options() {
    let spec = r#"{"dataSchema": {"dataSource": "from_spec"},
        "tuningConfig": {"indexSpec": {"bitmap": {"type": "concise"}, "metricCompression": "none"}}}"#;
    let spec = IngestionSpec::parse(spec, Path::new("/")).unwrap();
    let given = options(&[
        ("defaults", "spark"),
        ("indexSpec.metricCompression", "ZSTD"),
    ]);
    let settings = WriteSettings::new(&given, Some(&spec), &input(&["ts"])).unwrap();
    let schema = settings.data_schema;
    assert_eq!(settings.table, "t");
    assert_eq!(schema.timestamp_spec.column, "timestamp");
    assert_eq!(
        schema.granularity_spec.segment_granularity,
        Granularity::DAY
    );
    assert!(schema.granularity_spec.rollup && !schema.infer_types);
    assert_eq!(settings.index_spec.bitmap, BitmapType::Concise);
    assert_eq!(settings.index_spec.metric_compression, Compression::Zstd);
}

#[test]
fn a_partition_map_turns_rationalizing_off() {
    let map = r#"{"1": {"partitionId": 4, "start": null, "end": "m"}}"#;
    let partitioning = write(&[("partitionMap", map)]).unwrap().partitioning;
    let entry = &partitioning.partition_map.unwrap()[&1];
    assert_eq!(format!("{entry:?}"), r#"{"end": "m", "partitionId": "4"}"#);
    assert!(!partitioning.rationalize && write(&[]).unwrap().partitioning.rationalize);
}

#[test]
fn a_wrong_value_names_its_option() {
    for (key, value) in [
        ("writer.segmentGranularity", "fortnight"),
        ("writer.metrics", "count"),
        ("writer.dimensions", r#"[{"name": "a", "type": "text"}]"#),
        ("writer.partitionDimensions", "page"),
        ("indexSpec.bitmap", "wah"),
        ("reader.segments", "[{}]"),
        ("reader.startDate", "yesterday"),
        ("reader.schema", "page"),
        ("reader.schema", "page TEXTUAL"),
        ("reader.schema", "page STRING, page LONG"),
    ] {
        let error = write(&[(key, value)])
            .and_then(|_| read(&[(key, value)]))
            .unwrap_err();
        assert!(
            error.to_string().starts_with(&format!("option `{key}`")),
            "{error}"
        );
    }
}

#[test]
fn takes_the_segment_readers_keys() {
    let settings = read(&[
        ("input_path", "s3a://b/segments/"),
        ("start_date", "2022-05-01"),
        ("end_date", "2022-05-03"),
        ("druid_timestamp", "at"),
    ])
    .unwrap();
    assert_eq!(
        settings.folder_of("t").unwrap().to_string(),
        "s3a://b/segments/t"
    );
    assert_eq!(settings.interval, "2022-05-01/2022-05-03".parse().unwrap());
    assert_eq!(settings.time_column, "at");
}

#[test]
fn every_form_of_schema_gives_the_same_columns() {
    let expected = Schema::new(vec![
        time_field(),
        ColumnType::Double.field("unit, price", false),
        ColumnType::String.field("tags", true),
        ColumnType::Array(Box::new(ColumnType::Long)).field("ids", false),
    ]);
    for text in [
        "__time LONG, `unit, price` DOUBLE, tags: multi_value, ids array<bigint>",
        r#"{"__time": "LONG", "unit, price": "DOUBLE", "tags": "MULTI_VALUE", "ids": "ARRAY<LONG>"}"#,
        r#"{"type": "struct", "fields": [{"name": "__time", "type": "long"}, {"name": "unit, price", "type": "double"},
            {"name": "tags", "type": {"type": "array", "elementType": "string"}},
            {"name": "ids", "type": {"type": "array", "elementType": "long"}}]}"#,
    ] {
        let settings = read(&[("reader.schema", text)]).unwrap();
        assert_eq!(settings.schema.unwrap(), expected);
        assert_eq!(settings.time_format, "millis".parse().ok());
    }
}
