//! Counts and samples each time chunk, so that the coordinator can choose its shards.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use async_trait::async_trait;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{interleave_record_batch, take_record_batch};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use ovate_common::{Error, Result};
use ovate_datasource::shard::ChunkSurvey;
use ovate_segment::Layout;
use ovate_segment::time::Interval;
use serde::{Deserialize, Serialize};

use super::{Report, RowSink, Shard, WritePlan};
use crate::task::Task;

/// The most rows that one task samples from one chunk.
const SAMPLE_ROWS: usize = 8192;

/// What one task saw of one time chunk.
#[derive(Serialize, Deserialize)]
pub struct ChunkSample {
    /// The chunk.
    pub chunk: Interval,
    rows: u64,
    /// An Arrow stream in base64. The rows are in random order, so any first few are a sample too.
    sample: Option<String>,
}

impl ChunkSample {
    /// Joins several tasks' samples of one chunk, so that every row had the same chance.
    pub fn combine(samples: &[Self]) -> Result<ChunkSurvey> {
        let mut decoded = Vec::new();
        for (rows, text) in samples
            .iter()
            .filter_map(|it| Some((it.rows, it.sample.as_ref()?)))
        {
            let bytes = BASE64_STANDARD.decode(text).map_err(Error::failed_from)?;
            for batch in StreamReader::try_new(bytes.as_slice(), None)? {
                decoded.push((rows as f64, batch?));
            }
        }
        let rates = decoded
            .iter()
            .map(|(rows, batch)| batch.num_rows() as f64 / rows);
        let rate = rates.fold(1.0, f64::min);
        let thinned = decoded.iter().map(|(rows, batch)| {
            batch.slice(0, batch.num_rows().min((rows * rate).ceil() as usize))
        });
        Ok(ChunkSurvey {
            rows: samples.iter().map(|sample| sample.rows).sum(),
            sample: thinned.collect(),
        })
    }
}

/// Each row draws a lot, and the lowest lots are kept.
#[derive(Default)]
struct Lottery {
    rows: u64,
    batches: Vec<RecordBatch>,
    /// A lot, and its row's batch and place in it.
    entries: Vec<(u64, (usize, usize))>,
    /// No higher lot can win any more.
    highest: Option<u64>,
}

impl Lottery {
    fn enter(&mut self, rows: &RecordBatch) -> Result<()> {
        // A fixed hash, so that the same input gives the same shards.
        let lot = |row| BuildHasherDefault::<DefaultHasher>::new().hash_one(self.rows + row as u64);
        let lots = (0..rows.num_rows() as u32).map(|row| (lot(row), row));
        let (lots, picked): (Vec<_>, Vec<_>) = lots
            .filter(|&(lot, _)| self.highest.is_none_or(|highest| lot < highest))
            .unzip();
        let places = (0..).map(|row| (self.batches.len(), row));
        self.entries.extend(lots.into_iter().zip(places));
        self.batches
            .push(take_record_batch(rows, &UInt32Array::from(picked))?);
        if self.entries.len() > 2 * SAMPLE_ROWS || self.batches.len() > 256 {
            self.draw()?;
        }
        Ok(())
    }

    /// Leaves one batch: the winners, lowest lot first.
    fn draw(&mut self) -> Result<()> {
        self.entries.sort_unstable();
        self.entries.truncate(SAMPLE_ROWS);
        self.highest = self.entries.get(SAMPLE_ROWS - 1).map(|entry| entry.0);
        let places: Vec<_> = self.entries.iter().map(|entry| entry.1).collect();
        let batches: Vec<_> = self.batches.iter().collect();
        self.batches = vec![interleave_record_batch(&batches, &places)?];
        for (row, entry) in self.entries.iter_mut().enumerate() {
            entry.1 = (0, row);
        }
        Ok(())
    }

    fn winners(mut self) -> Result<Option<String>> {
        if self.batches.is_empty() {
            return Ok(None);
        }
        self.draw()?;
        let mut stream = StreamWriter::try_new(Vec::new(), &self.batches[0].schema())?;
        stream.write(&self.batches[0])?;
        Ok(Some(BASE64_STANDARD.encode(stream.into_inner()?)))
    }
}

pub(super) struct Sampler<'a> {
    layout: &'a Layout,
    columns: Vec<usize>,
    chunks: BTreeMap<Interval, Lottery>,
    task: &'a Task,
}

impl<'a> Sampler<'a> {
    pub(super) fn new(plan: &'a WritePlan, columns: &[String], task: &'a Task) -> Self {
        let stored = plan.layout.stored_schema();
        Self {
            layout: &plan.layout,
            columns: columns.iter().flat_map(|it| stored.index_of(it)).collect(),
            chunks: BTreeMap::new(),
            task,
        }
    }
}

#[async_trait]
impl RowSink for Sampler<'_> {
    async fn push(&mut self, parts: Vec<(Shard, RecordBatch)>) -> Result<()> {
        for (shard, rows) in parts {
            let lottery = self.chunks.entry(shard.chunk).or_default();
            let count = rows.num_rows() as u64;
            if !self.columns.is_empty() {
                lottery.enter(&self.layout.conform(rows)?.project(&self.columns)?)?;
            }
            lottery.rows += count;
        }
        Ok(())
    }

    async fn report(&mut self, report: Report) -> Result<()> {
        self.task.report(report).await
    }

    async fn finish(self: Box<Self>) -> Result<()> {
        for (chunk, lottery) in self.chunks {
            let (rows, sample) = (lottery.rows, lottery.winners()?);
            let sample = ChunkSample {
                chunk,
                rows,
                sample,
            };
            self.task.report(Report::Surveyed(sample)).await?;
        }
        Ok(())
    }
}
