//! Encodes an `auto` or `json` column in the narrowest layout that its values allow.
//!
//! Defined by `AutoTypeColumnMerger`. Beside the dictionaries, the layouts have these files:
//!
//! | Values | Files |
//! |---|---|
//! | Strings | `__encodedColumn`, each row's id; `__valueIndexes`, each id's rows |
//! | Longs or doubles | The same, and `__longColumn` or `__doubleColumn` |
//! | Arrays, or mixed types | The first two; `__arrayElementDictionary`, the ids found in arrays; `__arrayElementIndexes`, their rows |
//! | Objects | `__raw`, each row as Smile; `__nullIndex`, if a row is null; `__field_<n>` for each field |

use arrow::array::{Array, ArrayRef};
use rayon::prelude::*;

use super::dictionaries::{Dictionaries, Stored};
use super::files::Files;
use super::format_spec::{FormatSpec, RawEncoding};
use super::numbers::NumberKind;
use super::part::{self, BITMAPS, ELEMENT_BITMAPS, ELEMENTS, IDS, NULLS, NestedPart, RAW};
use super::shred::{FieldValues, Shredded, shred};
use super::{field, index};
use crate::codec::generic_indexed::GenericIndexedWriter;
use crate::codec::{ByteOrder, Sink, bitmap, blobs, dictionary, fixed_indexed, ints};
use crate::{ColumnType, Compression, IndexSpec, Result};

/// Paths written with this version quote an empty key.
const PATH_PARSER_VERSION: u8 = 1;

/// The values of an `auto` or `json` column, in row order.
pub(crate) struct NestedData {
    /// In the Arrow type of `column_type`, or a dictionary of it.
    pub(crate) values: ArrayRef,
    /// `LONG`, `DOUBLE`, `STRING`, an array of one of those, or JSON.
    pub(crate) column_type: ColumnType,
    pub(crate) typing: Typing,
    /// The dimension's own `columnFormatSpec`.
    pub(crate) format: Option<serde_json::Value>,
}

/// Who decides the type of a column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Typing {
    /// The spec, by `castToType`. Druid keeps the type when it compacts the segment.
    Cast,
    /// The values: JSON that holds only scalars or arrays is stored as those.
    Discovered,
    /// The input: JSON stays JSON, so that all segments of a write agree.
    Kept,
}

pub(crate) fn encode(data: &NestedData, index: &IndexSpec, sink: &mut Sink) -> Result<NestedPart> {
    let spec = FormatSpec::resolve(index, data.format.as_ref())?;
    let is_json = data.column_type.is_json();
    let with_raw = is_json && spec.object_storage_encoding == RawEncoding::Smile;
    let shredded = shred(&data.column_type.field("", false), &data.values, with_raw)?;

    let no_values = FieldValues::default();
    let root = shredded.fields.first().unwrap_or(&no_values);
    let (logical_type, is_mixed) = match data.typing {
        Typing::Discovered if is_json && shredded.fields.is_empty() && !shredded.is_nested => {
            (ColumnType::String, false)
        }
        Typing::Discovered if is_json && !shredded.is_nested => {
            (root.types.widest(), root.types.single().is_none())
        }
        _ => (data.column_type.clone(), false),
    };

    sink.u8(part::VERSION);
    sink.vbyte(sink.name.len());
    sink.bytes.extend_from_slice(sink.name.as_bytes());
    if is_mixed {
        sink.u8(root.types.variant_byte());
    }
    let stored = Stored::of(&logical_type, is_mixed);
    shredded
        .dictionaries
        .write(sink, stored, spec.string_dictionary_encoding)?;
    if logical_type.is_json() {
        write_nested(sink, &shredded, &spec)?;
    } else if stored == Stored::All {
        write_variant(
            sink,
            &root.ids(data.values.len()),
            &shredded.dictionaries,
            &spec,
        )?;
    } else {
        write_scalars(
            sink,
            &root.ids(data.values.len()),
            NumberKind::of(&logical_type),
            &shredded.dictionaries,
            &spec,
        )?;
    }

    Ok(NestedPart {
        logical_type,
        has_nulls: shredded.raw.null_count() > 0,
        is_variant_type: is_mixed,
        enforce_logical_type: data.typing == Typing::Cast,
        byte_order: ByteOrder::Little,
        bitmap_serde_factory: Some(spec.bitmap_encoding),
        column_format_spec: serde_json::json!(spec),
        path_parser_version: PATH_PARSER_VERSION,
    })
}

fn write_scalars(
    sink: &mut Sink,
    ids: &[u32],
    numbers: Option<NumberKind>,
    dictionaries: &Dictionaries,
    spec: &FormatSpec,
) -> Result<()> {
    write_ids(sink, ids, dictionaries, spec)?;
    if let Some(numbers) = numbers {
        Files::write(sink, numbers.file(), |sink, name| {
            numbers.write(sink, name, ids, dictionaries, spec)
        })?;
    }
    Files::write(sink, BITMAPS, |sink, name| {
        let mut bitmaps = GenericIndexedWriter::new(sink, false, dictionaries.len());
        for rows in index::value_postings(ids, dictionaries.len()).iter() {
            // Here alone, Druid stores a null for an id that no row has.
            match rows {
                [] => bitmaps.push(None),
                rows => bitmaps.push_with(|out| bitmap::encode(spec.bitmap_encoding, rows, out)),
            }
        }
        bitmaps.finish(name)
    })
}

fn write_variant(
    sink: &mut Sink,
    ids: &[u32],
    dictionaries: &Dictionaries,
    spec: &FormatSpec,
) -> Result<()> {
    let (elements, element_postings) = index::element_postings(ids, dictionaries);
    Files::write(sink, ELEMENTS, |sink, _| {
        fixed_indexed::write(sink, &elements, false)
    })?;
    write_ids(sink, ids, dictionaries, spec)?;
    Files::write(sink, BITMAPS, |sink, name| {
        index::value_postings(ids, dictionaries.len()).write(sink, name, spec.bitmap_encoding)
    })?;
    Files::write(sink, ELEMENT_BITMAPS, |sink, name| {
        element_postings.write(sink, name, spec.bitmap_encoding)
    })
}

fn write_ids(
    sink: &mut Sink,
    ids: &[u32],
    dictionaries: &Dictionaries,
    spec: &FormatSpec,
) -> Result<()> {
    // Druid reads these ids only from blocks, and compresses any that it writes.
    let compression = match spec.dictionary_encoded_column_compression {
        Compression::Uncompressed => Compression::Lz4,
        other => other,
    };
    Files::write(sink, IDS, |sink, name| {
        ints::write_compressed(sink, name, ids, dictionaries.len(), compression)
    })
}

fn write_nested(sink: &mut Sink, shredded: &Shredded, spec: &FormatSpec) -> Result<()> {
    let Shredded {
        dictionaries,
        fields,
        raw,
        ..
    } = shredded;
    let column = sink.name.clone();
    let paths = fields.iter().map(|field| Some(field.path.as_bytes()));
    dictionary::write(
        sink,
        &format!("{column}.__paths"),
        spec.object_fields_dictionary_encoding,
        paths,
    )?;
    fields
        .iter()
        .for_each(|field| sink.u8(field.types.field_byte()));

    if spec.object_storage_encoding == RawEncoding::Smile {
        blobs::write(
            sink,
            &format!("{column}.{RAW}"),
            raw,
            spec.object_storage_compression,
        )?;
    }
    if let Some(nulls) = raw.nulls() {
        Files::write(sink, NULLS, |sink, _| {
            bitmap::write_nulls(sink, spec.bitmap_encoding, nulls)
        })?;
    }
    let encoded = fields.par_iter().enumerate().map(|(index, values)| {
        let mut holder = Sink::new(&column);
        Files::write(&mut holder, &part::field_file(index), |sink, _| {
            field::write(sink, values, raw.len(), spec, dictionaries)
        })
        .map_err(|error| error.at(format_args!("field `{}`", values.path)))?;
        Ok(holder.siblings)
    });
    sink.siblings
        .extend(encoded.collect::<Result<Vec<_>>>()?.into_iter().flatten());
    Ok(())
}
