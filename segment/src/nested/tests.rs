//! Shapes of data that the corpus lacks. Expected types follow `AutoTypeColumnMerger`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, StringArray};
use bytes::Bytes;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::{NestedData, NestedPart, Typing, encode, open, to_json};
use crate::codec::{Cursor, InnerFiles, Sink};
use crate::column::ColumnReader;
use crate::{ColumnType, IndexSpec, Result};

#[derive(Clone)]
struct Written {
    part: NestedPart,
    files: HashMap<String, Vec<u8>>,
    rows: usize,
}

impl InnerFiles for Written {
    fn fetch(&self, name: &str) -> Result<Option<Bytes>> {
        Ok(self.files.get(name).cloned().map(Bytes::from))
    }
}

impl Written {
    fn new(
        values: ArrayRef,
        column_type: ColumnType,
        typing: Typing,
        format: Value,
    ) -> Result<Self> {
        let (rows, mut sink) = (values.len(), Sink::new("c"));
        let data = NestedData {
            values,
            column_type,
            typing,
            format: Some(format),
        };
        let part = encode(&data, &IndexSpec::default(), &mut sink)?;
        let files = sink
            .siblings
            .into_iter()
            .chain([(sink.name, sink.bytes)])
            .collect();
        Ok(Self { part, files, rows })
    }

    /// `rows` is a JSON array with a value for each row.
    fn from_json(rows: &Value, typing: Typing, format: Value) -> Result<Self> {
        let texts = rows.as_array().unwrap().iter().map(Value::to_string);
        Self::new(
            Arc::new(StringArray::from_iter_values(texts)),
            ColumnType::json(),
            typing,
            format,
        )
    }

    fn open(&self) -> Result<Box<dyn ColumnReader>> {
        open(
            &self.part,
            Cursor::open(Arc::new(self.clone()), "c")?,
            self.rows,
        )
    }

    fn verified_rows(&self) -> Result<Value> {
        let mut reader = self.open()?;
        reader.verify()?;
        let texts = to_json(
            &self.part.logical_type.field("c", false),
            &reader.read(0..self.rows)?,
        )?;
        Ok(texts
            .iter()
            .map(|text| serde_json::from_str::<Value>(text.unwrap_or("null")).unwrap())
            .collect())
    }

    fn field_types(&self) -> Vec<String> {
        let sections = self.open().unwrap().describe().sections;
        let fields = sections
            .iter()
            .filter(|section| section.name.starts_with('$'));
        fields
            .map(|field| format!("{}: {}", field.name, field.encoding))
            .collect()
    }
}

#[test]
fn finds_the_type_that_druid_finds() {
    for (rows, logical_type, is_mixed, read) in [
        (json!([null]), "STRING", false, json!([null])),
        (json!([true, 2]), "LONG", false, json!([1, 2])),
        (json!([1, 2.5]), "DOUBLE", true, json!([1.0, 2.5])),
        (
            json!([1e7, "a", null]),
            "STRING",
            true,
            json!(["1.0E7", "a", null]),
        ),
        (
            json!([[], [null]]),
            "ARRAY<LONG>",
            false,
            json!([[], [null]]),
        ),
        (
            json!([[1, 2.5]]),
            "ARRAY<DOUBLE>",
            false,
            json!([[1.0, 2.5]]),
        ),
        (
            json!([[true, "a", 1]]),
            "ARRAY<STRING>",
            false,
            json!([["true", "a", "1"]]),
        ),
        (json!(["a", []]), "ARRAY<STRING>", true, json!([["a"], []])),
        (
            json!([[1], [2.5], 3, null]),
            "ARRAY<DOUBLE>",
            true,
            json!([[1.0], [2.5], [3.0], null]),
        ),
        (json!([{}, 1]), "COMPLEX<json>", false, json!([{}, 1])),
        (json!([[[true]]]), "COMPLEX<json>", false, json!([[[true]]])),
    ] {
        let written = Written::from_json(&rows, Typing::Discovered, Value::Null).unwrap();
        assert_eq!(
            written.part.logical_type.to_string(),
            logical_type,
            "{rows}"
        );
        assert_eq!(written.part.is_variant_type, is_mixed, "{rows}");
        assert_eq!(written.verified_rows().unwrap(), read, "{rows}");
    }
}

#[test]
fn a_known_type_is_kept_whatever_the_values() {
    let nulls = Arc::new(Int64Array::new_null(2));
    let longs = Written::new(nulls, ColumnType::Long, Typing::Cast, Value::Null).unwrap();
    assert!(longs.part.enforce_logical_type && longs.part.logical_type == ColumnType::Long);
    assert_eq!(longs.verified_rows().unwrap(), json!([null, null]));

    let scalars = Written::from_json(&json!([true, "a"]), Typing::Kept, Value::Null).unwrap();
    assert_eq!(scalars.field_types(), ["$: LONG, STRING"]);
    assert_eq!(scalars.verified_rows().unwrap(), json!([true, "a"]));
}

#[test]
fn makes_a_field_of_each_path_with_a_value() {
    let rows = json!([{"a": 1, "b": [], "c": null, "": [{"x": 1.5}, [2]]}, {"a": [], "b": ["y"]}]);
    let written = Written::from_json(&rows, Typing::Discovered, Value::Null).unwrap();
    let expected = [
        "$.a: LONG, ARRAY<LONG>",
        "$.b: ARRAY<STRING>",
        "$[''][0].x: DOUBLE",
        "$[''][1]: ARRAY<LONG>",
    ];
    assert_eq!(written.field_types(), expected);
}

#[test]
fn without_raw_values_only_what_the_fields_hold_comes_back() {
    let rows =
        json!([{"a": null, "b": {}}, null, 7, [null, {"x": true}, {}, {"x": [1, 2.5]}, null]]);
    let written = Written::from_json(
        &rows,
        Typing::Discovered,
        json!({"objectStorageEncoding": "none"}),
    )
    .unwrap();
    assert!(!written.files.contains_key("c.__raw"));
    assert_eq!(
        written.verified_rows().unwrap(),
        json!([{}, null, 7, [null, {"x": 1}, null, {"x": [1.0, 2.5]}]])
    );
}

#[test]
fn refuses_a_bad_format_spec() {
    for (format, cause) in [
        (
            json!({"objectStorage": "none"}),
            "there is no setting `objectStorage`",
        ),
        (
            json!({"longColumnCompression": "gzip"}),
            "`gzip` is not a compression",
        ),
        (
            json!({"dictionaryEncodedColumnCompression": "none"}),
            "use `uncompressed`",
        ),
    ] {
        let message = Written::from_json(&json!([1]), Typing::Discovered, format)
            .err()
            .unwrap()
            .to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn verify_notices_parts_that_disagree() {
    let write = |rows| Written::from_json(&rows, Typing::Discovered, Value::Null).unwrap();
    for (rows, other, file, cause) in [
        (
            json!([1, 2]),
            json!([2, 1]),
            "c.__valueIndexes",
            "does not match the rows",
        ),
        (
            json!([1, 2]),
            json!([1, 3]),
            "c.__longColumn",
            "the number in row 1",
        ),
        (
            json!([[1], [2]]),
            json!([[2], [1]]),
            "c.__arrayElementIndexes",
            "does not match the rows",
        ),
        (
            json!([{"a": 1}]),
            json!([{"a": 2}]),
            "c.__field_0",
            "field `$.a`: the number in row 0",
        ),
    ] {
        let mut written = write(rows);
        written
            .files
            .insert(file.to_owned(), write(other).files[file].clone());
        let message = written.verified_rows().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

fn any_json() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        prop_oneof![-2..2_i64, any::<i64>()].prop_map(Value::from),
        (-1e9..1e9).prop_map(Value::from),
        "[a😀～]{0,2}".prop_map(Value::from),
    ];
    scalar.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec(("[ab.'é]{0,2}", inner), 0..3).prop_map(Value::from_iter),
        ]
    })
}

fn any_format() -> impl Strategy<Value = Value> {
    (
        "lz4|uncompressed",
        "lzf|none",
        "longs|auto",
        "utf8|frontCoded",
        "nullValueIndex|dictionaryEncodedValueIndex",
    )
        .prop_map(|(ids, numbers, longs, strings, index)| {
            json!({
                "dictionaryEncodedColumnCompression": ids,
                "longColumnCompression": numbers,
                "doubleColumnCompression": numbers,
                "objectStorageCompression": numbers,
                "longColumnEncoding": longs,
                "stringDictionaryEncoding": {"type": strings},
                "objectFieldsDictionaryEncoding": {"type": strings},
                "doubleFieldBitmapIndexType": {"type": index},
            })
        })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::with_cases(100)
    })]

    #[test]
    fn any_json_comes_back_and_passes_verify(rows in prop::collection::vec(any_json(), 1..8), format in any_format()) {
        let rows = Value::from(rows);
        let written = Written::from_json(&rows, Typing::Kept, format).unwrap();
        prop_assert_eq!(written.verified_rows().unwrap(), rows);
    }

    #[test]
    fn no_changed_byte_panics(rows in prop::collection::vec(any_json(), 1..4), raw in "smile|none", seed: u64) {
        let format = json!({"objectStorageEncoding": raw, "objectStorageCompression": "uncompressed", "dictionaryEncodedColumnCompression": "uncompressed"});
        let written = Written::from_json(&rows.into(), Typing::Discovered, format).unwrap();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut names: Vec<_> = written.files.keys().collect();
        names.sort();
        for name in names {
            let mut damaged = written.clone();
            let bytes = damaged.files.get_mut(name).unwrap();
            let place = random.usize(..bytes.len());
            bytes[place] = random.u8(..);
            if let Ok(mut reader) = damaged.open() {
                reader.describe();
                let _ = reader.verify();
                prop_assert!(reader.read(0..damaged.rows).ok().is_none_or(|rows| rows.len() == damaged.rows));
            }
        }
    }
}
