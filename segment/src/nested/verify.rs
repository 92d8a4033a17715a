//! Checks the parts of an `auto` or `json` column that Druid's queries use and a read does not.

use super::dictionaries::{Dictionaries, NULL_ID, Stored, check_ids};
use super::index;
use super::numbers::NumberKind;
use super::part::{BITMAPS, ELEMENT_BITMAPS, ELEMENTS, Header};
use crate::codec::{GenericIndexed, fixed_indexed};
use crate::{Error, Result};

pub(super) fn verify(header: &Header, rows: usize) -> Result<()> {
    let dictionaries = header.read_dictionaries()?;
    dictionaries.verify()?;
    let Some(fields) = &header.fields else {
        return verify_flat(header, &dictionaries, rows);
    };
    fields.iter().try_for_each(|entry| {
        let mut field = header.read_field(entry, &dictionaries, rows)?;
        field
            .verify(entry.types, &header.spec, &dictionaries)
            .map_err(|error| error.at(format_args!("field `{}`", entry.path)))
    })
}

fn verify_flat(header: &Header, dictionaries: &Dictionaries, rows: usize) -> Result<()> {
    let (files, kind) = (&header.files, header.spec.bitmap_encoding);
    let ids = header.read_ids()?.get(0..rows)?;
    check_ids(&ids, dictionaries.len())?;
    if !header.has_nulls && ids.contains(&NULL_ID) {
        return Err(Error::corrupt("it has nulls, against its descriptor"));
    }
    files.read(BITMAPS, |cursor| {
        let postings = index::value_postings(&ids, dictionaries.len());
        index::verify(
            &GenericIndexed::read(cursor, "the bitmaps")?,
            kind,
            rows,
            &postings,
        )
    })?;
    if header.dictionaries == Stored::All {
        let elements = files.read(ELEMENTS, |cursor| {
            fixed_indexed::read(cursor, files.order, false)
        })?;
        files.read(ELEMENT_BITMAPS, |cursor| {
            let bitmaps = GenericIndexed::read(cursor, "the bitmaps")?;
            index::verify_elements(&elements, &bitmaps, kind, &ids, dictionaries)
        })
    } else if let Some(numbers) = NumberKind::of(&header.column_type) {
        files.read(numbers.file(), |cursor| {
            numbers.verify(cursor, files.order, &ids, dictionaries)
        })
    } else {
        Ok(())
    }
}
