//! Writes one segment into a folder.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use rayon::iter::{ParallelBridge, ParallelIterator};
use serde_json::Value;

use crate::codec::Sink;
use crate::column::{self, ColumnData, Descriptor, in_column};
use crate::container::smoosh::{self, SmooshWriter};
use crate::container::{WrittenColumn, format9, format10};
use crate::time::{Granularity, Interval};
use crate::{Error, FormatVersion, IndexSpec, Result, TIME_COLUMN, limits};

/// Everything about a segment but the values of its columns.
pub(crate) struct SegmentWriter<'a> {
    pub(crate) spec: &'a IndexSpec,
    pub(crate) interval: Interval,
    pub(crate) rows: usize,
    /// `__time` and the dimensions, in the order that the rows are sorted by.
    pub(crate) ordering: Vec<String>,
    /// The dimensions to store, without `__time`.
    pub(crate) dimensions: Vec<String>,
    pub(crate) metrics: Vec<String>,
    /// The JSON of each metric's combining aggregator.
    pub(crate) aggregators: Vec<Value>,
    pub(crate) timestamp_spec: Value,
    pub(crate) query_granularity: Granularity,
    pub(crate) rollup: bool,
}

struct EncodedColumn {
    name: String,
    descriptor: Descriptor,
    values: Sink,
}

/// Stores columns in their order, whichever is encoded first, so that the output is reproducible.
struct Output {
    version: FormatVersion,
    smoosh: SmooshWriter,
    written: Vec<WrittenColumn>,
    waiting: BTreeMap<usize, EncodedColumn>,
}

impl SegmentWriter<'_> {
    /// Writes the segment and returns its size in bytes.
    ///
    /// `column` is asked once for `__time`, each metric and each dimension, from several threads.
    /// Each thread holds one column at a time.
    pub(crate) fn write(
        &self,
        folder: &Path,
        column: impl Fn(&str) -> Result<ColumnData> + Sync,
    ) -> Result<u64> {
        self.spec.validate()?;
        limits::check("the number of rows in a segment", self.rows, limits::ROWS)?;
        let names = self
            .metrics
            .iter()
            .chain(&self.dimensions)
            .map(String::as_str);
        let names: Vec<&str> = [TIME_COLUMN].into_iter().chain(names).collect();
        names.iter().try_for_each(|name| self.check_name(name))?;

        std::fs::create_dir_all(folder)?;
        let output = Mutex::new(Output {
            version: self.spec.format_version,
            smoosh: SmooshWriter::create(folder, limits::INNER_FILE_BYTES)?,
            written: Vec::new(),
            waiting: BTreeMap::new(),
        });
        names
            .into_iter()
            .enumerate()
            .par_bridge()
            .try_for_each(|(position, name)| {
                let encoded = self
                    .encode(name, column(name)?)
                    .map_err(|error| in_column(error, name))?;
                output
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .add(position, encoded)
            })?;

        let Output {
            smoosh, written, ..
        } = output.into_inner().unwrap_or_else(PoisonError::into_inner);
        match self.spec.format_version {
            FormatVersion::V9 => format9::finish(self, &written, smoosh, folder)?,
            FormatVersion::V10 => format10::finish(self, written, smoosh, folder)?,
        }
        std::fs::read_dir(folder)?
            .map(|entry| Ok(entry?.metadata()?.len()))
            .sum()
    }

    fn check_name(&self, name: &str) -> Result<()> {
        match self.spec.format_version {
            _ if name.is_empty() => Err(Error::invalid(
                "Druid cannot load a column with no name; give it one",
            )),
            FormatVersion::V9 => smoosh::check_name(name),
            FormatVersion::V10 => Ok(()),
        }
    }

    fn encode(&self, name: &str, data: ColumnData) -> Result<EncodedColumn> {
        if data.rows() != self.rows {
            return Err(Error::invalid(format!(
                "it has {} rows rather than {}",
                data.rows(),
                self.rows
            )));
        }
        let mut values = Sink::new(match self.spec.format_version {
            FormatVersion::V9 => name.to_owned(),
            FormatVersion::V10 => format10::file_name(name),
        });
        let descriptor = column::encode(&data, self.spec, &mut values)?;
        Ok(EncodedColumn {
            name: name.to_owned(),
            descriptor,
            values,
        })
    }
}

impl Output {
    fn add(&mut self, position: usize, column: EncodedColumn) -> Result<()> {
        self.waiting.insert(position, column);
        while let Some(EncodedColumn {
            name,
            descriptor,
            values,
        }) = self.waiting.remove(&self.written.len())
        {
            self.store(&descriptor, &values)
                .map_err(|error| in_column(error, &name))?;
            self.written.push(WrittenColumn { name, descriptor });
        }
        Ok(())
    }

    fn store(&mut self, descriptor: &Descriptor, values: &Sink) -> Result<()> {
        let mut prefix = Sink::new("");
        if self.version == FormatVersion::V9 {
            prefix.json(descriptor)?;
        }
        self.smoosh
            .add(&values.name, &[&prefix.bytes, &values.bytes])?;
        values
            .siblings
            .iter()
            .try_for_each(|(name, bytes)| self.smoosh.add(name, &[bytes]))
    }
}
