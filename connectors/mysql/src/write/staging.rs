//! The tables that a write makes for itself: `_ovate_ID_rows`, `_ovate_ID_new` and `_ovate_ID_old`.
//!
//! The coordinator holds the named lock `_ovate_ID` meanwhile. The server frees it when a process
//! dies, which tells later writes that the tables are abandoned.

use ovate_common::Result;
use uuid::Uuid;
use uuid::fmt::Simple;

use super::slot::Slot;
use crate::session::{Failure, Flavor, Session};
use crate::sql;

/// The attempt that loaded a row.
pub(super) const ATTEMPT: &str = "`_ovate_attempt`";
/// The row's place among those of its attempt.
pub(super) const POSITION: &str = "`_ovate_position`";

const PREFIX: &str = "_ovate_";

pub(super) struct Staging {
    prefix: String,
    /// Whether the new table is known to have taken the target's place.
    pub(super) is_swapped: bool,
}

impl Staging {
    pub(super) fn new() -> Self {
        Self::named(format!("{PREFIX}{}", Uuid::new_v4().simple()))
    }

    fn named(prefix: String) -> Self {
        let is_swapped = false;
        Self { prefix, is_swapped }
    }

    /// The write that made the table of this name, if one did.
    fn of_table(name: &str) -> Option<Self> {
        let (prefix, role) = name.rsplit_once('_')?;
        let id = prefix.strip_prefix(PREFIX)?;
        let is_ours = id.len() == Simple::LENGTH
            && id.bytes().all(|it| it.is_ascii_hexdigit())
            && matches!(role, "rows" | "new" | "old");
        is_ours.then(|| Self::named(prefix.to_owned()))
    }

    pub(super) fn prefix(&self) -> &str {
        &self.prefix
    }

    /// What the tasks load.
    pub(super) fn rows_table(&self) -> String {
        sql::name(&format!("{}_rows", self.prefix))
    }

    /// What takes the target's name.
    pub(super) fn new_table(&self) -> String {
        sql::name(&format!("{}_new", self.prefix))
    }

    /// What the target is renamed to.
    pub(super) fn old_table(&self) -> String {
        sql::name(&format!("{}_old", self.prefix))
    }

    /// Takes the lock, if the server has such locks and nobody holds it.
    pub(super) async fn claim(&self, session: &mut Session) -> Result<bool, Failure> {
        self.ask(session, "GET_LOCK", ", 0").await
    }

    async fn ask(
        &self,
        session: &mut Session,
        function: &str,
        more: &str,
    ) -> Result<bool, Failure> {
        if session.flavor == Flavor::SingleStore {
            return Ok(false);
        }
        let call = format!("SELECT {function}({}{more})", sql::text(&self.prefix));
        match session.value(&call).await {
            Err(refusal) if refusal.code().is_some() => Ok(false),
            answer => Ok(answer?.is_some_and(|it| it == "1")),
        }
    }

    /// The columns have the target's types, so that a task finds the values that do not fit.
    pub(super) async fn create(&self, session: &mut Session, slots: &[Slot]) -> Result<()> {
        let column = |it: &Slot| format!(", {} {} NULL", sql::name(&it.name), it.staged_type());
        let columns: String = slots.iter().map(column).collect();
        let end = match session.flavor {
            Flavor::SingleStore => ")".to_owned(),
            _ => format!(", PRIMARY KEY ({ATTEMPT}, {POSITION})) ENGINE = InnoDB"),
        };
        let create = format!(
            "CREATE TABLE {} ({ATTEMPT} bigint NOT NULL, {POSITION} bigint NOT NULL{columns}{end}",
            self.rows_table()
        );
        session.run(&create).await?;
        Ok(())
    }

    pub(super) async fn remove(&self, session: &mut Session) -> Result<()> {
        let mut tables = vec![self.rows_table(), self.new_table()];
        // SingleStore renames in two steps, and between them this one holds the only rows.
        if self.is_swapped || session.flavor != Flavor::SingleStore {
            tables.push(self.old_table());
        }
        // Only those that exist: a user who may not create them may not drop them either.
        for table in starting_with(session, &self.prefix).await? {
            let table = sql::name(&table);
            if tables.contains(&table) {
                session.run(&format!("DROP TABLE {table}")).await?;
            }
        }
        self.ask(session, "RELEASE_LOCK", "").await?;
        Ok(())
    }
}

/// Drops the tables of writes whose process was killed.
pub(super) async fn drop_abandoned(session: &mut Session) -> Result<()> {
    for table in starting_with(session, PREFIX).await? {
        if let Some(staging) = Staging::of_table(&table)
            && staging.claim(session).await?
            && staging.remove(session).await.is_err()
        {
            staging.ask(session, "RELEASE_LOCK", "").await?;
        }
    }
    Ok(())
}

/// The database's tables with such names, and perhaps a few more: `_` is a wildcard.
async fn starting_with(session: &mut Session, prefix: &str) -> Result<Vec<String>> {
    let tables = session
        .rows(&format!("SHOW TABLES LIKE '{prefix}%'"))
        .await?;
    Ok(tables.iter().filter_map(|it| it.at(0)).collect())
}
