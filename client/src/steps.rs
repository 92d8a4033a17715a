//! Builders for the steps of a job.
//!
//! Relative paths start from this process's working directory, and are opened by the
//! coordinator and its executors.

use std::collections::BTreeMap;
use std::fmt;

use ovate_proto as proto;
use ovate_proto::step::Command;

use crate::Step;

/// What to do when the target already has data.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Fail.
    #[default]
    ErrorIfExists,
    /// Do nothing, and succeed.
    Ignore,
    /// Replace it.
    Overwrite,
    /// Add to it.
    Append,
}

impl Mode {
    fn code(self) -> i32 {
        let mode = match self {
            Self::ErrorIfExists => proto::Mode::ErrorIfExists,
            Self::Ignore => proto::Mode::Ignore,
            Self::Overwrite => proto::Mode::Overwrite,
            Self::Append => proto::Mode::Append,
        };
        mode.into()
    }
}

/// The format of exported files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Apache Parquet.
    Parquet,
    /// CSV with a header line.
    Csv,
    /// One JSON object a line.
    Jsonl,
    /// Arrow IPC files.
    Arrow,
    /// A Delta Lake table, which gets one new version.
    Delta,
}

fn export(folder: String, format: Format, mode: Mode) -> proto::Export {
    let format = match format {
        Format::Parquet => "parquet",
        Format::Csv => "csv",
        Format::Jsonl => "jsonl",
        Format::Arrow => "arrow",
        Format::Delta => "delta",
    };
    proto::Export {
        folder,
        format: format.into(),
        mode: mode.code(),
    }
}

/// Reads the rows of a datasource or of segments, like `ovate read`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Read {
    read: proto::Read,
    options: Options,
}

impl Read {
    /// Reads a datasource of the coordinator's catalog.
    pub fn table(name: impl Into<String>) -> Self {
        Self::new(proto::Read {
            table: Some(name.into()),
            ..Default::default()
        })
    }

    /// Reads one segment, or a datasource's folder, by its path or URL.
    pub fn segments(location: impl Into<String>) -> Self {
        Self::new(proto::Read {
            source: Some(location.into()),
            ..Default::default()
        })
    }

    fn new(read: proto::Read) -> Self {
        Self {
            read,
            options: Options::default(),
        }
    }

    /// Keeps the rows of an ISO 8601 interval, as in `2024-01-01/P1M`.
    pub fn interval(mut self, interval: impl Into<String>) -> Self {
        self.read.interval = Some(interval.into());
        self
    }

    /// Returns these columns, in this order.
    pub fn columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.read.columns = names.into_iter().map(Into::into).collect();
        self
    }

    /// Keeps the rows that meet a SQL condition.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.read.filter = Some(condition.into());
        self
    }

    /// Returns at most so many rows.
    pub fn limit(mut self, rows: u64) -> Self {
        self.read.limit = Some(rows);
        self
    }

    /// Has the executors write the rows into a folder, in place of returning them.
    pub fn export(mut self, folder: impl Into<String>, format: Format, mode: Mode) -> Self {
        self.read.export = Some(export(folder.into(), format, mode));
        self
    }

    /// Sets an option, as `-o KEY=VALUE` does.
    pub fn option(mut self, key: impl Into<String>, value: impl ToString) -> Self {
        self.options.0.insert(key.into(), value.to_string());
        self
    }
}

impl From<Read> for Step {
    fn from(builder: Read) -> Self {
        builder.options.step(Command::Read(builder.read))
    }
}

/// Runs a query, like `ovate sql`. Datasources, files and URLs are its tables.
#[derive(Debug, Clone)]
#[must_use]
pub struct Sql {
    sql: proto::Sql,
    options: Options,
}

impl Sql {
    /// Runs `query`.
    pub fn new(query: impl Into<String>) -> Self {
        let sql = proto::Sql {
            query: query.into(),
            ..Default::default()
        };
        Self {
            sql,
            options: Options::default(),
        }
    }

    /// Limits every datasource of the query to an ISO 8601 interval.
    pub fn interval(mut self, interval: impl Into<String>) -> Self {
        self.sql.interval = Some(interval.into());
        self
    }

    /// Has the executors write the rows into a folder, in place of returning them.
    pub fn export(mut self, folder: impl Into<String>, format: Format, mode: Mode) -> Self {
        self.sql.export = Some(export(folder.into(), format, mode));
        self
    }

    /// Sets an option, as `-o KEY=VALUE` does.
    pub fn option(mut self, key: impl Into<String>, value: impl ToString) -> Self {
        self.options.0.insert(key.into(), value.to_string());
        self
    }
}

impl From<Sql> for Step {
    fn from(builder: Sql) -> Self {
        builder.options.step(Command::Sql(builder.sql))
    }
}

/// Builds segments and publishes them as one write, like `ovate write`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Write {
    write: proto::Write,
    options: Options,
}

impl Write {
    /// Writes the rows of files, folders, globs or URLs to `table`.
    pub fn files(
        table: impl Into<String>,
        inputs: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self::new(proto::Write {
            table: Some(table.into()),
            inputs: inputs.into_iter().map(Into::into).collect(),
            ..Default::default()
        })
    }

    /// Writes the result of a SQL query to `table`.
    pub fn query(table: impl Into<String>, query: impl Into<String>) -> Self {
        Self::new(proto::Write {
            table: Some(table.into()),
            query: Some(query.into()),
            ..Default::default()
        })
    }

    /// Writes the table that a Druid `index_parallel` spec describes, from the spec's inputs.
    pub fn from_spec(json: impl Into<String>) -> Self {
        Self::new(proto::Write::default()).spec(json)
    }

    fn new(write: proto::Write) -> Self {
        Self {
            write,
            options: Options::default(),
        }
    }

    /// Takes the schema, rollup and partitioning from a Druid `index_parallel` spec.
    pub fn spec(mut self, json: impl Into<String>) -> Self {
        let path = "spec.json".into();
        self.write.spec = Some(proto::IngestionSpec {
            json: json.into(),
            path,
        });
        self
    }

    /// Says what to do if the datasource has data. The default is to fail.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.write.mode = mode.code();
        self
    }

    /// Leaves out the rows outside an ISO 8601 interval. An overwrite replaces all of it.
    pub fn interval(mut self, interval: impl Into<String>) -> Self {
        self.write.interval = Some(interval.into());
        self
    }

    /// Returns what would be published, and uploads nothing.
    pub fn dry_run(mut self) -> Self {
        self.write.dry_run = true;
        self
    }

    /// Sets an option, as `-o KEY=VALUE` does.
    pub fn option(mut self, key: impl Into<String>, value: impl ToString) -> Self {
        self.options.0.insert(key.into(), value.to_string());
        self
    }
}

impl From<Write> for Step {
    fn from(builder: Write) -> Self {
        builder.options.step(Command::Write(builder.write))
    }
}

/// Lists a datasource's shape and where it varies, like `ovate describe`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Describe {
    describe: proto::Describe,
    options: Options,
}

impl Describe {
    /// Describes a datasource of the coordinator's catalog.
    pub fn table(name: impl Into<String>) -> Self {
        Self {
            describe: proto::Describe {
                table: Some(name.into()),
                interval: None,
            },
            options: Options::default(),
        }
    }

    /// Looks only at the segments of an ISO 8601 interval.
    pub fn interval(mut self, interval: impl Into<String>) -> Self {
        self.describe.interval = Some(interval.into());
        self
    }

    /// Sets an option, as `-o KEY=VALUE` does.
    pub fn option(mut self, key: impl Into<String>, value: impl ToString) -> Self {
        self.options.0.insert(key.into(), value.to_string());
        self
    }
}

impl From<Describe> for Step {
    fn from(builder: Describe) -> Self {
        builder.options.step(Command::Describe(builder.describe))
    }
}

/// A step's options, whose values may be secrets.
#[derive(Clone, Default)]
struct Options(BTreeMap<String, String>);

impl Options {
    fn step(self, command: Command) -> Step {
        let working_directory = std::env::current_dir().unwrap_or_default();
        Step(proto::Step {
            command: Some(command),
            options: self.0,
            working_directory: working_directory.to_string_lossy().into_owned(),
        })
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
