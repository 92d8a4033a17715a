//! The bytes that Druid hashes for a value. Sketches can only be unioned if these agree.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, LargeBinaryArray, LargeListArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};

use super::values::Value;

/// Which of Druid's rules turns a value into a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hashing {
    /// Every value as its text in UTF-8: ingested hyperUnique, and arrayOfDoubles.
    Text,
    /// Numbers as eight bytes, text in UTF-8: theta, and HLL on request.
    Utf8,
    /// Numbers as eight bytes, text in UTF-16: HLL.
    Utf16,
    /// Numbers at their own width, text in UTF-16: `APPROX_COUNT_DISTINCT_BUILTIN` on raw values.
    Cardinality,
}

impl Hashing {
    fn write(self, value: Value<'_>, key: &mut Vec<u8>) {
        match (self, value) {
            (Self::Text, _) | (Self::Utf8, Value::Text(_) | Value::Unusable(_)) => {
                value.with_text(|text| key.extend(text.as_bytes()));
            }
            (_, Value::Text(text) | Value::Unusable(text)) => {
                text.encode_utf16()
                    .for_each(|unit| key.extend(unit.to_le_bytes()));
            }
            (_, Value::Bytes(bytes)) => key.extend(bytes),
            (_, Value::Boolean(value)) => self.write(Value::Long(value.into()), key),
            (_, Value::Long(value)) => key.extend(value.to_le_bytes()),
            (Self::Cardinality, Value::Float(value)) => {
                key.extend(if value.is_nan() { f32::NAN } else { value }.to_le_bytes());
            }
            (_, Value::Float(value)) => self.write(Value::Double(value.into()), key),
            (_, Value::Double(value)) if value.is_nan() => key.extend(f64::NAN.to_le_bytes()),
            (Self::Cardinality, Value::Double(value)) => key.extend(value.to_le_bytes()),
            // Adding zero makes the two zeros one.
            (_, Value::Double(value)) => key.extend((value + 0.0).to_le_bytes()),
        }
    }
}

/// Builds a column with a list of keys in each row. Rows must come in order.
pub(super) struct KeysBuilder {
    hashing: Hashing,
    bytes: Vec<u8>,
    key_offsets: Vec<i64>,
    row_offsets: Vec<i64>,
}

impl KeysBuilder {
    pub(super) fn new(hashing: Hashing) -> Self {
        Self {
            hashing,
            bytes: Vec::new(),
            key_offsets: vec![0],
            row_offsets: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, row: usize, value: Value<'_>) {
        self.start_row(row);
        self.hashing.write(value, &mut self.bytes);
        self.key_offsets.push(self.bytes.len() as i64);
    }

    fn start_row(&mut self, row: usize) {
        self.row_offsets
            .resize(row + 1, self.key_offsets.len() as i64 - 1);
    }

    pub(super) fn finish(mut self, rows: usize) -> ArrayRef {
        self.start_row(rows);
        let keys = LargeBinaryArray::new(
            OffsetBuffer::new(self.key_offsets.into()),
            self.bytes.into(),
            None,
        );
        let element = Arc::new(Field::new_list_field(DataType::LargeBinary, false));
        let offsets = OffsetBuffer::new(self.row_offsets.into());
        Arc::new(LargeListArray::new(element, offsets, Arc::new(keys), None))
    }
}

/// Visits every key of a column from [`KeysBuilder`], with its row.
pub(super) fn each_key(column: &ArrayRef, mut visit: impl FnMut(usize, &[u8])) {
    let lists = column.as_list::<i64>();
    let keys = lists.values().as_binary::<i64>();
    for (row, range) in lists.value_offsets().windows(2).enumerate() {
        (range[0]..range[1]).for_each(|key| visit(row, keys.value(key as usize)));
    }
}
