//! Sorted arrays of ints that share prefixes: Druid's `FrontCodedIntArrayIndexed`.
//!
//! `v` is a `VByte`. Ints take four bytes, in the column's byte order.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 0 |
//! | bucket size | 1 | A power of two |
//! | has null | 1 | 0 |
//! | count | v | |
//! | size | v | The bytes that follow |
//! | starts | 4 each | Of every bucket but the first |
//! | buckets | | The first array's length (v) and ints; then for each other array how many ints it shares with the one before (v), and the length (v) and ints of the rest |

use arrow::datatypes::ToByteSlice;

use super::{ByteOrder, Cursor, Sink, java_int};
use crate::{Result, limits};

const VERSION: u8 = 0;
const BUCKET_SIZE: u8 = 4;
const WHAT: &str = "the dictionary of arrays";

/// Arrays of ints, end to end.
#[derive(Default)]
pub(crate) struct IntArrays {
    ends: Vec<usize>,
    ints: Vec<u32>,
}

impl IntArrays {
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The array at `index`, which the caller has checked against [`Self::len`].
    pub(crate) fn get(&self, index: usize) -> &[u32] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.ints[start..self.ends[index]]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u32]> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    pub(crate) fn push(&mut self, array: &[u32]) {
        self.ints.extend_from_slice(array);
        self.ends.push(self.ints.len());
    }

    pub(crate) fn read(cursor: &mut Cursor, order: ByteOrder) -> Result<Self> {
        cursor.version(&[VERSION], WHAT)?;
        let [bucket_size, has_null] = cursor.array(WHAT)?;
        if !bucket_size.is_power_of_two() || has_null != 0 {
            return Err(cursor.corrupt(format_args!("{WHAT} has a bad header")));
        }
        let (per_bucket, count, size) = (
            usize::from(bucket_size),
            cursor.vbyte(WHAT)?,
            cursor.vbyte(WHAT)?,
        );
        let mut buckets = cursor.split(size, WHAT)?;
        let mut starts = buckets.split(count.div_ceil(per_bucket).saturating_sub(1) * 4, WHAT)?;
        let first_bucket = buckets.position();

        let (mut arrays, mut array) = (Self::default(), Vec::new());
        for index in 0..count {
            let opens_bucket = index % per_bucket == 0;
            if opens_bucket
                && index > 0
                && starts.size_in(order, WHAT)? != buckets.position() - first_bucket
            {
                return Err(buckets.corrupt("a bucket of arrays is not where its offset says"));
            }
            let shared = if opens_bucket {
                0
            } else {
                buckets.vbyte(WHAT)?
            };
            if shared > array.len() {
                return Err(buckets.corrupt("a prefix is longer than the array that it comes from"));
            }
            array.truncate(shared);
            let rest = buckets.vbyte(WHAT)?;
            let rest = buckets.slice(rest.saturating_mul(4), WHAT)?;
            array.extend(rest.as_chunks().0.iter().map(|&int| order.u32(int)));
            limits::check(
                "the dictionary's size",
                (arrays.ints.len() + array.len()) * 4,
                limits::DICTIONARY_BYTES,
            )?;
            arrays.push(&array);
        }
        Ok(arrays)
    }

    pub(crate) fn write(&self, sink: &mut Sink) -> Result<()> {
        let (mut starts, mut buckets) = (Sink::new(""), Sink::new(""));
        for (index, array) in self.iter().enumerate() {
            let mut shared = 0;
            if index % usize::from(BUCKET_SIZE) != 0 {
                shared = self
                    .get(index - 1)
                    .iter()
                    .zip(array)
                    .take_while(|(a, b)| a == b)
                    .count();
                buckets.vbyte(shared);
            } else if index > 0 {
                starts.size_le(buckets.bytes.len())?;
            }
            buckets.vbyte(array.len() - shared);
            buckets.put(array[shared..].to_byte_slice());
        }
        sink.put(&[VERSION, BUCKET_SIZE, 0]);
        sink.vbyte(self.len());
        sink.vbyte(java_int(starts.bytes.len() + buckets.bytes.len())? as usize);
        sink.put(&starts.bytes);
        sink.put(&buckets.bytes);
        Ok(())
    }
}
