//! Complex columns in a layout of their extension's own.
//!
//! A column's descriptor names only its type. The layout is whatever the type's
//! `ComplexMetricSerde` writes, so it is known from the name, or else recognised by its bytes.

mod big_decimal;
mod spectator;

use arrow::array::LargeBinaryArray;

use super::{ColumnReader, complex, pairs};
use crate::Result;
use crate::codec::{Cursor, Sink, generic_indexed};
use crate::container::Directory;
use crate::sketch::Kind;

/// The layouts of Druid's own extensions. A value is read as the bytes of its `ObjectStrategy`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExtensionLayout {
    Spectator,
    BigDecimal,
}

impl ExtensionLayout {
    pub(super) fn of(type_name: &str) -> Option<Self> {
        match type_name {
            "spectatorHistogram" | "spectatorHistogramTimer" | "spectatorHistogramDistribution" => {
                Some(Self::Spectator)
            }
            "compressedBigDecimal" => Some(Self::BigDecimal),
            _ => None,
        }
    }

    pub(super) fn open(self, cursor: Cursor, rows: usize) -> Result<Box<dyn ColumnReader>> {
        Ok(match self {
            Self::Spectator => Box::new(spectator::SpectatorColumn::read(cursor, rows)?),
            Self::BigDecimal => Box::new(big_decimal::BigDecimalColumn::read(cursor)?),
        })
    }

    pub(super) fn write(self, values: &LargeBinaryArray, sink: &mut Sink) -> Result<()> {
        match self {
            Self::Spectator => spectator::write(values, sink),
            Self::BigDecimal => big_decimal::write(values, sink),
        }
    }
}

/// Whether the layout of a complex type has a way to store a null.
pub(crate) fn stores_nulls(type_name: &str) -> bool {
    ExtensionLayout::of(type_name) != Some(ExtensionLayout::BigDecimal)
}

/// Whether Druid is known to read a complex type in both standard layouts, plain and compressed.
pub(super) fn has_standard_layouts(type_name: &str) -> bool {
    let is_builtin = |kind: &Kind| kind.names().contains(&type_name);
    Kind::ALL.iter().any(is_builtin)
        || matches!(type_name, "tDigestSketch" | "momentSketch" | "ddSketch")
}

/// Whether a complex column, which starts at byte `start` of `file`, has a layout that can be
/// decoded. For a type that is not known by name, this fetches a few bytes of the column.
pub(super) fn is_decodable(
    type_name: &str,
    directory: &Directory,
    (file, start): (&str, usize),
    rows: usize,
) -> Result<bool> {
    if has_standard_layouts(type_name)
        || pairs::is_pair(type_name)
        || ExtensionLayout::of(type_name).is_some()
    {
        return Ok(true);
    }
    let start = start as u64;
    let Some(size) = directory.size(file).and_then(|it| it.checked_sub(start)) else {
        // Reading the column reports that it is missing.
        return Ok(true);
    };
    let fetch = |offset: u64, len: u64| directory.part(file, start + offset, len);
    Ok(
        complex::starts_compressed(&fetch(0, complex::SIGNATURE_BYTES)?)
            || generic_indexed::fills(size, rows, fetch)?,
    )
}
