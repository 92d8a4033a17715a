//! Where the bytes of an `auto` or `json` column go.

use super::dictionaries::{ARRAYS, DOUBLES, LONGS, STRINGS};
use super::numbers::NumberKind;
use super::part::{BITMAPS, ELEMENT_BITMAPS, ELEMENTS, Header, IDS, NULLS, RAW};
use crate::SectionReport;
use crate::codec::blobs::Blobs;
use crate::codec::dictionary;
use crate::codec::numbers::Numbers;
use crate::column::{Description, dictionary_section};

/// Lists the parts that can be opened. Damage is for `verify` to report.
pub(super) fn describe(header: &Header) -> Description {
    let files = &header.files;
    let size_of = |file: &str| {
        files
            .read_named(file, |cursor| Ok(cursor.remaining()))
            .unwrap_or(0)
    };
    let section = |name: &str, encoding: String, parts: &[&str]| {
        SectionReport::new(
            name,
            encoding,
            parts.iter().map(|part| size_of(&files.name(part))).sum(),
        )
    };
    let numbers = |kind: NumberKind| {
        let encoding = files.read(kind.file(), |cursor| {
            Ok(Numbers::<i64>::read(cursor, files.order)?.encoding())
        });
        section("numbers", encoding.unwrap_or_default(), &[kind.file()])
    };
    let strings = files.read(STRINGS, |cursor| {
        Ok(dictionary::read(cursor, files.order)?.1)
    });
    let raw = Blobs::open(&files.cursor, &files.name(RAW), files.order)
        .map(|raw| format!("Smile, {}", raw.compression()));
    let bitmap = header.spec.bitmap_encoding;

    let mut sections = vec![
        dictionary_section(strings.unwrap_or_default(), size_of(&files.name(STRINGS))),
        section("number dictionary", "fixed width".into(), &[LONGS, DOUBLES]),
        section("array dictionary", "front-coded".into(), &[ARRAYS]),
        section(
            "values",
            header
                .read_ids()
                .map(|ids| ids.encoding())
                .unwrap_or_default(),
            &[IDS],
        ),
        numbers(NumberKind::Long),
        numbers(NumberKind::Double),
        section("index", bitmap.to_string(), &[BITMAPS]),
        section(
            "element index",
            bitmap.to_string(),
            &[ELEMENTS, ELEMENT_BITMAPS],
        ),
        section(
            "raw values",
            raw.unwrap_or_default(),
            &[RAW, &format!("{RAW}_offsets"), &format!("{RAW}_compressed")],
        ),
        section("nulls", bitmap.to_string(), &[NULLS]),
    ];
    let fields = header.fields.iter().flatten();
    sections.extend(
        fields.map(|field| SectionReport::new(&field.path, field.types, size_of(&field.file))),
    );
    sections.retain(|section| section.size > 0);
    Description {
        cardinality: header
            .read_dictionaries()
            .ok()
            .map(|dictionaries| dictionaries.len()),
        sections,
    }
}
