//! The distinct values of an `auto` or `json` column, which all its fields share.
//!
//! Ids run through four sorted dictionaries in turn. Id 0 is the null that the strings start with.
//!
//! | File | Content |
//! |---|---|
//! | `<column>.__stringDictionary` | A dictionary of strings |
//! | `<column>.__longDictionary` | A `FixedIndexed` |
//! | `<column>.__doubleDictionary` | A `FixedIndexed` |
//! | `<column>.__arrayDictionary` | Arrays of the ids of scalars; absent before Druid 26 |

use arrow::array::{Array, LargeBinaryArray, LargeStringArray};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};

use super::document::Document;
use super::files::Files;
use super::value::{Node, Value};
use crate::codec::int_arrays::IntArrays;
use crate::codec::{Sink, dictionary, fixed_indexed};
use crate::{ColumnType, Error, Result, StringEncoding, java};

pub(super) const STRINGS: &str = "__stringDictionary";
pub(super) const LONGS: &str = "__longDictionary";
pub(super) const DOUBLES: &str = "__doubleDictionary";
pub(super) const ARRAYS: &str = "__arrayDictionary";

pub(super) const NULL_ID: u32 = 0;

pub(super) struct Dictionaries {
    pub(super) strings: LargeStringArray,
    pub(super) longs: ScalarBuffer<i64>,
    pub(super) doubles: ScalarBuffer<f64>,
    pub(super) arrays: IntArrays,
}

/// The dictionaries that a column stores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Strings,
    /// With a null of their own, in place of the strings.
    Longs,
    Doubles,
    Scalars,
    All,
}

impl Stored {
    pub(super) fn of(column_type: &ColumnType, is_mixed: bool) -> Self {
        match column_type {
            ColumnType::String if !is_mixed => Self::Strings,
            ColumnType::Long if !is_mixed => Self::Longs,
            ColumnType::Double if !is_mixed => Self::Doubles,
            _ => Self::All,
        }
    }

    fn has(self, file: &str) -> bool {
        match self {
            Self::Strings => file == STRINGS,
            Self::Longs => file == LONGS,
            Self::Doubles => file == DOUBLES,
            Self::Scalars => file != ARRAYS,
            Self::All => true,
        }
    }
}

impl Dictionaries {
    pub(super) fn read(files: &Files, stored: Stored) -> Result<Self> {
        let mut read = Self {
            strings: LargeStringArray::new_null(1),
            longs: Vec::new().into(),
            doubles: Vec::new().into(),
            arrays: IntArrays::default(),
        };
        if stored.has(STRINGS) {
            read.strings = files.read(STRINGS, |cursor| {
                let strings: LargeBinaryArray =
                    dictionary::read(cursor, files.order)?.0.iter().collect();
                LargeStringArray::try_from_binary(strings)
                    .map_err(|_| Error::corrupt("a string is not UTF-8"))
            })?;
        }
        if stored.has(LONGS) {
            read.longs = files.read(LONGS, |cursor| {
                fixed_indexed::read(cursor, files.order, stored == Stored::Longs)
            })?;
        }
        if stored.has(DOUBLES) {
            read.doubles = files.read(DOUBLES, |cursor| {
                fixed_indexed::read(cursor, files.order, stored == Stored::Doubles)
            })?;
        }
        if stored.has(ARRAYS) {
            read.arrays = files.read(ARRAYS, |cursor| IntArrays::read(cursor, files.order))?;
        }
        if read.strings.is_empty() {
            return Err(Error::corrupt("the dictionary of strings lacks its null"));
        }
        check_ids(read.arrays.iter().flatten(), read.scalar_count())?;
        Ok(read)
    }

    pub(super) fn write(
        &self,
        sink: &mut Sink,
        stored: Stored,
        encoding: StringEncoding,
    ) -> Result<()> {
        if stored.has(STRINGS) {
            let strings = self.strings.iter().map(|string| string.map(str::as_bytes));
            Files::write(sink, STRINGS, |sink, name| {
                dictionary::write(sink, name, encoding, strings)
            })?;
        }
        if stored.has(LONGS) {
            Files::write(sink, LONGS, |sink, _| {
                fixed_indexed::write(sink, &self.longs, stored == Stored::Longs)
            })?;
        }
        if stored.has(DOUBLES) {
            Files::write(sink, DOUBLES, |sink, _| {
                fixed_indexed::write(sink, &self.doubles, stored == Stored::Doubles)
            })?;
        }
        if stored.has(ARRAYS) {
            Files::write(sink, ARRAYS, |sink, _| self.arrays.write(sink))?;
        }
        Ok(())
    }

    /// Checks that each dictionary ascends, since Druid searches them.
    pub(super) fn verify(&self) -> Result<()> {
        let strings = self
            .strings
            .iter()
            .skip(1)
            .map(|string| string.unwrap_or_default().as_bytes());
        let ascending = [
            (
                STRINGS,
                self.strings.is_null(0)
                    && self.strings.null_count() == 1
                    && strings.is_sorted_by(|a, b| java::compare_utf16(a, b).is_lt()),
            ),
            (LONGS, self.longs.is_sorted_by(|a, b| a < b)),
            (
                DOUBLES,
                self.doubles
                    .is_sorted_by(|a, b| java::compare_doubles(*a, *b).is_lt()),
            ),
            (ARRAYS, self.arrays.iter().is_sorted_by(|a, b| a < b)),
        ];
        match ascending.iter().find(|(_, ascends)| !ascends) {
            Some((file, _)) => Err(Error::corrupt(format!("`{file}` is out of order"))),
            None => Ok(()),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.scalar_count() + self.arrays.len()
    }

    pub(super) fn scalar_count(&self) -> usize {
        self.strings.len() + self.longs.len() + self.doubles.len()
    }

    /// The scalar of an id. The id of an array gives null.
    pub(super) fn scalar(&self, id: u32) -> Value<'_> {
        match (id as usize).checked_sub(self.strings.len()) {
            None if id == NULL_ID => Value::Null,
            None => Value::Text(self.strings.value(id as usize)),
            Some(index) if index < self.longs.len() => Value::Long(self.longs[index]),
            Some(index) => self
                .doubles
                .get(index - self.longs.len())
                .map_or(Value::Null, |&double| Value::Double(double)),
        }
    }

    /// The ids of an array's elements, if `id`, which is below [`Self::len`], is that of an array.
    pub(super) fn elements(&self, id: u32) -> Option<&[u32]> {
        (id as usize)
            .checked_sub(self.scalar_count())
            .map(|index| self.arrays.get(index))
    }

    /// Adds the value of an id to a document.
    pub(super) fn push(&self, id: u32, document: &mut Document) {
        if let Some(elements) = self.elements(id) {
            let start = document.open();
            elements
                .iter()
                .for_each(|&element| self.push(element, document));
            return document.close_array(start);
        }
        match self.scalar(id) {
            Value::Text(text) => document.push_text(text),
            Value::Long(long) => document.push(Node::Long(long)),
            Value::Double(double) => document.push(Node::Double(double)),
            _ => document.push(Node::Null),
        }
    }

    /// Roughly the bytes that the value of an id takes in memory.
    pub(super) fn weight(&self, id: u32) -> usize {
        match (self.elements(id), self.scalar(id)) {
            (Some(elements), _) => elements.iter().map(|&element| self.weight(element)).sum(),
            (None, Value::Text(text)) => 8 + text.len(),
            (None, _) => 8,
        }
    }
}

pub(super) fn nulls_of(ids: &[u32]) -> NullBuffer {
    BooleanBuffer::collect_bool(ids.len(), |row| ids[row] != NULL_ID).into()
}

/// Refuses an id that a dictionary of `count` values does not have.
pub(super) fn check_ids<'a>(ids: impl IntoIterator<Item = &'a u32>, count: usize) -> Result<()> {
    match ids.into_iter().copied().max() {
        Some(id) if id as usize >= count => Err(Error::corrupt(format!(
            "a dictionary of {count} values has no id {id}"
        ))),
        _ => Ok(()),
    }
}
