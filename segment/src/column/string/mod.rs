//! String columns: Druid's `DictionaryEncodedColumnPartSerde`.
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 0: flat ids; 1: flat lists; 2: compressed; 3: flat, with flags |
//! | flags | 4 | From version 2. 1: lists; 2: lists of version 3; 4: no bitmaps |
//! | dictionary | | See [`dictionary`] |
//! | ids | | [`Ints`], or [`MultiInts`] for lists |
//! | bitmaps | | A [`GenericIndexed`] with the rows of each id. An empty list counts as null. |
//! | spatial index | | Optional, and of no use to a read |

mod gather;
mod index;

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, DictionaryArray, Int32Array, ListArray, StringArray};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field};

use super::{ColumnReader, Description, Descriptor, Part, StringData};
use crate::codec::ints::{self, Ints};
use crate::codec::multi_ints::{self, MultiInts};
use crate::codec::{ByteOrder, Cursor, GenericIndexed, Sink, dictionary};
use crate::java::compare_utf16;
use crate::{
    BitmapType, Compression, Error, IndexSpec, Result, SectionReport, StringEncoding, limits,
};
use gather::Gatherer;

const FLAT: u8 = 0;
const FLAT_LISTS: u8 = 1;
const COMPRESSED: u8 = 2;
const FLAT_WITH_FLAGS: u8 = 3;

const LISTS: usize = 1;
const LISTS_V3: usize = 2;
const NO_BITMAPS: usize = 4;

/// A dictionary, the ids of each row, and perhaps the rows of each id.
pub(crate) struct StringColumn {
    dictionary: Gatherer,
    /// The dictionary as Arrow has it, once a read has asked for that.
    shared_dictionary: Option<ArrayRef>,
    dictionary_encoding: StringEncoding,
    ids: Ids,
    /// Where the bitmaps start. Few reads need them, so they are not parsed before.
    bitmaps: Option<(Cursor, BitmapType)>,
    sections: Vec<SectionReport>,
}

enum Ids {
    Single(Ints),
    Lists(MultiInts),
}

/// The ids of some rows, all of them in the dictionary.
struct Rows {
    ids: Vec<u32>,
    /// From zero; only for lists.
    offsets: Option<Vec<u32>>,
}

impl StringColumn {
    pub(super) fn read(mut cursor: Cursor, order: ByteOrder, bitmap: BitmapType) -> Result<Self> {
        let known = [FLAT, FLAT_LISTS, COMPRESSED, FLAT_WITH_FLAGS];
        let version = cursor.version(&known, "the string column")?;
        let flags = match version {
            FLAT => 0,
            FLAT_LISTS => LISTS,
            _ => cursor.size("the flags")?,
        };

        let start = cursor.position();
        let (values, dictionary_encoding) = dictionary::read(&mut cursor, order)?;
        let size = cursor.position() - start;
        let mut sections = vec![dictionary_section(dictionary_encoding, size)];

        let start = cursor.position();
        let ids = match (flags & (LISTS | LISTS_V3), version) {
            (0, COMPRESSED) => Ids::Single(Ints::read_compressed(&mut cursor, order)?),
            (0, _) => Ids::Single(Ints::read_flat(&mut cursor)?),
            _ => Ids::Lists(MultiInts::read(&mut cursor, order)?),
        };
        let encoding = match &ids {
            Ids::Single(ids) => ids.encoding(),
            Ids::Lists(lists) => lists.encoding(),
        };
        sections.push(SectionReport::new(
            "values",
            encoding,
            cursor.position() - start,
        ));

        let bitmaps = (flags & NO_BITMAPS == 0).then(|| {
            sections.push(SectionReport::new("index", bitmap, cursor.remaining()));
            (cursor, bitmap)
        });
        Ok(Self {
            dictionary: Gatherer::new(values),
            shared_dictionary: None,
            dictionary_encoding,
            ids,
            bitmaps,
            sections,
        })
    }

    /// A single-value column whose parts were found elsewhere.
    pub(crate) fn from_parts(
        values: GenericIndexed,
        ids: Ints,
        bitmaps: Option<(Cursor, BitmapType)>,
        sections: Vec<SectionReport>,
    ) -> Self {
        let (dictionary, ids) = (Gatherer::new(values), Ids::Single(ids));
        Self {
            dictionary,
            shared_dictionary: None,
            dictionary_encoding: StringEncoding::default(),
            ids,
            bitmaps,
            sections,
        }
    }

    pub(crate) fn dictionary(&self) -> &GenericIndexed {
        &self.dictionary.values
    }

    pub(crate) fn is_multi_value(&self) -> bool {
        matches!(self.ids, Ids::Lists(_))
    }

    pub(crate) fn has_bitmaps(&self) -> bool {
        self.bitmaps.is_some()
    }

    /// Whether id 0 is null.
    pub(crate) fn has_null(&self) -> bool {
        self.dictionary().iter().next() == Some(None)
    }

    /// The ids of `rows`; for a multi-value column, those of all their values.
    pub(crate) fn ids(&mut self, rows: Range<usize>) -> Result<Vec<u32>> {
        Ok(self.rows(rows)?.ids)
    }

    fn rows(&mut self, rows: Range<usize>) -> Result<Rows> {
        let rows = match &mut self.ids {
            Ids::Single(ids) => Rows {
                ids: ids.get(rows)?,
                offsets: None,
            },
            Ids::Lists(lists) => {
                let mut offsets = lists.offsets(rows.clone())?;
                let (first, last) = (offsets[0], offsets[rows.len()]);
                limits::check(
                    "the length of a list",
                    (last - first) as usize,
                    limits::VALUE_BYTES / 4,
                )?;
                offsets.iter_mut().for_each(|offset| *offset -= first);
                Rows {
                    ids: lists.values().get(first as usize..last as usize)?,
                    offsets: Some(offsets),
                }
            }
        };
        let (highest, len) = (
            rows.ids.iter().copied().fold(0, u32::max),
            self.dictionary().len(),
        );
        if highest as usize >= len && !rows.ids.is_empty() {
            return Err(Error::corrupt(format!(
                "a dictionary of {len} values has no id {highest}"
            )));
        }
        Ok(rows)
    }

    /// Which of `ids` are null.
    pub(crate) fn nulls(&self, ids: &[u32]) -> Option<NullBuffer> {
        self.has_null()
            .then(|| BooleanBuffer::collect_bool(ids.len(), |row| ids[row] != 0).into())
    }

    /// The values of `ids`. A null that `nulls` does not mark comes as the empty string.
    pub(crate) fn to_strings(&self, ids: &[u32], nulls: Option<NullBuffer>) -> Result<StringArray> {
        self.dictionary.gather(ids, nulls)
    }

    /// Like [`Self::to_strings`], as keys into the whole dictionary if `share`, which decodes it once.
    pub(crate) fn keys(
        &mut self,
        ids: Vec<u32>,
        nulls: Option<NullBuffer>,
        share: bool,
    ) -> Result<ArrayRef> {
        if share && self.shared_dictionary.is_none() {
            self.shared_dictionary = self
                .dictionary
                .all()
                .transpose()?
                .map(|all| Arc::new(all) as _);
        }
        let (keys, values): (Vec<i32>, ArrayRef) = match &self.shared_dictionary {
            Some(all) => (
                ids.into_iter().map(u32::cast_signed).collect(),
                Arc::clone(all),
            ),
            None => (
                (0..ids.len() as i32).collect(),
                Arc::new(self.to_strings(&ids, None)?),
            ),
        };
        Ok(Arc::new(DictionaryArray::try_new(
            Int32Array::new(keys.into(), nulls),
            values,
        )?))
    }

    fn verify_dictionary(&self) -> Result<()> {
        let mut previous = None;
        for (id, value) in self.dictionary().iter().enumerate() {
            let ascends = match (previous, value) {
                (_, None) => id == 0,
                (None, Some(_)) => true,
                (Some(previous), Some(value)) => compare_utf16(previous, value).is_lt(),
            };
            if !ascends {
                return Err(Error::corrupt(format!(
                    "the dictionary is out of order at id {id}"
                )));
            }
            if simdutf8::basic::from_utf8(value.unwrap_or_default()).is_err() {
                return Err(Error::corrupt(format!("the value of id {id} is not UTF-8")));
            }
            previous = value;
        }
        Ok(())
    }
}

pub(crate) fn dictionary_section(encoding: StringEncoding, size: usize) -> SectionReport {
    let encoding = match encoding {
        StringEncoding::Utf8 => "utf8".to_owned(),
        StringEncoding::FrontCoded {
            bucket_size,
            format_version,
        } => {
            format!("front-coded v{format_version}, buckets of {bucket_size}")
        }
    };
    SectionReport::new("dictionary", encoding, size)
}

impl ColumnReader for StringColumn {
    fn len(&self) -> usize {
        match &self.ids {
            Ids::Single(ids) => ids.len(),
            Ids::Lists(lists) => lists.len(),
        }
    }

    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef> {
        let Rows { ids, offsets } = self.rows(rows)?;
        let values = Arc::new(self.to_strings(&ids, self.nulls(&ids))?);
        let Some(offsets) = offsets else {
            return Ok(values);
        };
        let offsets = OffsetBuffer::new(offsets.into_iter().map(u32::cast_signed).collect());
        let element = Arc::new(Field::new_list_field(DataType::Utf8, true));
        Ok(Arc::new(ListArray::try_new(
            element, offsets, values, None,
        )?))
    }

    fn rows_within(&mut self, rows: Range<usize>, bytes: usize) -> Result<usize> {
        let values = bytes / (self.dictionary().longest() + 4);
        match &mut self.ids {
            Ids::Single(_) => Ok(rows.len().min(values)),
            Ids::Lists(lists) => {
                let offsets = lists.offsets(rows)?;
                Ok(offsets[1..].partition_point(|end| (end - offsets[0]) as usize <= values))
            }
        }
    }

    fn note_encodings(&self, spec: &mut IndexSpec) {
        spec.string_dictionary_encoding = self.dictionary_encoding;
        spec.dimension_compression = match &self.ids {
            Ids::Single(ids) => ids.compression(),
            Ids::Lists(lists) => lists.compression(),
        };
    }

    fn describe(&self) -> Description {
        Description {
            cardinality: Some(self.dictionary().len()),
            sections: self.sections.clone(),
        }
    }

    fn verify(&mut self) -> Result<()> {
        self.verify_dictionary()?;
        self.verify_bitmaps()
    }

    fn as_strings(&mut self) -> Option<&mut StringColumn> {
        Some(self)
    }
}

pub(super) fn write(data: &StringData, spec: &IndexSpec, sink: &mut Sink) -> Result<Descriptor> {
    let (name, compression) = (sink.name.clone(), spec.dimension_compression);
    let compressed = compression != Compression::Uncompressed;
    let lists = data.offsets.is_some();
    let flags = match (lists, compressed) {
        (false, _) => 0,
        (true, false) => LISTS,
        (true, true) => LISTS_V3,
    } | if data.bitmap_index { 0 } else { NO_BITMAPS };
    if compressed || !data.bitmap_index {
        sink.u8(if compressed {
            COMPRESSED
        } else {
            FLAT_WITH_FLAGS
        });
        sink.size(flags)?;
    } else {
        sink.u8(if lists { FLAT_LISTS } else { FLAT });
    }

    let values = data.dictionary.iter().map(|value| value.map(str::as_bytes));
    let cardinality = values.len();
    dictionary::write(
        sink,
        &format!("{name}.dim_values"),
        spec.string_dictionary_encoding,
        values,
    )?;

    let (ids, ids_name) = (&data.ids, format!("{name}.forward_dim"));
    match (&data.offsets, compressed) {
        (None, false) => ints::write_flat(sink, ids, cardinality),
        (None, true) => ints::write_compressed(sink, &ids_name, ids, cardinality, compression),
        (Some(offsets), false) => multi_ints::write_flat(sink, offsets, ids, cardinality),
        (Some(offsets), true) => {
            multi_ints::write_compressed(sink, &ids_name, offsets, ids, cardinality, compression)
        }
    }?;

    if data.bitmap_index {
        index::postings(data, cardinality).write(sink, &format!("{name}.inverted"), spec.bitmap)?;
    }
    let part = Part::StringDictionary {
        bitmap: spec.bitmap,
        byte_order: ByteOrder::Little,
    };
    Ok(Descriptor {
        has_multiple_values: lists,
        ..Descriptor::new("STRING", part)
    })
}
