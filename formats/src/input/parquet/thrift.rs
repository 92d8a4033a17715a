//! Copies the fields of a Parquet footer that a reader of rows needs, and checks their lengths.
//!
//! The `parquet` crate decodes a field by its id alone, whatever type the file gives it, and
//! allocates for any count that it finds. Readers that Thrift generates skip a field of another
//! type, so files with such fields exist. The copy has none, and no count beyond its own length.
//!
//! The footer is a `FileMetaData` of `parquet.thrift`, in Thrift's compact protocol:
//!
//! | Value | Bytes |
//! |---|---|
//! | Struct | Fields, then a zero byte |
//! | Field | A byte with the step from the last id (high four bits) and the type (low four), the id itself if the step is 0, then the value |
//! | Integer | A zigzag varint |
//! | Binary | A varint length, then the bytes |
//! | List, set | A byte with the length (high four bits) and the items' type, a varint length if that was 15, then the items |
//! | Map | A varint length, a byte with both types unless it is empty, then the pairs |

use parquet::errors::{ParquetError, Result};

const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;
/// In a list's header, says that the length follows.
const LONG_LIST: u8 = 15;

/// Limits the nesting of values and of columns, both of which are decoded by recursion.
const MAX_DEPTH: usize = 100;

/// The type that `parquet.thrift` gives a value.
#[derive(Clone, Copy)]
enum Expected {
    Integer,
    /// An optional offset, for which some writers put 0 instead of leaving it out.
    Offset,
    /// The `num_children` of a schema element.
    ChildCount,
    Binary,
    List(&'static Expected),
    /// A struct, with the ids of the fields to keep.
    Struct(&'static [(i64, Expected)]),
    /// A struct that is kept as it is.
    WholeStruct,
    SchemaElement,
}

use Expected::{Binary, ChildCount, Integer, List, Offset, SchemaElement, Struct, WholeStruct};

const FILE_METADATA: Expected = Struct(&[
    (1, Integer),                                    // version
    (2, List(&SchemaElement)),                       // schema
    (3, Integer),                                    // num_rows
    (4, List(&ROW_GROUP)),                           // row_groups
    (5, List(&Struct(&[(1, Binary), (2, Binary)]))), // key_value_metadata
]);
const SCHEMA_ELEMENT: &[(i64, Expected)] = &[
    (1, Integer),      // type
    (2, Integer),      // type_length
    (3, Integer),      // repetition_type
    (4, Binary),       // name
    (5, ChildCount),   // num_children
    (6, Integer),      // converted_type
    (7, Integer),      // scale
    (8, Integer),      // precision
    (9, Integer),      // field_id
    (10, WholeStruct), // logicalType
];
const ROW_GROUP: Expected = Struct(&[
    (1, List(&COLUMN_CHUNK)), // columns
    (2, Integer),             // total_byte_size
    (3, Integer),             // num_rows
]);
const COLUMN_CHUNK: Expected = Struct(&[
    (2, Integer),         // file_offset
    (3, COLUMN_METADATA), // meta_data
]);
const COLUMN_METADATA: Expected = Struct(&[
    (1, Integer),                     // type
    (2, List(&Integer)),              // encodings
    (4, Integer),                     // codec
    (5, Integer),                     // num_values
    (6, Integer),                     // total_uncompressed_size
    (7, Integer),                     // total_compressed_size
    (9, Integer),                     // data_page_offset
    (11, Offset),                     // dictionary_page_offset
    (13, List(&PAGE_ENCODING_STATS)), // encoding_stats
]);
const PAGE_ENCODING_STATS: Expected = Struct(&[(1, Integer), (2, Integer), (3, Integer)]);

impl Expected {
    /// The type to write. Integers of every width have one encoding.
    fn wire_type(self) -> u8 {
        match self {
            Integer | Offset | ChildCount => I32,
            Binary => BINARY,
            List(_) => LIST,
            Struct(_) | WholeStruct | SchemaElement => STRUCT,
        }
    }

    fn accepts(self, found: u8) -> bool {
        match self.wire_type() {
            I32 => matches!(found, I16 | I32 | I64),
            expected => found == expected,
        }
    }
}

/// Returns a footer with only the fields that are needed to read rows.
pub(super) fn needed_fields(footer: &[u8]) -> Result<Vec<u8>> {
    let mut copier = Copier {
        rest: footer,
        copy: Vec::with_capacity(footer.len()),
        child_counts: Vec::new(),
    };
    copier.copy_value(FILE_METADATA)?;
    check_schema_tree(&copier.child_counts)?;
    Ok(copier.copy)
}

/// The schema is a tree in depth-first order, in which each element counts its children.
fn check_schema_tree(child_counts: &[i64]) -> Result<()> {
    // For each ancestor of the next element, the number of its children that are still to come.
    let mut awaited: Vec<i64> = Vec::new();
    for &count in child_counts {
        if let Some(siblings) = awaited.last_mut() {
            *siblings = siblings.saturating_sub(1);
        }
        awaited.push(count);
        if awaited.len() > MAX_DEPTH {
            return Err(malformed("its columns are nested too deeply"));
        }
        while awaited.last() == Some(&0) {
            awaited.pop();
        }
    }
    match awaited.is_empty() {
        true => Ok(()),
        false => Err(malformed("its schema counts columns that it does not list")),
    }
}

struct Copier<'a> {
    rest: &'a [u8],
    copy: Vec<u8>,
    /// Of each schema element so far.
    child_counts: Vec<i64>,
}

impl<'a> Copier<'a> {
    fn copy_value(&mut self, expected: Expected) -> Result<()> {
        let start = self.rest;
        match expected {
            Struct(fields) => return self.copy_struct(fields),
            List(item) => return self.copy_list(*item),
            SchemaElement => {
                self.child_counts.push(0);
                return self.copy_struct(SCHEMA_ELEMENT);
            }
            ChildCount => {
                let count = self.integer()?;
                self.child_counts.pop();
                self.child_counts.push(count);
            }
            Integer | Offset | Binary | WholeStruct => self.skip(expected.wire_type(), 0)?,
        }
        let length = start.len() - self.rest.len();
        self.copy.extend_from_slice(&start[..length]);
        Ok(())
    }

    fn copy_struct(&mut self, fields: &[(i64, Expected)]) -> Result<()> {
        let mut id = 0;
        while let Some(found) = self.field_header(&mut id)? {
            match fields.iter().find(|(known, _)| *known == id) {
                Some((_, Offset)) if self.rest.first() == Some(&0) => self.skip_field(found, 0)?,
                Some(&(_, expected)) if expected.accepts(found) => {
                    // With a step of 0, then the id. Every id that is kept fits one zigzag byte.
                    self.copy.extend([expected.wire_type(), (id << 1) as u8]);
                    self.copy_value(expected)?;
                }
                _ => self.skip_field(found, 0)?,
            }
        }
        self.copy.push(STOP);
        Ok(())
    }

    fn copy_list(&mut self, item: Expected) -> Result<()> {
        let (length, found) = self.list_header()?;
        if length > 0 && !item.accepts(found) {
            return Err(malformed("a list has items of the wrong type"));
        }
        self.copy.push((LONG_LIST << 4) | item.wire_type());
        let mut unwritten = length;
        while unwritten >= 0x80 {
            self.copy.push(unwritten as u8 | 0x80);
            unwritten >>= 7;
        }
        self.copy.push(unwritten as u8);
        (0..length).try_for_each(|_| self.copy_value(item))
    }

    /// A boolean field has its value in its header, unlike a boolean in a list.
    fn skip_field(&mut self, found: u8, depth: usize) -> Result<()> {
        match found {
            TRUE | FALSE => Ok(()),
            _ => self.skip(found, depth),
        }
    }

    /// Consumes at least one byte, so a false length ends in an error and not in a long loop.
    fn skip(&mut self, found: u8, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(malformed("its values are nested too deeply"));
        }
        match found {
            TRUE | FALSE | BYTE => self.take(1).map(drop),
            I16 | I32 | I64 => self.varint().map(drop),
            DOUBLE => self.take(8).map(drop),
            UUID => self.take(16).map(drop),
            BINARY => {
                let length = self.varint()?;
                self.take(length).map(drop)
            }
            LIST | SET => {
                let (length, item) = self.list_header()?;
                (0..length).try_for_each(|_| self.skip(item, depth + 1))
            }
            MAP => {
                let length = self.varint()?;
                let types = if length == 0 { 0 } else { self.byte()? };
                (0..length).try_for_each(|_| {
                    self.skip(types >> 4, depth + 1)?;
                    self.skip(types & 0xf, depth + 1)
                })
            }
            STRUCT => {
                while let Some(field) = self.field_header(&mut 0)? {
                    self.skip_field(field, depth + 1)?;
                }
                Ok(())
            }
            _ => Err(malformed("a value has an unknown type")),
        }
    }

    /// Moves `id` on to the next field, and returns its type. `None` ends the struct.
    fn field_header(&mut self, id: &mut i64) -> Result<Option<u8>> {
        let header = self.byte()?;
        if header == STOP {
            return Ok(None);
        }
        *id = match header >> 4 {
            0 => self.integer()?,
            step => id.saturating_add(step.into()),
        };
        Ok(Some(header & 0xf))
    }

    /// Returns the length, and the items' type.
    fn list_header(&mut self) -> Result<(u64, u8)> {
        let header = self.byte()?;
        let length = match header >> 4 {
            LONG_LIST => self.varint()?,
            short => short.into(),
        };
        Ok((length, header & 0xf))
    }

    fn integer(&mut self) -> Result<i64> {
        let zigzag = self.varint()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(malformed("a number is too long"))
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    fn take(&mut self, length: u64) -> Result<&'a [u8]> {
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        let split = self.rest.split_at_checked(length);
        let (taken, rest) = split.ok_or_else(|| malformed("a value runs past its end"))?;
        self.rest = rest;
        Ok(taken)
    }
}

fn malformed(problem: &str) -> ParquetError {
    ParquetError::General(problem.to_owned())
}
