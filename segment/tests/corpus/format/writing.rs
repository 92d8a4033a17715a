//! Every spec gives the bytes that Druid wrote for it. This is the proof that Druid loads ours.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use ovate_segment::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use ovate_segment::arrow::datatypes::Schema;
use ovate_segment::*;
use serde_json::{Value, json};

use super::inflate::inflate;
use super::reading::assert_matches_druid;
use super::{Case, Files, assert_same, check_each, inner_files, json_lines, read};

/// Columns whose files cannot equal Druid's, and why. The test fails if one does.
const MUST_DIFFER: &[(&str, &str, &str)] = &[
    ("rollup-sketches", "quantilesDoublesSketch", RANDOM),
    ("rollup-sketches", "KllDoublesSketch", RANDOM),
];
const RANDOM: &str = "the sketch drops values by tossing a coin";

#[test]
fn every_spec_gives_druids_bytes() {
    let mut cases = Case::all_in(&Case::corpus());
    // We write neither the layouts of older versions nor projections.
    cases.retain(|case| !case.name.starts_with("old") && !case.name.ends_with("projection"));
    check_each(cases, |case| {
        let ours = write(case, |_| {});
        assert_same_files(case, &ours, &case.files());
        let ours = ours.segment().unwrap();
        if MUST_DIFFER.iter().any(|(name, ..)| *name == case.name) {
            assert_matches_druid(&ours, case);
        } else {
            let rows =
                |segment: &Segment| read(segment, &ReadOptions::new(segment.schema())).unwrap();
            assert!(rows(&ours) == rows(&case.open()), "{}", case.name);
            ours.verify().unwrap();
        }
    });
}

#[test]
fn encodings_that_no_spec_combines_give_the_same_rows() {
    for (name, spec) in [
        (
            "plain-no-bitmaps",
            json!({"dimensionCompression": "uncompressed", "metricCompression": "none"}),
        ),
        (
            "rollup-multi-value",
            json!({"formatVersion": 10, "metadataCompression": "zstd", "bitmap": {"type": "concise"}}),
        ),
        (
            "v10-sketches",
            json!({"formatVersion": 10, "metadataCompression": "lz4", "complexMetricCompression": "lzf"}),
        ),
    ] {
        let case = Case::named(name);
        let ours = write(&case, |index_spec| {
            *index_spec = serde_json::from_value(spec).unwrap()
        });
        assert_matches_druid(&ours.segment().unwrap(), &case);
    }
}

fn write(case: &Case, adjust: impl FnOnce(&mut IndexSpec)) -> Files {
    let spec = &case.json("spec.json")["spec"];
    let schema: DataSchema = serde_json::from_value(spec["dataSchema"].clone()).unwrap();
    let mut index_spec: IndexSpec =
        serde_json::from_value(spec["tuningConfig"]["indexSpec"].clone()).unwrap();
    if case.name.starts_with("v10") {
        index_spec.format_version = FormatVersion::V10;
    }
    adjust(&mut index_spec);
    let input = spec["ioConfig"]["inputSource"]["files"][0]
        .as_str()
        .unwrap();
    let input = input_batch(&case.folder.join(input));

    let extensions = Extensions::builtin();
    let layout = schema
        .resolve(&input.schema(), &extensions.stored_types())
        .unwrap();
    let mut ingester = Ingester::new(&layout, &extensions).unwrap();
    assert!(ingester.push(&input).unwrap().bad_rows.is_empty());
    let mut builder = SegmentBuilder::new(&layout, &extensions, layout.intervals()[0]).unwrap();
    ingester
        .finish()
        .unwrap()
        .iter()
        .for_each(|rows| builder.push(rows).unwrap());
    let folder = tempfile::tempdir().unwrap();
    builder
        .finish(&index_spec, usize::MAX, || Ok(folder.path().to_owned()))
        .unwrap();
    Files::from_folder(folder.path())
}

/// Many specs share an input, and parsing it takes longer than writing it.
fn input_batch(path: &Path) -> RecordBatch {
    static PARSED: Mutex<BTreeMap<PathBuf, RecordBatch>> = Mutex::new(BTreeMap::new());
    let mut parsed = PARSED.lock().unwrap();
    let entry = parsed.entry(path.canonicalize().unwrap());
    entry.or_insert_with(|| to_batch(&json_lines(path))).clone()
}

/// The time as a number, and every other column as JSON text, so that the spec decides its type.
fn to_batch(rows: &[Value]) -> RecordBatch {
    let mut names: Vec<&String> = Vec::new();
    for name in rows.iter().flat_map(|row| row.as_object().unwrap().keys()) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let columns = names.into_iter().map(|name| {
        let values = rows.iter().map(|row| &row[name]);
        if name == "ts" {
            let times = Int64Array::from_iter(values.map(Value::as_i64));
            return (
                ColumnType::Long.field(name, false),
                Arc::new(times) as ArrayRef,
            );
        }
        let texts = StringArray::from_iter(
            values.map(|value| (!value.is_null()).then(|| value.to_string())),
        );
        (
            ColumnType::json().field(name, false),
            Arc::new(texts) as ArrayRef,
        )
    });
    let (fields, arrays): (Vec<_>, Vec<_>) = columns.unzip();
    RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).unwrap()
}

fn assert_same_files(case: &Case, ours: &Files, druids: &Files) {
    let name = &case.name;
    assert_same(
        &Vec::from_iter(ours.0.keys()),
        &Vec::from_iter(druids.0.keys()),
        name,
    );
    for file in ["version.bin", "factory.json"] {
        assert_eq!(ours.0.get(file), druids.0.get(file), "{name}, {file}");
    }
    let [our_header, druids_header] = [ours, druids].map(|files| {
        let (mut header, _) = inner_files::header(files)?;
        // These hold offsets. They are followed to the files below.
        header["files"].take();
        header["containers"].take();
        Some(header)
    });
    assert_eq!(our_header, druids_header, "{name}");

    let [ours, druids] =
        [ours, druids].map(|files| inflated_files(files, name.ends_with("uncompressed")));
    assert_same(
        &Vec::from_iter(ours.keys()),
        &Vec::from_iter(druids.keys()),
        name,
    );
    let excused = MUST_DIFFER.iter().filter(|(case, ..)| case == name);
    let belongs = |file: &str, column: &str| file.split(".__").next() == Some(column);
    for (_, column, reason) in excused.clone() {
        let differs = ours
            .iter()
            .any(|(file, bytes)| belongs(file, column) && *bytes != druids[file]);
        assert!(
            differs,
            "{name}, {column} is equal to Druid's, although {reason}"
        );
    }
    for (file, bytes) in &ours {
        if file == "metadata.drd" {
            let parse = |bytes| serde_json::from_slice::<Value>(bytes).unwrap();
            assert_eq!(parse(bytes), parse(&druids[file]), "{name}");
        } else if !excused.clone().any(|(_, column, _)| belongs(file, column)) {
            assert_same(bytes, &druids[file], &format!("{name}, {file}"));
        }
    }
}

fn inflated_files(files: &Files, as_stored: bool) -> BTreeMap<String, Vec<u8>> {
    let header = inner_files::header(files).map(|(header, _)| header);
    let inflated = inner_files::locate(files)
        .into_iter()
        .map(|(name, (file, range))| {
            let bytes = &files.0[&file][range];
            let descriptor = header
                .as_ref()
                .and_then(|header| header["columnDescriptors"].get(&name));
            let bytes = if as_stored {
                bytes.to_vec()
            } else {
                inflate(&name, bytes, descriptor)
            };
            (name, bytes)
        });
    inflated.collect()
}
