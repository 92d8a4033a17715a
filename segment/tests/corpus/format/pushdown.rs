//! Random conditions keep the rows that SQL would, judged row by row on Druid's own values.

use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use ovate_segment::Predicate;
use serde_json::Value;

use super::*;

struct Conditions<'a> {
    random: Rng,
    rows: &'a [Value],
    /// Single-value columns, some of which the segment lacks.
    columns: &'a [&'a str],
}

impl Conditions<'_> {
    fn value(&mut self, column: &str) -> String {
        let value = &self.rows[self.random.usize(..self.rows.len())][column];
        match value.get(0).unwrap_or(value).as_str() {
            Some(value) if self.random.u8(..8) > 0 => value.to_owned(),
            _ => self
                .random
                .choice(["", "w1", "\u{ffff}", "𝒳"])
                .unwrap()
                .to_owned(),
        }
    }

    fn bound(&mut self, column: &str) -> Bound<String> {
        match self.random.u8(..3) {
            0 => Bound::Included(self.value(column)),
            1 => Bound::Excluded(self.value(column)),
            _ => Bound::Unbounded,
        }
    }

    fn next(&mut self, depth: u8) -> Predicate {
        let column = (*self.random.choice(self.columns).unwrap()).to_owned();
        match self.random.u8(..if depth == 0 { 5 } else { 12 }) {
            0 => Predicate::In {
                values: vec![self.value(&column), self.value(&column)],
                column,
            },
            1 => Predicate::Range {
                lower: self.bound(&column),
                upper: self.bound(&column),
                column,
            },
            2 => {
                let value = self.value(&column);
                let prefix = value
                    .chars()
                    .take(self.random.usize(..5))
                    .take_while(|c| c.is_alphanumeric());
                Predicate::Like {
                    pattern: prefix.chain(['%']).collect(),
                    column,
                }
            }
            3 => Predicate::IsNull { column },
            4 if self.rows[0].get("tags").is_some() => Predicate::Contains {
                value: self.value("tags"),
                column: "tags".to_owned(),
            },
            4..=7 => Predicate::Not(Box::new(self.next(depth.saturating_sub(1)))),
            8 | 9 => Predicate::And(vec![self.next(depth - 1), self.next(depth - 1)]),
            _ => Predicate::Or(vec![self.next(depth - 1), self.next(depth - 1)]),
        }
    }
}

/// SQL's logic; `None` is null. A null value reads as `default`.
fn holds(predicate: &Predicate, row: &Value, default: Option<&str>) -> Option<bool> {
    let text = |column: &str| row[column].as_str().or(default);
    match predicate {
        Predicate::Not(inner) => Some(!holds(inner, row, default)?),
        Predicate::And(parts) | Predicate::Or(parts) => {
            let decisive = matches!(predicate, Predicate::Or(_));
            let truths = Vec::from_iter(parts.iter().map(|part| holds(part, row, default)));
            if truths.contains(&Some(decisive)) {
                Some(decisive)
            } else {
                (!truths.contains(&None)).then_some(!decisive)
            }
        }
        Predicate::In { column, values } => Some(values.contains(&text(column)?.to_owned())),
        Predicate::Range {
            column,
            lower,
            upper,
        } => Some((lower.clone(), upper.clone()).contains(&text(column)?.to_owned())),
        Predicate::Like { column, pattern } => {
            Some(text(column)?.starts_with(pattern.trim_end_matches('%')))
        }
        Predicate::IsNull { column } => Some(text(column).is_none()),
        Predicate::Contains { column, value } => Some(
            row[column]
                .as_array()?
                .iter()
                .any(|element| element.as_str().or(default) == Some(value)),
        ),
        other => panic!("no reference for {other:?}"),
    }
}

#[test]
fn keeps_exactly_the_matching_rows() {
    let names = [
        "plain-lz4",
        "plain-lzf-concise",
        "plain-no-bitmaps",
        "old22-plain",
        "auto-lz4",
    ];
    check_each(names.map(Case::named).into(), |case| {
        let (segment, rows) = (case.open(), case.rows());
        let columns = &["word", "word", "user", "nothing", "absent"];
        let mut conditions = Conditions {
            random: Rng::with_seed(case.name.len() as u64),
            rows: &rows,
            columns,
        };
        let time = |row: &Value| row["__time"].as_i64().unwrap();
        // Part of the segment, so that masks do not start at its first row.
        let part =
            ovate_segment::time::Interval::new(time(&rows[301]), time(&rows[rows.len() / 2]))
                .unwrap();
        for round in 0..30 {
            let predicate = conditions.next(round % 4);
            let default = (round % 5 == 0).then_some("");
            if default.is_some() && format!("{predicate:?}").contains(r#"value: """#) {
                continue;
            }
            let mut options = options_for(&segment, &["__time"]);
            options.predicate = Some(predicate.clone());
            options.intervals = Some(vec![part]);
            options.default_for_null = default.is_some();
            let matching = rows.iter().filter(|row| {
                part.contains(time(row)) && holds(&predicate, row, default) == Some(true)
            });
            let expected = Vec::from_iter(matching.map(|row| row["__time"].clone()));
            let found = column_values(&read(&segment, &options).unwrap(), "__time");
            assert_same(&found, &expected, &format!("{}, {predicate:?}", case.name));
        }
    });
}

#[test]
fn keeps_every_row_where_the_segment_cannot_tell() {
    let segment = Case::named("plain-lz4").open();
    let number_as_text = Predicate::In {
        column: "few".to_owned(),
        values: vec!["-7".to_owned()],
    };
    let list_as_one_value = Predicate::IsNull {
        column: "tags".to_owned(),
    };
    for predicate in [number_as_text, list_as_one_value] {
        for predicate in [predicate.clone(), Predicate::Not(Box::new(predicate))] {
            let mut options = options_for(&segment, &[]);
            options.predicate = Some(predicate);
            let batches = read(&segment, &options).unwrap();
            assert_eq!(
                batches.iter().map(RecordBatch::num_rows).sum::<usize>(),
                segment.num_rows()
            );
        }
    }
}
