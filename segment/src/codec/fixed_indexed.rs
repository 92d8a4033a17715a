//! Sorted numbers of one width: Druid's `FixedIndexed`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 0 |
//! | flags | 1 | 1 if a null comes before the values, 2 if they are sorted |
//! | count | 4 | Without the null, in the column's byte order |
//! | values | 4 or 8 each | In the column's byte order |

use arrow::buffer::{MutableBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, ToByteSlice};

use super::{ByteOrder, Cursor, Sink};
use crate::Result;

const VERSION: u8 = 0;
const HAS_NULL: u8 = 1;
const SORTED: u8 = 2;
const WHAT: &str = "the dictionary of numbers";

/// Reads the values. The layout around the list says whether it starts with a null.
pub(crate) fn read<T: ArrowNativeType>(
    cursor: &mut Cursor,
    order: ByteOrder,
    has_null: bool,
) -> Result<ScalarBuffer<T>> {
    cursor.version(&[VERSION], WHAT)?;
    let flags = cursor.u8(WHAT)?;
    if (flags & HAS_NULL != 0) != has_null {
        return Err(cursor.corrupt(format_args!("{WHAT} cannot have the flags {flags}")));
    }
    let count = cursor.size_in(order, WHAT)?;
    let mut values = MutableBuffer::new(0);
    values.extend_from_slice(cursor.slice(count.saturating_mul(size_of::<T>()), WHAT)?);
    if order == ByteOrder::Big {
        values
            .chunks_exact_mut(size_of::<T>())
            .for_each(<[u8]>::reverse);
    }
    Ok(values.into())
}

pub(crate) fn write<T: ArrowNativeType>(
    sink: &mut Sink,
    values: &[T],
    has_null: bool,
) -> Result<()> {
    sink.put(&[VERSION, if has_null { SORTED | HAS_NULL } else { SORTED }]);
    sink.size_le(values.len())?;
    sink.put(values.to_byte_slice());
    Ok(())
}
