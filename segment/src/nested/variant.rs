//! Reads a column of arrays or of mixed types, as the one type that Druid reports for it.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, ListArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::take;
use arrow::datatypes::Field;

use super::cast::TypedBuilder;
use super::dictionaries::{Dictionaries, NULL_ID, check_ids, nulls_of};
use super::part::Header;
use crate::codec::ints::Ints;
use crate::{ColumnType, Error, Result, limits};

pub(super) struct VariantColumn {
    ids: Ints,
    dictionaries: Dictionaries,
    /// Every scalar of the dictionaries, converted once to the column's type or its elements'.
    scalars: ArrayRef,
    is_array: bool,
}

impl VariantColumn {
    pub(super) fn open(header: &Header) -> Result<Self> {
        let (scalar_type, is_array) = match &header.column_type {
            ColumnType::Array(element) => (&**element, true),
            scalar => (scalar, false),
        };
        if !matches!(
            scalar_type,
            ColumnType::Long | ColumnType::Double | ColumnType::String
        ) {
            return Err(Error::unsupported(format!(
                "an `auto` column of type {} cannot be read; leave it out",
                header.column_type
            )));
        }
        let dictionaries = header.read_dictionaries()?;
        let mut scalars = TypedBuilder::new(scalar_type);
        (0..dictionaries.scalar_count() as u32)
            .try_for_each(|id| scalars.append(dictionaries.scalar(id)))?;
        Ok(Self {
            ids: header.read_ids()?,
            dictionaries,
            scalars: scalars.finish()?,
            is_array,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    fn ids(&mut self, rows: Range<usize>) -> Result<Vec<u32>> {
        let ids = self.ids.get(rows)?;
        check_ids(&ids, self.dictionaries.len())?;
        Ok(ids)
    }

    pub(super) fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        let mut total = 0;
        let ids = self.ids(rows)?;
        let fitting = ids.iter().take_while(|&&id| {
            total += self.dictionaries.weight(id);
            total <= bytes
        });
        Ok(fitting.count())
    }

    pub(super) fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let ids = self.ids(rows)?;
        if let [only] = ids[..] {
            limits::check(
                "the size of a value",
                self.dictionaries.weight(only),
                limits::VALUE_BYTES,
            )?;
        }
        if !self.is_array {
            check_ids(&ids, self.dictionaries.scalar_count())?;
            return Ok(take(&self.scalars, &UInt32Array::from(ids), None)?);
        }
        let (mut elements, mut offsets) = (Vec::new(), vec![0]);
        for &id in &ids {
            match self.dictionaries.elements(id) {
                Some(array) => elements.extend_from_slice(array),
                None if id == NULL_ID => {}
                None => elements.push(id),
            }
            limits::check("the number of elements", elements.len(), i32::MAX as usize)?;
            offsets.push(elements.len() as i32);
        }
        let elements = take(&self.scalars, &UInt32Array::from(elements), None)?;
        let field = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(
            field,
            OffsetBuffer::new(offsets.into()),
            elements,
            Some(nulls_of(&ids)),
        )?))
    }
}
