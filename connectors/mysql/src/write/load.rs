//! A task's side of a write: loads rows into the staging table, and finds the bad ones.

use std::ops::Range;

use arrow::array::RecordBatch;
use bytes::Bytes;
use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::cells::Cells;
use super::slot::Slot;
use super::transport::Transport;
use crate::pool::Client;
use crate::server::Servers;
use crate::session::Session;

/// What every task of a write needs. It holds the password.
#[derive(Clone, Serialize, Deserialize)]
pub struct Load {
    pub(super) name: String,
    pub(super) servers: Servers,
    /// Quoted, as is the target.
    pub(super) staging: String,
    pub(super) table: String,
    pub(super) slots: Vec<Slot>,
    pub(super) transport: Transport,
    pub(super) batch_size: usize,
    pub(super) max_errors: u64,
}

impl Load {
    /// The target, without a secret.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Starts one attempt at one task.
    pub fn start(&self, client: Client) -> Loader<'_> {
        let (high, low) = Uuid::new_v4().as_u64_pair();
        Loader {
            load: self,
            client,
            loaded: Loaded {
                attempt: ((high ^ low) >> 1) as i64,
                rows: 0,
                bad_rows: BadRows::default(),
            },
            position: 0,
            text: Vec::new(),
            ends: Vec::new(),
            full: Vec::new(),
        }
    }
}

/// What an attempt reports once all its rows are in the staging table.
#[derive(Debug, Serialize, Deserialize)]
pub struct Loaded {
    /// Never negative.
    pub(super) attempt: i64,
    pub(super) rows: u64,
    pub(super) bad_rows: BadRows,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct BadRows {
    pub(super) count: u64,
    pub(super) first_reason: Option<String>,
}

impl BadRows {
    /// Fails once there are as many as `singlestore.maxErrors`.
    pub(super) fn add(&mut self, count: u64, reason: &str, max_errors: u64) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        self.count += count;
        let first = self.first_reason.get_or_insert_with(|| reason.to_owned());
        match max_errors {
            0 => Err(Error::failed(format!(
                "{first}; convert the value in the query, or leave out such rows with \
                 `singlestore.maxErrors`"
            ))),
            _ if self.count >= max_errors => Err(Error::failed(format!(
                "the bad rows have reached `singlestore.maxErrors`, {max_errors}; the first: {first}"
            ))),
            _ => Ok(()),
        }
    }
}

/// The rows of one statement, and where each ends.
struct Chunk {
    text: Bytes,
    ends: Vec<usize>,
}

/// One attempt at one task. It has a connection only while it sends, so that a scan which feeds
/// it can share a pool of one.
pub struct Loader<'a> {
    load: &'a Load,
    client: Client,
    loaded: Loaded,
    position: u64,
    /// The rows that do not yet fill a statement, and where each ends.
    text: Vec<u8>,
    ends: Vec<usize>,
    full: Vec<Chunk>,
}

impl Loader<'_> {
    /// Takes rows for the next [`send`](Self::send). It computes, and does not wait.
    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let Load {
            transport, name, ..
        } = self.load;
        let fields = batch.schema_ref().fields().iter().zip(batch.columns());
        let columns = fields.map(|(field, array)| Cells::new(field, array));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let (mut line, mut value) = (Vec::new(), String::new());
        for row in 0..batch.num_rows() {
            line.clear();
            if let Err(reason) = self.spell(&columns, row, &mut value, &mut line) {
                self.reject(&reason).map_err(|error| error.at(name))?;
                continue;
            }
            if self.ends.len() >= self.load.batch_size
                || self.text.len() + line.len() > transport.statement_bytes()
            {
                self.close_chunk();
            }
            self.text.extend_from_slice(&line);
            self.ends.push(self.text.len());
            self.position += 1;
        }
        Ok(())
    }

    /// Sends the rows that fill whole statements.
    pub async fn send(&mut self) -> Result<()> {
        for chunk in std::mem::take(&mut self.full) {
            let sent = self.send_chunk(&chunk).await;
            sent.map_err(|error| error.at(&self.load.name))?;
        }
        Ok(())
    }

    /// Sends the rest.
    pub async fn finish(mut self) -> Result<Loaded> {
        self.close_chunk();
        self.send().await?;
        Ok(self.loaded)
    }

    fn spell(
        &self,
        columns: &[Cells],
        row: usize,
        value: &mut String,
        line: &mut Vec<u8>,
    ) -> Result<(), String> {
        let transport = self.load.transport;
        transport.start_row(self.loaded.attempt, self.position, line);
        for (cells, slot) in columns.iter().zip(&self.load.slots) {
            value.clear();
            let is_null = cells.is_null(row);
            let spelt = match is_null {
                true if slot.is_required => Err("it cannot be null".to_owned()),
                true => Ok(()),
                false => cells.spell(row, value).and_then(|()| slot.fit(value)),
            };
            spelt.map_err(|reason| format!("column `{}`: {reason}", slot.name))?;
            transport.push_value(slot, (!is_null).then_some(value), line);
        }
        transport.end_row(line);
        transport.check_row(line.len())
    }

    fn close_chunk(&mut self) {
        if !self.ends.is_empty() {
            self.full.push(Chunk {
                text: std::mem::take(&mut self.text).into(),
                ends: std::mem::take(&mut self.ends),
            });
        }
    }

    fn reject(&mut self, reason: &str) -> Result<()> {
        self.loaded.bad_rows.add(1, reason, self.load.max_errors)
    }

    /// Halves a statement that the server finds fault with, until the bad rows stand alone.
    async fn send_chunk(&mut self, chunk: &Chunk) -> Result<()> {
        let turn = self.loaded.attempt as u16;
        let mut connection = self.client.connect(&self.load.servers, turn.into()).await?;
        let mut ranges = Vec::from_iter(Some(0..chunk.ends.len()));
        while let Some(rows) = ranges.pop() {
            match self.try_rows(&mut connection, chunk, &rows).await? {
                None => self.loaded.rows += rows.len() as u64,
                Some(reason) if rows.len() == 1 || self.load.max_errors == 0 => {
                    // The staging table and a row's place in a statement mean nothing to the user.
                    let reason = reason.rsplit_once(" at row ").map_or(&*reason, |it| it.0);
                    // MariaDB quotes its name, and MySQL does not.
                    let [staging, table] =
                        [&self.load.staging, &self.load.table].map(|it| it.trim_matches('`'));
                    self.reject(&reason.replace(staging, table))?;
                }
                Some(_) => {
                    let middle = rows.start + rows.len() / 2;
                    ranges.extend([middle..rows.end, rows.start..middle]);
                }
            }
        }
        connection.release();
        Ok(())
    }

    /// Loads all of `rows` as they are, or none of them and gives the reason. With `LOCAL`, a
    /// server that cannot store a value stores another, and only warns.
    async fn try_rows(
        &self,
        session: &mut Session,
        chunk: &Chunk,
        rows: &Range<usize>,
    ) -> Result<Option<String>> {
        let Load {
            transport,
            staging,
            slots,
            ..
        } = self.load;
        let start = rows.start.checked_sub(1).map_or(0, |it| chunk.ends[it]);
        let packed = transport.pack(chunk.text.slice(start..chunk.ends[rows.end - 1]))?;
        session.run("BEGIN").await?;
        let fault = match transport.send(session, staging, slots, packed).await {
            Ok(added) => match session.complaints().await?.into_iter().next() {
                Some(warning) => Some(warning.message),
                None if added != rows.len() as u64 => {
                    Some(format!("the server took {added} of {} rows", rows.len()))
                }
                None => None,
            },
            Err(failure) => match failure.about_data() {
                Some(reason) => Some(reason.to_owned()),
                None => return Err(failure.into()),
            },
        };
        session
            .run(if fault.is_some() {
                "ROLLBACK"
            } else {
                "COMMIT"
            })
            .await?;
        Ok(fault)
    }
}
