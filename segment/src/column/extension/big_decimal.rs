//! A column of big decimals: Druid's `CompressedBigDecimalColumn`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 1 |
//! | scales | | Compressed [`Ints`]: each row's digits after the point |
//! | magnitudes | | [`MultiInts`]: each row's unscaled value in two's complement, lowest word first |
//!
//! A value is read as its scale and then its words, four little-endian bytes each. There are no
//! nulls. Checked against Druid 38.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryBuilder, LargeBinaryArray};

use crate::codec::ints::{self, Ints};
use crate::codec::multi_ints::{self, MultiInts};
use crate::codec::{ByteOrder, Cursor, Sink, java_int};
use crate::column::{ColumnReader, Description};
use crate::{Compression, Error, Result, limits};

const VERSION: u8 = 1;
const WORD_BYTES: usize = 4;
const WHAT: &str = "the column of decimals";

pub(super) struct BigDecimalColumn {
    scales: Ints,
    magnitudes: MultiInts,
}

impl BigDecimalColumn {
    pub(super) fn read(mut cursor: Cursor) -> Result<Self> {
        cursor.version(&[VERSION], WHAT)?;
        let scales = Ints::read_compressed(&mut cursor, ByteOrder::Little)?;
        let magnitudes = MultiInts::read(&mut cursor, ByteOrder::Little)?;
        if scales.len() != magnitudes.len() {
            return Err(cursor.corrupt(format_args!(
                "{WHAT} has {} scales and {} magnitudes",
                scales.len(),
                magnitudes.len()
            )));
        }
        Ok(Self { scales, magnitudes })
    }
}

impl ColumnReader for BigDecimalColumn {
    fn len(&self) -> usize {
        self.scales.len()
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let scales = self.scales.get(rows.clone())?;
        let offsets = self.magnitudes.offsets(rows)?;
        let span = offsets[0] as usize..offsets[scales.len()] as usize;
        let bytes = span.len().saturating_mul(WORD_BYTES);
        limits::check("the size of a value", bytes, limits::VALUE_BYTES)?;
        let words = self.magnitudes.values().get(span.clone())?;
        let (mut values, mut value) = (BinaryBuilder::new(), Vec::new());
        for (scale, ends) in scales.iter().zip(offsets.windows(2)) {
            let own = &words[ends[0] as usize - span.start..ends[1] as usize - span.start];
            value.clear();
            value.extend(scale.to_le_bytes());
            value.extend(own.iter().flat_map(|word| word.to_le_bytes()));
            values.append_value(&value);
        }
        Ok(Arc::new(values.finish()))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        let offsets = self.magnitudes.offsets(rows)?;
        Ok(offsets[1..].partition_point(|end| (end - offsets[0]) as usize <= bytes / WORD_BYTES))
    }

    fn describe(&self) -> Description {
        Description::default()
    }
}

pub(super) fn write(values: &LargeBinaryArray, sink: &mut Sink) -> Result<()> {
    let (mut scales, mut offsets, mut words) = (Vec::new(), vec![0], Vec::new());
    for value in values {
        let Some(value) = value else {
            return Err(Error::invalid(
                "Druid cannot store a null `compressedBigDecimal` beside other values; write the \
                 rows that have none separately, or leave the column out",
            ));
        };
        let ([scale, magnitude @ ..], []) = value.as_chunks::<WORD_BYTES>() else {
            return Err(Error::invalid(format!(
                "a value of {} bytes is not a `compressedBigDecimal`",
                value.len()
            )));
        };
        scales.push(u32::from_le_bytes(*scale));
        words.extend(magnitude.iter().map(|word| u32::from_le_bytes(*word)));
        offsets.push(java_int(words.len())? as u32);
    }
    let largest_scale = scales.iter().max().map_or(0, |&scale| scale as usize);
    let [scale_name, magnitude_name] =
        ["scale", "magnitude"].map(|part| format!("{}.{part}", sink.name));
    let (lz4, full_width) = (Compression::Lz4, i32::MAX as usize);
    sink.u8(VERSION);
    ints::write_compressed(sink, &scale_name, &scales, largest_scale, lz4)?;
    multi_ints::write_compressed(sink, &magnitude_name, &offsets, &words, full_width, lz4)
}
