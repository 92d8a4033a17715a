use std::collections::HashMap;
use std::convert::identity;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, Field, Int32Type, Int64Type, Schema};
use arrow::ipc::reader::{FileReader, StreamReader};
use bytes::Bytes;
use ovate_common::ErrorKind;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::*;

fn written_with(
    format: OutputFormat,
    to_file: bool,
    adjust: impl FnOnce(BatchWriter) -> BatchWriter,
    batches: &[RecordBatch],
) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    let sink = Box::new(file.try_clone().unwrap());
    let writer = BatchWriter::new(format, batches[0].schema(), sink, to_file).unwrap();
    let mut writer = adjust(writer);
    for batch in batches {
        writer.write(batch).unwrap();
    }
    writer.finish().unwrap();
    let mut bytes = Vec::new();
    file.rewind().unwrap();
    file.read_to_end(&mut bytes).unwrap();
    bytes
}

fn text(format: OutputFormat, batch: RecordBatch) -> String {
    String::from_utf8(written_with(format, false, identity, &[batch])).unwrap()
}

fn column(array: impl Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([("v", Arc::new(array) as ArrayRef)]).unwrap()
}

fn dictionary(values: &[&str]) -> RecordBatch {
    column(DictionaryArray::<Int32Type>::from_iter(values.to_vec()))
}

fn every_type() -> RecordBatch {
    let time = TimestampMillisecondArray::from(vec![1_709_164_800_000, -1]).with_timezone("UTC");
    let longs = [Some(vec![Some(1), None]), Some(vec![])];
    let columns: [(&str, ArrayRef); 7] = [
        ("__time", Arc::new(time)),
        ("a,b", Arc::new(StringArray::from(vec![Some(""), None]))),
        ("f", Arc::new(Float32Array::from(vec![0.1, f32::NAN]))),
        ("d", Arc::new(Float64Array::from(vec![2.0, -f64::INFINITY]))),
        (
            "l",
            Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(longs)),
        ),
        (
            "doc",
            Arc::new(StringArray::from(vec!["{\"k\":\n1.50}", "\"x\""])),
        ),
        (
            "hll",
            Arc::new(BinaryArray::from(vec![Some(&[1, 2][..]), None])),
        ),
    ];
    let fields = columns.iter().map(|(name, array)| {
        let metadata = match *name {
            "doc" => Some(("ARROW:extension:name", "arrow.json")),
            "hll" => Some(("druid.type", "COMPLEX<HLLSketch>")),
            _ => None,
        };
        let metadata = metadata.map(|(key, value)| (key.to_owned(), value.to_owned()));
        Field::new(*name, array.data_type().clone(), true)
            .with_metadata(HashMap::from_iter(metadata))
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    RecordBatch::try_new(schema, columns.map(|(_, array)| array).to_vec()).unwrap()
}

#[test]
fn json_lines_are_valid_json_for_every_type() {
    assert_eq!(
        text(OutputFormat::JsonLines, every_type()),
        r#"{"__time":"2024-02-29T00:00:00.000Z","a,b":"","f":0.1,"d":2.0,"l":[1,null],"doc":{"k":1.50},"hll":"AQI="}
{"__time":"1969-12-31T23:59:59.999Z","a,b":null,"f":"NaN","d":"-Infinity","l":[],"doc":"x","hll":null}
"#
    );
}

#[test]
fn csv_has_real_headers_and_tells_null_from_empty() {
    assert_eq!(
        text(OutputFormat::Csv, every_type()),
        r#"__time,"a,b",f,d,l,doc,hll
2024-02-29T00:00:00.000Z,"",0.1,2.0,"[1,null]","{""k"":
1.50}",AQI=
1969-12-31T23:59:59.999Z,,NaN,-Infinity,[],"""x""",
"#
    );
    let no_rows = text(OutputFormat::Csv, every_type().slice(0, 0));
    assert_eq!(no_rows, "__time,\"a,b\",f,d,l,doc,hll\n");
}

#[test]
fn csv_escapes_formulas_only_when_asked() {
    let batch = dictionary(&["=1+1", " @x", "a=b"]);
    assert_eq!(
        text(OutputFormat::Csv, batch.clone()),
        "v\n=1+1\n\" @x\"\na=b\n"
    );
    let escaping = |writer: BatchWriter| writer.escaping_formulas(true);
    let escaped = written_with(OutputFormat::Csv, true, escaping, &[batch]);
    assert_eq!(escaped, b"v\n'=1+1\n' @x\na=b\n");
    let numbers = [column(Int64Array::from(vec![-1]))];
    assert_eq!(
        written_with(OutputFormat::Csv, true, escaping, &numbers),
        b"v\n-1\n"
    );
}

#[test]
fn structs_maps_and_decimals_are_json() {
    let mut maps = MapBuilder::new(None, Int32Builder::new(), StringBuilder::new());
    maps.keys().append_value(7);
    maps.values().append_value("seven");
    maps.append(true).unwrap();
    let price = Decimal128Array::from(vec![-1050]).with_precision_and_scale(9, 2);
    let members: Vec<(&str, ArrayRef)> = vec![
        ("m", Arc::new(maps.finish())),
        ("price", Arc::new(price.unwrap())),
        ("day", Arc::new(Date32Array::from(vec![1]))),
        ("none", Arc::new(NullArray::new(1))),
    ];
    assert_eq!(
        text(
            OutputFormat::JsonLines,
            column(StructArray::try_from(members).unwrap())
        ),
        "{\"v\":{\"m\":{\"7\":\"seven\"},\"price\":-10.50,\"day\":\"1970-01-02\",\"none\":null}}\n"
    );
}

#[test]
fn a_table_aligns_wide_letters_and_disarms_controls() {
    let values = StringArray::from(vec![Some("東京"), Some("\u{1b}[2J\n"), None]);
    assert_eq!(
        text(OutputFormat::Table, column(values)),
        r"+-------------+
| v           |
+-------------+
| 東京        |
| \u{1b}[2J\n |
| NULL        |
+-------------+
"
    );
}

#[test]
fn a_table_too_wide_for_its_terminal_becomes_records() {
    let columns: [(&str, ArrayRef); 2] = [
        ("id", Arc::new(Int64Array::from(vec![Some(1), None]))),
        ("note", Arc::new(StringArray::from(vec!["a\nb\t", "c"]))),
    ];
    let batches = [RecordBatch::try_from_iter(columns).unwrap()];
    let shown = |width| {
        let fitting = |writer: BatchWriter| writer.fitting_terminal(Some(width));
        String::from_utf8(written_with(OutputFormat::Table, false, fitting, &batches)).unwrap()
    };
    assert_eq!(shown(17).lines().nth(3), Some(r"|    1 | a\nb\t |"));
    assert_eq!(
        shown(16),
        r"-[ row 1 ]-
id   | 1
note | a
     | b\t
-[ row 2 ]-
id   | NULL
note | c
"
    );
}

#[test]
fn a_long_table_is_written_before_it_ends() {
    let file = tempfile::tempfile().unwrap();
    let batch = column(Int64Array::from_iter_values(0..20_000));
    let sink = Box::new(file.try_clone().unwrap());
    let mut writer = BatchWriter::new(OutputFormat::Table, batch.schema(), sink, false).unwrap();
    writer.write(&batch).unwrap();
    assert!(file.metadata().unwrap().len() > 100_000);
}

#[test]
fn parquet_and_arrow_keep_druid_types() {
    let batches = [every_type()];
    let parquet = Bytes::from(written_with(
        OutputFormat::Parquet,
        true,
        identity,
        &batches,
    ));
    let parquet = ParquetRecordBatchReaderBuilder::try_new(parquet).unwrap();
    assert_eq!(parquet.schema().fields(), batches[0].schema().fields());
    let arrow = written_with(OutputFormat::Arrow, true, identity, &batches);
    let arrow = FileReader::try_new(io::Cursor::new(arrow), None).unwrap();
    assert_eq!(arrow.schema(), batches[0].schema());
}

#[test]
fn dictionaries_may_change_between_batches() {
    let batches = [dictionary(&["a", "a"]), dictionary(&["b"])];
    let stream = written_with(OutputFormat::Arrow, false, identity, &batches);
    let stream = StreamReader::try_new(&stream[..], None).unwrap();
    assert_eq!(stream.map(Result::unwrap).collect::<Vec<_>>(), batches);

    let file = written_with(OutputFormat::Arrow, true, identity, &batches);
    let file = FileReader::try_new(io::Cursor::new(file), None).unwrap();
    assert_eq!(file.schema().field(0).data_type(), &DataType::Utf8);
    let last = file.last().unwrap().unwrap();
    assert_eq!(last.column(0).as_string::<i32>().value(0), "b");
}

#[test]
fn a_closed_pipe_is_told_from_a_failure() {
    for format in ["table", "jsonl", "csv", "parquet", "arrow"] {
        let (_, sink) = io::pipe().unwrap();
        let batch = every_type();
        let outcome = BatchWriter::new(
            format.parse().unwrap(),
            batch.schema(),
            Box::new(sink),
            false,
        )
        .and_then(|mut writer| writer.write(&batch).and_then(|()| writer.finish()));
        assert_eq!(
            outcome.unwrap_err().kind(),
            ErrorKind::OutputClosed,
            "{format}"
        );
    }
}
