//! One column of a segment, in row order and ready to encode.

use arrow::array::{
    Array, Float32Array, Float64Array, Int64Array, LargeBinaryArray, LargeStringArray,
};

use crate::nested::NestedData;

/// The values of one column.
pub(crate) enum ColumnData {
    Long(Int64Array),
    Float(Float32Array),
    Double(Float64Array),
    String(StringData),
    /// Each value in the stored form of the named type.
    Complex {
        type_name: String,
        values: LargeBinaryArray,
    },
    /// An `auto` or `json` column.
    Nested(NestedData),
}

impl ColumnData {
    pub(crate) fn rows(&self) -> usize {
        match self {
            Self::Long(values) => values.len(),
            Self::Float(values) => values.len(),
            Self::Double(values) => values.len(),
            Self::String(strings) => strings.rows(),
            Self::Complex { values, .. } => values.len(),
            Self::Nested(data) => data.values.len(),
        }
    }

    /// About the most bytes that the encoded column takes, so that its buffer need not move.
    pub(crate) fn encoded_size_hint(&self) -> usize {
        /// Two offsets, two markers, and the header of a bitmap.
        const FOR_EACH_STRING: usize = 32;
        match self {
            Self::String(strings) => {
                let dictionary = &strings.dictionary;
                dictionary.value_data().len()
                    + dictionary.len() * FOR_EACH_STRING
                    + strings.ids.len() * 7
            }
            Self::Complex { values, .. } => values.value_data().len() + values.len() * 8,
            _ => self.rows() * 9,
        }
    }
}

/// A string column as a dictionary and ids.
pub(crate) struct StringData {
    /// The distinct values in UTF-16 order. Null comes first, if a row is null or an empty list.
    pub(crate) dictionary: LargeStringArray,
    /// Positions in `dictionary`: one for each row, or the values of all rows end to end.
    pub(crate) ids: Vec<u32>,
    /// For a multi-value column: row `r` has `ids[offsets[r]..offsets[r + 1]]`.
    pub(crate) offsets: Option<Vec<u32>>,
    /// Whether to write a bitmap for each value.
    pub(crate) bitmap_index: bool,
}

impl StringData {
    pub(crate) fn rows(&self) -> usize {
        self.offsets
            .as_ref()
            .map_or(self.ids.len(), |offsets| offsets.len() - 1)
    }

    /// Whether no row has a value.
    pub(crate) fn is_null(&self) -> bool {
        self.dictionary.null_count() == self.dictionary.len()
    }
}
