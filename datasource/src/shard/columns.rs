//! Dimensions as partitioning sees them: every row is a list of strings.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, Int32Array, ListArray, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Float32Type, Float64Type, Int32Type, Int64Type};
use ovate_common::{Error, Result};
use ovate_segment::java::{double_to_string, float_to_string};

/// Whether each row is one string or null, the only kind of column that brokers prune rightly.
pub(super) fn is_plain_string(field: &Field) -> bool {
    let values = match field.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    values.is_string() && is_hashable(field)
}

/// Whether values that roll up together always have the same text.
pub(super) fn is_hashable(field: &Field) -> bool {
    field.extension_type_name() != Some("arrow.json") && !field.data_type().is_binary()
}

/// The rows' `__time`, in milliseconds.
pub(super) fn times(rows: &RecordBatch) -> Result<Vec<i64>> {
    let column = rows
        .column_by_name("__time")
        .ok_or_else(|| Error::failed("rows without `__time` cannot be placed in shards"))?;
    let millis = cast(column, &DataType::Int64)?;
    Ok(millis.as_primitive::<Int64Type>().values().to_vec())
}

/// A column of any type, read as text without copying its strings.
pub(super) struct TextColumn {
    texts: StringArray,
    /// Positions in `texts`, if the column has a dictionary.
    keys: Option<Int32Array>,
    /// Each row's elements, if it has several.
    lists: Option<ListArray>,
}

impl TextColumn {
    /// The named columns. One that is absent is null throughout.
    pub(super) fn all(rows: &RecordBatch, names: &[String]) -> Result<Vec<Self>> {
        let column = |name: &String| match rows.column_by_name(name) {
            Some(array) => Self::new(array).map_err(|e| e.at(format_args!("column `{name}`"))),
            None => Ok(Self::of_texts(StringArray::new_null(rows.num_rows()))),
        };
        names.iter().map(column).collect()
    }

    pub(super) fn new(array: &ArrayRef) -> Result<Self> {
        if let Some(lists) = array.as_list_opt::<i32>() {
            let elements = Self::new(lists.values())?;
            let lists = Some(lists.clone());
            return Ok(Self { lists, ..elements });
        }
        if let Some(dictionary) = array.as_dictionary_opt::<Int32Type>() {
            let values = Self::new(dictionary.values())?;
            let keys = Some(dictionary.keys().clone());
            return Ok(Self { keys, ..values });
        }
        Ok(Self::of_texts(match array.data_type() {
            DataType::Float32 => {
                let floats = array.as_primitive::<Float32Type>().iter();
                floats.map(|float| float.map(float_to_string)).collect()
            }
            DataType::Float64 => {
                let doubles = array.as_primitive::<Float64Type>().iter();
                doubles.map(|double| double.map(double_to_string)).collect()
            }
            _ => cast(array, &DataType::Utf8)?.as_string().clone(),
        }))
    }

    fn of_texts(texts: StringArray) -> Self {
        Self {
            texts,
            keys: None,
            lists: None,
        }
    }

    /// A row's values. Null, `[null]` and `[]` roll up together, so none of them has any.
    pub(super) fn values(&self, row: usize) -> impl ExactSizeIterator<Item = Option<&str>> {
        let elements = match self.elements(row) {
            only if only.len() == 1 && self.text(only.start).is_none() => 0..0,
            elements => elements,
        };
        elements.map(|element| self.text(element))
    }

    /// The value of a row that has at most one.
    pub(super) fn value(&self, row: usize) -> Option<&str> {
        self.values(row).next().flatten()
    }

    fn elements(&self, row: usize) -> Range<usize> {
        match &self.lists {
            None => row..row + 1,
            Some(lists) if lists.is_null(row) => 0..0,
            Some(lists) => lists.offsets()[row] as usize..lists.offsets()[row + 1] as usize,
        }
    }

    fn text(&self, element: usize) -> Option<&str> {
        let position = match &self.keys {
            Some(keys) => keys.is_valid(element).then(|| keys.value(element))? as usize,
            None => element,
        };
        (self.texts.is_valid(position)).then(|| self.texts.value(position))
    }
}

/// Each row's `bucket`. A lone dictionary column is asked once per distinct value.
pub(super) fn buckets_of(
    columns: &[TextColumn],
    rows: usize,
    mut bucket: impl FnMut(usize) -> u32,
) -> Vec<u32> {
    match columns {
        [
            TextColumn {
                texts,
                keys: Some(keys),
                lists: None,
            },
        ] if texts.len() < rows => {
            let null_slot = texts.len();
            let mut known = vec![None; null_slot + 1];
            let slots = keys.iter().map(|key| key.map_or(null_slot, |k| k as usize));
            slots
                .enumerate()
                .map(|(row, slot)| *known[slot].get_or_insert_with(|| bucket(row)))
                .collect()
        }
        _ => (0..rows).map(bucket).collect(),
    }
}
