//! Every segment reads as Druid reads it.

use ovate_segment::arrow::array::{AsArray, RecordBatch};
use ovate_segment::{ColumnType, Extensions, ReadOptions, Segment, zip_folder};
use serde_json::{Value, json};

use super::*;

#[test]
fn the_corpus_reads_as_in_druid() {
    check_each(Case::all_in(&Case::corpus()), |case| {
        assert_matches_druid(&case.open(), case)
    });
}

#[test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
fn public_data_segments_read_as_in_druid() {
    check_each(Case::all_in(&public_data("segments")), |case| {
        assert_matches_druid(&case.open(), case)
    });
}

/// Druid keeps this one as `v8SegmentPersistDir`, but it is what converting format 8 gave: a sound
/// segment of format 9, and the only one with the oldest layout of compressed lists.
#[test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
fn public_data_segment_converted_from_format_8_is_read() {
    let folder = public_data("refused/format-8");
    let segment = Segment::open(folder).unwrap();
    assert_eq!(segment.format_version(), 9);
    // The bitmaps record the same rows as the lists, independently.
    segment.verify().unwrap();
    let lists = column_values(
        &read(&segment, &options_for(&segment, &["dim0"])).unwrap(),
        "dim0",
    );
    assert_eq!(
        Vec::from_iter(lists.iter().map(|list| list.as_array().unwrap().len())),
        [2, 1, 2, 0, 0, 0]
    );
}

/// Checks the columns, the rows and `verify`.
pub(super) fn assert_matches_druid(segment: &Segment, case: &Case) {
    let (stated, report) = (case.json("schema.json"), segment.inspect().unwrap());
    assert_eq!(json!(report.interval), stated["interval"], "{}", case.name);
    assert_eq!(report.rows, stated["rows"], "{}", case.name);
    let columns = report.columns.iter().map(|column| {
        assert_eq!(column.problem, None);
        json!({"name": column.name, "type": column.column_type, "multiValue": column.multi_value, "role": column.role})
    });
    assert_same(
        &Vec::from_iter(columns),
        stated["columns"].as_array().unwrap(),
        &case.name,
    );

    let batches = read(segment, &ReadOptions::new(segment.schema())).unwrap();
    let mut rows = case.rows();
    for column in &report.columns {
        let what = format!("{}, column {}", case.name, column.name);
        let druids = Vec::from_iter(rows.iter_mut().map(|row| row[&column.name].take()));
        match &column.column_type {
            json if json.is_json() => {
                let parse =
                    |text: &Value| serde_json::from_str(text.as_str().unwrap_or("null")).unwrap();
                assert_same(
                    &Vec::from_iter(column_values(&batches, &column.name).iter().map(parse)),
                    &druids,
                    &what,
                );
            }
            // A column of mixed types has the type that Druid reports, but its readers keep numbers.
            ColumnType::String => {
                let text = |value: Value| {
                    if value.is_number() {
                        json!(value.to_string())
                    } else {
                        value
                    }
                };
                let druids = Vec::from_iter(druids.into_iter().map(text));
                assert_same(&column_values(&batches, &column.name), &druids, &what);
            }
            ColumnType::Complex(name) => {
                assert_finalizes_alike(&batches, &column.name, name, &druids, &what)
            }
            _ => assert_same(&column_values(&batches, &column.name), &druids, &what),
        }
    }
    segment.verify().unwrap();
}

fn assert_finalizes_alike(
    batches: &[RecordBatch],
    column: &str,
    type_name: &str,
    druids: &[Value],
    what: &str,
) {
    let complex = Extensions::builtin()
        .complex_type(type_name)
        .unwrap()
        .clone();
    let finalize =
        |batch: &RecordBatch| to_json(&complex.finalize(batch[column].as_binary()).unwrap());
    let ours = Vec::from_iter(batches.iter().flat_map(finalize));
    assert_eq!(ours.len(), druids.len(), "{what}");
    for (ours, druids) in ours.iter().zip(druids) {
        // A pair finalises to its value, and a quantile sketch to its count.
        let summary = &druids["value"];
        match summary.get("value").or(summary.get("n")).unwrap_or(summary) {
            Value::Number(number) => {
                let (ours, druids) = (ours.as_f64().unwrap(), number.as_f64().unwrap());
                assert!(
                    (ours - druids).abs() <= 1e-9 * druids.abs(),
                    "{what}: {ours} and {druids}"
                );
            }
            text @ Value::String(_) => assert_eq!(ours, text, "{what}"),
            _ => {}
        }
    }
}

#[test]
fn opens_every_way_that_a_segment_is_kept() {
    for name in ["plain-one-row", "v10-sketches"] {
        let (case, root) = (Case::named(name), tempfile::tempdir().unwrap());
        let (folder, zip) = (root.path().join("index"), root.path().join("again.zip"));
        std::fs::create_dir(&folder).unwrap();
        let files = case.files();
        for (name, bytes) in &files.0 {
            std::fs::write(folder.join(name), bytes).unwrap();
        }
        zip_folder(&folder, File::create(&zip).unwrap()).unwrap();

        let mut paths = vec![root.path().to_owned(), case.folder.clone(), zip];
        paths.extend(Some(folder.join("druid.segment")).filter(|file| file.exists()));
        paths.push(folder);
        let rows = |segment: &Segment| read(segment, &ReadOptions::new(segment.schema())).unwrap();
        for path in paths {
            let segment = Segment::open(&path).unwrap();
            assert_eq!(
                segment.size(),
                files
                    .0
                    .values()
                    .map(|bytes| bytes.len() as u64)
                    .sum::<u64>()
            );
            assert_eq!(rows(&segment), rows(&case.open()), "{path:?}");
        }
    }
}

#[test]
fn inspection_accounts_for_the_bytes() {
    let report = Case::named("plain-zstd-auto-longs")
        .open()
        .inspect()
        .unwrap();
    let column = |name: &str| {
        report
            .columns
            .iter()
            .find(|column| column.name == name)
            .unwrap()
    };
    assert_eq!(column("narrow").sections[0].encoding, "12-bit deltas, zstd");
    assert_eq!(column("user").cardinality, Some(700));

    for name in [
        "auto-lz4",
        "rollup-sketches-compressed",
        "projection",
        "v10-projection",
    ] {
        let report = Case::named(name).open().inspect().unwrap();
        let sections = report.columns.iter().flat_map(|column| &column.sections);
        let sizes = sections
            .map(|section| section.size)
            .chain(report.projections.iter().map(|p| p.size));
        let lists_and_metadata = report.size - sizes.sum::<u64>();
        assert!(lists_and_metadata < 4000, "{name}: {lists_and_metadata}");
        assert_eq!(
            report.projections.len(),
            usize::from(name.ends_with("projection"))
        );
    }
}
