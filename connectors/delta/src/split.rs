//! A table's files, dealt into splits.

use std::collections::BTreeMap;
use std::ops::Range;

use delta_kernel::schema::SchemaRef as DeltaSchema;
use delta_kernel::table_features::ColumnMappingMode;
use ovate_common::{Error, Result};
use ovate_formats::input::InputSplit;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::connector::NAME;
use crate::engine::TableEngine;
use crate::parquet_file::ParquetFile;
use crate::table::Table;

/// A smaller split is not worth a task.
const SMALLEST_SPLIT_BYTES: u64 = 1 << 20;
/// Several splits for each task even out their loads.
const SPLITS_PER_TASK: u64 = 4;
/// Opening a file takes about as long as reading this much.
const OPENING_BYTES: u64 = 64 << 10;

/// A file of the table, as the kernel lists it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct DataFile {
    pub(crate) path: String,
    pub(crate) size: u64,
    #[serde(default)]
    pub(crate) modification_time: i64,
    pub(crate) deletion_vector: Option<Value>,
    file_constant_values: Constants,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Constants {
    #[serde(default)]
    partition_values: BTreeMap<String, Option<String>>,
}

impl DataFile {
    pub(crate) fn open(&self, engine: &TableEngine) -> Result<ParquetFile> {
        let url = engine.root().join(&self.path);
        let url = url.map_err(|error| Error::failed(error).at("a path in its log"))?;
        ParquetFile::open(&engine.locate(&url)?, self.size, &engine.storage)
    }

    /// Its value of a partition column, by the column's physical name. An empty one is null.
    pub(crate) fn partition_value(&self, column: &str) -> Option<&str> {
        let text = self.file_constant_values.partition_values.get(column)?;
        text.as_deref().filter(|text| !text.is_empty())
    }
}

/// The row groups that start in one of `shares` equal parts of a file's rows.
#[derive(Serialize, Deserialize)]
pub(crate) struct Piece {
    pub(crate) file: DataFile,
    share: u64,
    shares: u64,
}

impl Piece {
    pub(crate) fn groups(&self, sizes: &[u64]) -> Range<usize> {
        let total: u128 = sizes.iter().copied().map(u128::from).sum();
        let edge = |share: u64| {
            let starts = sizes.iter().scan(0, |next, &size| {
                Some(std::mem::replace(next, *next + u128::from(size)))
            });
            let row = total * u128::from(share) / u128::from(self.shares);
            starts.take_while(|start| *start < row).count()
        };
        edge(self.share)..edge(self.share + 1)
    }
}

/// What travels in an [`InputSplit`].
#[derive(Serialize, Deserialize)]
pub(crate) struct Work {
    pub(crate) schema: DeltaSchema,
    pub(crate) partition_columns: Vec<String>,
    pub(crate) mapping: ColumnMappingMode,
    pub(crate) pieces: Vec<Piece>,
}

/// Large files are shared out and small ones gathered. No file is opened for it.
pub(crate) fn splits(table: &Table, files: Vec<DataFile>, tasks: usize) -> Result<Vec<InputSplit>> {
    let weight = |file: &DataFile| file.size.saturating_add(OPENING_BYTES);
    let total = files.iter().map(weight).fold(0, u64::saturating_add);
    let full = (total / tasks.max(1) as u64 / SPLITS_PER_TASK).max(SMALLEST_SPLIT_BYTES);
    let mut groups: Vec<(u64, Vec<Piece>)> = Vec::new();
    for file in files {
        let shares = (file.size / full).max(1);
        let bytes = weight(&file) / shares;
        for share in 0..shares {
            let file = file.clone();
            let piece = Piece {
                file,
                share,
                shares,
            };
            match groups.last_mut().filter(|(held, _)| *held < full) {
                Some((held, pieces)) => {
                    *held = held.saturating_add(bytes);
                    pieces.push(piece);
                }
                None => groups.push((bytes, vec![piece])),
            }
        }
    }
    let configuration = table.snapshot.table_configuration();
    let splits = groups.into_iter().map(|(bytes, pieces)| {
        let work = Work {
            schema: table.snapshot.schema(),
            partition_columns: configuration.logical_partition_columns().to_vec(),
            mapping: configuration.column_mapping_mode(),
            pieces,
        };
        let work = serde_json::to_string(&work).map_err(Error::failed_from)?;
        Ok(InputSplit::of_table(
            &table.engine.folder,
            bytes,
            NAME,
            work,
        ))
    });
    splits.collect()
}
