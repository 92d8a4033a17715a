//! What cannot be read is refused by name, and `verify` finds what reading does not.

use std::io::Write;

use ovate_segment::{Error, ErrorKind};

use super::*;

const CHUNK: &str = "00000.smoosh";

#[track_caller]
fn assert_refused<T>(result: Result<T>, kind: ErrorKind, named: &str) {
    let error: Error = result.err().expect("it was accepted");
    assert!(error.to_string().contains(named), "{error}");
    assert_eq!(error.kind(), kind, "{error}");
}

#[test]
#[ignore = "needs OVATE_PUBLIC_DATA"]
fn public_data_damaged_segment_is_refused() {
    let folder = public_data("refused");
    let damaged = Segment::open(folder.join("damaged-column"));
    let rows = damaged.and_then(|segment| read(&segment, &ReadOptions::new(segment.schema())));
    assert_refused(
        rows,
        ErrorKind::Unsupported,
        "column `count`: its encoding `llll`",
    );
}

#[test]
fn refuses_other_formats() {
    let files = Case::named("plain-one-row").files();
    let with_version = |version| {
        files
            .edited("version.bin", |bytes| bytes[3] = version)
            .segment()
    };
    assert_refused(with_version(8), ErrorKind::Unsupported, "format 8 is older");
    assert_refused(
        with_version(11),
        ErrorKind::Unsupported,
        "format 11 is unknown",
    );
    assert_refused(
        Files(BTreeMap::new()).segment(),
        ErrorKind::Invalid,
        "this is not a segment",
    );
}

#[test]
fn refuses_a_clustered_segment() {
    let files = Case::named("v10-plain").files();
    let clustered = files.replaced("druid.segment", b"__base/same", b"__base$0/xy");
    assert_refused(
        clustered.segment(),
        ErrorKind::Unsupported,
        "clustered segments",
    );
    let unknown = files.replaced("druid.segment", b"base-table", b"next-table");
    assert_refused(unknown.segment(), ErrorKind::Unsupported, "`next-table`");
}

#[test]
fn an_unknown_column_does_not_stop_the_others() {
    let files = Case::named("plain-one-row").files();
    let segment = files
        .replaced(CHUNK, b"stringDictionary", b"futureDictionary")
        .segment()
        .unwrap();
    let word = read(&segment, &options_for(&segment, &["word"]));
    assert_refused(
        word,
        ErrorKind::Unsupported,
        "column `word`: its encoding `futureDictionary` is unknown",
    );
    assert_eq!(
        column_values(
            &read(&segment, &options_for(&segment, &["user"])).unwrap(),
            "user"
        ),
        ["user-59"]
    );
    assert!(segment.inspect().unwrap().columns[1].problem.is_some());
}

#[test]
fn refuses_a_truncated_copy() {
    let case = Case::named("plain-one-row");
    let cut = case.files().edited(CHUNK, |bytes| bytes.truncate(100));
    assert_refused(
        cut.segment(),
        ErrorKind::Corrupt,
        "of a file that has 100; check for a truncated",
    );

    let zip = Bytes::from(std::fs::read(case.folder.join("index.zip")).unwrap());
    assert_refused(
        Segment::from_zip(Arc::new(zip.slice(..500))),
        ErrorKind::Corrupt,
        "whole zip file",
    );
}

#[test]
fn a_zip_may_hold_a_folder_and_is_checked() {
    let mut zip = zip::ZipWriter::new(io::Cursor::new(Vec::new()));
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, bytes) in Case::named("plain-one-row").files().0 {
        zip.start_file(format!("../outside/{name}"), stored)
            .unwrap();
        zip.write_all(&bytes).unwrap();
    }
    let zipped = Files([("zip".to_owned(), zip.finish().unwrap().into_inner().into())].into());
    let open = |files: Files| Segment::from_zip(Arc::new(files.0["zip"].clone()));
    assert_refused(
        open(zipped.replaced("zip", b"user-59", b"user-60")),
        ErrorKind::Corrupt,
        "cannot be unzipped",
    );
    assert_eq!(open(zipped).unwrap().num_rows(), 1);
}

#[test]
fn verify_names_what_is_wrong() {
    let case = Case::named("plain-uncompressed");
    let (files, rows) = (case.files(), case.rows());
    let time = |row: usize| rows[row]["__time"].as_i64().unwrap().to_le_bytes();
    let word = |row: usize| rows[row]["word"].as_str();
    let descent = (0..).find(|&row| word(row) > word(row + 1)).unwrap();
    let tie = format!(
        "column `word`: rows {descent} and {} are out of order",
        descent + 1
    );
    let last_of_word = inner_files::locate(&files)["word"].1.end - 2;
    for (damaged, named) in [
        (
            files.replaced(CHUNK, b"user-100", b"user-900"),
            "column `user`: the dictionary is out of order",
        ),
        (
            files.edited(CHUNK, |bytes| bytes[last_of_word] ^= 1),
            "column `word`: the bitmap of id 63 does not match",
        ),
        (
            files.replaced(CHUNK, &time(0), &time(9)),
            "column `__time`: rows 0 and 1 are out of order",
        ),
        (
            files.replaced(CHUNK, &time(descent + 1), &time(descent)),
            &tie,
        ),
        (
            files.replaced(CHUNK, &time(0), &[0; 8]),
            "row 0 has the time 1970-01-01T00:00:00.000Z, outside",
        ),
    ] {
        assert_refused(
            damaged.segment().unwrap().verify(),
            ErrorKind::Corrupt,
            named,
        );
    }
}
