//! Streams one part of a table.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Schema, SchemaRef};
use mysql_async::prelude::Queryable;
use mysql_async::{QueryResult, Row, TextProtocol, Value};
use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::Part;
use super::columns::Column;
use super::decode::{Decoder, Refusal};
use crate::pool::{Client, Connection};
use crate::server::Servers;
use crate::session::Failure;

/// Ends a batch of large values early.
const BATCH_BYTES: usize = 16 << 20;

/// What every task of a read runs. It holds the password.
#[derive(Serialize, Deserialize)]
pub struct Scan {
    pub(super) name: String,
    pub(super) servers: Servers,
    /// What follows `SELECT`.
    pub(super) fetched: String,
    pub(super) from: String,
    pub(super) conditions: Vec<String>,
    pub(super) limit: Option<usize>,
    /// Each with its position among those fetched.
    pub(super) columns: Vec<(usize, Column)>,
    pub(super) zero_dates_are_null: bool,
}

impl Scan {
    /// The columns of its rows.
    pub fn schema(&self) -> SchemaRef {
        let fields: Vec<_> = self.columns.iter().map(|(_, it)| it.field()).collect();
        Arc::new(Schema::new(fields))
    }

    /// What the server is asked for, as `EXPLAIN` shows it.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![
            ("table", self.name.clone()),
            ("select", format!("[{}]", self.fetched)),
        ];
        if !self.conditions.is_empty() {
            facts.push(("where", self.conditions.join(" AND ")));
        }
        facts.extend(self.limit.map(|rows| ("limit", rows.to_string())));
        facts
    }

    /// Starts to read `part`, in one statement.
    pub async fn open(&self, part: &Part, client: &Client) -> Result<Rows<'_>> {
        let mut sql = format!("SELECT {} FROM {}", self.fetched, self.from);
        for (index, condition) in self.conditions.iter().chain(&part.condition).enumerate() {
            sql += if index == 0 { " WHERE " } else { " AND " };
            sql += condition;
        }
        sql.extend(self.limit.map(|rows| format!(" LIMIT {rows}")));
        let started = async {
            let mut connection = client.connect(&self.servers, part.turn).await?;
            // The result stays pending on the connection.
            let _ = connection
                .conn()
                .query_iter(sql)
                .await
                .map_err(Failure::from)?;
            Ok::<_, Error>(connection)
        };
        let decoders = self.columns.iter().map(|(_, it)| it.kind.data_type());
        Ok(Rows {
            scan: self,
            connection: Some(started.await.map_err(|error| error.at(&self.name))?),
            decoders: decoders.map(Decoder::new).collect(),
        })
    }
}

/// The rows of one part. Dropping them stops the statement.
pub struct Rows<'a> {
    scan: &'a Scan,
    /// `None` after the last row.
    connection: Option<Connection>,
    decoders: Vec<Decoder>,
}

impl Rows<'_> {
    /// At most `batch_size` rows, or `None` once the server has said that there are no more.
    pub async fn next(&mut self, batch_size: usize) -> Result<Option<RecordBatch>> {
        let filled = self.fill(batch_size).await;
        let rows = filled.map_err(|error| error.at(&self.scan.name))?;
        if rows == 0 {
            return Ok(None);
        }
        let arrays = self.decoders.iter_mut().map(Decoder::finish).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.scan.schema(), arrays, &options)?;
        Ok(Some(batch))
    }

    async fn fill(&mut self, batch_size: usize) -> Result<usize> {
        let Some(connection) = &mut self.connection else {
            return Ok(0);
        };
        let mut result = QueryResult::<TextProtocol>::new(connection.conn());
        let (mut rows, mut bytes) = (0, 0);
        while rows < batch_size && bytes < BATCH_BYTES {
            let Some(row) = result.next().await.map_err(Failure::from)? else {
                if let Some(connection) = self.connection.take() {
                    connection.release();
                }
                break;
            };
            bytes += decode(self.scan, &row, &mut self.decoders)?;
            rows += 1;
        }
        Ok(rows)
    }
}

/// Adds a row, and gives its size.
fn decode(scan: &Scan, row: &Row, decoders: &mut [Decoder]) -> Result<usize> {
    let mut size = 0;
    for ((position, column), decoder) in scan.columns.iter().zip(decoders) {
        let value = match row.as_ref(*position) {
            Some(Value::Bytes(bytes)) => Some(bytes.as_slice()),
            Some(Value::NULL) => None,
            _ => return Err(Error::failed("the server sent too few columns")),
        };
        size += value.map_or(0, <[u8]>::len);
        let pushed = match decoder.push(value) {
            Err(Refusal::NotInCalendar) if scan.zero_dates_are_null => decoder.push(None),
            pushed => pushed,
        };
        pushed.map_err(|refusal| {
            let shown = String::from_utf8_lossy(value.unwrap_or_default());
            let problem = match refusal {
                Refusal::NotInCalendar => format!(
                    "{shown} is not in the calendar; to read such dates as null, set \
                     `singlestore.zeroDateTimeBehavior=convertToNull`"
                ),
                Refusal::Malformed => format!(
                    "{:?} is not a valid {}; cast the column in `singlestore.query`",
                    shown.chars().take(80).collect::<String>(),
                    column.kind.data_type(),
                ),
            };
            Error::failed(problem).at(format!("column `{}`", column.name))
        })?;
    }
    Ok(size)
}
