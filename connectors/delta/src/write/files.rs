//! Rows to a table's data files, which no reader sees until a commit names them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StructArray, UInt32Array};
use arrow::compute::take_record_batch;
use arrow::datatypes::Int64Type;
use arrow::datatypes::Schema;
use arrow::json::LineDelimitedWriter;
use arrow::row::{RowConverter, SortField};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::engine::arrow_conversion::scalar::extract_primitive_scalar;
use delta_kernel::engine::arrow_data::{ArrowEngineData, EngineDataArrowExt};
use delta_kernel::schema::SchemaRef as DeltaSchema;
use delta_kernel::schema::{DataType as DeltaType, StructField, StructType};
use delta_kernel::transaction::{BoundWriteContext, WriteState};
use delta_kernel::{Engine, ExpressionEvaluator, KernelResult};
use delta_kernel_default_engine::stats::FileStatsAccumulator;
use ovate_common::{Error, Result};
use ovate_storage::{Location, Storage};
use parquet::arrow::ArrowWriter;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use uuid::Uuid;

use super::convert::convert_struct;
use crate::engine::{TableEngine, from_kernel};
use crate::parquet_file;

/// Large enough to read well, and small enough to hold in memory.
const FILE_BYTES: usize = 128 << 20;

/// What a task needs to know to write a table's files.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FilePlan {
    /// The table's folder.
    pub folder: Location,
    /// What the name of each of the job's files starts with.
    pub(super) prefix: String,
    pub(super) schema: DeltaSchema,
    pub(super) partition_columns: Vec<String>,
    /// The kernel's [`WriteState`].
    pub(super) state: serde_json::Value,
}

/// A whole data file.
#[derive(Serialize, Deserialize)]
pub struct WrittenFile {
    /// How many rows it has.
    pub rows: u64,
    pub(super) location: Location,
    pub(super) entry: LogEntry,
}

/// What the kernel makes an `add` action of.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LogEntry {
    path: String,
    partition_values: BTreeMap<String, Option<String>>,
    size: usize,
    modification_time: i64,
    /// As text, because a decimal's bound must not pass through a float.
    stats: Box<RawValue>,
}

/// Writes one task's rows, under names that no other attempt uses.
pub struct FileWriter {
    engine: TableEngine,
    plan: FilePlan,
    state: Arc<WriteState>,
    schema: Schema,
    /// Make one key of a row's partition values.
    keys: RowConverter,
    open: HashMap<Vec<u8>, OpenFile>,
    written: Vec<WrittenFile>,
}

struct OpenFile {
    context: BoundWriteContext,
    to_physical: Arc<dyn ExpressionEvaluator>,
    /// Made for the first rows.
    writer: Option<ArrowWriter<Vec<u8>>>,
    stats: FileStatsAccumulator,
    rows: u64,
}

impl FileWriter {
    /// A writer with no file yet.
    pub fn new(plan: &FilePlan, storage: &Storage) -> Result<Self> {
        let schema: Schema = plan.schema.as_ref().try_into_arrow()?;
        let keys = plan.partition_columns.iter().map(|name| {
            Ok(SortField::new(
                schema.field_with_name(name)?.data_type().clone(),
            ))
        });
        Ok(Self {
            engine: TableEngine::new(&plan.folder, storage),
            plan: plan.clone(),
            state: Arc::new(WriteState::deserialize(&plan.state).map_err(Error::failed_from)?),
            keys: RowConverter::new(keys.collect::<Result<_>>()?)?,
            schema,
            open: HashMap::new(),
            written: Vec::new(),
        })
    }

    /// Adds rows. Files are finished early while they hold more than `memory` bytes together.
    pub fn write(&mut self, rows: &RecordBatch, memory: usize) -> Result<()> {
        let rows = convert_struct(&rows.clone().into(), self.schema.fields());
        let rows = RecordBatch::from(rows.map_err(|error| error.at(&self.plan.folder))?);
        for (key, rows) in self.by_partition(rows)? {
            let mut file = match self.open.remove(&key) {
                Some(file) => file,
                None => self.start(&rows).map_err(from_kernel)?,
            };
            file.write(&rows).map_err(from_kernel)?;
            match file.memory() < FILE_BYTES {
                true => drop(self.open.insert(key, file)),
                false => self.close(file)?,
            }
        }
        let mut held: usize = self.open.values().map(OpenFile::memory).sum();
        while held > memory {
            let largest = self.open.iter().max_by_key(|(_, file)| file.memory());
            let largest = largest.map(|(key, _)| key.clone());
            let Some(file) = largest.and_then(|key| self.open.remove(&key)) else {
                break;
            };
            held -= file.memory();
            self.close(file)?;
        }
        Ok(())
    }

    /// Finishes every file.
    pub fn finish(mut self) -> Result<Vec<WrittenFile>> {
        for file in std::mem::take(&mut self.open).into_values() {
            self.close(file)?;
        }
        Ok(self.written)
    }

    fn partition_columns<'a>(&self, rows: &'a RecordBatch) -> Vec<(&String, &'a ArrayRef)> {
        let names = self.plan.partition_columns.iter();
        names
            .filter_map(|name| Some((name, rows.column_by_name(name)?)))
            .collect()
    }

    fn by_partition(&self, rows: RecordBatch) -> Result<Vec<(Vec<u8>, RecordBatch)>> {
        let columns = self.partition_columns(&rows).into_iter();
        let columns: Vec<_> = columns.map(|(_, column)| Arc::clone(column)).collect();
        if columns.is_empty() {
            return Ok(Vec::from_iter(
                (rows.num_rows() > 0).then(|| (Vec::new(), rows)),
            ));
        }
        let keys = self.keys.convert_columns(&columns)?;
        let mut indexes = HashMap::<_, Vec<u32>>::new();
        for (key, index) in keys.iter().zip(0..) {
            indexes.entry(key.data()).or_default().push(index);
        }
        let parts = indexes.into_iter().map(|(key, indexes)| {
            Ok((
                key.to_vec(),
                take_record_batch(&rows, &UInt32Array::from(indexes))?,
            ))
        });
        parts.collect()
    }

    /// A file for the partition that `rows` are in.
    fn start(&self, rows: &RecordBatch) -> KernelResult<OpenFile> {
        let mut context = self.state.write_context_builder();
        if !self.plan.partition_columns.is_empty() {
            let values = self.partition_columns(rows).into_iter();
            let values =
                values.map(|(name, it)| Ok((name.clone(), extract_primitive_scalar(it, 0)?)));
            context = context.with_partition_values(values.collect::<KernelResult<_>>()?);
        }
        let context = context.build()?;
        let physical = context.physical_data_schema();
        Ok(OpenFile {
            to_physical: self.engine.evaluation_handler().new_expression_evaluator(
                Arc::clone(context.logical_data_schema()),
                context.logical_to_physical(),
                Arc::clone(physical).into(),
            )?,
            writer: None,
            stats: FileStatsAccumulator::new(context.stats_columns(), physical),
            rows: 0,
            context,
        })
    }

    fn close(&mut self, file: OpenFile) -> Result<()> {
        let stats = file.stats.finish().map_err(from_kernel)?;
        let (Some(writer), Some(stats)) = (file.writer, stats) else {
            return Ok(());
        };
        let name = format!(
            "{}{}.snappy.parquet",
            self.plan.prefix,
            Uuid::new_v4().simple()
        );
        let url = file
            .context
            .write_dir()
            .join(&name)
            .map_err(Error::failed_from)?;
        let (location, bytes) = (self.engine.locate(&url)?, writer.into_inner()?);
        let entry = LogEntry {
            path: file.context.resolve_file_path(&url).map_err(from_kernel)?,
            partition_values: file
                .context
                .physical_partition_values()
                .clone()
                .into_iter()
                .collect(),
            size: bytes.len(),
            modification_time: chrono::Utc::now().timestamp_millis(),
            stats: as_json(with_whole_bounds(
                stats,
                file.context.physical_data_schema(),
                file.rows,
            ))?,
        };
        self.engine.save(&location, bytes.into())?;
        let rows = file.rows;
        self.written.push(WrittenFile {
            rows,
            location,
            entry,
        });
        Ok(())
    }
}

impl OpenFile {
    fn write(&mut self, rows: &RecordBatch) -> KernelResult<()> {
        let (schema, data_schema) = (rows.schema(), self.context.logical_data_schema());
        let stored = data_schema.fields().map(|it| schema.index_of(it.name()));
        let rows = rows.project(&stored.collect::<Result<Vec<_>, _>>()?)?;
        let rows = self.to_physical.evaluate(&ArrowEngineData::new(rows))?;
        let rows = rows.try_into_record_batch()?;
        self.stats.merge(&rows)?;
        self.rows += rows.num_rows() as u64;
        let writer = match &mut self.writer {
            Some(writer) => writer,
            None => self.writer.insert(parquet_file::writer(rows.schema())?),
        };
        Ok(writer.write(&rows)?)
    }

    fn memory(&self) -> usize {
        let writer = self.writer.as_ref();
        writer.map_or(0, |it| it.bytes_written() + it.memory_size())
    }
}

/// Leaves out all bounds if a column with values has none, as for booleans or `NaN`. Python's
/// `deltalake` would skip the file whenever it filters by that column.
fn with_whole_bounds(stats: StructArray, columns: &StructType, rows: u64) -> StructArray {
    const BOUNDS: [&str; 2] = ["minValues", "maxValues"];
    let part = |name| stats.column_by_name(name)?.as_struct_opt();
    let Some(null_counts) = part("nullCount") else {
        return stats;
    };
    let can_be_compared = |column: &StructField| {
        column.data_type().as_primitive_opt().is_some() && *column.data_type() != DeltaType::BINARY
    };
    let mut counts = null_counts.fields().iter().zip(null_counts.columns());
    let has_gap = counts.any(|(field, nulls)| {
        let nulls = nulls.as_primitive_opt::<Int64Type>();
        let bound = |name| part(name)?.column_by_name(field.name());
        nulls.is_some_and(|it| it.value(0) as u64 != rows)
            && columns.field(field.name()).is_some_and(can_be_compared)
            && BOUNDS
                .iter()
                .any(|name| bound(name).is_none_or(|it| it.is_null(0)))
    });
    if !has_gap {
        return stats;
    }
    let parts = stats.fields().iter().cloned().zip(stats.columns().to_vec());
    let kept = parts.filter(|(field, _)| !BOUNDS.contains(&field.name().as_str()));
    kept.collect::<Vec<_>>().into()
}

fn as_json(stats: StructArray) -> Result<Box<RawValue>> {
    let mut writer = LineDelimitedWriter::new(Vec::with_capacity(stats.get_array_memory_size()));
    writer.write(&stats.into())?;
    serde_json::from_slice(&writer.into_inner()).map_err(Error::failed_from)
}
