//! A write to a table: prepared once, filled by any number of tasks, and committed once.

mod convert;
mod definition;
mod features;
mod files;
mod transaction;

use std::num::NonZero;

use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use ovate_common::{Error, Mode, Result};
use ovate_formats::input::guarded;
use ovate_storage::{Location, Storage, block_on};
use uuid::Uuid;

pub(crate) use self::convert::convert;
use self::definition::Definition;
pub use self::files::{FilePlan, FileWriter, WrittenFile};
use self::transaction::Transaction;
use crate::engine::{TableEngine, from_kernel};
use crate::log_store::{self, LogStore};
use crate::table::Table;

/// What the name of every data file of ours starts with.
const FILE_PREFIX: &str = "ovate-";
/// Delta's default for `delta.checkpointInterval`.
const CHECKPOINT_INTERVAL: u64 = 10;

/// A table that is ready for rows.
pub struct Output {
    engine: TableEngine,
    log: LogStore,
    mode: Mode,
    rows: SchemaRef,
    /// The table as the job first saw it.
    base: Option<Table>,
    /// Whether the rows come from there.
    is_read: bool,
    plan: FilePlan,
}

/// A version that is spelled out, and not yet in the log.
pub struct Commit {
    /// Its number.
    pub version: u64,
    actions: Bytes,
    wants_checkpoint: bool,
}

impl Output {
    /// Checks that `rows` can go to the table in `folder`. `read` is that table as the job has
    /// read it, if it has. `None` if `mode` says to leave the folder alone.
    pub fn prepare(
        folder: &Location,
        read: Option<Table>,
        rows: SchemaRef,
        mode: Mode,
        storage: &Storage,
    ) -> Result<Option<Self>> {
        let engine = TableEngine::new(folder, storage);
        guarded(&engine.folder.to_string(), || {
            let log = LogStore::new(&engine)?;
            log.recover()?;
            let is_read = read.is_some();
            let base = read.map_or_else(|| Table::load(&engine, None), |it| Ok(Some(it)))?;
            let proceeds = match &base {
                Some(table) => may_change(table, mode)?,
                None => may_create(&engine, mode)?,
            };
            if !proceeds {
                return Ok(None);
            }
            let definition = Definition::new(base.as_ref(), &rows, mode, storage.options())?;
            let prefix = format!(
                "{FILE_PREFIX}{}-",
                &Uuid::new_v4().simple().to_string()[..12]
            );
            let transaction = Transaction::new(&engine, base.as_ref(), definition, mode, false)?;
            let plan = transaction.file_plan(&prefix)?;
            log.prepare()?;
            Ok(Some(Self {
                engine,
                log,
                mode,
                rows,
                base,
                is_read,
                plan,
            }))
        })
    }

    /// What the tasks write by.
    pub fn plan(&self) -> &FilePlan {
        &self.plan
    }

    /// The version that adds `files` to the table as it is now. `None` if another writer has
    /// made the table meanwhile, and the mode says to leave it alone.
    pub fn draft(&self, files: &[WrittenFile], attempt: u64) -> Result<Option<Commit>> {
        if attempt > 0 {
            log_store::pause(attempt);
        }
        guarded(&self.engine.folder.to_string(), || {
            self.check_present(files)?;
            self.log.recover()?;
            let table = Table::load(&self.engine, None)?;
            if let Some(table) = &table
                && !may_change(table, self.mode)?
            {
                return Ok(None);
            }
            let table = table.as_ref();
            self.check_undisturbed(table)?;
            let options = self.engine.storage.options();
            let definition = Definition::new(table, &self.rows, self.mode, options)?;
            let is_blind = self.mode == Mode::Append && !self.is_read && !files.is_empty();
            let mut transaction =
                Transaction::new(&self.engine, table, definition, self.mode, is_blind)?;
            if transaction.file_plan(&self.plan.prefix)? != self.plan {
                return Err(disturbed("changed its columns or their layout"));
            }
            transaction.add(files)?;
            if let (Some(table), Mode::Overwrite) = (table, self.mode) {
                transaction.remove_all(table)?;
            }
            let version = table.map_or(0, |it| it.version() + 1);
            let interval = table.and_then(|it| it.snapshot.table_properties().checkpoint_interval);
            let interval = interval.map_or(CHECKPOINT_INTERVAL, NonZero::get);
            Ok(Some(Commit {
                version,
                actions: transaction.spell()?,
                wants_checkpoint: version > 0 && version % interval == 0,
            }))
        })
    }

    /// Puts a commit into the log, unless another writer has taken its version. After an error
    /// it may be there or not, so its files must stay.
    pub fn publish(&self, commit: &Commit) -> Result<bool> {
        self.log.commit(commit.version, &commit.actions)
    }

    /// Writes a checkpoint, if one is due after a published commit.
    pub fn checkpoint(&self, commit: &Commit) -> Result<()> {
        guarded(&self.engine.folder.to_string(), || {
            if commit.wants_checkpoint
                && let Some(table) = Table::load(&self.engine, Some(commit.version))?
            {
                let (log, table) = (
                    table.snapshot.log_segment(),
                    table.snapshot.table_configuration(),
                );
                features::writable(log.clone(), table.protocol(), table.metadata())
                    .and_then(|it| it.checkpoint(&self.engine, None))
                    .map_err(from_kernel)?;
            }
            Ok(())
        })
    }

    /// Deletes every file that the job's tasks wrote. No commit may have named one.
    pub async fn discard(&self) -> Result<()> {
        let storage = &self.engine.storage;
        for file in storage.list(&self.engine.folder).await? {
            if file.location.file_name().starts_with(&self.plan.prefix) {
                storage.delete_file(&file.location).await?;
            }
        }
        Ok(())
    }

    /// An executor may have written to a disk of its own.
    fn check_present(&self, files: &[WrittenFile]) -> Result<()> {
        let is_absent =
            |file: &&WrittenFile| file.location.as_path().is_some_and(|it| !it.exists());
        match files.iter().find(is_absent) {
            None => Ok(()),
            Some(file) => Err(Error::failed(format!(
                "the coordinator cannot see {}, which an executor wrote; mount the folder at the \
                 same path on every machine, or use a URL",
                file.location
            ))),
        }
    }

    /// An overwrite takes only the rows that were there when the job began.
    fn check_undisturbed(&self, now: Option<&Table>) -> Result<()> {
        let id = |table: &Table| {
            table
                .snapshot
                .table_configuration()
                .metadata()
                .id()
                .to_owned()
        };
        let base = self.base.as_ref();
        if base.is_some() && base.map(id) != now.map(id) {
            return Err(disturbed("dropped or replaced the table"));
        }
        let files = |table: Option<&Table>| table.map_or(Ok(Vec::new()), |it| it.files(None));
        if self.mode == Mode::Overwrite
            && base.map(Table::version) != now.map(Table::version)
            && files(base)? != files(now)?
        {
            return Err(disturbed("changed rows that this overwrite would lose"));
        }
        Ok(())
    }
}

fn disturbed(how: &str) -> Error {
    Error::failed(format!(
        "while the job ran, another writer {how}; nothing was committed, so run it again"
    ))
}

fn may_change(table: &Table, mode: Mode) -> Result<bool> {
    let is_append_only = table.snapshot.table_properties().append_only == Some(true);
    match mode {
        Mode::Ignore => Ok(false),
        Mode::ErrorIfExists => Err(Error::failed(
            "the table exists already; use `--mode overwrite`, `--mode append` or another folder",
        )),
        Mode::Overwrite if is_append_only => Err(Error::failed(
            "the table is `appendOnly`; use `--mode append`, or unset `delta.appendOnly`",
        )),
        Mode::Overwrite | Mode::Append => Ok(true),
    }
}

/// A VACUUM of the new table would delete whatever else is in its folder.
fn may_create(engine: &TableEngine, mode: Mode) -> Result<bool> {
    let files = block_on(engine.storage.list(&engine.folder))?;
    let foreign = files.iter().map(|it| &it.location).find(|file| {
        let path = file.below(&engine.folder).unwrap_or_default();
        !path.starts_with(['_', '.']) && !file.file_name().starts_with(FILE_PREFIX)
    });
    match foreign {
        None => Ok(true),
        Some(_) if mode == Mode::Ignore => Ok(false),
        Some(file) => Err(Error::failed(format!(
            "the folder is no Delta table, and holds other files, such as {file}; name an empty \
             folder"
        ))),
    }
}
