use encoding_rs::{SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use super::*;

const CLEAN: &str = "ts,city,zip,units,price\n\
    2024-02-29,Málaga,08001,3,1234.5\n\
    2024-03-01,Köln,50667,12000,-2.25\n";

#[track_caller]
fn assert_clean(files: Files) -> Outcome {
    let outcome = files.read();
    let expected = [
        json!({"ts": "2024-02-29", "city": "Málaga", "zip": "08001", "units": 3, "price": 1234.5}),
        json!({"ts": "2024-03-01", "city": "Köln", "zip": "50667", "units": 12000, "price": -2.25}),
    ];
    assert_eq!(outcome.rows, expected);
    assert_eq!(outcome.bad, []);
    outcome
}

fn csv(content: impl AsRef<[u8]>) -> Files {
    file("a.csv", content)
}

fn german() -> String {
    CLEAN.replace(',', ";").replace('.', ",")
}

#[test]
fn a_clean_file_needs_no_warning() {
    let outcome = assert_clean(csv(CLEAN));
    assert_eq!(outcome.warning(), "");
    assert_eq!(outcome.places, ["a.csv, line 2", "a.csv, line 3"]);
}

#[test]
fn byte_order_marks_and_utf16() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_clean(csv(&marked));
    assert_clean(csv(utf16(&marked, u16::to_be_bytes)));
    assert_clean(csv(utf16(CLEAN, u16::to_le_bytes)));
    assert_clean(file(
        "unicode",
        utf16(&marked.replace(',', "\t"), u16::to_le_bytes),
    ));
}

#[test]
fn windows_1252_is_read_with_a_warning() {
    let outcome = assert_clean(csv(WINDOWS_1252.encode(CLEAN).0));
    assert_says(&outcome.warning(), &["Windows-1252", "input.encoding"]);
}

#[test]
fn an_accent_far_into_the_file_still_decides_its_encoding() {
    let text = format!(
        "city\n{}Köln\n",
        format!("{}\n", "x".repeat(9999)).repeat(120)
    );
    let outcome = csv(WINDOWS_1252.encode(&text).0).read();
    assert_eq!(outcome.rows[120], json!({"city": "Köln"}));
}

#[test]
fn other_code_pages_are_not_guessed() {
    for (encoding, name, city) in [
        (WINDOWS_1251, "cp1251", "Москва"),
        (SHIFT_JIS, "cp932", "東京都"),
    ] {
        let files = csv(encoding.encode(&format!("city\n{city}\n")).0);
        assert_says(&files.error(), &["a.csv", "line 2", "input.encoding"]);
        assert_eq!(
            files.option("input.encoding", name).read().column("city"),
            json!([city])
        );
    }
}

#[test]
fn a_stray_byte_in_utf8_is_one_bad_row() {
    let outcome = csv([CLEAN.as_bytes(), b"2024-03-02,K\xf6ln,1,1,1\n"].concat()).read();
    assert_eq!(outcome.column("city"), json!(["Málaga", "Köln"]));
    assert_says(&outcome.bad[0].place, &["a.csv, line 4"]);
}

#[test]
fn every_line_end() {
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim().into(),
    ] {
        assert_eq!(assert_clean(csv(text)).places[1], "a.csv, line 3");
    }
}

#[test]
fn blank_and_all_empty_rows_and_columns() {
    let outcome = assert_clean(csv(CLEAN.replace('\n', "\n\n  \n,,,,\n")));
    assert_eq!(outcome.places, ["a.csv, line 5", "a.csv, line 9"]);
    assert_clean(csv(format!("\n,,,,\n{CLEAN}")));
    assert_clean(csv(CLEAN.replace('\n', ",\n")));
}

#[test]
fn a_title_above_the_header_is_left_out_with_a_warning() {
    for title in [
        "Sales\n\n",
        "Sales, by city\nExported,2024-03-02\n",
        "Sales,,,,\nPlace,,,Sums,\n",
    ] {
        let outcome = assert_clean(csv(format!("{title}{CLEAN}")));
        assert_says(&outcome.warning(), &["line 3", "Sales", "input.skipRows"]);
        assert_eq!(outcome.places[0], "a.csv, line 4");
    }
    assert_clean(csv(format!("Sales, by city, 2024\n{}", german())));
    assert_clean(csv(format!("a,b,c,d,e\n{CLEAN}")).option("input.skipRows", "1"));
}

#[test]
fn a_first_row_is_never_taken_for_a_title() {
    assert_says(
        &csv("a,b\n1,2,3\n4,5,6\n").error(),
        &["line 2", "3 values for 2 columns"],
    );
    let indexed = csv(",a,b\n0,x,y\n").read();
    assert_eq!(indexed.rows, [json!({"column_1": 0, "a": "x", "b": "y"})]);
}

#[test]
fn tabs_semicolons_and_other_delimiters() {
    for delimiter in ["\t", ";", "|", ", "] {
        assert_clean(csv(CLEAN.replace(',', delimiter)));
    }
    assert_clean(csv(format!("sep=~\n{}", CLEAN.replace(',', "~"))));
    assert_clean(csv(CLEAN.replace(',', "::")).option("input.delimiter", "::"));
}

#[test]
fn a_stated_format_or_header_line_settles_the_delimiter() {
    let both = csv("a,b;c;d\n1,2;3;4\n").option("input.format", "csv");
    assert_eq!(both.read().rows, [json!({"a": 1, "b;c;d": "2;3;4"})]);
    let names = csv("name\nDoe; Jane\nRoe; Jo\n").option("input.skipRows", "0");
    assert_eq!(names.read().column("name"), json!(["Doe; Jane", "Roe; Jo"]));
}

#[test]
fn utf32_is_refused_by_name() {
    assert_says(&csv(b"\xff\xfe\0\0a\0\0\0").error(), &["UTF-32"]);
}

#[test]
fn decimal_commas_and_thousands() {
    assert_clean(csv(german()));
    assert_clean(csv(german()
        .replace("1234,5", "1.234,5")
        .replace("12000", "12.000")));
    assert_clean(csv(CLEAN
        .replace("1234.5", "\"1,234.5\"")
        .replace("12000", "\"12,000\"")));
}

#[test]
fn a_mark_that_could_be_either_is_not_guessed() {
    let files = csv("city;n\nKöln;1.234\n");
    assert_says(&files.error(), &["line 2", "1.234", "input.decimalMark"]);
    assert_eq!(
        files.option("input.decimalMark", ",").read().column("n"),
        json!([1234])
    );

    let perhaps_a_list = csv("ids,price\n\"100,200\",1.5\n").read();
    assert_eq!(perhaps_a_list.column("ids"), json!(["100,200"]));
    assert_says(
        &perhaps_a_list.warning(),
        &["ids", "line 2", "input.decimalMark=."],
    );
}

#[test]
fn headers_lose_their_spaces() {
    assert_clean(csv(CLEAN.replacen("ts,city,zip", " ts ,city ,\"zip\"", 1)));
}

#[test]
fn names_and_compression() {
    assert_clean(file("A.CSV.GZ", gzip(CLEAN)));
    assert_clean(file(
        "piped",
        zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(),
    ));
    let (top, rest) = CLEAN.split_at(30);
    assert_clean(file("joined.csv.gz", [gzip(top), gzip(rest)].concat()));
    let whole = gzip(CLEAN);
    let cut = file("cut.csv.gz", &whole[..whole.len() - 9]);
    assert_says(&cut.error(), &["cut.csv.gz", "cut short"]);
}

#[test]
fn a_late_change_of_type_widens_the_column() {
    let text = format!(
        "a,b,c\n{}2.5,A7,99999999999999999999\n",
        "1,1,1\n".repeat(60_000)
    );
    let outcome = csv(text).read();
    assert_eq!(outcome.rows[0], json!({"a": 1.0, "b": "1", "c": "1"}));
    assert_eq!(
        outcome.rows[60_000],
        json!({"a": 2.5, "b": "A7", "c": "99999999999999999999"})
    );
    assert_says(&outcome.warning(), &["`b`", "line 60002", "A7"]);
}

#[test]
fn null_is_not_the_empty_string() {
    let files = csv("s,n,b\n,,TRUE\n\"\",\"\",false\n x ,NA,\n");
    let outcome = files.option("input.nullValues", "NA").read();
    assert_eq!(outcome.column("s"), json!([null, "", " x "]));
    assert_eq!(outcome.column("n"), json!([null, "", null]));
    assert_eq!(outcome.column("b"), json!([true, false, null]));
}

#[test]
fn bad_rows_come_with_their_line_and_text() {
    let outcome = csv("a,b\n\"x\ny\",1\n1,2,3\nshort\nz,2\n\"open,3\n").read();
    assert_eq!(
        outcome.rows,
        [json!({"a": "x\ny", "b": 1}), json!({"a": "z", "b": 2})]
    );
    let bad: Vec<_> = outcome
        .bad
        .iter()
        .map(|row| (row.place.chars().last().unwrap(), &*row.text))
        .collect();
    assert_eq!(bad, [('4', "1,2,3"), ('5', "short"), ('7', "\"open,3")]);
    assert_says(&outcome.bad[1].reason, &["1 of 2", "input.padShortRows"]);
}

#[test]
fn a_file_without_a_header_takes_names_from_an_option() {
    let rows = CLEAN.split_once('\n').unwrap().1;
    assert_says(
        &csv(rows).read().warning(),
        &["2024-02-29", "input.columns"],
    );
    assert_clean(csv(rows).option("input.columns", "ts,city,zip,units,price"));
    assert_says(&csv("a,a\n1,2\n").error(), &["two columns", "`a`"]);
}

#[test]
fn a_list_delimiter_makes_lists() {
    let outcome = csv("tags,n\na|b,1\nc,2\n,3\n")
        .option("input.listDelimiter", "|")
        .read();
    assert_eq!(outcome.column("tags"), json!([["a", "b"], ["c"], null]));
}

#[test]
fn a_stated_string_keeps_its_spelling() {
    let dimensions = json!(["version", {"type": "double", "name": "price"}]);
    let spec = json!({"dimensionsSpec": {"dimensions": dimensions}});
    let outcome = csv("Version,price\n1.10,1.10\n2,2\n").spec(spec).read();
    assert_eq!(outcome.column("Version"), json!(["1.10", "2"]));
    assert_eq!(outcome.column("price"), json!([1.1, 2.0]));
}

#[test]
fn one_date_settles_whether_days_or_months_come_first() {
    let times = |last: &str| {
        csv(format!("ts,other\n02/03/2024,02/03/2024\n{last},{last}\n"))
            .spec(json!({"timestampSpec": {"column": "ts"}}))
    };
    let european = times("25/03/2024").read();
    assert_eq!(
        european.rows[0],
        json!({"ts": "2024-03-02T00:00:00.000Z", "other": "02/03/2024"})
    );
    assert_eq!(
        times("03/25/2024").read().rows[0]["ts"],
        "2024-02-03T00:00:00.000Z"
    );
    assert_eq!(times("04/03/2024").read().rows[0]["ts"], "02/03/2024");
    let both = times("25/03/2024")
        .and("b.csv", "ts,other\n03/25/2024,x\n")
        .error();
    assert_says(
        &both,
        &["a.csv, line 3", "b.csv, line 2", "writer.timestampFormat"],
    );
}

#[test]
fn timestamps_that_look_like_seconds_get_a_warning() {
    let spec = json!({"timestampSpec": {"column": "ts"}});
    let warning = |time: &str| {
        csv(format!("ts\n{time}\n"))
            .spec(spec.clone())
            .read()
            .warning()
    };
    assert_says(&warning("1709164800"), &["timestampFormat=posix"]);
    assert_says(&warning("20240229"), &["timestampFormat=yyyyMMdd"]);
    assert_eq!(warning("1709164800000"), "");
}

#[test]
fn a_large_file_is_split_between_rows() {
    let row = |n| format!("{n},\"{}\n{n},x\"\n", "y".repeat(2000));
    let text = format!("n,text\n{}", (0..1500).map(row).collect::<String>());
    let outcome = csv(text).splits(8).read();
    assert_eq!(outcome.plan.splits.len(), 3);
    assert_eq!(outcome.column("n"), (0..1500).collect::<Value>());
    assert_eq!(outcome.places[1499], "a.csv, line 3000");
}
