//! One schema for many files, and their batches in that schema.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{Array, AsArray, ListArray, StringArray};
use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{CastOptions, cast_with_options, filter, is_not_null};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use ovate_common::{Error, Result};
use ovate_segment::{ColumnType, DRUID_TYPE_KEY};
use uuid::Uuid;

use super::excerpt;
use super::text::DateEvidence;
use crate::output::{is_json, plain_field, to_json};

pub(super) const UUID_EXTENSION: &str = "arrow.uuid";

/// A column of one file, or of all.
#[derive(Debug, Clone)]
pub(super) struct Column {
    /// The narrowest type that holds every value. `Null` if there are none.
    pub(super) natural: FieldRef,
    /// The type that keeps each value as it was written: text for CSV, and JSON for a JSON column
    /// of mixed kinds.
    pub(super) written: FieldRef,
    pub(super) dictionary_encoded: bool,
    /// The first value in a text file that looks like a number.
    pub(super) first_number: Option<String>,
    pub(super) dates: DateEvidence,
    /// Why the natural type may surprise.
    pub(super) note: Option<String>,
}

impl Column {
    /// A column of a format that has types.
    pub(super) fn typed(field: &FieldRef, dictionary_encoded: bool) -> Self {
        let dictionary_encoded = dictionary_encoded && !is_uuid(field);
        let field = Arc::new(match is_uuid(field) {
            true => Field::new(field.name(), DataType::Utf8, true),
            false => plain_field(field).as_ref().clone().with_nullable(true),
        });
        Self {
            dictionary_encoded: dictionary_encoded
                && *field.data_type() == DataType::Utf8
                && !is_json(&field),
            natural: field.clone(),
            written: field,
            first_number: None,
            dates: DateEvidence::default(),
            note: None,
        }
    }

    pub(super) fn name(&self) -> &String {
        self.natural.name()
    }

    pub(super) fn rename(&mut self, name: &str) {
        for field in [&mut self.natural, &mut self.written] {
            *field = Arc::new(field.as_ref().clone().with_name(name));
        }
    }
}

/// The columns of the files so far.
#[derive(Debug, Clone, Default)]
pub(super) struct Union {
    /// Each with the file that gave it its type.
    columns: Vec<(Column, String)>,
    by_name: HashMap<String, usize>,
}

impl Union {
    pub(super) fn add(&mut self, file: &str, columns: Vec<Column>) -> Result<()> {
        check_distinct(columns.iter().map(Column::name)).map_err(|error| error.at(file))?;
        for mut column in columns {
            let dates = std::mem::take(&mut column.dates);
            column.note = column.note.map(|note| format!("{file}: {note}"));
            let index = *self
                .by_name
                .entry(column.name().clone())
                .or_insert(self.columns.len());
            match self.columns.get_mut(index) {
                None => self.columns.push((column, file.to_owned())),
                Some((known, origin)) => merge(known, origin, column, file)?,
            }
            self.columns[index].0.dates.extend(dates, file);
        }
        Ok(())
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().map(|(column, _)| column)
    }

    pub(super) fn column(&self, name: &str) -> Option<&Column> {
        Some(&self.columns[*self.by_name.get(name)?].0)
    }

    /// The column of that name, or else one that differs in case, spaces or underscores.
    pub(super) fn column_like(&self, name: &str) -> Option<&Column> {
        fn letters(name: &str) -> impl Iterator<Item = char> {
            let letters = name.chars().filter(|c| !c.is_whitespace() && *c != '_');
            letters.flat_map(char::to_lowercase)
        }
        let is_alike = |other: &str| {
            other.starts_with('_') == name.starts_with('_') && letters(other).eq(letters(name))
        };
        self.column(name)
            .or_else(|| self.columns().find(|column| is_alike(column.name())))
    }

    /// A column that no file has a value for is strings.
    pub(super) fn schema(&self, pick: impl Fn(&Column) -> &FieldRef) -> SchemaRef {
        let fields = self.columns().map(pick).map(|field| {
            let data_type = match field.data_type() {
                DataType::Null => DataType::Utf8,
                DataType::List(item) if item.data_type().is_null() => list_of(DataType::Utf8),
                other => other.clone(),
            };
            field.as_ref().clone().with_data_type(data_type)
        });
        Arc::new(Schema::new(fields.collect::<Fields>()))
    }
}

fn check_distinct<'a>(mut names: impl Iterator<Item = &'a String>) -> Result<()> {
    let mut seen = HashSet::new();
    match names.find(|name| !seen.insert(*name)) {
        None => Ok(()),
        Some(name) => Err(Error::failed(format!(
            "two columns are named `{}`; rename one, or for CSV name them all with `input.columns`",
            excerpt(name.as_bytes())
        ))),
    }
}

fn merge(known: &mut Column, origin: &mut String, column: Column, file: &str) -> Result<()> {
    let Some(natural) = widen(&known.natural, &column.natural) else {
        return Err(Error::failed(format!(
            "column `{}` is {} in {origin} and {} in {file}; write them separately, or cast it \
             in a query",
            column.name(),
            describe(&known.natural),
            describe(&column.natural),
        )));
    };
    if natural != known.natural {
        *origin = file.to_owned();
    }
    known.written = widen(&known.written, &column.written).unwrap_or_else(|| natural.clone());
    known.natural = natural;
    known.dictionary_encoded &= column.dictionary_encoded;
    known.first_number = known.first_number.take().or(column.first_number);
    known.note = known.note.take().or(column.note);
    Ok(())
}

fn describe(field: &Field) -> String {
    let label = field.metadata().get(DRUID_TYPE_KEY).cloned();
    label.unwrap_or_else(|| field.data_type().to_string())
}

/// A field that holds the values of both, if there is one.
fn widen(a: &FieldRef, b: &FieldRef) -> Option<FieldRef> {
    let label = |field: &FieldRef| field.metadata().get(DRUID_TYPE_KEY).cloned();
    let json = || Arc::new(ColumnType::json().field(a.name(), false));
    let is_object = |field: &FieldRef| ColumnType::of(field).is_ok_and(|kind| kind.is_json());
    match (a.data_type(), b.data_type()) {
        (_, DataType::Null) => Some(a.clone()),
        (DataType::Null, _) => Some(b.clone()),
        (DataType::Binary, _) | (_, DataType::Binary) if a.data_type() != b.data_type() => None,
        _ if is_json(a) || is_json(b) => Some(json()),
        (x, y) if x == y => match (label(a), label(b)) {
            (Some(x), Some(y)) if x != y => None,
            (None, Some(_)) => Some(b.clone()),
            _ => Some(a.clone()),
        },
        _ if is_object(a) || is_object(b) => Some(json()),
        (x, y) => {
            let field = Field::new(a.name(), widen_type(x, y)?, true);
            let is_labelled = |other: &&FieldRef| {
                label(other).is_some() && other.data_type().equals_datatype(field.data_type())
            };
            let metadata = [a, b]
                .into_iter()
                .find(is_labelled)
                .map(|f| f.metadata().clone());
            Some(Arc::new(field.with_metadata(metadata.unwrap_or_default())))
        }
    }
}

fn widen_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    let is_whole = |kind: &DataType| kind.is_integer();
    let has_text = |kind: &DataType| kind.is_primitive() || matches!(kind, Boolean | Utf8);
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (List(x), List(y)) => list_of(widen_type(x.data_type(), y.data_type())?),
        (List(item), other) | (other, List(item)) => list_of(widen_type(item.data_type(), other)?),
        _ if is_whole(a) && is_whole(b) => Int64,
        _ if a.is_numeric() && b.is_numeric() => Float64,
        (Timestamp(..) | Date32 | Date64, Timestamp(..) | Date32 | Date64) => {
            Timestamp(TimeUnit::Microsecond, Some("+00:00".into()))
        }
        (Utf8, other) | (other, Utf8) if has_text(other) => Utf8,
        (Boolean, other) | (other, Boolean) if other.is_numeric() => Utf8,
        _ => return None,
    })
}

fn list_of(item: DataType) -> DataType {
    DataType::new_list(item, true)
}

/// A file's batch, with exactly the columns and types of `schema`.
pub(super) fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let found = batch.schema();
    let by_name: HashMap<_, _> = found
        .fields()
        .iter()
        .zip(batch.columns())
        .map(|(field, array)| (field.name(), (field, array)))
        .collect();
    let columns = schema
        .fields()
        .iter()
        .map(|wanted| match by_name.get(wanted.name()) {
            Some((field, array)) if !array.data_type().is_null() => convert(field, array, wanted)
                .map_err(|error| error.at(format_args!("column `{}`", wanted.name()))),
            _ => Ok(new_null_array(wanted.data_type(), batch.num_rows())),
        });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    let columns = columns.collect::<Result<_>>()?;
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &options,
    )?)
}

fn is_uuid(field: &Field) -> bool {
    field.extension_type_name() == Some(UUID_EXTENSION)
        && *field.data_type() == DataType::FixedSizeBinary(16)
}

fn convert(field: &Field, array: &ArrayRef, wanted: &Field) -> Result<ArrayRef> {
    if is_uuid(field) {
        let spell = |bytes: Option<&[u8]>| Some(Uuid::from_slice(bytes?).ok()?.to_string());
        let texts: StringArray = array.as_fixed_size_binary().iter().map(spell).collect();
        let field = Field::new(field.name(), DataType::Utf8, true);
        return convert(&field, &(Arc::new(texts) as ArrayRef), wanted);
    }
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    match wanted.data_type() {
        _ if is_json(wanted) && !is_json(field) => to_json(field, array),
        // Arrow's own cast would make a null into a list of one null.
        DataType::List(item) if !array.data_type().is_nested() => {
            let present = is_not_null(array)?;
            let items = cast_with_options(&filter(array, &present)?, item.data_type(), &strict)?;
            let offsets = OffsetBuffer::from_lengths(present.values().iter().map(usize::from));
            Ok(Arc::new(ListArray::try_new(
                item.clone(),
                offsets,
                items,
                array.logical_nulls(),
            )?))
        }
        data_type => Ok(cast_with_options(array, data_type, &strict)?),
    }
}
