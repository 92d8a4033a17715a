//! The plain numbers that a column or field of one numeric type stores beside its ids.

use super::dictionaries::Dictionaries;
use super::format_spec::FormatSpec;
use crate::codec::numbers::{self, Numbers};
use crate::codec::{ByteOrder, Cursor, Sink};
use crate::{ColumnType, Error, Result, java};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NumberKind {
    Long,
    Double,
}

impl NumberKind {
    pub(super) fn of(column_type: &ColumnType) -> Option<Self> {
        match column_type {
            ColumnType::Long => Some(Self::Long),
            ColumnType::Double => Some(Self::Double),
            _ => None,
        }
    }

    /// The file that holds a whole column's numbers.
    pub(super) fn file(self) -> &'static str {
        match self {
            Self::Long => "__longColumn",
            Self::Double => "__doubleColumn",
        }
    }

    /// Writes the number of each id, and 0 for null.
    pub(super) fn write(
        self,
        sink: &mut Sink,
        name: &str,
        ids: &[u32],
        dictionaries: &Dictionaries,
        spec: &FormatSpec,
    ) -> Result<()> {
        match self {
            Self::Long => {
                let values: Vec<_> = longs(ids, dictionaries).collect();
                numbers::write_longs(
                    sink,
                    name,
                    &values,
                    spec.long_column_encoding,
                    spec.long_column_compression,
                )
            }
            Self::Double => {
                let values: Vec<_> = doubles(ids, dictionaries).collect();
                numbers::write(sink, name, &values, spec.double_column_compression)
            }
        }
    }

    /// Checks that the numbers at `cursor` are those of `ids`.
    pub(super) fn verify(
        self,
        cursor: &mut Cursor,
        order: ByteOrder,
        ids: &[u32],
        dictionaries: &Dictionaries,
    ) -> Result<()> {
        let rows = 0..ids.len();
        let mismatch = match self {
            Self::Long => {
                let stored = Numbers::<i64>::read(cursor, order)?.get(rows)?;
                longs(ids, dictionaries)
                    .zip(&stored)
                    .position(|(a, b)| a != *b)
            }
            Self::Double => {
                let stored = Numbers::<f64>::read(cursor, order)?.get(rows)?;
                doubles(ids, dictionaries)
                    .zip(&stored)
                    .position(|(a, b)| java::compare_doubles(a, *b).is_ne())
            }
        };
        match mismatch {
            Some(row) => Err(Error::corrupt(format!(
                "the number in row {row} is not that of its id"
            ))),
            None => Ok(()),
        }
    }
}

fn longs(ids: &[u32], dictionaries: &Dictionaries) -> impl Iterator<Item = i64> {
    ids.iter()
        .map(|&id| dictionaries.scalar(id).as_long().unwrap_or_default())
}

fn doubles(ids: &[u32], dictionaries: &Dictionaries) -> impl Iterator<Item = f64> {
    ids.iter()
        .map(|&id| dictionaries.scalar(id).as_double().unwrap_or_default())
}
