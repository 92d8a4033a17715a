//! A table that exists, and whether it can be changed safely.

use arrow::datatypes::{Field, Schema};
use ovate_common::{Error, Result};

use super::slot::Slot;
use super::{Action, cells};
use crate::session::{Flavor, Record, Session, code};
use crate::sql;

pub(super) struct Target {
    name: String,
    columns: Vec<Record>,
}

impl Target {
    pub(super) async fn find(session: &mut Session, name: &str) -> Result<Option<Self>> {
        let show = format!("SHOW FULL COLUMNS FROM {}", sql::name(name));
        let name = name.to_owned();
        match session.rows(&show).await {
            Err(failure) if failure.code() == Some(code::NO_SUCH_TABLE) => Ok(None),
            columns => Ok(Some(Self {
                name,
                columns: columns?,
            })),
        }
    }

    /// Refuses an `action` that could not be undone, or that would reach into other tables.
    pub(super) async fn check(&self, session: &mut Session, action: Action) -> Result<()> {
        let name = sql::text(&self.name);
        let about = format!(
            "SELECT TABLE_TYPE, ENGINE FROM information_schema.TABLES \
             WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = {name}"
        );
        let about = session.rows(&about).await?;
        let fact = |column| about.first().map(|it| it.get(column)).unwrap_or_default();
        if fact("TABLE_TYPE").contains("VIEW") {
            return Err(Error::failed("this is a view; write to a table"));
        }
        if action == Action::Merge {
            let keys = format!("SHOW KEYS FROM {}", sql::name(&self.name));
            let keys = session.rows(&keys).await?;
            if !keys.iter().any(|key| key.get("Non_unique") == "0") {
                return Err(Error::failed(
                    "the table has no primary or unique key to merge by; add one, or use \
                     `--mode append`",
                ));
            }
        }
        if session.flavor == Flavor::SingleStore {
            return Ok(());
        }

        let engine = fact("ENGINE");
        let transactions = format!(
            "SELECT TRANSACTIONS FROM information_schema.ENGINES WHERE ENGINE = {}",
            sql::text(&engine)
        );
        let transactions = session.value(&transactions).await?;
        if action != Action::DropAndCreate && transactions.is_some_and(|it| it == "NO") {
            return Err(Error::failed(format!(
                "a {engine} table has no transactions, so a failed write could not be undone; \
                 convert it with `ALTER TABLE … ENGINE = InnoDB`, or replace it with \
                 `--mode overwrite` and `singlestore.overwriteBehavior=dropAndCreate`"
            )));
        }

        let dependent = format!(
            "SELECT TABLE_NAME FROM information_schema.KEY_COLUMN_USAGE \
             WHERE REFERENCED_TABLE_SCHEMA = DATABASE() AND REFERENCED_TABLE_NAME = {name} \
             AND NOT (TABLE_SCHEMA = DATABASE() AND TABLE_NAME = {name} AND {}) LIMIT 1",
            action == Action::DropAndCreate
        );
        if action != Action::Append
            && let Some(dependent) = session.value(&dependent).await?
        {
            return Err(Error::failed(format!(
                "a foreign key of `{dependent}` refers to this table, so its rows are not deleted; \
                 update them with `--mode append` and `singlestore.onDuplicateKeySQL`"
            )));
        }
        Ok(())
    }

    /// Its column for each of the rows' fields.
    pub(super) fn slots(&self, schema: &Schema) -> Result<Vec<Slot>> {
        let names: Vec<_> = self.columns.iter().map(|it| it.get("Field")).collect();
        let slot = |field: &Field| {
            let index = sql::find_column(field.name(), names.iter().map(String::as_str))?;
            let column = &self.columns[index];
            let is_hex = cells::is_binary(field.data_type());
            let mut slot = Slot::new(&names[index], &column.get("Type"), is_hex);
            slot.collation = Some(column.get("Collation"))
                .filter(|it| !it.is_empty() && !it.eq_ignore_ascii_case("binary"));
            slot.is_required =
                column.get("Null") == "NO" && !column.get("Extra").contains("auto_increment");
            if slot.would_misread(field.data_type()) {
                return Err(Error::usage(format!(
                    "column `{}` is {} here and {} in the table; convert it in the query, as with \
                     `CAST` or `to_timestamp_millis`",
                    field.name(),
                    field.data_type(),
                    slot.sql_type
                )));
            }
            Ok(slot)
        };
        schema.fields().iter().map(|field| slot(field)).collect()
    }
}
