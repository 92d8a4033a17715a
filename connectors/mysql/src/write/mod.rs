//! Writing: tasks load a staging table, and the coordinator then changes the target in one step.
//!
//! Each attempt at a task marks its rows with a random number. Only the marks of the attempts that
//! counted reach the coordinator, so rows that were loaded twice are copied once.

mod cells;
mod commit;
mod definition;
mod load;
mod slot;
mod staging;
mod target;
mod transport;

use arrow::datatypes::Schema;
use ovate_common::options::Options;
use ovate_common::{Error, Mode, Result};

pub use commit::Written;
pub use load::{Load, Loaded, Loader};

use crate::address::{Address, Relation};
use crate::pool::{Client, Connection};
use crate::session::Flavor;
use crate::{keys, sql};
use definition::Definition;
use slot::Slot;
use staging::Staging;
use target::Target;
use transport::Transport;

/// What becomes of a table that exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Action {
    Refuse,
    Leave,
    Append,
    DropAndCreate,
    Truncate,
    Merge,
}

impl Action {
    fn new(mode: Mode, options: &Options) -> Result<Self> {
        let behavior = options.get(&keys::OVERWRITE_BEHAVIOR);
        Ok(match (mode, behavior, options.value(&keys::TRUNCATE)) {
            (_, Some(behavior), true) if behavior != "truncate" => {
                return Err(Error::usage(
                    "`singlestore.truncate` contradicts `singlestore.overwriteBehavior`; give one",
                ));
            }
            (Mode::ErrorIfExists, ..) => Self::Refuse,
            (Mode::Ignore, ..) => Self::Leave,
            (Mode::Append, ..) => Self::Append,
            (_, Some("truncate"), _) | (_, _, true) => Self::Truncate,
            (_, Some("merge"), _) => Self::Merge,
            _ => Self::DropAndCreate,
        })
    }
}

/// The coordinator's side of a write. Its steps are [`plan`](Self::plan), [`stage`](Self::stage),
/// [`prepare`](Self::prepare) and [`commit`](Self::commit), and however they end,
/// [`clean_up`](Self::clean_up).
pub struct Export {
    address: Address,
    connection: Connection,
    /// The target, quoted.
    table: String,
    action: Action,
    slots: Vec<Slot>,
    /// The table to make, unless the rows go into the one that exists.
    definition: Option<Definition>,
    transport: Transport,
    staging: Staging,
    warnings: Vec<String>,
}

impl Export {
    /// Checks the rows' `schema` against the target, and changes nothing. `None` if the mode is
    /// to leave the table as it is.
    pub async fn plan(
        address: Address,
        client: &Client,
        schema: &Schema,
        mode: Mode,
    ) -> Result<Option<Self>> {
        let Relation::Table(table) = &address.relation else {
            return Err(Error::usage(
                "a query cannot be written to; end the URL in `/database/table`",
            ));
        };
        let (table, options) = (table.clone(), &address.options);
        let action = Action::new(mode, options)?;
        let mut warnings = unused_options(options, mode)?;
        if schema.fields().is_empty() {
            return Err(Error::usage("the rows have no columns"));
        }

        let mut connection = client.connect(&address.ddl_server(), 0).await?;
        let (slots, definition) = match (Target::find(&mut connection, &table).await?, action) {
            (Some(_), Action::Refuse) => return Err(table_exists()),
            (Some(_), Action::Leave) => {
                connection.release();
                return Ok(None);
            }
            (Some(target), Action::Append | Action::Truncate | Action::Merge) => {
                target.check(&mut connection, action).await?;
                warnings.extend(definition::unused_options(options));
                (target.slots(schema)?, None)
            }
            (target, _) => {
                if let Some(target) = target {
                    target.check(&mut connection, action).await?;
                }
                let definition = Definition::new(schema, options, &mut connection, &mut warnings)?;
                (definition.slots.clone(), Some(definition))
            }
        };
        if slots.iter().any(|it| it.sql_type.starts_with("timestamp")) {
            warnings.extend(connection.zone_warning().await?);
        }
        let rounds = |slot: &&Slot| connection.flavor.rounds_numbers_in(&slot.sql_type);
        warnings.extend(slots.iter().filter(rounds).map(|slot| {
            format!(
                "MySQL may round the numbers in the JSON column `{}` to 15 digits; a LONGTEXT \
                 column would keep them",
                slot.name
            )
        }));
        Ok(Some(Self {
            transport: Transport::choose(options, &mut connection, &mut warnings).await?,
            staging: Staging::new(),
            table: sql::name(&table),
            address,
            connection,
            action,
            slots,
            definition,
            warnings,
        }))
    }

    /// What the user should know before the rows go.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Makes the tables that the write works in, and gives what its tasks need.
    pub async fn stage(&mut self) -> Result<Load> {
        self.staging.claim(&mut self.connection).await?;
        staging::drop_abandoned(&mut self.connection).await?;
        if let Some(definition) = &self.definition {
            let create = definition.statement(&self.staging.new_table());
            self.connection.run(&create).await?;
        }
        self.staging
            .create(&mut self.connection, &self.slots)
            .await?;
        // Shows a missing privilege or a mistake in `onDuplicateKeySQL` before any row is loaded.
        let rehearsal = self.copy_statement(&self.destination(), &[]);
        let options = &self.address.options;
        if options.value(&keys::ON_DUPLICATE_KEY_SQL).is_some() {
            self.connection.check_is_one_statement(&rehearsal).await?;
        }
        self.connection.run(&rehearsal).await?;

        let batch_size = options.value(&keys::INSERT_BATCH_SIZE);
        Ok(Load {
            name: self.address.to_string(),
            // The other endpoints of a MySQL are replicas, which must not be written to.
            servers: match self.connection.flavor {
                Flavor::SingleStore => self.address.dml_servers(),
                _ => self.address.ddl_server(),
            },
            staging: self.staging.rows_table(),
            table: self.table.clone(),
            slots: self.slots.clone(),
            transport: self.transport,
            batch_size: batch_size as usize,
            max_errors: self.max_errors(),
        })
    }

    /// Rolls back what is not committed, and drops the tables that the write made for itself.
    pub async fn clean_up(mut self) -> Result<()> {
        let cleaned = async {
            self.connection.revive().await?;
            self.connection.run("ROLLBACK").await?;
            self.staging.remove(&mut self.connection).await
        };
        cleaned.await.map_err(|error| {
            let tables = self.staging.prefix();
            error.at(format!(
                "tables whose names start with `{tables}` may be left"
            ))
        })?;
        self.connection.release();
        Ok(())
    }

    /// Where the staged rows are copied to.
    fn destination(&self) -> String {
        match self.definition {
            Some(_) => self.staging.new_table(),
            None => self.table.clone(),
        }
    }

    fn max_errors(&self) -> u64 {
        let options = &self.address.options;
        options.value(&keys::MAX_ERRORS)
    }
}

fn table_exists() -> Error {
    Error::failed("the table exists; use `--mode overwrite`, `--mode append` or another table")
}

fn unused_options(options: &Options, mode: Mode) -> Result<Vec<String>> {
    let updates = options.value(&keys::ON_DUPLICATE_KEY_SQL).is_some();
    if updates && options.value(&keys::MAX_ERRORS) != 0 {
        return Err(Error::usage(
            "give `singlestore.onDuplicateKeySQL` or `singlestore.maxErrors`, not both",
        ));
    }
    let keys = [keys::OVERWRITE_BEHAVIOR.name(), keys::TRUNCATE.name()].into_iter();
    let unused = keys.filter(|key| mode != Mode::Overwrite && options.get(key).is_some());
    let warn = |key| format!("option `{key}` has no effect without `--mode overwrite`");
    Ok(unused.map(warn).collect())
}
