//! Columns: from a descriptor and bytes to Arrow arrays, and from [`ColumnData`] back to those.

mod complex;
mod data;
mod descriptor;
mod extension;
mod null;
mod numeric;
mod pairs;
mod string;

use std::ops::Range;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{Float32Type, Float64Type, Int64Type};

use crate::codec::{Cursor, InnerFiles, Sink};
use crate::container::Directory;
use crate::{ColumnType, Error, ErrorKind, IndexSpec, Result, SectionReport, nested};
pub(crate) use data::{ColumnData, StringData};
pub(crate) use descriptor::Descriptor;
use descriptor::Part;
pub(crate) use extension::stores_nulls;
pub(crate) use numeric::count_rows;
pub(crate) use string::{StringColumn, dictionary_section};

/// Decodes one column by ranges of rows. It is fastest when the ranges follow each other.
pub(crate) trait ColumnReader: Send {
    /// The number of rows.
    fn len(&self) -> usize;

    /// The values of `rows`, as the column's [`ColumnType::field`] has them, or as a `NullArray`.
    fn read(&mut self, rows: Range<usize>) -> Result<ArrayRef>;

    /// How many of `rows`, from the first, surely decode to no more than about `bytes`.
    fn rows_within(&mut self, rows: Range<usize>, _bytes: usize) -> Result<usize> {
        Ok(rows.len())
    }

    fn describe(&self) -> Description;

    /// Sets the fields of `spec` that this column's encoding shows.
    fn note_encodings(&self, _spec: &mut IndexSpec) {}

    /// Checks what reading every row does not, such as indexes.
    fn verify(&mut self) -> Result<()> {
        Ok(())
    }

    /// The dictionary and ids behind a string column.
    fn as_strings(&mut self) -> Option<&mut StringColumn> {
        None
    }
}

/// How a column is stored. Bytes that no section accounts for are reported together.
#[derive(Default)]
pub(crate) struct Description {
    pub(crate) cardinality: Option<usize>,
    pub(crate) sections: Vec<SectionReport>,
}

/// A column as a segment lists it.
#[derive(Debug)]
pub(crate) struct StoredColumn {
    pub(crate) name: String,
    pub(crate) column_type: ColumnType,
    pub(crate) descriptor: Descriptor,
    /// The inner file, and where in it the values start.
    pub(crate) file: String,
    pub(crate) start: usize,
    all_null: bool,
    unknown_layout: bool,
}

impl StoredColumn {
    pub(crate) fn new(
        name: String,
        descriptor: Descriptor,
        file: String,
        start: usize,
    ) -> Result<Self> {
        let column_type = descriptor
            .column_type()
            .map_err(|error| in_column(error, &name))?;
        Ok(Self {
            name,
            column_type,
            all_null: descriptor.is_null(),
            unknown_layout: false,
            descriptor,
            file,
            start,
        })
    }

    pub(crate) fn is_multi_value(&self) -> bool {
        self.descriptor.has_multiple_values && self.column_type == ColumnType::String
    }

    /// Whether all its rows are known to be null, so that it can be read as any type.
    pub(crate) fn is_null(&self) -> bool {
        self.all_null
    }

    /// Notices an `auto` column that is a string only for want of a value.
    pub(crate) fn look_for_values(&mut self, directory: &Directory) -> Result<()> {
        if self.column_type == ColumnType::String && self.descriptor.is_plain_auto() {
            self.all_null = nested::has_no_strings(directory, &self.file)?;
        }
        Ok(())
    }

    /// Whether it is a complex column in a layout that only an extension of Druid can decode.
    pub(crate) fn has_unknown_layout(&self) -> bool {
        self.unknown_layout
    }

    /// Finds out whether a complex column of a segment with `rows` rows can be decoded.
    pub(crate) fn recognise_layout(&mut self, directory: &Directory, rows: usize) -> Result<()> {
        self.unknown_layout = match self.descriptor.part() {
            Ok(Part::Complex { type_name }) if !self.column_type.is_json() => {
                !extension::is_decodable(&type_name, directory, (&self.file, self.start), rows)?
            }
            Ok(_) => false,
            Err(error) => {
                error.kind() == ErrorKind::Unsupported && self.descriptor.value_type == "COMPLEX"
            }
        };
        Ok(())
    }

    /// Fetches the column, which must have as many rows as its segment.
    pub(crate) fn open(
        &self,
        files: Arc<dyn InnerFiles>,
        rows: usize,
    ) -> Result<Box<dyn ColumnReader>> {
        let reader = self
            .open_part(files, rows)
            .and_then(|reader| match reader.len() {
                len if len == rows => Ok(reader),
                len => Err(Error::corrupt(format!(
                    "it has {len} rows, and its segment {rows}"
                ))),
            });
        reader.map_err(|error| in_column(error, &self.name))
    }

    fn open_part(&self, files: Arc<dyn InnerFiles>, rows: usize) -> Result<Box<dyn ColumnReader>> {
        let part = self.descriptor.part()?;
        if self.unknown_layout {
            return Err(Error::unsupported(format!(
                "it is {} in a layout that only its Druid extension can decode; leave it out",
                self.column_type
            )));
        }
        let mut cursor = Cursor::open(files, &self.file)?;
        cursor.slice(self.start, "the descriptor")?;
        match part {
            Part::Null { num_rows, .. } => Ok(Box::new(null::NullColumn { rows: num_rows })),
            Part::Long(layout) => numeric::open::<Int64Type>(cursor, layout, false),
            Part::LongV2(layout) => numeric::open::<Int64Type>(cursor, layout, true),
            Part::Float(layout) => numeric::open::<Float32Type>(cursor, layout, false),
            Part::FloatV2(layout) => numeric::open::<Float32Type>(cursor, layout, true),
            Part::Double(layout) => numeric::open::<Float64Type>(cursor, layout, false),
            Part::DoubleV2(layout) => numeric::open::<Float64Type>(cursor, layout, true),
            Part::StringDictionary { bitmap, byte_order } => {
                let strings = StringColumn::read(cursor, byte_order, bitmap)?;
                if strings.is_multi_value() && !self.is_multi_value() {
                    return Err(Error::corrupt("it holds lists, against its descriptor"));
                }
                Ok(Box::new(strings))
            }
            Part::NestedCommonFormat(part) => nested::open(&part, cursor, rows),
            Part::Complex { .. } if self.column_type.is_json() => nested::open_legacy(cursor, rows),
            Part::Complex { type_name } => complex::open(cursor, &type_name, rows),
        }
    }
}

/// Appends the values of a column to `sink`, and returns what a reader needs to know about them.
pub(crate) fn encode(data: &ColumnData, spec: &IndexSpec, sink: &mut Sink) -> Result<Descriptor> {
    sink.bytes.reserve(data.encoded_size_hint());
    match data {
        ColumnData::Long(values) => numeric::write_longs(values, spec, sink),
        ColumnData::Float(values) => numeric::write_floats(values, spec, sink),
        ColumnData::Double(values) => numeric::write_doubles(values, spec, sink),
        ColumnData::String(strings) if strings.is_null() => {
            Ok(null::describe(strings.rows(), spec))
        }
        ColumnData::String(strings) => string::write(strings, spec, sink),
        ColumnData::Complex { type_name, values } => complex::write(type_name, values, spec, sink),
        ColumnData::Nested(data) => {
            let part = Part::NestedCommonFormat(nested::encode(data, spec, sink)?);
            Ok(Descriptor::new("COMPLEX", part))
        }
    }
}

/// Places `error` in the named column.
pub(crate) fn in_column(error: Error, name: &str) -> Error {
    error.at(format_args!("column `{name}`"))
}
