//! Delta tables among the inputs. This tells them from loose files, and carries their splits;
//! another crate reads them.

use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::TryStreamExt;
use ovate_common::{ErrorKind, Result};
use ovate_storage::{Location, Storage, explain};

use super::detect::looks_like_data_file;
use super::discover::{is_web, split_glob};
use super::source::Source;
use super::union::{self, Column};
use super::{InputBatch, InputBatches, InputPlan, InputSplit, Part, Piece, Places};
use super::{ReadRequest, guarded};

pub(super) const LOG_FOLDER: &str = "_delta_log";

/// An input that is a Delta table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TablePlace {
    /// The table's folder.
    pub folder: Location,
    /// The version that an ending such as `@v3` asks for.
    pub version: Option<u64>,
    /// Whether a glob named it, by taking all of its files.
    pub is_glob: bool,
}

impl TablePlace {
    /// The table that `input` names, if it names one. Relative paths start at `base`.
    pub async fn find(input: &str, base: &Path, storage: &Storage) -> Result<Option<Self>> {
        let (path, pattern) = split_glob(input, base);
        let takes_all = |it: &str| matches!(it.trim_start_matches("**/"), "*" | "**" | "*.parquet");
        if is_web(input) || !pattern.is_none_or(takes_all) {
            return Ok(None);
        }
        let versioned = path.trim_end_matches('/').rsplit_once("@v");
        let versioned = versioned.and_then(|(path, it)| Some((path, Some(it.parse().ok()?))));
        for (path, version) in [(path, None)].into_iter().chain(versioned) {
            let folder = Location::parse(path, base)?;
            // A remote file is not worth a request, which its reader may have no right to make.
            let is_remote = folder.as_path().is_none();
            let is_file = is_remote && version.is_none() && looks_like_data_file(path);
            if (folder.is_folder() || !is_file) && has_log(&folder, storage).await? {
                return Ok(Some(Self {
                    folder: folder.join(""),
                    version,
                    is_glob: pattern.is_some(),
                }));
            }
        }
        Ok(None)
    }
}

/// A folder that cannot be listed passes for no table: whatever reads it next says why.
async fn has_log(folder: &Location, storage: &Storage) -> Result<bool> {
    let log = folder.join(LOG_FOLDER);
    let Ok((store, prefix)) = storage.object(&log) else {
        return Ok(false);
    };
    if let Some(path) = log.as_path() {
        return Ok(path.is_dir());
    }
    let first = store.list(Some(&prefix)).try_next().await;
    match first.map_err(|error| explain(error, folder)) {
        Err(error) if error.kind() == ErrorKind::Transient => Err(error),
        first => Ok(first.is_ok_and(|it| it.is_some())),
    }
}

/// The table that `folder` is part of. In a remote store, it is looked for only above folders
/// that are named as partitions are.
pub async fn table_around(folder: &Location, storage: &Storage) -> Result<Option<Location>> {
    let mut above = std::iter::successors(Some(folder.join("")), Location::parent);
    let candidates: Vec<_> = match folder.as_path() {
        Some(_) => above
            .take_while(|it| it.file_name() != LOG_FOLDER)
            .collect(),
        None if folder.file_name().contains('=') => {
            Vec::from_iter(above.find(|it| !it.file_name().contains('=')))
        }
        None => Vec::new(),
    };
    for candidate in candidates {
        if has_log(&candidate, storage).await? {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}

/// A table whose log says what its columns are.
#[derive(Debug, Clone)]
pub struct InputTable {
    /// What messages call it.
    pub name: String,
    /// Its columns.
    pub schema: SchemaRef,
    /// The string columns that it gives more cheaply as dictionaries.
    pub dictionary_columns: Vec<String>,
    /// All of its rows.
    pub splits: Vec<InputSplit>,
}

/// Some rows of one of a table's files.
#[derive(Debug)]
pub struct TableBatch {
    /// Those of the requested columns that the table has.
    pub rows: RecordBatch,
    /// The file, as messages name it.
    pub file: Arc<str>,
    /// Each row's number in the file, from 1.
    pub numbers: Vec<u64>,
}

impl InputPlan {
    /// Adds a table after the inputs so far. It counts as one file.
    pub fn add_table(&mut self, table: InputTable) -> Result<()> {
        let columns = table.schema.fields().iter();
        let columns = columns
            .map(|field| Column::typed(field, table.dictionary_columns.contains(field.name())));
        self.union.add(&table.name, columns.collect())?;
        self.schema = self.union.schema(|column| &column.natural);
        let file_index = self.splits.last().map_or(0, |last| last.file_index + 1);
        let splits = table.splits.into_iter().map(|split| InputSplit {
            file_index,
            ..split
        });
        self.splits.extend(splits);
        Ok(())
    }
}

impl InputSplit {
    /// A share of the table in `folder`. Only the split reader named `reader` understands `work`.
    pub fn of_table(folder: &Location, bytes: u64, reader: &str, work: String) -> Self {
        let reader = reader.to_owned();
        let (part, rows) = (Part::Table { reader, work }, None);
        Self {
            file_index: 0,
            source: Source::new(folder.clone(), bytes),
            piece: Piece { part, bytes, rows },
        }
    }

    /// The reader and the work that [`of_table`](Self::of_table) was given, if that made this split.
    pub fn table_work(&self) -> Option<(&str, &str)> {
        match &self.piece.part {
            Part::Table { reader, work } => Some((reader, work)),
            _ => None,
        }
    }
}

impl InputBatches {
    /// Opens a table's split with the table's own reader. This blocks.
    pub fn of_table<I>(
        split: &InputSplit,
        request: &ReadRequest,
        open: impl FnOnce() -> Result<I>,
    ) -> Result<Self>
    where
        I: Iterator<Item = Result<TableBatch>> + Send + 'static,
    {
        let schema = Arc::clone(&request.schema);
        let batches = guarded(split.name(), open)?.map(move |batch| {
            let batch = batch?;
            Ok(InputBatch {
                rows: union::conform(&batch.rows, &schema)?,
                bad: Vec::new(),
                name: batch.file,
                places: Places::Rows(batch.numbers),
            })
        });
        Ok(Self::new(split, Box::new(batches)))
    }
}
