//! Reading: the coordinator describes a table and plans its scan, and executors stream the rows.

mod columns;
mod decode;
mod filter;
mod parts;
mod scan;

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use ovate_common::{Error, Result};

pub use filter::{Comparison, Filter, Literal, Pushdown};
pub use parts::Part;
pub use scan::{Rows, Scan};

use crate::address::{Address, Relation};
use crate::pool::Client;
use crate::session::Flavor;
use crate::{keys, sql};
use columns::{Column, Kind};
use filter::{Condition, Translator};
use parts::Division;

/// A table or a query to read.
pub struct Source {
    address: Address,
    client: Client,
    flavor: Flavor,
    /// What follows `FROM`.
    from: String,
    columns: Vec<Column>,
    has_key: bool,
    division: Division,
    warnings: Vec<String>,
}

impl Source {
    /// Asks the server for the columns and the key.
    pub async fn open(address: Address, client: Client) -> Result<Self> {
        let name = address.to_string();
        let opened = Self::describe(address, client).await;
        opened.map_err(|error| error.at(name))
    }

    async fn describe(address: Address, client: Client) -> Result<Self> {
        let mut connection = client.connect(&address.ddl_server(), 0).await?;
        let (from, columns, key) = match &address.relation {
            Relation::Table(table) => {
                let from = sql::name(table);
                let columns = columns::describe(&mut connection, &from, None).await?;
                let key = columns::primary_key(&mut connection, &from, &columns).await?;
                (from, columns, key)
            }
            Relation::Query(query) => {
                let query = query.trim_end_matches(|it: char| it == ';' || it.is_whitespace());
                // The line ends a comment at the end of the query.
                let from = format!("({query}\n) AS q");
                let columns = columns::describe(&mut connection, &from, Some(query)).await?;
                (from, columns, Vec::new())
            }
        };
        let mut warnings = Vec::new();
        if columns.iter().any(|it| it.kind == Kind::Timestamp) {
            warnings.extend(connection.zone_warning().await?);
        }
        let flavor = connection.flavor;
        connection.release();
        Ok(Self {
            division: Division::choose(&address.options, &columns, &key, &mut warnings)?,
            has_key: !key.is_empty(),
            address,
            client,
            flavor,
            from,
            columns,
            warnings,
        })
    }

    /// Its columns.
    pub fn schema(&self) -> SchemaRef {
        let fields: Vec<_> = self.columns.iter().map(Column::field).collect();
        Arc::new(Schema::new(fields))
    }

    /// What the user should know before the rows come.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// How much of `filter` the server would do.
    pub fn pushdown(&self, filter: &Filter) -> Pushdown {
        match self.translate(filter) {
            None => Pushdown::None,
            Some(condition) if condition.is_exact => Pushdown::Exact,
            Some(_) => Pushdown::Inexact,
        }
    }

    /// Plans a scan of the columns at `projection`, in about as many parts as there are `threads`.
    /// The caller applies `limit` again, and every filter that is not [exact](Pushdown::Exact).
    pub async fn scan(
        &self,
        projection: &[usize],
        filters: &[Filter],
        limit: Option<usize>,
        threads: usize,
    ) -> Result<(Scan, Vec<Part>)> {
        let options = &self.address.options;
        let column = |&index: &usize| {
            let column = self.columns.get(index).cloned();
            column.ok_or_else(|| Error::failed("a scan names a column that the table lacks"))
        };
        let columns = projection.iter().map(column).collect::<Result<Vec<_>>>()?;
        let (fetched, positions) = match self.pushes_down() {
            true => (&columns, (0..columns.len()).collect()),
            false => (&self.columns, projection.to_vec()),
        };
        let fetched: Vec<_> = fetched.iter().map(Column::selected).collect();
        let fetched = match fetched.is_empty() {
            true => "1".to_owned(),
            false => fetched.join(", "),
        };
        let conditions: Vec<_> = filters.iter().map(|it| self.translate(it)).collect();
        let is_exact = |it: &Option<Condition>| it.as_ref().is_some_and(|it| it.is_exact);
        let limit = limit.filter(|_| self.pushes_down() && conditions.iter().all(is_exact));
        let conditions = conditions.into_iter().flatten().map(|it| it.sql);

        let servers = self.address.dml_servers();
        let wanted = match limit {
            Some(_) => 1,
            None => parts::count(options, threads.max(servers.endpoints.len())),
        };
        let parts = self.division.divide(self, wanted).await;
        let parts = parts.map_err(|error| error.at(&self.address))?;
        let scan = Scan {
            name: self.address.to_string(),
            servers,
            fetched,
            from: self.from.clone(),
            conditions: conditions.collect(),
            limit,
            columns: positions.into_iter().zip(columns).collect(),
            zero_dates_are_null: options.value(&keys::ZERO_DATE_TIME_BEHAVIOR) == "convertToNull",
        };
        Ok((scan, parts))
    }

    fn pushes_down(&self) -> bool {
        !self.address.options.value(&keys::DISABLE_PUSHDOWN)
    }

    fn translate(&self, filter: &Filter) -> Option<Condition> {
        let translator = Translator {
            columns: &self.columns,
            flavor: self.flavor,
            is_stored: self.has_key,
            is_negated: false,
        };
        translator.translate(filter).filter(|_| self.pushes_down())
    }
}
