//! The order of rows by an `auto` or `json` dimension. Defined by `StructuredData.compareTo`.
//!
//! Null comes first, then strings, then numbers. All else is ordered by a hash of its Smile.

use std::ops::Range;

use arrow::array::Array;
use arrow::datatypes::Field;
use rayon::prelude::*;
use twox_hash::XxHash64;

use super::document::Document;
use super::rows::JsonRows;
use super::value::{Style, Value};
use crate::{Result, java};

/// Druid's seed is a negative Java `int`, widened to a `long`.
const SEED: u64 = 0xFFFF_FFFF_9747_B28C;
const ROWS_PER_TASK: usize = 16_384;

/// Each row's place among the column's distinct values. Rows of equal rank roll up.
pub fn ranks(field: &Field, column: &dyn Array) -> Result<Vec<u32>> {
    let (rows, len) = (JsonRows::new(field, column)?, column.len());
    let parts: Vec<Keys> = (0..len)
        .into_par_iter()
        .step_by(ROWS_PER_TASK)
        .map(|start| Keys::new(&rows, start..len.min(start + ROWS_PER_TASK)))
        .collect::<Result<_>>()?;

    let mut ids = foldhash::HashMap::default();
    let mut ranks: Vec<u32> = parts
        .iter()
        .flat_map(Keys::iter)
        .map(|key| {
            let next = ids.len() as u32;
            *ids.entry(key).or_insert(next)
        })
        .collect();
    let mut distinct: Vec<_> = ids.into_iter().collect();
    distinct.par_sort_unstable();
    let mut rank_of = vec![0; distinct.len()];
    for (rank, (_, id)) in distinct.into_iter().enumerate() {
        rank_of[id as usize] = rank as u32;
    }
    ranks.iter_mut().for_each(|id| *id = rank_of[*id as usize]);
    Ok(ranks)
}

/// For each row, bytes that compare as Druid compares the value.
struct Keys {
    bytes: Vec<u8>,
    offsets: Vec<usize>,
}

impl Keys {
    fn new(rows: &JsonRows, range: Range<usize>) -> Result<Self> {
        let mut keys = Self {
            bytes: Vec::new(),
            offsets: vec![0],
        };
        let (mut document, mut smile) = (Document::default(), Vec::new());
        for row in range {
            keys.push(rows.get(row, &mut document)?, &mut smile)?;
        }
        Ok(keys)
    }

    fn push(&mut self, value: Value<'_>, smile: &mut Vec<u8>) -> Result<()> {
        match value {
            Value::Null => {}
            Value::Text(text) => {
                self.bytes.push(1);
                self.bytes.extend(text.bytes().map(java::utf16_rank));
            }
            Value::Long(number) => self.push_number(number as f64, number.into()),
            Value::Huge(number) => self.push_number(number as f64, number.into()),
            Value::Double(number) => self.push_number(number, number as i128),
            Value::Bool(_) | Value::Array(_) | Value::Object(_) => {
                smile.clear();
                value.write_smile(Style::SortedKeys, smile)?;
                // Druid rolls up two values that share its hash. A second hash keeps them apart.
                self.push_pair(
                    3,
                    XxHash64::oneshot(SEED, smile) as i64,
                    XxHash64::oneshot(0, smile) as i64,
                );
            }
        }
        self.offsets.push(self.bytes.len());
        Ok(())
    }

    /// Druid compares numbers as doubles. What that rounds away keeps large ids from rolling up.
    fn push_number(&mut self, double: f64, exact: i128) {
        let bits = if double.is_nan() { f64::NAN } else { double }.to_bits() as i64;
        let ordered = if bits < 0 { bits ^ i64::MAX } else { bits };
        self.push_pair(2, ordered, (exact - double as i128) as i64);
    }

    fn push_pair(&mut self, class: u8, first: i64, second: i64) {
        self.bytes.push(class);
        for number in [first, second] {
            self.bytes.extend((number ^ i64::MIN).to_be_bytes());
        }
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.offsets
            .windows(2)
            .map(|ends| &self.bytes[ends[0]..ends[1]])
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::StringArray;

    use super::*;
    use crate::ColumnType;

    fn ranks_of(values: &[&str]) -> Vec<u32> {
        ranks(
            &ColumnType::json().field("x", false),
            &StringArray::from(values.to_vec()),
        )
        .unwrap()
    }

    #[test]
    fn orders_null_strings_numbers_and_the_rest() {
        let values = [
            "null",
            r#""""#,
            r#""😀""#,
            r#""～""#,
            "-2.5",
            "-1",
            "1",
            "1.0",
            "9007199254740992",
            "9007199254740993",
            "[]",
        ];
        assert_eq!(ranks_of(&values), [0, 1, 2, 3, 4, 5, 6, 6, 7, 8, 9]);
    }

    /// The order is that of Jackson's Smile under lz4-java's hash, set up as in Druid.
    #[test]
    fn orders_the_rest_by_hash() {
        let values = [
            r#"{"b":1,"a":{"d":[],"c":-9007199254740993}}"#,
            "false",
            "true",
            r#"[{"k":1},{"k":2}]"#,
            "[1,2]",
            "[]",
            "[-2.5,null]",
            r#"["a","é"]"#,
            "{}",
        ];
        assert_eq!(ranks_of(&values), Vec::from_iter(0..9));
    }

    #[test]
    fn the_order_of_keys_makes_no_difference() {
        let ranks = ranks_of(&[
            r#"{"a":1,"b":2}"#,
            r#"{"b": 2, "a": 1}"#,
            r#"{"a":2,"b":1}"#,
        ]);
        assert!(ranks[0] == ranks[1] && ranks[0] != ranks[2]);
    }
}
