//! Decodes `auto` and `json` columns. Each layout fetches only the files that hold its values.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, NullArray};
use arrow::buffer::NullBuffer;

use super::cast::TypedBuilder;
use super::dictionaries::{STRINGS, Stored, nulls_of};
use super::document::Document;
use super::format_spec::RawEncoding;
use super::numbers::NumberKind;
use super::part::{BITMAPS, Header, NULLS, NestedPart, RAW};
use super::rebuild::Rebuilder;
use super::value::Value;
use super::variant::VariantColumn;
use super::{inspect, verify};
use crate::codec::blobs::Blobs;
use crate::codec::ints::Ints;
use crate::codec::numbers::Numbers;
use crate::codec::{ByteOrder, Cursor, InnerFiles, bitmap, dictionary};
use crate::column::{ColumnReader, Description, StringColumn};
use crate::container::Directory;
use crate::{ColumnType, Error, Result};

/// Opens a `nestedCommonFormat` column of `rows` rows, at the bytes after its descriptor.
pub(crate) fn open(
    part: &NestedPart,
    cursor: Cursor,
    rows: usize,
) -> Result<Box<dyn ColumnReader>> {
    NestedColumn::open(Header::read(part, cursor)?, rows)
}

/// Opens a `json` column that is stored as a complex type.
pub(crate) fn open_legacy(cursor: Cursor, rows: usize) -> Result<Box<dyn ColumnReader>> {
    NestedColumn::open(Header::read_legacy(cursor)?, rows)
}

/// Whether the strings of the `auto` column in `file` are just the null. Fetches a few bytes at most.
pub(crate) fn has_no_strings(directory: &Directory, file: &str) -> Result<bool> {
    const LARGEST_EMPTY_DICTIONARY: u64 = 18;
    let name = format!("{file}.{STRINGS}");
    if directory
        .size(&name)
        .is_none_or(|size| size > LARGEST_EMPTY_DICTIONARY)
    {
        return Ok(false);
    }
    let mut cursor = Cursor::new(directory.fetch(&name)?.unwrap_or_default());
    Ok(dictionary::read(&mut cursor, ByteOrder::Little)
        .is_ok_and(|(strings, _)| strings.len() == 1))
}

struct NestedColumn {
    header: Header,
    values: Values,
}

enum Values {
    Null(usize),
    Strings(StringColumn),
    /// With the ids, if some of them are null.
    Longs(Numbers<i64>, Option<Ints>),
    Doubles(Numbers<f64>, Option<Ints>),
    Variant(VariantColumn),
    Raw(Blobs, Option<NullBuffer>),
    Rebuilt(Rebuilder, Option<NullBuffer>),
}

impl NestedColumn {
    fn open(header: Header, rows: usize) -> Result<Box<dyn ColumnReader>> {
        let (files, bitmap) = (&header.files, header.spec.bitmap_encoding);
        let ids_for_nulls = || header.has_nulls.then(|| header.read_ids()).transpose();
        let values = match (&header.fields, header.dictionaries) {
            (Some(fields), _) => {
                let read_nulls =
                    || files.read(NULLS, |cursor| bitmap::read_nulls(cursor, bitmap, rows));
                let nulls = header.has_nulls.then(read_nulls).transpose()?.flatten();
                match header.spec.object_storage_encoding {
                    RawEncoding::Smile => Values::Raw(
                        Blobs::open(&files.cursor, &files.name(RAW), files.order)?,
                        nulls,
                    ),
                    RawEncoding::None => {
                        Values::Rebuilt(Rebuilder::open(&header, fields, rows)?, nulls)
                    }
                }
            }
            (None, Stored::Strings) => {
                let (strings, _) =
                    files.read(STRINGS, |cursor| dictionary::read(cursor, files.order))?;
                let bitmaps = files.read(BITMAPS, |cursor| Ok((cursor.clone(), bitmap)))?;
                let ids = header.read_ids()?;
                match strings.len() {
                    1 => Values::Null(ids.len()),
                    _ => Values::Strings(StringColumn::from_parts(
                        strings,
                        ids,
                        Some(bitmaps),
                        Vec::new(),
                    )),
                }
            }
            (None, Stored::Longs) => {
                let longs = files.read(NumberKind::Long.file(), |cursor| {
                    Numbers::read(cursor, files.order)
                })?;
                Values::Longs(longs, ids_for_nulls()?)
            }
            (None, Stored::Doubles) => {
                let doubles = files.read(NumberKind::Double.file(), |cursor| {
                    Numbers::read(cursor, files.order)
                })?;
                Values::Doubles(doubles, ids_for_nulls()?)
            }
            (None, Stored::Scalars | Stored::All) => Values::Variant(VariantColumn::open(&header)?),
        };
        Ok(Box::new(Self { header, values }))
    }
}

impl ColumnReader for NestedColumn {
    fn len(&self) -> usize {
        match &self.values {
            Values::Null(rows) => *rows,
            Values::Strings(strings) => strings.len(),
            Values::Longs(longs, _) => longs.len(),
            Values::Doubles(doubles, _) => doubles.len(),
            Values::Variant(variant) => variant.len(),
            Values::Raw(raw, _) => raw.len(),
            Values::Rebuilt(rebuilder, _) => rebuilder.len(),
        }
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let nulls = |ids: &mut Option<Ints>| {
            ids.as_mut()
                .map(|ids| ids.get(rows.clone()).map(|ids| nulls_of(&ids)))
                .transpose()
        };
        match &mut self.values {
            Values::Null(_) => Ok(Arc::new(NullArray::new(rows.len()))),
            Values::Strings(strings) => strings.read(rows),
            Values::Longs(longs, ids) => Ok(Arc::new(Int64Array::new(
                longs.get(rows.clone())?,
                nulls(ids)?,
            ))),
            Values::Doubles(doubles, ids) => Ok(Arc::new(Float64Array::new(
                doubles.get(rows.clone())?,
                nulls(ids)?,
            ))),
            Values::Variant(variant) => variant.read(rows),
            Values::Raw(raw, nulls) => {
                let smile = raw.get(rows.clone())?;
                to_text(rows, nulls.as_ref(), |offset, document| {
                    document.parse_smile(smile.value(offset))
                })
            }
            Values::Rebuilt(rebuilder, nulls) => {
                let batch = rebuilder.batch(rows.clone())?;
                to_text(rows, nulls.as_ref(), |offset, document| {
                    Ok(batch.value(offset, document))
                })
            }
        }
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        match &mut self.values {
            Values::Strings(strings) => strings.rows_within(rows, bytes),
            Values::Null(_) | Values::Longs(..) | Values::Doubles(..) => Ok(rows.len()),
            Values::Variant(variant) => variant.rows_within(rows, bytes),
            // Text spells out the keys that Smile refers back to.
            Values::Raw(raw, _) => raw.rows_within(rows, bytes / 4),
            Values::Rebuilt(rebuilder, _) => Ok(rows.len().min(bytes / rebuilder.largest_row())),
        }
    }

    fn describe(&self) -> Description {
        inspect::describe(&self.header)
    }

    fn verify(&mut self) -> Result<()> {
        verify::verify(&self.header, self.len())
    }

    fn as_strings(&mut self) -> Option<&mut StringColumn> {
        match &mut self.values {
            Values::Strings(strings) => Some(strings),
            _ => None,
        }
    }
}

/// The JSON text of `rows`. `value` is given a row's offset among them.
fn to_text(
    rows: Range<usize>,
    nulls: Option<&NullBuffer>,
    mut value: impl FnMut(usize, &mut Document) -> Result<Value<'_>>,
) -> Result<ArrayRef> {
    let mut texts = TypedBuilder::new(&ColumnType::json());
    let mut document = Document::default();
    for (offset, row) in rows.enumerate() {
        let in_row = |error: Error| error.at(format_args!("row {row}"));
        texts.append(match nulls.is_some_and(|nulls| nulls.is_null(row)) {
            true => Value::Null,
            false => value(offset, &mut document).map_err(in_row)?,
        })?;
    }
    texts.finish()
}
