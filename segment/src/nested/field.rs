//! One field of a nested column, such as `$.geo.city`: Druid's `GlobalDictionaryEncodedFieldColumnWriter`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 2 if the ids are in blocks, 0 if not |
//! | flags | 4 | 0 |
//! | dictionary | | A `FixedIndexed` of the column's ids that the field has |
//! | sizes | 4 + 4 | Of the longs and of the doubles, in the column's byte order |
//! | longs, doubles | | Each row's number, if the field has only that type. Null is 0 |
//! | ids | | Each row's place in the field's dictionary |
//! | bitmaps | | A list with the rows of each id; or, for numbers, perhaps just the null rows |
//! | elements | | For arrays of one type: a `FixedIndexed` of their elements' ids, and a list of bitmaps |

use std::ops::Range;

use arrow::buffer::{NullBuffer, ScalarBuffer};

use super::dictionaries::{Dictionaries, check_ids, nulls_of};
use super::format_spec::{FieldIndex, FormatSpec};
use super::index;
use super::numbers::NumberKind;
use super::shred::FieldValues;
use super::type_set::TypeSet;
use crate::codec::ints::{self, Ints};
use crate::codec::{ByteOrder, Cursor, GenericIndexed, Sink, bitmap, fixed_indexed};
use crate::{ColumnType, Compression, Error, Result};

const FLAT: u8 = 0;
const COMPRESSED: u8 = 2;
const WHAT: &str = "the field";

pub(super) struct FieldColumn {
    /// The column's id for each of the field's.
    dictionary: ScalarBuffer<u32>,
    ids: Ints,
    numbers: Cursor,
    bitmaps: Cursor,
    order: ByteOrder,
}

impl FieldColumn {
    pub(super) fn read(
        cursor: &mut Cursor,
        order: ByteOrder,
        dictionaries: &Dictionaries,
    ) -> Result<Self> {
        let version = cursor.version(&[FLAT, COMPRESSED], WHAT)?;
        if cursor.size(WHAT)? != 0 {
            return Err(Error::unsupported("the field has flags from a newer Druid"));
        }
        let dictionary = fixed_indexed::read(cursor, order, false)?;
        check_ids(&dictionary, dictionaries.len())?;
        let size = cursor.size_in(order, WHAT)? + cursor.size_in(order, WHAT)?;
        let numbers = cursor.split(size, WHAT)?;
        let ids = match version {
            FLAT => Ints::read_flat(cursor)?,
            _ => Ints::read_compressed(cursor, order)?,
        };
        Ok(Self {
            dictionary,
            ids,
            numbers,
            bitmaps: cursor.clone(),
            order,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    /// The column's ids that the field has.
    pub(super) fn dictionary(&self) -> &[u32] {
        &self.dictionary
    }

    /// The column's id for each of `rows`.
    pub(super) fn ids(&mut self, rows: Range<usize>) -> Result<Vec<u32>> {
        let mut ids = self.ids.get(rows)?;
        check_ids(&ids, self.dictionary.len())?;
        ids.iter_mut()
            .for_each(|id| *id = self.dictionary[*id as usize]);
        Ok(ids)
    }

    pub(super) fn verify(
        &mut self,
        types: TypeSet,
        spec: &FormatSpec,
        dictionaries: &Dictionaries,
    ) -> Result<()> {
        if !self.dictionary.is_sorted_by(|a, b| a < b) {
            return Err(Error::corrupt("the field's dictionary is out of order"));
        }
        let (rows, kind) = (self.len(), spec.bitmap_encoding);
        let ids = self.ids(0..rows)?;
        let numbers = types.single().as_ref().and_then(NumberKind::of);
        if let Some(numbers) = numbers {
            numbers.verify(&mut self.numbers.clone(), self.order, &ids, dictionaries)?;
        }

        let cursor = &mut self.bitmaps.clone();
        if index_of(numbers, spec) == FieldIndex::NullsOnly {
            let stored = bitmap::read_nulls(cursor, kind, rows)?;
            return match stored.unwrap_or_else(|| NullBuffer::new_valid(rows)) == nulls_of(&ids) {
                true => Ok(()),
                false => Err(Error::corrupt(
                    "the bitmap of nulls does not match the rows",
                )),
            };
        }
        let postings = index::value_postings(&self.ids.get(0..rows)?, self.dictionary.len());
        index::verify(
            &GenericIndexed::read(cursor, "the bitmaps")?,
            kind,
            rows,
            &postings,
        )?;
        if !cursor.is_empty() {
            let elements = fixed_indexed::read(cursor, self.order, false)?;
            let bitmaps = GenericIndexed::read(cursor, "the bitmaps of elements")?;
            index::verify_elements(&elements, &bitmaps, kind, &ids, dictionaries)?;
        }
        Ok(())
    }
}

pub(super) fn write(
    sink: &mut Sink,
    field: &FieldValues,
    rows: usize,
    spec: &FormatSpec,
    dictionaries: &Dictionaries,
) -> Result<()> {
    let (name, kind, single_type) = (
        sink.name.clone(),
        spec.bitmap_encoding,
        field.types.single(),
    );
    let ids = field.ids(rows);
    let mut local_ids = ids.clone();
    let dictionary = index::renumber(&mut local_ids, dictionaries.len());
    let compression = spec.dictionary_encoded_column_compression;
    let is_flat = compression == Compression::Uncompressed;
    sink.put(&[if is_flat { FLAT } else { COMPRESSED }, 0, 0, 0, 0]);
    fixed_indexed::write(sink, &dictionary, false)?;

    let numbers = single_type.as_ref().and_then(NumberKind::of);
    let mut encoded = Sink::new("");
    if let Some(numbers) = numbers {
        numbers.write(
            &mut encoded,
            &format!("{name}.numbers"),
            &ids,
            dictionaries,
            spec,
        )?;
    }
    for slot in [NumberKind::Long, NumberKind::Double] {
        sink.size_le(if numbers == Some(slot) {
            encoded.bytes.len()
        } else {
            0
        })?;
    }
    sink.put(&encoded.bytes);
    sink.siblings.append(&mut encoded.siblings);

    // Druid sizes the field's ids by the highest of the column's.
    let max = dictionary.last().map_or(0, |&id| id as usize);
    match is_flat {
        true => ints::write_flat(sink, &local_ids, max)?,
        false => {
            ints::write_compressed(sink, &format!("{name}.ids"), &local_ids, max, compression)?
        }
    }

    match index_of(numbers, spec) {
        FieldIndex::NullsOnly => bitmap::write_nulls(sink, kind, &nulls_of(&ids))?,
        FieldIndex::EachValue => index::value_postings(&local_ids, dictionary.len()).write(
            sink,
            &format!("{name}.bitmaps"),
            kind,
        )?,
    }
    if matches!(single_type, Some(ColumnType::Array(_))) {
        let (elements, postings) = index::element_postings(&ids, dictionaries);
        if !elements.is_empty() {
            fixed_indexed::write(sink, &elements, false)?;
            postings.write(sink, &format!("{name}.elements"), kind)?;
        }
    }
    Ok(())
}

fn index_of(numbers: Option<NumberKind>, spec: &FormatSpec) -> FieldIndex {
    match numbers {
        Some(NumberKind::Long) => spec.long_field_bitmap_index_type,
        Some(NumberKind::Double) => spec.double_field_bitmap_index_type,
        None => FieldIndex::EachValue,
    }
}
