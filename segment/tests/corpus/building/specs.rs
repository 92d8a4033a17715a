//! The corpus's specs, run over their inputs, give the rows and metadata of Druid's segments.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use super::*;

fn read_input(path: &Path) -> RecordBatch {
    let lines = BufReader::new(flate2::read::GzDecoder::new(File::open(path).unwrap())).lines();
    let parse = |line: String| serde_json::from_str(&line).unwrap();
    let rows: Vec<Value> = lines.map(Result::unwrap).map(parse).collect();
    let names = rows[0].as_object().unwrap().keys();
    batch(names.map(|name| json_column(name, rows.iter().map(|row| row[name].clone()).collect())))
}

fn gives_druids_segment(case: &str) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus/segments");
    let folder = folder.join(case);
    let task: Value =
        serde_json::from_reader(File::open(folder.join("spec.json")).unwrap()).unwrap();
    let spec = &task["spec"];
    let input = spec["ioConfig"]["inputSource"]["files"][0]
        .as_str()
        .unwrap();
    let input = read_input(&folder.join(input));
    let druids = Segment::open(folder.join("index.zip")).unwrap();

    // In two parts, so that rollup has to merge stored values too.
    let half = input.num_rows() / 2;
    let parts = [
        input.slice(0, half),
        input.slice(half, input.num_rows() - half),
    ];
    let schema = data_schema(spec["dataSchema"].clone());
    let ours = write_with(&schema, &parts, druids.interval());

    assert!(ours.rejects.iter().all(|r| *r == Rejects::default()));
    assert_eq!(ours.segment.metadata(), druids.metadata());
    assert_eq!(ours.segment.schema(), druids.schema());
    let (ours, druids) = (read_all(&ours.segment), read_all(&druids));
    assert_eq!(ours.num_rows(), druids.num_rows());
    for field in druids.schema().fields() {
        let name = field.name();
        assert_eq!(&ours[name], &druids[name], "column {name}");
    }
}

macro_rules! cases {
    ($($case:ident),*) => {$(
        #[test]
        fn $case() {
            gives_druids_segment(&stringify!($case).replace('_', "-"));
        }
    )*};
}

// The other cases differ from these only in their encodings, or hold sketches.
cases!(
    auto_lz4,
    json_dimension,
    plain_lz4,
    plain_no_bitmaps,
    plain_not_time_sorted,
    plain_one_row,
    rollup_first_last,
    rollup_multi_value,
    rollup_numeric
);
