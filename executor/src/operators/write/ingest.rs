//! Input rows to stored form, each to its shard. Nothing is left out without a report.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::json::LineDelimitedWriter;
use ovate_common::{Error, Result};
use ovate_formats::input::{self, InputSplit, ReadRequest};
use ovate_segment::Ingester;
use serde::{Deserialize, Serialize};

use super::route::route;
use super::{Report, RowSink, WritePlan};
use crate::task::{Input, Task};

/// Large, because a batch may be divided among many chunks.
const BATCH_ROWS: usize = 65_536;

/// A row that cannot be stored.
#[derive(Serialize, Deserialize)]
pub struct BadRow {
    /// Its file and line.
    pub place: String,
    /// What is wrong with it.
    pub reason: String,
    /// Its text, or the values that were read from it.
    pub row: String,
}

impl BadRow {
    /// The failure of a job that has met this row after the `allowed` others.
    pub fn one_too_many(&self, allowed: u64) -> Error {
        let advice = match allowed {
            0 => "mend the row, or leave out up to N such rows with `-o writer.maxErrors=N`".into(),
            _ => format!("that is more than the {allowed} bad rows that `writer.maxErrors` allows"),
        };
        Error::failed(format!("{}; {advice}", self.reason)).at(&self.place)
    }
}

pub(super) async fn files(
    input: Input,
    schema: &SchemaRef,
    plan: &WritePlan,
    sink: &mut dyn RowSink,
    task: &Task,
) -> Result<()> {
    let request = ReadRequest {
        schema: Arc::clone(schema),
        batch_size: BATCH_ROWS,
    };
    let mut intake = Intake::new(plan, sink, task)?;
    for (number, split) in input.work::<(usize, InputSplit)>().await? {
        let mut batches = task.open_split(&split, &request).await?;
        intake.file = (split.file_index as u32, split.name().to_string());
        while let Some(mut batch) = task.pull(&mut batches).await? {
            let unreadable = std::mem::take(&mut batch.bad);
            intake
                .push(&batch.rows, unreadable, |row| batch.place(row))
                .await?;
        }
        // Rows of two files must not be merged here: a file may be a shard of its own.
        intake.flush().await?;
        intake.splits.push(number);
        task.advance(split.bytes());
    }
    intake.finish().await
}

pub(super) async fn rows(
    mut input: Input,
    name: &str,
    schema: &SchemaRef,
    plan: &WritePlan,
    sink: &mut dyn RowSink,
    task: &Task,
) -> Result<()> {
    let mut intake = Intake::new(plan, sink, task)?;
    intake.file.1 = name.into();
    while let Some(rows) = input.next_as(schema).await? {
        let place = |_| format!("a row of {name}");
        intake.push(&rows, Vec::new(), place).await?;
    }
    intake.flush().await?;
    intake.finish().await
}

struct Intake<'a> {
    plan: &'a WritePlan,
    sink: &'a mut dyn RowSink,
    task: &'a Task,
    ingester: Ingester,
    /// The number and name of the file that is being read.
    file: (u32, String),
    /// The numbers of the splits that were read to their end.
    splits: Vec<usize>,
    rows: u64,
    outside: u64,
    bad: u64,
}

impl<'a> Intake<'a> {
    fn new(plan: &'a WritePlan, sink: &'a mut dyn RowSink, task: &'a Task) -> Result<Self> {
        Ok(Self {
            plan,
            sink,
            task,
            ingester: new_ingester(plan, task)?,
            file: Default::default(),
            splits: Vec::new(),
            rows: 0,
            outside: 0,
            bad: 0,
        })
    }

    async fn push(
        &mut self,
        rows: &RecordBatch,
        unreadable: Vec<input::BadRow>,
        place: impl Fn(usize) -> String,
    ) -> Result<()> {
        let pushed = self.task.worker.compute(|| self.ingester.push(rows)).await;
        let rejects = pushed.map_err(|error| Error::from(error).at(&self.file.1))?;
        self.rows += (rows.num_rows() + unreadable.len()) as u64;
        self.outside += rejects.outside_intervals as u64;
        let unreadable = unreadable.into_iter().map(|bad| {
            let (place, reason, row) = (bad.place, bad.reason, bad.text);
            (bad.rows_before, BadRow { place, reason, row })
        });
        let mut unreadable = unreadable.peekable();
        // The two kinds of bad row are reported in the order of the file.
        for rejected in rejects.bad_rows {
            while let Some((_, bad)) = unreadable.next_if(|(before, _)| *before <= rejected.row) {
                self.reject(bad).await?;
            }
            let bad = BadRow {
                place: place(rejected.row),
                reason: rejected.reason,
                row: row_as_json(rows, rejected.row),
            };
            self.reject(bad).await?;
        }
        for (_, bad) in unreadable {
            self.reject(bad).await?;
        }
        let ready = self.ingester.take_ready();
        self.deliver(ready).await
    }

    async fn reject(&mut self, bad: BadRow) -> Result<()> {
        self.bad += 1;
        if self.bad > self.plan.max_errors {
            return Err(bad.one_too_many(self.plan.max_errors));
        }
        self.sink.report(Report::Bad(bad)).await
    }

    async fn flush(&mut self) -> Result<()> {
        let full = std::mem::replace(&mut self.ingester, new_ingester(self.plan, self.task)?);
        let rest = self.task.worker.compute(|| full.finish()).await?;
        self.deliver(rest).await
    }

    async fn deliver(&mut self, stored: Vec<RecordBatch>) -> Result<()> {
        let (plan, worker, file) = (self.plan, &self.task.worker, self.file.0);
        let shard_type = worker.plugins().shard_types.get(&plan.shard_type)?;
        for rows in stored {
            let routed = worker
                .compute(|| route(&rows, file, plan, shard_type.as_ref()))
                .await;
            self.sink
                .push(routed.map_err(|error| error.at(&self.file.1))?)
                .await?;
        }
        Ok(())
    }

    async fn finish(self) -> Result<()> {
        let report = Report::Ingested {
            rows: self.rows,
            outside: self.outside,
            splits: self.splits,
        };
        self.sink.report(report).await
    }
}

fn new_ingester(plan: &WritePlan, task: &Task) -> Result<Ingester> {
    Ok(Ingester::new(
        &plan.layout,
        &task.worker.plugins().extensions,
    )?)
}

fn row_as_json(rows: &RecordBatch, row: usize) -> String {
    let mut writer = LineDelimitedWriter::new(Vec::new());
    match writer.write(&rows.slice(row, 1)) {
        Ok(()) => String::from_utf8_lossy(writer.into_inner().trim_ascii_end()).into_owned(),
        Err(error) => format!("(cannot be shown: {error})"),
    }
}
