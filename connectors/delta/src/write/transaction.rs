//! Has the kernel spell out a commit, without making it.

use std::sync::{Arc, mpsc};

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use bytes::Bytes;
use delta_kernel::committer::{CommitMetadata, CommitResponse, Committer, PublishMetadata};
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::engine::{parse_json, to_json_bytes};
use delta_kernel::log_segment::LogSegment;
use delta_kernel::log_segment_files::LogSegmentFiles;
use delta_kernel::path::ParsedLogPath;
use delta_kernel::schema::{StructField, StructType};
use delta_kernel::table_configuration::TableConfiguration;
use delta_kernel::transaction::{self, UpdateTableOperation};
use delta_kernel::{
    Engine, FileMeta, FilteredEngineData, KernelError, KernelResult, KernelResultIterator,
};
use ovate_common::{Error, Mode, Result};
use serde_json::json;

use super::definition::Definition;
use super::features::writable;
use super::files::{FilePlan, WrittenFile};
use crate::engine::{TableEngine, from_kernel};
use crate::log_store::commit_name;
use crate::table::Table;

const ENGINE_INFO: &str = concat!("Ovate/", env!("CARGO_PKG_VERSION"));

pub(super) struct Transaction {
    engine: TableEngine,
    definition: Definition,
    configuration: TableConfiguration,
    kernel: transaction::Transaction,
    spelled: mpsc::Receiver<Vec<u8>>,
}

impl Transaction {
    /// A write on top of `table`, or the first. An append that `is_blind` depends on no row.
    pub(super) fn new(
        engine: &TableEngine,
        table: Option<&Table>,
        definition: Definition,
        mode: Mode,
        is_blind: bool,
    ) -> Result<Self> {
        let (sender, spelled) = mpsc::channel();
        let begin = || {
            let log = match table {
                Some(table) => table.snapshot.log_segment().clone(),
                None => stand_in_log(engine)?,
            };
            let snapshot = writable(log, &definition.protocol, &definition.metadata)?;
            let configuration = snapshot.table_configuration().clone();
            let partitions = json!(definition.metadata.partition_columns()).to_string();
            let mut builder = snapshot
                .update_table(UpdateTableOperation::Write, ENGINE_INFO, true)
                .with_operation_parameters([
                    ("mode", Some(format!("{mode:?}"))),
                    ("partitionBy", Some(partitions)),
                ]);
            if is_blind && definition.changes.is_empty() {
                builder = builder.with_blind_append();
            }
            Ok((
                configuration,
                builder.build(engine, Box::new(Scribe(sender)))?,
            ))
        };
        let (configuration, mut kernel) = begin().map_err(from_kernel)?;
        // No column with a default is left out, and no row is copied.
        kernel.ack_column_defaults();
        kernel.ack_row_tracking_preservation();
        Ok(Self {
            engine: engine.clone(),
            definition,
            configuration,
            kernel,
            spelled,
        })
    }

    pub(super) fn file_plan(&self, prefix: &str) -> Result<FilePlan> {
        Ok(FilePlan {
            folder: self.engine.folder.clone(),
            prefix: prefix.to_owned(),
            schema: self.configuration.logical_schema(),
            partition_columns: self.configuration.logical_partition_columns().to_vec(),
            state: json!(self.kernel.write_state().map_err(from_kernel)?),
        })
    }

    pub(super) fn add(&mut self, files: &[WrittenFile]) -> Result<()> {
        if files.is_empty() {
            return Ok(());
        }
        let entries = files.iter().map(|file| serde_json::to_string(&file.entry));
        let entries: Vec<_> = entries
            .collect::<Result<_, _>>()
            .map_err(Error::failed_from)?;
        let entries: ArrayRef = Arc::new(StringArray::from(entries));
        let entries = ArrowEngineData::new(RecordBatch::try_from_iter([("entry", entries)])?);
        let parse = || {
            let stats = StructField::nullable("stats", self.kernel.stats_schema()?);
            let others = self.kernel.add_files_schema().fields();
            let others = others.filter(|it| it.name() != stats.name()).cloned();
            let schema = StructType::try_new(others.chain([stats.clone()]))?;
            parse_json(Box::new(entries), Arc::new(schema))
        };
        let entries = parse().map_err(from_kernel)?;
        self.kernel.add_files(entries);
        Ok(())
    }

    pub(super) fn remove_all(&mut self, table: &Table) -> Result<()> {
        for entries in table.entries(None)? {
            self.kernel.remove_files(entries?);
        }
        Ok(())
    }

    /// The commit's file.
    pub(super) fn spell(self) -> Result<Bytes> {
        drop(self.kernel.commit(&self.engine).map_err(from_kernel)?);
        let mut actions = self.spelled.try_recv().map_err(Error::failed_from)?;
        // `commitInfo` stays the first line.
        let second_line = actions
            .iter()
            .position(|&it| it == b'\n')
            .map_or(0, |at| at + 1);
        let changes = self.definition.changes.iter();
        let changes = changes.flat_map(|action| format!("{action}\n").into_bytes());
        actions.splice(second_line..second_line, changes);
        Ok(actions.into())
    }
}

/// The kernel changes only a table that has a log. Nothing reads this one.
fn stand_in_log(engine: &TableEngine) -> KernelResult<LogSegment> {
    let folder = engine.root().join("_delta_log/")?;
    let first = ParsedLogPath::try_from(FileMeta::new(folder.join(&commit_name(0))?, 0, 0))?;
    let files = LogSegmentFiles {
        ascending_commit_files: Vec::from_iter(first.clone()),
        latest_commit_file: first,
        max_published_version: Some(0),
        ..LogSegmentFiles::default()
    };
    LogSegment::try_new(files, folder, None, None)
}

/// Takes a commit's actions down, and tells the kernel that nothing was committed.
struct Scribe(mpsc::Sender<Vec<u8>>);

impl Committer for Scribe {
    fn commit(
        &self,
        _: &dyn Engine,
        actions: KernelResultIterator<'_, FilteredEngineData>,
        commit: CommitMetadata,
    ) -> KernelResult<CommitResponse> {
        self.0
            .send(to_json_bytes(actions)?)
            .map_err(KernelError::generic)?;
        let version = commit.version();
        Ok(CommitResponse::Conflict { version })
    }

    fn is_catalog_committer(&self) -> bool {
        false
    }

    fn publish(&self, _: &dyn Engine, _: PublishMetadata) -> KernelResult<()> {
        Ok(())
    }
}
