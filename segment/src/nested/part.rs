//! What the descriptor and first file of an `auto` or `json` column say.
//!
//! Since Druid 26 the part is `nestedCommonFormat` (`NestedCommonFormatColumnPartSerde`):
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 0 |
//! | name | `VByte` + length | What the names of its other files start with |
//! | types | 1 | Only for a column of mixed types |
//! | paths, types | | Only for a nested column: a dictionary of its fields' paths, and a byte for each |
//!
//! `json` columns of Druid 24 to 32 are a `complex` part instead (`NestedDataColumnSupplierV4`):
//!
//! | Field | Bytes | Meaning |
//! |---|---|---|
//! | version | 1 | 3, whose paths are jq's and name the fields' files; 4; or 5, which has arrays |
//! | metadata | 4 + length | JSON with the name, the byte order and the kind of bitmap |
//! | paths, types | | As above |

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::dictionaries::{Dictionaries, Stored};
use super::field::FieldColumn;
use super::files::Files;
use super::format_spec::FormatSpec;
use super::type_set::TypeSet;
use crate::codec::ints::Ints;
use crate::codec::{ByteOrder, Cursor, dictionary};
use crate::{BitmapType, ColumnType, Error, Result};

pub(super) const VERSION: u8 = 0;
const JQ_PATHS: u8 = 3;
const WITH_ARRAYS: u8 = 5;
const WHAT: &str = "the column's header";

pub(super) const IDS: &str = "__encodedColumn";
pub(super) const BITMAPS: &str = "__valueIndexes";
pub(super) const ELEMENTS: &str = "__arrayElementDictionary";
pub(super) const ELEMENT_BITMAPS: &str = "__arrayElementIndexes";
pub(super) const RAW: &str = "__raw";
pub(super) const NULLS: &str = "__nullIndex";

pub(super) fn field_file(index: usize) -> String {
    format!("__field_{index}")
}

/// A `nestedCommonFormat` part of a column's descriptor.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct NestedPart {
    pub(crate) logical_type: ColumnType,
    #[serde(default)]
    pub(super) has_nulls: bool,
    #[serde(default)]
    pub(crate) is_variant_type: bool,
    #[serde(default)]
    pub(super) enforce_logical_type: bool,
    pub(super) byte_order: ByteOrder,
    #[serde(default)]
    pub(super) bitmap_serde_factory: Option<BitmapType>,
    #[serde(default)]
    pub(super) column_format_spec: Value,
    #[serde(default)]
    pub(super) path_parser_version: u8,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct LegacyMetadata {
    byte_order: ByteOrder,
    bitmap_serde_factory: BitmapType,
    file_name_base: String,
    has_nulls: bool,
}

/// All that is known of a column before its other files are opened.
pub(super) struct Header {
    pub(super) column_type: ColumnType,
    pub(super) has_nulls: bool,
    pub(super) spec: FormatSpec,
    pub(super) files: Files,
    pub(super) dictionaries: Stored,
    /// `None` for a column of scalars or arrays, which has ids of its own instead.
    pub(super) fields: Option<Vec<FieldEntry>>,
}

pub(super) struct FieldEntry {
    pub(super) path: String,
    pub(super) types: TypeSet,
    pub(super) file: String,
}

impl Header {
    pub(super) fn read(part: &NestedPart, mut cursor: Cursor) -> Result<Self> {
        cursor.version(&[VERSION], WHAT)?;
        let name_len = cursor.vbyte(WHAT)?;
        let files = Files {
            column: cursor.text(name_len, WHAT)?,
            order: part.byte_order,
            cursor: cursor.clone(),
        };
        let is_nested = part.logical_type.is_json() && !part.is_variant_type;
        Ok(Self {
            column_type: part.logical_type.clone(),
            has_nulls: part.has_nulls,
            spec: FormatSpec::stored(
                &part.column_format_spec,
                part.bitmap_serde_factory.unwrap_or_default(),
            )?,
            dictionaries: Stored::of(&part.logical_type, part.is_variant_type),
            fields: is_nested
                .then(|| read_fields(&mut cursor, &files, false))
                .transpose()?,
            files,
        })
    }

    pub(super) fn read_legacy(mut cursor: Cursor) -> Result<Self> {
        let version = cursor.version(&[JQ_PATHS, 4, WITH_ARRAYS], WHAT)?;
        let metadata: LegacyMetadata = cursor.json(WHAT)?;
        let files = Files {
            column: metadata.file_name_base,
            order: metadata.byte_order,
            cursor: cursor.clone(),
        };
        let fields = read_fields(&mut cursor, &files, version == JQ_PATHS)?;
        Ok(Self {
            column_type: ColumnType::json(),
            has_nulls: metadata.has_nulls,
            spec: FormatSpec {
                bitmap_encoding: metadata.bitmap_serde_factory,
                ..FormatSpec::default()
            },
            dictionaries: if version == WITH_ARRAYS {
                Stored::All
            } else {
                Stored::Scalars
            },
            fields: Some(fields),
            files,
        })
    }

    pub(super) fn read_dictionaries(&self) -> Result<Dictionaries> {
        Dictionaries::read(&self.files, self.dictionaries)
    }

    /// The id of each row, in a column that has no fields.
    pub(super) fn read_ids(&self) -> Result<Ints> {
        self.files.read(IDS, |cursor| {
            Ints::read_compressed(cursor, self.files.order)
        })
    }

    pub(super) fn read_field(
        &self,
        entry: &FieldEntry,
        dictionaries: &Dictionaries,
        rows: usize,
    ) -> Result<FieldColumn> {
        self.files.read_named(&entry.file, |cursor| {
            let field = FieldColumn::read(cursor, self.files.order, dictionaries)?;
            match field.len() {
                len if len == rows => Ok(field),
                len => Err(Error::corrupt(format!(
                    "it has {len} rows, and its segment {rows}"
                ))),
            }
        })
    }
}

fn read_fields(cursor: &mut Cursor, files: &Files, named_by_path: bool) -> Result<Vec<FieldEntry>> {
    let (paths, _) = dictionary::read(cursor, files.order)?;
    let types = cursor.slice(paths.len(), "the types of the fields")?;
    let fields = paths
        .iter()
        .zip(types)
        .enumerate()
        .map(|(index, (path, &types))| {
            let path = str::from_utf8(path.unwrap_or_default())
                .map_err(|_| Error::corrupt("the path of a field is not UTF-8"))?;
            let file = match named_by_path {
                true => format!("{}_{path}", files.column),
                false => files.name(&field_file(index)),
            };
            Ok(FieldEntry {
                path: path.to_owned(),
                types: TypeSet::from_byte(types),
                file,
            })
        });
    fields.collect()
}
