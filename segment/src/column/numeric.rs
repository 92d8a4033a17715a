//! Long, float and double columns: Druid's `LongNumericColumnPartSerdeV2` and its siblings.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | size | 4 | Of the values |
//! | values | | [`Numbers`], with zero for null |
//! | nulls | 4 + size | A bitmap of the null rows, if there are any |
//!
//! The older parts, without `V2`, hold only the values.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Float32Array, Float64Array, Int64Array, PrimitiveArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::ArrowPrimitiveType;

use super::descriptor::NumericLayout;
use super::{ColumnReader, Description, Descriptor, Part};
use crate::codec::numbers::{self, Numbers};
use crate::codec::{ByteOrder, Cursor, Sink, bitmap};
use crate::{Error, IndexSpec, Result, SectionReport};

struct NumericColumn<T: ArrowPrimitiveType> {
    values: Numbers<T::Native>,
    nulls: Option<NullBuffer>,
    sections: Vec<SectionReport>,
}

pub(super) fn open<T: ArrowPrimitiveType>(
    mut cursor: Cursor,
    layout: NumericLayout,
    nullable: bool,
) -> Result<Box<dyn ColumnReader>> {
    let size = if nullable {
        cursor.size("the values")?
    } else {
        cursor.remaining()
    };
    let values = Numbers::read(
        &mut cursor.split(size, "the list of numbers")?,
        layout.byte_order,
    )?;
    let mut sections = vec![SectionReport::new("values", values.encoding(), size)];
    let mut nulls = None;
    if !cursor.is_empty() {
        sections.push(SectionReport::new(
            "nulls",
            layout.bitmap,
            cursor.remaining(),
        ));
        nulls = bitmap::read_nulls(&mut cursor, layout.bitmap, values.len())?;
    }
    Ok(Box::new(NumericColumn::<T> {
        values,
        nulls,
        sections,
    }))
}

/// The number of rows of a long column, from its first few bytes.
pub(crate) fn count_rows(descriptor: &Descriptor, head: &mut Cursor) -> Result<usize> {
    match descriptor.part()? {
        Part::Long(_) => numbers::read_count(head),
        Part::LongV2(_) => head
            .size("the values")
            .and_then(|_| numbers::read_count(head)),
        _ => Err(Error::corrupt("it does not hold longs")),
    }
}

impl<T: ArrowPrimitiveType> ColumnReader for NumericColumn<T> {
    fn len(&self) -> usize {
        self.values.len()
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let values = self.values.get(rows.clone())?;
        let nulls = self
            .nulls
            .as_ref()
            .map(|nulls| nulls.slice(rows.start, rows.len()));
        Ok(Arc::new(PrimitiveArray::<T>::new(values, nulls)))
    }

    fn note_encodings(&self, spec: &mut IndexSpec) {
        self.values.note_encodings(spec);
    }

    fn describe(&self) -> Description {
        Description {
            cardinality: None,
            sections: self.sections.clone(),
        }
    }
}

pub(super) fn write_longs(
    array: &Int64Array,
    spec: &IndexSpec,
    sink: &mut Sink,
) -> Result<Descriptor> {
    let name = format!("{}.long_column", sink.name);
    let layout = write(array, spec, sink, |sink, values| {
        numbers::write_longs(
            sink,
            &name,
            values,
            spec.long_encoding,
            spec.metric_compression,
        )
    })?;
    Ok(Descriptor::new("LONG", Part::LongV2(layout)))
}

pub(super) fn write_floats(
    array: &Float32Array,
    spec: &IndexSpec,
    sink: &mut Sink,
) -> Result<Descriptor> {
    let name = format!("{}.float_column", sink.name);
    let layout = write(array, spec, sink, |sink, values| {
        numbers::write(sink, &name, values, spec.metric_compression)
    })?;
    Ok(Descriptor::new("FLOAT", Part::FloatV2(layout)))
}

pub(super) fn write_doubles(
    array: &Float64Array,
    spec: &IndexSpec,
    sink: &mut Sink,
) -> Result<Descriptor> {
    let name = format!("{}.double_column", sink.name);
    let layout = write(array, spec, sink, |sink, values| {
        numbers::write(sink, &name, values, spec.metric_compression)
    })?;
    Ok(Descriptor::new("DOUBLE", Part::DoubleV2(layout)))
}

fn write<T: ArrowPrimitiveType>(
    array: &PrimitiveArray<T>,
    spec: &IndexSpec,
    sink: &mut Sink,
    write_values: impl FnOnce(&mut Sink, &[T::Native]) -> Result<()>,
) -> Result<NumericLayout> {
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
    let values: Cow<'_, [T::Native]> = match nulls {
        // Arrow leaves what lies under a null undefined.
        Some(_) => array.iter().map(Option::unwrap_or_default).collect(),
        None => Cow::Borrowed(array.values()),
    };
    sink.sized(|sink| write_values(sink, &values))?;
    if let Some(nulls) = nulls {
        bitmap::write_nulls(sink, spec.bitmap, nulls)?;
    }
    Ok(NumericLayout {
        byte_order: ByteOrder::Little,
        bitmap: spec.bitmap,
    })
}
