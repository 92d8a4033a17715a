//! The sorted strings of a column: Druid's `StringEncodingStrategies` and `FrontCodedIndexed`.
//!
//! A plain dictionary is a [`GenericIndexed`]. Any other starts with the byte 127 and an encoding:
//! 0 for plain, or 1 for front coding, which goes on as follows. `v` is a `VByte`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 0 or 1 |
//! | bucket size | 1 | A power of two |
//! | has null | 1 | If 1, id 0 is null and the values below start at id 1 |
//! | count | v | Without the null |
//! | size | v | The bytes that follow |
//! | starts | 4 each | Of every bucket but the first, in the column's byte order |
//! | buckets | | The first value's length (v) and bytes; then for each other value the length of its prefix (v), and the length (v) and bytes of the rest |
//!
//! The prefix is shared with the bucket's first value in version 0, and with the value before in 1.

use super::generic_indexed::{self, GenericIndexedWriter};
use super::{ByteOrder, Cursor, GenericIndexed, Sink, java_int};
use crate::{Result, StringEncoding, limits};

const ENCODED: u8 = 127;
const PLAIN: u8 = 0;
const FRONT_CODED: u8 = 1;
const WHAT: &str = "the dictionary";

/// Reads a dictionary and tells its encoding. Front coding is expanded, so every lookup is direct.
pub(crate) fn read(
    cursor: &mut Cursor,
    order: ByteOrder,
) -> Result<(GenericIndexed, StringEncoding)> {
    if cursor.peek() == Some(ENCODED) {
        cursor.u8(WHAT)?;
        if cursor.version(&[PLAIN, FRONT_CODED], WHAT)? == FRONT_CODED {
            return read_front_coded(cursor, order);
        }
    }
    Ok((GenericIndexed::read(cursor, WHAT)?, StringEncoding::Utf8))
}

fn read_front_coded(
    cursor: &mut Cursor,
    order: ByteOrder,
) -> Result<(GenericIndexed, StringEncoding)> {
    let format_version = cursor.version(&[0, 1], WHAT)?;
    let bucket_size = cursor.u8(WHAT)?;
    let has_null = cursor.u8(WHAT)? == 1;
    let count = cursor.vbyte(WHAT)?;
    let size = cursor.vbyte(WHAT)?;
    if !bucket_size.is_power_of_two() || count > size {
        return Err(cursor.corrupt(format_args!(
            "{WHAT} claims {count} values in {size} bytes, in buckets of {bucket_size}"
        )));
    }
    let per_bucket = usize::from(bucket_size);
    let mut buckets = cursor.split(size, WHAT)?;
    let mut starts = buckets.split(count.div_ceil(per_bucket).saturating_sub(1) * 4, WHAT)?;
    let first_bucket = buckets.position();

    let mut expanded = Sink::new("");
    let mut writer = GenericIndexedWriter::new(&mut expanded, true, count + usize::from(has_null));
    if has_null {
        writer.push(None);
    }
    let (mut base, mut value) = (Vec::new(), Vec::new());
    let mut expanded_bytes = 64;
    for index in 0..count {
        let opens_bucket = index % per_bucket == 0;
        let offset = buckets.position() - first_bucket;
        if opens_bucket && index > 0 && starts.size_in(order, WHAT)? != offset {
            return Err(buckets.corrupt("a bucket of the dictionary is not where its offset says"));
        }
        let shared = if opens_bucket {
            0
        } else {
            buckets.vbyte(WHAT)?
        };
        let Some(prefix) = base.get(..shared) else {
            return Err(buckets.corrupt("a prefix is longer than the value that it comes from"));
        };
        let rest = buckets.vbyte(WHAT)?;
        value.clear();
        value.extend_from_slice(prefix);
        value.extend_from_slice(buckets.slice(rest, WHAT)?);
        expanded_bytes += value.len() + 8;
        limits::check(
            "the dictionary's size",
            expanded_bytes,
            limits::DICTIONARY_BYTES - 4096,
        )?;
        writer.push(Some(&value));
        if opens_bucket || format_version == 1 {
            std::mem::swap(&mut base, &mut value);
        }
    }
    writer.finish("")?;
    let values = GenericIndexed::read(&mut Cursor::new(expanded.bytes.into()), WHAT)?;
    Ok((
        values,
        StringEncoding::FrontCoded {
            bucket_size,
            format_version,
        },
    ))
}

/// Writes distinct values that are in UTF-16 order, with any null first.
pub(crate) fn write<'a>(
    sink: &mut Sink,
    name: &str,
    encoding: StringEncoding,
    values: impl ExactSizeIterator<Item = Option<&'a [u8]>>,
) -> Result<()> {
    let StringEncoding::FrontCoded {
        bucket_size,
        format_version,
    } = encoding
    else {
        return generic_indexed::write(sink, name, true, values);
    };
    encoding.validate()?;
    let mut values = values.peekable();
    let has_null = values.next_if(Option::is_none).is_some();
    let count = values.len();

    let (mut starts, mut buckets) = (Sink::new(""), Sink::new(""));
    let mut base: &[u8] = &[];
    for (index, value) in values.flatten().enumerate() {
        let opens_bucket = index % usize::from(bucket_size) == 0;
        let mut shared = 0;
        if !opens_bucket {
            shared = base.iter().zip(value).take_while(|(a, b)| a == b).count();
            buckets.vbyte(shared);
        } else if index > 0 {
            starts.size_le(buckets.bytes.len())?;
        }
        buckets.vbyte(value.len() - shared);
        buckets.put(&value[shared..]);
        if opens_bucket || format_version == 1 {
            base = value;
        }
    }
    sink.put(&[
        ENCODED,
        FRONT_CODED,
        format_version,
        bucket_size,
        u8::from(has_null),
    ]);
    sink.vbyte(count);
    sink.vbyte(java_int(starts.bytes.len() + buckets.bytes.len())? as usize);
    sink.put(&starts.bytes);
    sink.put(&buckets.bytes);
    Ok(())
}
