//! One version of a table: its columns, and the files that hold its rows.

use std::sync::Arc;

use arrow::datatypes::{Fields, Schema, SchemaRef};
use delta_kernel::engine::to_json_bytes;
use delta_kernel::history_manager::{HistoryCommitType, latest_version_as_of};
use delta_kernel::{FilteredEngineData, KernelError, Predicate, Snapshot, SnapshotRef};
use ovate_common::{Error, Result};
use ovate_formats::input::{InputSplit, InputTable, guarded};
use ovate_segment::time::format_instant;
use ovate_storage::{Location, Storage};

use crate::condition::Condition;
use crate::engine::{TableEngine, from_kernel};
use crate::log_store::LogStore;
use crate::split::{DataFile, splits};
use crate::types::arrow_field;

/// A Delta table, as it is at one version.
#[derive(Clone)]
pub struct Table {
    pub(crate) engine: TableEngine,
    pub(crate) snapshot: SnapshotRef,
}

impl Table {
    /// The table in `folder` at `version`, or else its latest. `None` if it has no log.
    pub fn open(
        folder: &Location,
        version: Option<u64>,
        storage: &Storage,
    ) -> Result<Option<Self>> {
        let engine = TableEngine::new(folder, storage);
        guarded(&engine.folder.to_string(), || {
            LogStore::new(&engine)?.recover()?;
            Self::load(&engine, version)
        })
    }

    pub(crate) fn load(engine: &TableEngine, version: Option<u64>) -> Result<Option<Self>> {
        let builder = Snapshot::builder_for(engine.root());
        let built = match version {
            Some(version) => builder.at_version(version).build(engine),
            None => builder.build(engine),
        };
        let cause = match built {
            Ok(snapshot) => {
                let engine = engine.clone();
                return Ok(Some(Self { engine, snapshot }));
            }
            Err(cause) => cause,
        };
        let is_empty = matches!(cause.without_backtrace(), KernelError::EmptyLog);
        let Some(version) = version else {
            return if is_empty {
                Ok(None)
            } else {
                Err(from_kernel(cause))
            };
        };
        match Self::load(engine, None)?.map(|latest| latest.version()) {
            None => Ok(None),
            Some(latest) if latest < version => Err(Error::failed(format!(
                "there is no version {version}; the latest is {latest}"
            ))),
            Some(_) if is_empty => Err(Error::failed(format!(
                "the log no longer goes back to version {version}; read a later one"
            ))),
            Some(_) => Err(from_kernel(cause).at(format_args!("version {version}"))),
        }
    }

    /// The number of its version.
    pub fn version(&self) -> u64 {
        self.snapshot.version()
    }

    /// The last version that was committed by an instant, in milliseconds.
    pub fn version_at(&self, instant: i64) -> Result<u64> {
        guarded(&self.engine.folder.to_string(), || {
            let kind = HistoryCommitType::Recreatable;
            let found = latest_version_as_of(&self.snapshot, &self.engine, instant, kind);
            found.map(|commit| commit.version).map_err(|error| {
                let instant = format_instant(instant);
                from_kernel(error).at(format_args!("finding its version of {instant}"))
            })
        })
    }

    /// Its columns.
    pub fn schema(&self) -> Result<SchemaRef> {
        let columns = self.snapshot.schema();
        let fields = columns
            .fields()
            .map(arrow_field)
            .collect::<Result<Fields>>();
        let fields = fields.map_err(|error| error.at(&self.engine.folder))?;
        Ok(Arc::new(Schema::new(fields)))
    }

    /// All of it, for a write with about `tasks` tasks.
    pub fn as_input(&self, tasks: usize) -> Result<InputTable> {
        let name = self.engine.folder.to_string();
        guarded(&name, || {
            let files = self.files(None)?;
            Ok(InputTable {
                name: name.clone(),
                schema: self.schema()?,
                dictionary_columns: self.dictionary_columns(&files)?,
                splits: splits(self, files, tasks)?,
            })
        })
    }

    /// The partition columns, and those that the largest file keeps as dictionaries.
    fn dictionary_columns(&self, files: &[DataFile]) -> Result<Vec<String>> {
        let configuration = self.snapshot.table_configuration();
        let mut names = configuration.logical_partition_columns().to_vec();
        if let Some(largest) = files.iter().max_by_key(|file| file.size) {
            let stored = largest.open(&self.engine)?.dictionary_columns();
            let (columns, mapping) = (self.snapshot.schema(), configuration.column_mapping_mode());
            let columns = columns.fields();
            let kept =
                columns.filter(|it| stored.iter().any(|name| name == it.physical_name(mapping)));
            names.extend(kept.map(|column| column.name().clone()));
        }
        Ok(names)
    }

    /// The files that may have rows which meet `condition`, for about `tasks` tasks.
    pub fn splits(&self, condition: &Condition, tasks: usize) -> Result<Vec<InputSplit>> {
        guarded(&self.engine.folder.to_string(), || {
            let files = self.files(condition.predicate(&self.snapshot.schema()))?;
            splits(self, files, tasks)
        })
    }

    /// In the order in which they were written, as far as their times tell.
    pub(crate) fn files(&self, predicate: Option<Predicate>) -> Result<Vec<DataFile>> {
        let mut files: Vec<DataFile> = Vec::new();
        for entries in self.entries(predicate)? {
            let lines = to_json_bytes(std::iter::once(Ok(entries?))).map_err(from_kernel)?;
            for file in serde_json::Deserializer::from_slice(&lines).into_iter() {
                files.push(file.map_err(|it| Error::failed(it).at("an `add` in its log"))?);
            }
        }
        files.sort_by(|a, b| (a.modification_time, &a.path).cmp(&(b.modification_time, &b.path)));
        Ok(files)
    }

    /// The log's entries for its files.
    pub(crate) fn entries(
        &self,
        predicate: Option<Predicate>,
    ) -> Result<impl Iterator<Item = Result<FilteredEngineData>>> {
        let scan = Arc::clone(&self.snapshot).scan_builder();
        let scan = scan.with_predicate(predicate.map(Arc::new));
        let scan = scan.without_row_transforms().build().map_err(from_kernel)?;
        let found = scan.scan_metadata(&self.engine).map_err(from_kernel)?;
        Ok(found.map(|found| Ok(found.map_err(from_kernel)?.scan_files)))
    }
}
