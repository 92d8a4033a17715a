//! Sketches and other complex values, as the bytes that their type stores: Druid's
//! `ComplexMetricSerde`.
//!
//! A plain column is a [`GenericIndexed`] with an item for each row. A compressed one is:
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | marker | 1 | 127 |
//! | version | 1 | 0 |
//! | header | 4 + length | JSON, which names a base for the files below |
//! | `<base>.__complexColumn` | | [`Blobs`] |
//! | `<base>.__nullIndex` | | A bitmap of the null rows after its length, if there are any |

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BinaryArray, LargeBinaryArray};
use arrow::buffer::NullBuffer;
use serde::{Deserialize, Serialize};

use super::extension::{ExtensionLayout, has_standard_layouts};
use super::{ColumnReader, Description, Descriptor, Part, pairs};
use crate::codec::blobs::{self, Blobs};
use crate::codec::{ByteOrder, Cursor, GenericIndexed, Sink, bitmap, generic_indexed};
use crate::{BitmapType, Compression, IndexSpec, Result, SectionReport, limits};

const COMPRESSED: u8 = 127;
const VERSION: u8 = 0;
const WHAT: &str = "the complex column";

/// How many bytes [`starts_compressed`] looks at.
pub(super) const SIGNATURE_BYTES: u64 = 8;

/// Whether bytes start with a compressed column's marker, version and JSON header.
pub(super) fn starts_compressed(bytes: &[u8]) -> bool {
    matches!(bytes, [COMPRESSED, VERSION, _, _, _, _, b'{', b'"', ..])
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Header {
    byte_order: ByteOrder,
    bitmap_serde_factory: BitmapType,
    file_name_base: String,
    has_nulls: bool,
}

impl Header {
    fn values_file(&self) -> String {
        format!("{}.__complexColumn", self.file_name_base)
    }

    fn nulls_file(&self) -> String {
        format!("{}.__nullIndex", self.file_name_base)
    }
}

pub(super) fn open(
    mut cursor: Cursor,
    type_name: &str,
    rows: usize,
) -> Result<Box<dyn ColumnReader>> {
    if pairs::is_pair(type_name) {
        return pairs::open(cursor, type_name, rows);
    }
    if let Some(layout) = ExtensionLayout::of(type_name) {
        return layout.open(cursor, rows);
    }
    if cursor.peek() != Some(COMPRESSED) {
        return Ok(Box::new(PlainColumn::read(&mut cursor)?));
    }
    cursor.u8(WHAT)?;
    cursor.version(&[VERSION], WHAT)?;
    let header: Header = cursor.json("the header of the complex column")?;
    let values = Blobs::open(&cursor, &header.values_file(), header.byte_order)?;
    let mut nulls = None;
    if header.has_nulls {
        let mut file = cursor.sibling(&header.nulls_file())?;
        nulls = bitmap::read_nulls(&mut file, header.bitmap_serde_factory, rows)?;
    }
    Ok(Box::new(CompressedColumn { values, nulls }))
}

pub(super) struct PlainColumn(GenericIndexed);

impl PlainColumn {
    pub(super) fn read(cursor: &mut Cursor) -> Result<Self> {
        let values = GenericIndexed::read(cursor, WHAT)?;
        limits::check("the size of a value", values.longest(), limits::VALUE_BYTES)?;
        Ok(Self(values))
    }
}

impl ColumnReader for PlainColumn {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let values: Vec<_> = rows.map(|row| self.0.get(row)).collect();
        Ok(Arc::new(BinaryArray::from_opt_vec(values)))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        let mut total = 0;
        let fitting = rows.take_while(|&row| {
            total += self.0.get(row).map_or(0, <[u8]>::len);
            total <= bytes
        });
        Ok(fitting.count())
    }

    fn describe(&self) -> Description {
        let values = SectionReport::new("values", Compression::None, self.0.value_bytes());
        Description {
            cardinality: None,
            sections: vec![values],
        }
    }
}

struct CompressedColumn {
    values: Blobs,
    nulls: Option<NullBuffer>,
}

impl ColumnReader for CompressedColumn {
    fn len(&self) -> usize {
        self.values.len()
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let nulls = self
            .nulls
            .as_ref()
            .map(|nulls| nulls.slice(rows.start, rows.len()));
        let (offsets, bytes, _) = self.values.get(rows)?.into_parts();
        Ok(Arc::new(BinaryArray::try_new(offsets, bytes, nulls)?))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        self.values.rows_within(rows, bytes)
    }

    fn note_encodings(&self, spec: &mut IndexSpec) {
        spec.complex_metric_compression = Some(self.values.compression());
    }

    fn describe(&self) -> Description {
        Description {
            cardinality: None,
            sections: vec![self.values.section("values")],
        }
    }
}

pub(super) fn write(
    type_name: &str,
    values: &LargeBinaryArray,
    spec: &IndexSpec,
    sink: &mut Sink,
) -> Result<Descriptor> {
    // Some extensions, such as the exact-count bitmap, read only the plain layout.
    let compression = spec
        .complex_metric_compression
        .filter(|_| has_standard_layouts(type_name));
    match (ExtensionLayout::of(type_name), compression) {
        _ if pairs::is_pair(type_name) => pairs::write(type_name, values, sink)?,
        (Some(layout), _) => layout.write(values, sink)?,
        (None, None | Some(Compression::None | Compression::Uncompressed)) => {
            write_plain(values, sink)?
        }
        (None, Some(compression)) => write_compressed(values, compression, spec.bitmap, sink)?,
    }
    Ok(Descriptor::new(
        "COMPLEX",
        Part::Complex {
            type_name: type_name.to_owned(),
        },
    ))
}

pub(super) fn write_plain(values: &LargeBinaryArray, sink: &mut Sink) -> Result<()> {
    let name = format!("{}.complex_column", sink.name);
    generic_indexed::write(sink, &name, false, values.iter())
}

fn write_compressed(
    values: &LargeBinaryArray,
    compression: Compression,
    bitmap: BitmapType,
    sink: &mut Sink,
) -> Result<()> {
    let nulls = values.nulls().filter(|nulls| nulls.null_count() > 0);
    let header = Header {
        byte_order: ByteOrder::Little,
        bitmap_serde_factory: bitmap,
        file_name_base: sink.name.clone(),
        has_nulls: nulls.is_some(),
    };
    sink.put(&[COMPRESSED, VERSION]);
    sink.json(&header)?;
    blobs::write(sink, &header.values_file(), values, compression)?;
    match nulls {
        Some(nulls) => sink.sibling(header.nulls_file(), |file| {
            bitmap::write_nulls(file, bitmap, nulls)
        }),
        None => Ok(()),
    }
}
