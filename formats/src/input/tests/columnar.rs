use ::parquet::arrow::ArrowWriter;
use ::parquet::file::properties::WriterProperties;
use arrow::array::{ArrayRef, DictionaryArray, Int32Array, Int64Array, StringArray};
use arrow::datatypes::{Field, Int32Type, Schema};
use arrow::ipc::CompressionType;
use arrow::ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};

use super::*;

pub(super) fn parquet(batch: &RecordBatch, group_rows: usize) -> Vec<u8> {
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(group_rows));
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn small() -> RecordBatch {
    let words = DictionaryArray::<Int32Type>::from_iter([Some("a"), None]);
    let columns: [(&str, ArrayRef); 2] = [
        ("n", Arc::new(Int32Array::from(vec![1, 2]))),
        ("s", Arc::new(words)),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

/// About 3 MB, whatever the encoding.
pub(super) fn large() -> RecordBatch {
    let mut random = fastrand::Rng::with_seed(1);
    let noise = (0..3000).map(|_| format!("{:x}", random.u128(1 << 127..)).repeat(30));
    let columns: [(&str, ArrayRef); 3] = [
        ("n", Arc::new(Int64Array::from_iter_values(0..3000))),
        (
            "few",
            Arc::new(StringArray::from_iter_values(
                (0..3000).map(|n| ["a", "b"][n % 2]),
            )),
        ),
        ("noise", Arc::new(StringArray::from_iter_values(noise))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn every_encoding(batch: &RecordBatch) -> [Vec<u8>; 3] {
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    stream.write(batch).unwrap();
    let packed = IpcWriteOptions::default().try_with_compression(Some(CompressionType::ZSTD));
    let mut file =
        FileWriter::try_new_with_options(Vec::new(), &batch.schema(), packed.unwrap()).unwrap();
    file.write(batch).unwrap();
    [
        parquet(batch, 10),
        stream.into_inner().unwrap(),
        file.into_inner().unwrap(),
    ]
}

#[test]
fn formats_are_told_from_their_first_bytes() {
    for bytes in every_encoding(&small()) {
        for bytes in [gzip(&bytes), bytes] {
            let outcome = file("piped", bytes).read();
            assert_eq!(
                outcome.rows,
                [json!({"n": 1, "s": "a"}), json!({"n": 2, "s": null})]
            );
            assert_eq!(outcome.places[1], "piped, row 2");
        }
    }
}

#[test]
fn other_files_are_refused_by_name() {
    assert_says(
        &file("a.csv", b"PK\x03\x04\x14\0\0\0").error(),
        &["a.csv", "workbook"],
    );
    assert_says(
        &file("a.parquet", "a,b\n").error(),
        &["Parquet", "input.format"],
    );
    assert_says(
        &file("a", [0, 0, 0, 1]).error(),
        &["not Parquet, Arrow, CSV or JSON"],
    );
    assert_eq!(file("a.csv", "ORCID,PAR1\nx,y\n").read().rows.len(), 1);
}

#[test]
fn a_file_that_is_cut_short_is_an_error() {
    for bytes in every_encoding(&small()) {
        assert_says(
            &file("cut", &bytes[..bytes.len() - 20]).error(),
            &["cut:", "cut short"],
        );
    }
}

#[test]
fn parquet_is_split_between_and_inside_row_groups() {
    for group_rows in [400, 1700, 3000] {
        let outcome = file("a.parquet", parquet(&large(), group_rows))
            .splits(3)
            .read();
        assert_eq!(outcome.plan.splits.len(), 3);
        assert_eq!(outcome.column("n"), (0..3000).collect::<Value>());
        assert_eq!(outcome.places[2999], "a.parquet, row 3000");
    }
}

#[test]
fn a_request_picks_columns_and_dictionaries() {
    let files = file("a.parquet", parquet(&large(), 3000));
    let plan = files.read().plan;
    assert!(plan.is_dictionary_encoded("few") && !plan.is_dictionary_encoded("noise"));
    let dictionary = Field::new_dictionary("few", DataType::Int32, DataType::Utf8, true);
    for fields in [vec![dictionary], Vec::new()] {
        let request = ReadRequest {
            schema: Arc::new(Schema::new(fields)),
            batch_size: 5000,
        };
        let mut batches =
            read(&plan.splits[0], &request, &Storage::builtin(&files.options)).unwrap();
        let rows = batches.next().unwrap().unwrap().rows;
        assert_eq!((rows.schema(), rows.num_rows()), (request.schema, 3000));
    }
}

#[test]
fn no_damaged_byte_brings_the_process_down() {
    for bytes in every_encoding(&small()) {
        let mut files = file("a", &bytes);
        let mut refused = 0;
        for position in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[position] ^= 0x7f;
            files = files.and("a", damaged);
            if let Err(error) = files.try_read("a") {
                let is_our_panic = error.to_string().contains("internal error");
                assert!(!is_our_panic, "byte {position}: {error}");
                refused += 1;
            }
        }
        assert!(refused > 0);
    }
}
