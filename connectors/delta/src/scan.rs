//! The rows of a split.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, DictionaryArray, Int32Array, RecordBatch, RecordBatchOptions,
    new_null_array,
};
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use delta_kernel::Engine;
use delta_kernel::actions::deletion_vector::DeletionVectorDescriptor;
use delta_kernel::schema::{DataType as DeltaType, SchemaRef as DeltaSchema, StructField};
use delta_kernel::table_features::ColumnMappingMode;
use ovate_common::{Error, Result};
use ovate_formats::input::{ReadRequest, TableBatch};
use ovate_storage::{Location, Storage};
use serde::Deserialize;

use crate::engine::{TableEngine, from_kernel};
use crate::parquet_file::flatten;
use crate::split::{DataFile, Piece, Work};
use crate::types::{arrow_field, holds};

/// The rows of a split that a [`Table`](crate::Table) made of the table in `folder`.
pub fn read(
    folder: &Location,
    work: &str,
    request: &ReadRequest,
    storage: &Storage,
) -> Result<impl Iterator<Item = Result<TableBatch>> + use<>> {
    let work: Work = serde_json::from_str(work).map_err(Error::failed_from)?;
    let reader = Arc::new(Reader::new(
        TableEngine::new(folder, storage),
        &work,
        request,
    )?);
    let pieces = work.pieces.into_iter();
    Ok(pieces.flat_map(move |piece| flatten(Arc::clone(&reader).read(piece))))
}

struct Reader {
    engine: TableEngine,
    mapping: ColumnMappingMode,
    /// The wanted columns, and the same in Arrow's types.
    columns: Vec<StructField>,
    schema: SchemaRef,
    /// Those that the files hold, by the table's names and by the files'.
    logical: DeltaSchema,
    physical: DeltaSchema,
    /// Those of the files' columns that are decoded straight into dictionaries.
    dictionaries: Vec<String>,
    batch_size: usize,
}

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl Reader {
    fn new(engine: TableEngine, work: &Work, request: &ReadRequest) -> Result<Self> {
        let is_wanted = |it: &&StructField| request.schema.fields().find(it.name()).is_some();
        let columns: Vec<_> = work.schema.fields().filter(is_wanted).cloned().collect();
        let is_variant = |kind: &DeltaType| matches!(kind, DeltaType::Variant(_));
        if let Some(column) = columns.iter().find(|it| holds(it.data_type(), is_variant)) {
            return Err(Error::failed(format!(
                "column `{}` needs the table feature `variantType`, which Ovate lacks; leave it out",
                column.name()
            )));
        }
        let stored = columns.iter().filter(|column| {
            !work.partition_columns.contains(column.name())
                && *column.data_type() != DeltaType::VOID
        });
        let stored: Vec<_> = stored.map(StructField::name).collect();
        let logical = work.schema.project(&stored).map_err(from_kernel)?;
        let fields = columns
            .iter()
            .map(|it| Ok(as_requested(arrow_field(it)?, request)));
        let fields: Fields = fields.collect::<Result<_>>()?;
        // Only the kernel renames the members of a struct, and it takes no dictionary.
        let is_struct = |kind: &DeltaType| matches!(kind, DeltaType::Struct(_));
        let renames_members = work.mapping != ColumnMappingMode::None
            && columns.iter().any(|it| holds(it.data_type(), is_struct));
        let dictionaries = columns.iter().zip(&fields).filter_map(|(column, field)| {
            let is_wanted = matches!(field.data_type(), DataType::Dictionary(..));
            (is_wanted && !renames_members).then(|| column.physical_name(work.mapping).to_owned())
        });
        Ok(Self {
            engine,
            mapping: work.mapping,
            dictionaries: dictionaries.collect(),
            columns,
            schema: Arc::new(Schema::new(fields)),
            physical: Arc::new(logical.make_physical(work.mapping).map_err(from_kernel)?),
            logical,
            batch_size: request.batch_size.max(1),
        })
    }

    fn read(self: Arc<Self>, piece: Piece) -> Result<impl Iterator<Item = Result<TableBatch>>> {
        let parquet = piece.file.open(&self.engine)?;
        let name: Arc<str> = parquet.location().to_string().into();
        let sizes = parquet.group_sizes();
        let groups = piece.groups(sizes);
        let rows_before = |group| sizes[..group].iter().copied().fold(0, u64::saturating_add);
        let (mut next, end) = (rows_before(groups.start), rows_before(groups.end));
        let deleted = self.deleted_rows(&piece.file, rows_before(sizes.len()));
        let deleted = deleted.map_err(|error| error.at(&name))?;

        let mut batches: Batches = match self.logical.num_fields() {
            0 => Box::new(without_columns(next..end, self.batch_size)),
            _ => {
                let logical = self
                    .dictionaries
                    .is_empty()
                    .then(|| Arc::clone(&self.logical));
                let (parquet, rows) = (
                    parquet.with_dictionaries(&self.dictionaries),
                    self.batch_size,
                );
                Box::new(parquet.read(&self.physical, logical, groups, rows, None)?)
            }
        };
        let mut next_batch = move || {
            let Some(stored) = batches.next().transpose()? else {
                let damaged = || Error::failed("it has other rows than its footer says").at(&name);
                return if next == end {
                    Ok(None)
                } else {
                    Err(damaged())
                };
            };
            let rows = next..next + stored.num_rows() as u64;
            next = rows.end;
            let (stored, numbers) = without_deleted(stored, rows, &deleted)?;
            let rows = self
                .complete(&stored, &piece.file)
                .map_err(|error| error.at(&name))?;
            let file = Arc::clone(&name);
            Ok(Some(TableBatch {
                rows,
                file,
                numbers,
            }))
        };
        Ok(std::iter::from_fn(move || next_batch().transpose()))
    }

    /// The indexes that a file's deletion vector holds, in order.
    fn deleted_rows(&self, file: &DataFile, rows: u64) -> Result<Vec<u64>> {
        let Some(vector) = &file.deletion_vector else {
            return Ok(Vec::new());
        };
        let vector = DeletionVectorDescriptor::deserialize(vector).map_err(Error::failed_from)?;
        let deleted = vector.read(self.engine.storage_handler(), &self.engine.root());
        let deleted = deleted.map_err(from_kernel)?;
        if deleted.len() != vector.cardinality as u64 || deleted.max() >= Some(rows) {
            return Err(Error::failed(
                "its deletion vector is damaged, or is another file's",
            ));
        }
        Ok(deleted.into_iter().collect())
    }

    /// Adds the columns that only the log has.
    fn complete(&self, stored: &RecordBatch, file: &DataFile) -> Result<RecordBatch> {
        let rows = stored.num_rows();
        let columns = self.columns.iter().zip(self.schema.fields());
        let columns = columns.map(|(column, field)| {
            let text = file.partition_value(column.physical_name(self.mapping));
            let array: ArrayRef = match (self.logical.index_of(column.name()), text) {
                (Some(at), _) => Arc::clone(stored.column(at)),
                (None, Some(text)) if matches!(field.data_type(), DataType::Dictionary(..)) => {
                    let keys = Int32Array::from_value(0, rows);
                    Arc::new(DictionaryArray::new(
                        keys,
                        partition_values(column, text, 1)?,
                    ))
                }
                (None, Some(text)) => partition_values(column, text, rows)?,
                (None, None) => new_null_array(field.data_type(), rows),
            };
            Ok(cast(&array, field.data_type())?)
        });
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_>>()?,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?)
    }
}

/// A string column becomes a dictionary, if it is wanted as one.
fn as_requested(field: Field, request: &ReadRequest) -> Field {
    let wanted = request.schema.fields().find(field.name());
    match wanted.map(|(_, wanted)| wanted.data_type()) {
        Some(wanted @ DataType::Dictionary(_, values)) if **values == *field.data_type() => {
            field.with_data_type(wanted.clone())
        }
        _ => field,
    }
}

fn partition_values(column: &StructField, text: &str, rows: usize) -> Result<ArrayRef> {
    let kind = column.data_type().as_primitive_opt();
    let kind = kind.ok_or_else(|| Error::failed("a partition column has a nested type"))?;
    let values = kind.parse_scalar(text).and_then(|it| it.to_array(rows));
    values.map_err(|error| from_kernel(error).at(format_args!("column `{}`", column.name())))
}

fn without_columns(
    rows: Range<u64>,
    batch_size: usize,
) -> impl Iterator<Item = Result<RecordBatch>> {
    rows.clone().step_by(batch_size).map(move |start| {
        let count = (rows.end - start).min(batch_size as u64) as usize;
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        let schema = Arc::new(Schema::empty());
        Ok(RecordBatch::try_new_with_options(
            schema,
            Vec::new(),
            &options,
        )?)
    })
}

/// What is left of a batch that holds the file's `rows`, and the number of each row, from 1.
fn without_deleted(
    batch: RecordBatch,
    rows: Range<u64>,
    deleted: &[u64],
) -> Result<(RecordBatch, Vec<u64>)> {
    let [first, past] = [rows.start, rows.end].map(|row| deleted.partition_point(|it| *it < row));
    let numbers = rows.start + 1..=rows.end;
    if first == past {
        return Ok((batch, numbers.collect()));
    }
    let mut kept = vec![true; batch.num_rows()];
    for row in &deleted[first..past] {
        kept[(row - rows.start) as usize] = false;
    }
    let numbers = numbers
        .zip(&kept)
        .filter_map(|(number, kept)| kept.then_some(number));
    let numbers = numbers.collect();
    Ok((
        filter_record_batch(&batch, &BooleanArray::from(kept))?,
        numbers,
    ))
}
