//! Longs, floats and doubles: Druid's `CompressedColumnarLongsSupplier` and its two siblings.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 2; or 1, which means LZF and has no compression byte |
//! | count | 4 | |
//! | values per block | 4 | 0 without blocks |
//! | compression | 1 | Less 126 if an encoding follows |
//! | encoding | 1 | 0 for offsets from a base, 1 for indexes into a table, 255 for plain values |
//! | base | 13 | For encoding 0: version 1, the base (8), the bits of each value (4) |
//! | table | 5 + 8 each | For encoding 1: version 1, the size (4), the values |
//! | values | | A list of blocks, or under compression `none` the values themselves |

use std::marker::PhantomData;
use std::ops::Range;

use arrow::buffer::{MutableBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, ToByteSlice};
use foldhash::{HashMap, HashMapExt};

use super::blocks::{self, BLOCK_BYTES, Blocks};
use super::{ByteOrder, Cursor, Sink, packed};
use crate::{Compression, Error, LongEncoding, Result};

const LZF_ONLY: u8 = 1;
const VERSION: u8 = 2;
const ENCODING_FLAG: u8 = 126;
const DELTA: u8 = 0;
const TABLE: u8 = 1;
const PLAIN: u8 = 255;
const ENCODING_VERSION: u8 = 1;
const MAX_TABLE: usize = 256;
const WHAT: &str = "the list of numbers";

/// A column of `i64`, `f32` or `f64`.
#[derive(Clone)]
pub(crate) struct Numbers<T> {
    blocks: Blocks,
    len: usize,
    order: ByteOrder,
    packing: Option<Packing>,
    scratch: Vec<u8>,
    value_type: PhantomData<T>,
}

/// What the few bits that are stored for a long stand for.
#[derive(Clone)]
enum Packing {
    Delta { base: i64, width: usize },
    Table(Vec<i64>),
}

impl Packing {
    fn read(cursor: &mut Cursor) -> Result<Option<Self>> {
        let encoding = cursor.version(&[DELTA, TABLE, PLAIN], "the encoding of longs")?;
        if encoding == PLAIN {
            return Ok(None);
        }
        cursor.version(&[ENCODING_VERSION], "the encoding of longs")?;
        if encoding == DELTA {
            let (base, width) = (cursor.i64(WHAT)?, cursor.size(WHAT)?);
            if !packed::WIDTHS.contains(&width) {
                return Err(cursor.corrupt(format_args!("longs cannot have {width} bits")));
            }
            return Ok(Some(Self::Delta { base, width }));
        }
        let size = cursor.size(WHAT)?;
        if size > MAX_TABLE {
            return Err(cursor.corrupt(format_args!("a table cannot have {size} longs")));
        }
        Ok(Some(Self::Table(
            (0..size).map(|_| cursor.i64(WHAT)).collect::<Result<_>>()?,
        )))
    }

    fn width(&self) -> usize {
        match self {
            Self::Delta { width, .. } => *width,
            Self::Table(table) => packed::width_for(table.len().saturating_sub(1) as u64),
        }
    }

    fn write(&self, sink: &mut Sink) -> Result<()> {
        match self {
            Self::Delta { base, width } => {
                sink.put(&[DELTA, ENCODING_VERSION]);
                sink.i64(*base);
                sink.size(*width)
            }
            Self::Table(table) => {
                sink.put(&[TABLE, ENCODING_VERSION]);
                sink.size(table.len())?;
                table.iter().for_each(|&value| sink.i64(value));
                Ok(())
            }
        }
    }
}

/// Reads as far as the number of values.
pub(crate) fn read_count(cursor: &mut Cursor) -> Result<usize> {
    cursor.version(&[LZF_ONLY, VERSION], WHAT)?;
    cursor.size(WHAT)
}

impl<T: ArrowNativeType> Numbers<T> {
    /// Without blocks the values have no stated end, so this takes all that remains of `cursor`.
    pub(crate) fn read(cursor: &mut Cursor, order: ByteOrder) -> Result<Self> {
        let lzf_only = cursor.peek() == Some(LZF_ONLY);
        let len = read_count(cursor)?;
        let per_block = cursor.size(WHAT)?;
        let mut id = if lzf_only {
            Compression::Lzf.id()
        } else {
            cursor.u8(WHAT)?
        };
        let mut packing = None;
        if (id as i8) < -2 && size_of::<T>() == size_of::<i64>() {
            id = id.wrapping_add(ENCODING_FLAG);
            packing = Packing::read(cursor)?;
        }
        let width = packing.as_ref().map_or(size_of::<T>() * 8, Packing::width);
        let total_bytes = len.saturating_mul(width).div_ceil(8);
        let blocks = match Compression::from_id(id)? {
            Compression::None => {
                let values = cursor.bytes(total_bytes, WHAT)?;
                cursor.rest();
                Blocks::flat(values)
            }
            compression => {
                let block_bytes = per_block.saturating_mul(width) / 8;
                Blocks::read_list(cursor, compression, block_bytes, total_bytes)?
            }
        };
        Ok(Self {
            blocks,
            len,
            order,
            packing,
            scratch: Vec::new(),
            value_type: PhantomData,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Sets the fields of `spec` that these numbers' encoding shows.
    pub(crate) fn note_encodings(&self, spec: &mut crate::IndexSpec) {
        spec.metric_compression = self.blocks.compression();
        if self.packing.is_some() {
            spec.long_encoding = LongEncoding::Auto;
        }
    }

    pub(crate) fn encoding(&self) -> String {
        let compression = self.blocks.compression();
        match &self.packing {
            None => compression.to_string(),
            Some(Packing::Delta { width, .. }) => format!("{width}-bit deltas, {compression}"),
            Some(Packing::Table(table)) => format!("table of {}, {compression}", table.len()),
        }
    }

    pub(crate) fn get(&mut self, rows: Range<usize>) -> Result<ScalarBuffer<T>> {
        if rows.start > rows.end || rows.end > self.len {
            return Err(Error::corrupt(format!(
                "values {rows:?} are not among {}",
                self.len
            )));
        }
        let mut values = MutableBuffer::from_len_zeroed(rows.len() * size_of::<T>());
        let Some(packing) = &self.packing else {
            self.blocks
                .copy_to(rows.start * size_of::<T>(), &mut values)?;
            if self.order == ByteOrder::Big {
                values
                    .chunks_exact_mut(size_of::<T>())
                    .for_each(<[u8]>::reverse);
            }
            return Ok(values.into());
        };

        let width = packing.width();
        let bits = rows.start * width..rows.end * width;
        self.blocks
            .read_into(bits.start / 8..bits.end.div_ceil(8), &mut self.scratch)?;
        self.scratch.extend([0; 8]);
        for (index, value) in values.typed_data_mut::<i64>().iter_mut().enumerate() {
            let code = packed::unpack(&self.scratch, bits.start % 8 + index * width, width);
            *value = match packing {
                Packing::Delta { base, .. } => base.wrapping_add_unsigned(code),
                Packing::Table(table) => *table.get(code as usize).ok_or_else(|| {
                    Error::corrupt(format!("a table of {} has no entry {code}", table.len()))
                })?,
            };
        }
        Ok(values.into())
    }
}

/// Writes values at their full width.
pub(crate) fn write<T: ArrowNativeType>(
    sink: &mut Sink,
    name: &str,
    values: &[T],
    compression: Compression,
) -> Result<()> {
    let per_block = BLOCK_BYTES / size_of::<T>();
    write_counts(sink, values.len(), per_block, compression)?;
    sink.u8(compression.id());
    write_values(sink, name, values, per_block, compression, |values, out| {
        out.extend_from_slice(values.to_byte_slice());
    })
}

pub(crate) fn write_longs(
    sink: &mut Sink,
    name: &str,
    values: &[i64],
    encoding: LongEncoding,
    compression: Compression,
) -> Result<()> {
    let mut codes = HashMap::new();
    let packing = (encoding == LongEncoding::Auto).then(|| choose_packing(values, &mut codes));
    let Some(packing) = packing.flatten() else {
        return write(sink, name, values, compression);
    };
    let width = packing.width();
    let per_block = packed::values_per_block(width);
    write_counts(sink, values.len(), per_block, compression)?;
    sink.u8(compression.id().wrapping_sub(ENCODING_FLAG));
    packing.write(sink)?;
    write_values(
        sink,
        name,
        values,
        per_block,
        compression,
        |values, out| match packing {
            Packing::Delta { base, .. } => {
                packed::pack(values.iter().map(|v| v.abs_diff(base)), width, out)
            }
            Packing::Table(_) => packed::pack(values.iter().map(|value| codes[value]), width, out),
        },
    )
}

/// A table in order of first appearance, whose indexes go into `codes`; or else deltas.
fn choose_packing(values: &[i64], codes: &mut HashMap<i64, u64>) -> Option<Packing> {
    let mut table = Vec::new();
    let fits_table = values.iter().all(|&value| {
        codes.entry(value).or_insert_with(|| {
            table.push(value);
            table.len() as u64 - 1
        });
        table.len() <= MAX_TABLE
    });
    if fits_table {
        return Some(Packing::Table(table));
    }
    let (&base, &max) = (values.iter().min()?, values.iter().max()?);
    let range = max.checked_sub(base).filter(|&range| range < i64::MAX)?;
    Some(Packing::Delta {
        base,
        width: packed::width_for(range as u64),
    })
}

fn write_counts(
    sink: &mut Sink,
    len: usize,
    per_block: usize,
    compression: Compression,
) -> Result<()> {
    sink.u8(VERSION);
    sink.size(len)?;
    sink.size(if compression == Compression::None {
        0
    } else {
        per_block
    })
}

fn write_values<T>(
    sink: &mut Sink,
    name: &str,
    values: &[T],
    per_block: usize,
    compression: Compression,
    encode: impl Fn(&[T], &mut Vec<u8>),
) -> Result<()> {
    if compression == Compression::None {
        encode(values, &mut sink.bytes);
        return Ok(());
    }
    blocks::write_list(sink, name, compression, values.chunks(per_block), encode)
}
