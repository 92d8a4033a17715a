use std::io::{BufRead, BufReader};

use super::*;

fn lines(content: impl AsRef<[u8]>) -> Files {
    file("a.jsonl", content)
}

#[test]
fn the_corpus_inputs_come_through_exactly() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus/inputs");
    for name in ["nested.jsonl.gz", "plain.jsonl.gz"] {
        let bytes = std::fs::read(folder.join(name)).unwrap();
        let spec = json!({"dimensionsSpec": {"useSchemaDiscovery": true}});
        let outcome = file(name, &bytes).spec(spec).read();
        let expected = BufReader::new(flate2::read::GzDecoder::new(&bytes[..])).lines();
        let expected = expected.map(|line| serde_json::from_str(&line.unwrap()).unwrap());
        assert!(outcome.rows == expected.collect::<Vec<Value>>(), "{name}");
    }
}

#[test]
fn arrays_and_pretty_printing_give_the_same_rows() {
    let expected = [json!({"a": 1, "b": "é"}), json!({"a": 2, "b": null})];
    for text in [
        "{\"a\":1,\"b\":\"\\u00e9\"}\r\n\r\n{\"a\":2}",
        "\u{feff}[{\"a\":1,\"b\":\"é\"},{\"b\":null,\"a\":2}]",
        "[\n  {\n    \"a\": 1,\n    \"b\": \"é\"\n  },\n  {\"a\": 2},\n]\n",
        "{\n  \"a\": 1,\n  \"b\": \"é\"\n}\n{\n  \"a\": 2\n}\n",
    ] {
        assert_eq!(file("piped", text).read().rows, expected, "{text}");
        assert_eq!(
            file("piped", utf16(text, u16::to_le_bytes)).read().rows,
            expected,
            "{text}"
        );
    }
}

const MIXED: &str = r#"{"n": 1, "any": 1.50, "tags": "a", "doc": {"z": 1.0, "a": []}}
{"n": 2.5, "any": "x", "tags": [], "doc": 7}
{"n": null, "any": true, "tags": null}
{"any": null, "tags": ["b", null, 3], "doc": "s"}"#;

#[test]
fn mixed_kinds_widen() {
    let outcome = lines(MIXED).read();
    assert_eq!(outcome.column("n"), json!([1.0, 2.5, null, null]));
    assert_eq!(outcome.column("any"), json!(["1.50", "x", "true", null]));
    assert_eq!(
        outcome.column("tags"),
        json!([["a"], [], null, ["b", null, "3"]])
    );
    assert!(outcome.holds_json("doc"));
    assert_eq!(
        outcome.column("doc").to_string(),
        r#"[{"z":1.0,"a":[]},7,null,"s"]"#
    );
}

#[test]
fn stated_types_get_each_value_as_it_was_written() {
    let dimensions =
        json!(["n", {"type": "auto", "name": "any"}, {"type": "auto", "name": "tags"}]);
    let outcome = lines(MIXED)
        .spec(json!({"dimensionsSpec": {"dimensions": dimensions}}))
        .read();
    assert_eq!(outcome.column("n"), json!([1, 2.5, null, null]));
    assert_eq!(outcome.column("any"), json!([1.5, "x", true, null]));
    assert_eq!(
        outcome.column("tags"),
        json!(["a", [], null, ["b", null, 3]])
    );
    assert_eq!(outcome.warning(), "");
}

#[test]
fn what_other_writers_emit_is_accepted() {
    let outcome =
        lines(r#"{"x": NaN, "s": "\ud83d\ude00 \ud83d", "k": 1, "k": 2} {"x": -Infinity}"#).read();
    assert_eq!(outcome.rows[0], json!({"x": "NaN", "s": "😀 ?", "k": 2}));
    assert_eq!(outcome.type_of("x"), &DataType::Float64);
}

#[test]
fn a_bad_line_spoils_no_other() {
    let outcome =
        lines("{\"a\":1}\n{\"b\":\n{\"a\":2}\n[3]\n{\"a\":\"4\n{\"a\":05}\n{\"a\":6}\n{\"a\"")
            .read();
    assert_eq!(
        outcome.rows,
        [json!({"a": 1}), json!({"a": 2}), json!({"a": 6})]
    );
    let bad: String = outcome
        .bad
        .iter()
        .flat_map(|row| row.place.chars().last())
        .collect();
    assert_eq!(bad, "24568");
    assert_eq!(outcome.places[2], "a.jsonl, line 7");
}

#[test]
fn a_broken_document_is_refused_whole() {
    assert_says(
        &lines("[{\"a\":1},\n{\"a\":2}").error(),
        &["a.jsonl", "not closed"],
    );
    assert_says(
        &lines("[{\"a\":1},\n{\"a\" 2}]").error(),
        &["line 2", "expected `:`"],
    );
    assert_says(&lines("a,b\n1,2\n").error(), &["line 1", "JSON object"]);
}
