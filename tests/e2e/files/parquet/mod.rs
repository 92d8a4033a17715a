//! Parquet files with INT96 times, and with odd or damaged footers. pyarrow wrote both samples.

use serde_json::{Value, json};

use super::{column, write_file};
use crate::harness::{Ran, Sandbox};

/// Times in the years 1500 and 9999, also inside a struct and a list. It has no Arrow schema.
const INT96: &[u8] = include_bytes!("int96.parquet");
/// One row group, with the columns `ts` and `k`, and `a`, `b` and `c` in `k`.
const LETTERS: &[u8] = include_bytes!("letters.parquet");

/// The file's total of 3 rows, then the header of a list of one row group.
const TOTAL: &[u8] = b"\x16\x06\x19\x1c";
/// The row group's size, then its 3 rows.
const GROUP_ROWS: &[u8] = b"\x16\x88\x03\x16\x06";
/// The name of the schema's root, then its 2 children.
const ROOT: &[u8] = b"schema\x15\x04";
/// The offset of the first column's data page, then that of its dictionary, which is 4.
const OFFSETS: &[u8] = b"\x26\x60\x26\x08";
/// The second column's stored size, then the offset of its data page.
const CHUNK_SIZE: &[u8] = b"\x16\x8e\x01\x26\xc8\x02";

/// `LETTERS`, with some bytes of its footer replaced.
fn letters_with(old: &[u8], new: &[u8]) -> Vec<u8> {
    let (body, tail) = LETTERS.split_at(LETTERS.len() - 8);
    let at = body.windows(old.len()).rposition(|it| it == old).unwrap();
    let length = u32::from_le_bytes(*tail.first_chunk().unwrap()) as usize;
    let length = ((length + new.len() - old.len()) as u32).to_le_bytes();
    [&body[..at], new, &body[at + old.len()..], &length, b"PAR1"].concat()
}

fn query(file: &[u8], select: &str) -> Ran {
    let sandbox = Sandbox::new();
    sandbox.file("a.parquet", file);
    let sql = format!("SELECT {select} FROM 'a.parquet'");
    sandbox.run(&["sql", &sql, "--format", "jsonl"])
}

#[track_caller]
fn values(file: &[u8], select: &str) -> Value {
    let rows = query(file, &format!("{select} AS v")).succeeded();
    rows.json_lines().iter().map(|it| it["v"].clone()).collect()
}

#[test]
fn int96_times_keep_their_year() {
    let millis = json!([-14_831_769_600_000_i64, 253_402_300_799_999_i64]);
    let (sandbox, ran) = write_file("a.parquet", INT96, &[]);
    ran.succeeded();
    assert_eq!(
        column(&sandbox, "__time"),
        json!(["1969-12-31T23:59:59.999Z", "2024-03-01T01:02:03.456Z"])
    );
    assert_eq!(column(&sandbox, "until"), millis);
    assert_eq!(
        values(INT96, "TIMESTAMP_TO_MILLIS(span['ends'][1])"),
        millis
    );
    assert_eq!(values(INT96, "\"until\" > now()"), json!([false, true]));
    assert_eq!(
        values(INT96, "\"until\" = '9999-12-31 23:59:59.999999'"),
        json!([false, true])
    );
}

#[test]
fn odd_footers_give_every_row() {
    for (what, old, new) in [
        ("a total of 0", TOTAL, &b"\x16\x00\x19\x1c"[..]),
        ("a total that is too low", TOTAL, b"\x16\x02\x19\x1c"),
        (
            "a histogram of i16",
            b"\x19\x26\x00\x06",
            b"\x19\x24\x00\x06",
        ),
        ("encodings of i16", b"\x19\x35\x00\x06", b"\x19\x34\x00\x06"),
        ("a dictionary at 0", OFFSETS, b"\x26\x08\x26\x00"),
        // The size statistics become field 15, which should be a number.
        ("a field of another type", b"\x3c\x16\x06", b"\x2c\x16\x06"),
    ] {
        let file = letters_with(old, new);
        assert_eq!(values(&file, "count(*)"), json!([3]), "{what}");
        assert_eq!(values(&file, "count(ts)"), json!([3]), "{what}");
        assert_eq!(values(&file, "k"), json!(["a", "b", "c"]), "{what}");
    }
}

#[test]
fn damaged_footers_are_refused() {
    let nested = [ROOT, &b"\0\x35\x02\x18\x01g\x15\x02".repeat(200)].concat();
    let nested = [b"\x19\xfc\xcb\x01\x35\x00\x18\x06", &nested[..]].concat();
    let schema_start = [b"\x19\x3c\x35\x00\x18\x06", ROOT].concat();
    for (old, new, problem) in [
        (TOTAL, &b"\x16\x08\x19\x1c"[..], "it counts 4 rows"),
        (GROUP_ROWS, b"\x16\x88\x03\x16\x00", "3 values for 0 rows"),
        (GROUP_ROWS, b"\x16\x88\x03\x16\x04", "3 values for 2 rows"),
        (GROUP_ROWS, b"\x16\x88\x03\x16\x08", "3 values for 4 rows"),
        // Counts of 2³¹ - 1, for which the decoder would allocate.
        (TOTAL, b"\x16\x06\x19\xfc\xff\xff\xff\xff\x07", "damaged"),
        (ROOT, b"schema\x15\xfe\xff\xff\xff\x0f", "does not list"),
        (CHUNK_SIZE, b"\x16\x8f\x01\x26\xc8\x02", "outside the file"),
        (CHUNK_SIZE, b"\x16\x8e\x71\x26\xc8\x02", "outside the file"),
        (&schema_start, &nested, "nested too deeply"),
    ] {
        let ran = query(&letters_with(old, new), "count(*)");
        ran.failed(1, &["a.parquet: its Parquet footer is damaged", problem]);
    }
}
