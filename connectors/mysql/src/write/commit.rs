//! Moves the staged rows into the target, all or none.

use ovate_common::{Error, Result};

use super::load::{BadRows, Loaded};
use super::staging::{ATTEMPT, POSITION};
use super::{Action, Export, table_exists};
use crate::session::{Failure, Flavor, code};
use crate::{keys, sql};

/// No attempt has this mark. A row with it is added in the transaction that changes the target.
const WITNESS: i64 = -1;

/// What `IGNORE` leaves a row out for: a duplicate key, a foreign key, a check or a partitioning.
const CONSTRAINTS: [u16; 6] = [code::DUPLICATE_KEY, 1586, 1452, 3819, 4025, 1526];

/// What a write will have done once it commits.
pub struct Written {
    attempts: Vec<i64>,
    staged: u64,
    /// Of the staged rows, those that break a constraint.
    skipped: u64,
    bad_rows: BadRows,
}

impl Written {
    /// The rows that went into the table, as new ones or in place of others.
    pub fn rows(&self) -> u64 {
        self.staged - self.skipped
    }

    /// How many were left out, and why the first one was.
    pub fn bad_rows(&self) -> Option<(u64, &str)> {
        Some((self.bad_rows.count, self.bad_rows.first_reason.as_deref()?))
    }
}

impl Export {
    /// Does all that can be done without anyone seeing it.
    pub async fn prepare(&mut self, reports: &[Loaded]) -> Result<Written> {
        let mut written = Written {
            attempts: reports.iter().map(|it| it.attempt).collect(),
            staged: reports.iter().map(|it| it.rows).sum(),
            skipped: 0,
            bad_rows: BadRows::default(),
        };
        for BadRows {
            count,
            first_reason,
        } in reports.iter().map(|it| &it.bad_rows)
        {
            let reason = first_reason.as_deref().unwrap_or_default();
            written.bad_rows.add(*count, reason, self.max_errors())?;
        }
        if self.connection.revive().await? {
            self.staging.claim(&mut self.connection).await?;
        }
        let count = format!(
            "SELECT COUNT(*) FROM {}",
            self.staged_rows(&written.attempts)
        );
        let found = self.connection.value(&count).await?.unwrap_or_default();
        if found != written.staged.to_string() {
            return Err(Error::failed(format!(
                "the tasks loaded {} rows, and the server has {found}; check that all endpoints \
                 are of one database",
                written.staged
            )));
        }
        self.copy(&self.destination(), &mut written).await?;
        if self.definition.is_some() {
            self.connection.run("COMMIT").await?;
        }
        Ok(written)
    }

    /// Makes the rows visible. False if the mode is to leave a table, and one has appeared.
    pub async fn commit(&mut self, written: &mut Written) -> Result<bool> {
        if self.definition.is_some() {
            let Err(failure) = self
                .rename(&self.staging.new_table(), &self.table.clone())
                .await
            else {
                return Ok(true);
            };
            if failure.code() != Some(code::TABLE_EXISTS) {
                return self.was_renamed(failure).await;
            }
            match self.action {
                Action::Refuse => return Err(table_exists()),
                Action::Leave => return Ok(false),
                Action::DropAndCreate => {
                    return match self.swap().await {
                        Ok(()) => Ok(true),
                        Err(failure) => self.was_renamed(failure).await,
                    };
                }
                // Another write has made the table meanwhile.
                Action::Append | Action::Truncate | Action::Merge => {
                    written.bad_rows.count -= std::mem::take(&mut written.skipped);
                    self.copy(&self.table.clone(), written).await?;
                }
            }
        }
        let rows = self.staging.rows_table();
        let witness = format!("INSERT INTO {rows} ({ATTEMPT}, {POSITION}) VALUES ({WITNESS}, 0)");
        self.connection.run(&witness).await?;
        match self.connection.run("COMMIT").await {
            Ok(_) => Ok(true),
            Err(failure) => {
                // The lock waits for a commit that is still under way.
                let look = format!("SELECT 1 FROM {} FOR UPDATE", self.staged_rows(&[WITNESS]));
                self.find_out(failure, &look, true).await
            }
        }
    }

    /// Leaves a transaction open.
    async fn copy(&mut self, table: &str, written: &mut Written) -> Result<()> {
        self.connection.run("BEGIN").await?;
        if self.action == Action::Truncate {
            // TRUNCATE could not be rolled back.
            self.connection.run(&format!("DELETE FROM {table}")).await?;
        }
        let statement = self.copy_statement(table, &written.attempts);
        let added = self
            .connection
            .run(&statement)
            .await
            .map_err(explain_duplicate)?;
        let warned = u64::from(self.connection.conn().get_warnings());
        let complaints = self.connection.complaints().await?;
        if self.skips_rows() {
            written.skipped = written.staged.saturating_sub(added);
        }
        // Any other warning means that a value was changed to fit.
        let is_skip = |code| self.skips_rows() && CONSTRAINTS.contains(&code);
        if let Some(change) = complaints.iter().find(|it| !is_skip(it.code)) {
            return Err(Error::failed(&change.message));
        }
        // One more is allowed for a note on the statement itself.
        if self.skips_rows() && warned > written.skipped + 1 {
            return Err(Error::failed(
                "the server would change some values to make them fit; run without \
                 `singlestore.maxErrors` to see which",
            ));
        }
        let reason = complaints
            .first()
            .map_or("a duplicate key", |it| &it.message);
        written
            .bad_rows
            .add(written.skipped, reason, self.max_errors())
    }

    fn skips_rows(&self) -> bool {
        self.max_errors() > 0 && self.action != Action::Merge
    }

    /// The staged columns take other names, so that `onDuplicateKeySQL` means only the target's.
    pub(super) fn copy_statement(&self, table: &str, attempts: &[i64]) -> String {
        let update = self.address.options.value(&keys::ON_DUPLICATE_KEY_SQL);
        let verb = match update {
            None if self.action == Action::Merge => "REPLACE",
            None if self.skips_rows() => "INSERT IGNORE",
            _ => "INSERT",
        };
        let names = sql::names(self.slots.iter().map(|it| &it.name));
        let rows = self.staged_rows(attempts);
        let order = match self.connection.flavor {
            Flavor::SingleStore => String::new(),
            _ => format!(" ORDER BY {ATTEMPT}, {POSITION}"),
        };
        let Some(update) = update else {
            return format!("{verb} INTO {table} ({names}) SELECT {names} FROM {rows}{order}");
        };
        let aliases: Vec<_> = (0..self.slots.len())
            .map(|it| format!("_ovate_{it}"))
            .collect();
        let renamed = self.slots.iter().zip(&aliases);
        let renamed =
            renamed.map(|(slot, alias)| format!(", {} AS {alias}", sql::name(&slot.name)));
        format!(
            "{verb} INTO {table} ({names}) SELECT {} \
             FROM (SELECT {ATTEMPT}, {POSITION}{} FROM {rows}) AS staged{order} \
             ON DUPLICATE KEY UPDATE {update}",
            aliases.join(", "),
            renamed.collect::<String>(),
        )
    }

    /// What follows `FROM` to give the rows of these attempts.
    fn staged_rows(&self, attempts: &[i64]) -> String {
        let marks: Vec<_> = attempts.iter().map(i64::to_string).collect();
        let condition = match marks.is_empty() {
            true => "FALSE".to_owned(),
            false => format!("{ATTEMPT} IN ({})", marks.join(", ")),
        };
        format!("{} WHERE {condition}", self.staging.rows_table())
    }

    async fn rename(&mut self, from: &str, to: &str) -> Result<u64, Failure> {
        let rename = format!("ALTER TABLE {from} RENAME TO {to}");
        self.connection.run(&rename).await
    }

    async fn swap(&mut self) -> Result<(), Failure> {
        let (table, new) = (self.table.clone(), self.staging.new_table());
        let old = self.staging.old_table();
        if self.connection.flavor != Flavor::SingleStore {
            let swap = format!("RENAME TABLE {table} TO {old}, {new} TO {table}");
            return self.connection.run(&swap).await.map(drop);
        }
        self.rename(&table, &old).await?;
        if let Err(failure) = self.rename(&new, &table).await {
            if self.connection.revive().await.is_ok() {
                let _ = self.rename(&old, &table).await;
            }
            return Err(failure);
        }
        self.staging.is_swapped = true;
        Ok(())
    }

    async fn was_renamed(&mut self, failure: Failure) -> Result<bool> {
        let look = format!(
            "SELECT COUNT(*) FROM {} WHERE FALSE",
            self.staging.new_table()
        );
        self.find_out(failure, &look, false).await
    }

    /// After a commit whose reply was lost: it went through if whether `look` gives a row is
    /// `expected`.
    async fn find_out(&mut self, failure: Failure, look: &str, expected: bool) -> Result<bool> {
        let is_refusal = failure.code().is_some();
        let error = Error::from(failure);
        if is_refusal {
            return Err(error);
        }
        let found = match self.connection.revive().await {
            Err(_) => None,
            Ok(_) => match self.connection.value(look).await {
                Ok(row) => Some(row.is_some()),
                Err(failure) if failure.code() == Some(code::NO_SUCH_TABLE) && !expected => {
                    Some(false)
                }
                Err(_) => None,
            },
        };
        match found {
            Some(found) if found == expected => Ok(true),
            Some(_) => Err(error),
            None => Err(Error::failed(format!(
                "{error}; the table has either all of the rows or none, so look before writing again"
            ))),
        }
    }
}

fn explain_duplicate(failure: Failure) -> Error {
    match failure.code() {
        Some(code::DUPLICATE_KEY) => Error::failed(format!(
            "{}; say what becomes of such rows with `singlestore.onDuplicateKeySQL`, or with \
             `--mode overwrite` and `singlestore.overwriteBehavior=merge`",
            Error::from(failure)
        )),
        _ => failure.into(),
    }
}
