use arrow::array::{
    Array, ArrayRef, AsArray, Date32Array, DictionaryArray, Float64Array, Int64Array, StringArray,
    TimestampMicrosecondArray,
};
use arrow::datatypes::Int32Type;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

fn vectors(name: &str) -> Vec<Value> {
    let path = format!(
        "{}/../tests/corpus/vectors/{name}.jsonl",
        env!("CARGO_MANIFEST_DIR")
    );
    let text = std::fs::read_to_string(path).unwrap();
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn format(name: &str) -> TimestampFormat {
    name.parse().unwrap()
}

fn iso(text: &str) -> i64 {
    chrono::DateTime::parse_from_rfc3339(text)
        .unwrap()
        .timestamp_millis()
}

#[test]
fn granularities_agree_with_druid() {
    for case in vectors("granularity") {
        let granularity: Granularity = serde_json::from_value(case["granularity"].clone()).unwrap();
        let time = case["time"].as_i64().unwrap();
        let stored = granularity.truncate(time);
        assert_eq!(
            granularity.bucket(stored).to_string(),
            case["bucket"],
            "{case}"
        );
        assert_eq!(granularity.bucket(stored).start(), stored, "{case}");
        assert!(granularity.bucket(time).contains(time), "{case}");
        assert_eq!(
            granularity.to_string().parse::<Granularity>().unwrap(),
            granularity
        );
    }
}

#[test]
fn timestamps_agree_with_druid() {
    for case in vectors("timestamp") {
        let column: ArrayRef = match &case["value"] {
            Value::String(text) => std::sync::Arc::new(StringArray::from(vec![text.as_str()])),
            number if number.is_i64() => {
                std::sync::Arc::new(Int64Array::from(vec![number.as_i64()]))
            }
            number => std::sync::Arc::new(Float64Array::from(vec![number.as_f64()])),
        };
        // Druid refuses these two, whose meaning is plain.
        let expected = match (case["format"].as_str().unwrap(), case["value"].as_str()) {
            ("auto", Some("2024-02-29 13:14:15 +01:00")) => Some(iso("2024-02-29T12:14:15Z")),
            ("iso", Some("2024-02-29 13:14:15")) => Some(iso("2024-02-29T13:14:15Z")),
            _ => case["millis"].as_i64(),
        };
        let parsed = format(case["format"].as_str().unwrap())
            .to_millis(&column)
            .unwrap();
        assert_eq!(parsed.millis.iter().next().unwrap(), expected, "{case}");
        assert_eq!(parsed.failures.is_empty(), expected.is_some(), "{case}");
    }
}

#[test]
fn granularities_serialize_as_druid_does() {
    let serialized = |text: &str| json!(text.parse::<Granularity>().unwrap());
    assert_eq!(serialized("P1D"), json!("DAY"));
    assert_eq!(serialized("none"), json!({"type": "none"}));
    assert_eq!(
        serialized("PT1H0.5S"),
        json!({"type": "period", "period": "PT1H0.500S", "timeZone": "UTC", "origin": null})
    );
    assert_eq!("day".parse::<Granularity>().unwrap(), Granularity::DAY);
}

#[test]
fn refuses_bad_granularities() {
    for (text, cause) in [
        ("daily", "is not a granularity"),
        ("P0D", "has no length"),
        ("P1H", "not an ISO 8601 period"),
        (r#"{"type":"duration","duration":0}"#, "positive `duration`"),
        (
            r#"{"type":"period","period":"P1D","timeZone":"Mars"}"#,
            "not a time zone",
        ),
    ] {
        let message = text.parse::<Granularity>().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn lists_the_buckets_of_an_interval() {
    let days = Granularity::period("P1D", Some("Europe/Berlin"), None).unwrap();
    let buckets = days.buckets("2024-03-30T12/2024-03-31T22".parse().unwrap());
    let hours: Vec<_> = buckets
        .map(|day| (day.end() - day.start()) / calendar::HOUR)
        .collect();
    assert_eq!(hours, [24, 23]);
    assert_eq!(Granularity::ALL.buckets(Interval::ETERNITY).count(), 1);
}

#[test]
fn reads_intervals() {
    let eternity = "-146136543-09-08T08:23:32.096Z/146140482-04-24T15:36:27.903Z";
    assert_eq!(eternity.parse::<Interval>().unwrap(), Interval::ETERNITY);
    let february = Interval::new(iso("2024-02-01T00:00:00Z"), iso("2024-03-01T00:00:00Z")).unwrap();
    for text in ["2024-02/2024-03", "2024-02-01/P1M", "P1M/2024-03-01T00:00Z"] {
        assert_eq!(text.parse::<Interval>().unwrap(), february);
    }
    let backwards = "2025/2024".parse::<Interval>().unwrap_err();
    assert!(backwards.to_string().contains("ends before it starts"));
}

#[test]
fn auto_reads_plain_spellings() {
    for text in [
        "2024/02/29 13:14",
        "2024.2.29 13:14:00.000",
        "29.02.2024, 13:14",
        "29/02/2024 13:14",
        "2/29/24 1:14 PM",
        "29-Feb-24 13:14",
        "February 29th, 2024 at 1:14\u{202f}pm",
        "Thu, 29 Feb 2024 14:14:00 +0100",
        "Thu Feb 29 13:14:00 UTC 2024",
        "29/Feb/2024:05:14:00 -0800",
        "2024-02-29 14:14:00 +0100 UTC",
        "20240229T131400Z",
        "1.70921244E12",
    ] {
        assert_eq!(
            format("auto").parse(text).ok(),
            Some(iso("2024-02-29T13:14:00Z")),
            "{text}"
        );
    }
}

#[test]
fn auto_says_what_settles_an_ambiguous_date() {
    let message = format("auto")
        .parse("02/03/2024 1:14 PM")
        .unwrap_err()
        .to_string();
    assert_eq!(
        message,
        "`02/03/2024 1:14 PM` is ambiguous: the day or the month may come first; set \
         `writer.timestampFormat` to a pattern such as `dd/MM/yyyy hh:mm a` or `MM/dd/yyyy hh:mm a`"
    );
    let message = format("auto").parse("25-03-24").unwrap_err().to_string();
    assert!(
        message.contains("the year may come first or last"),
        "{message}"
    );

    assert_eq!(DateOrder::shown_by("25/03/2024"), Some(DateOrder::DayFirst));
    assert_eq!(DateOrder::shown_by("02/03/2024"), None);
    assert_eq!(DateOrder::shown_by("24-03-01"), None);
    assert_eq!(DateOrder::shown_by("24-03-99"), Some(DateOrder::DayFirst));
    let month_first = TimestampFormat::auto_with_order(DateOrder::MonthFirst);
    assert_eq!(
        month_first.parse("02/03/2024").unwrap(),
        iso("2024-02-03T00:00:00Z")
    );
}

#[test]
fn patterns_print_and_read_back() {
    let time = iso("2024-02-29T00:14:15.678Z");
    for (pattern, text) in [
        (
            "EEE, d MMMM yyyy h:mm:ss.SSS a z",
            "Thu, 29 February 2024 12:14:15.678 AM UTC",
        ),
        (
            "xxxx-'W'ww-e kk''mm''ss,SSSSSS ZZ",
            "2024-W09-4 24'14'15,678000 +00:00",
        ),
        ("yyDDDHHmmssSSS ZZZ", "24060001415678 UTC"),
    ] {
        let printed = format(pattern).format(&[time]).unwrap();
        assert_eq!(printed.as_string::<i32>().value(0), text);
        assert_eq!(format(pattern).parse(text).unwrap(), time);
    }
}

#[test]
fn patterns_fill_gaps_as_joda_time_does() {
    for (pattern, text, expected) in [
        ("xxxx-ww", "1955-27", "1955-07-04T00:00:00Z"),
        ("xxxx", "2015", "2014-12-29T00:00:00Z"),
        ("MMM d", "Feb 29", "2000-02-29T00:00:00Z"),
        ("HH:mm", "13:14", "1970-01-01T13:14:00Z"),
    ] {
        assert_eq!(format(pattern).parse(text).unwrap(), iso(expected));
    }
}

#[test]
fn reads_any_kind_of_column() {
    let millis = |column: &dyn Array| format("posix").to_millis(column).unwrap().millis;
    assert_eq!(
        millis(&TimestampMicrosecondArray::from(vec![-1])).value(0),
        -1
    );
    assert_eq!(millis(&Date32Array::from(vec![1])).value(0), 86_400_000);

    let texts: DictionaryArray<Int32Type> = [Some("soon"), None, Some("7"), Some("soon")]
        .into_iter()
        .collect();
    let parsed = format("posix").to_millis(&texts).unwrap();
    assert_eq!(
        parsed.millis,
        Int64Array::from(vec![None, None, Some(7000), None])
    );
    assert_eq!(
        parsed
            .failures
            .iter()
            .map(|(row, _)| *row)
            .collect::<Vec<_>>(),
        [0, 3]
    );

    let parsed = format("auto")
        .to_millis(&Int64Array::from(vec![1, i64::MAX]))
        .unwrap();
    assert!(
        parsed.failures[0]
            .1
            .contains("beyond the times that Druid can store")
    );
}

proptest! {
    #[test]
    fn buckets_hold_their_instant_and_meet(
        period in "P(1Y|5M|1W|3D|1D|T1H|T5H|T7M|1M1D|T0\\.25S)",
        zone in "UTC|America/Sao_Paulo|Asia/Singapore|\\+05:45",
        origin in proptest::option::of(-(1_i64 << 41)..1 << 41),
        time in prop_oneof![0..1_i64 << 41, i64::MIN / 4..i64::MAX / 4],
    ) {
        let granularity = Granularity::period(&period, Some(&zone), origin).unwrap();
        let bucket = granularity.bucket(time);
        prop_assert!(bucket.contains(time));
        prop_assert_eq!(granularity.bucket(bucket.end()).start(), bucket.end());
    }

    #[test]
    fn no_text_panics_a_format(text in "[-+0-9TWZé:/., ]{0,40}", pattern in "[yxMdDweEHhSZzG/']{1,12}") {
        for format in ["auto", "iso", "nano", &pattern].into_iter().filter_map(|name| name.parse::<TimestampFormat>().ok()) {
            prop_assert!(format.parse(&text).ok().is_none_or(|millis| Interval::ETERNITY.contains(millis)));
        }
    }
}
