//! What the cases share: the data, the baseline, and ways to time a job.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::rc::Rc;

use serde::Deserialize;
use tempfile::TempDir;

use crate::check::{self, Digest};
use crate::process::{self, Cost};
use crate::{Arguments, Result};

pub(crate) const LINEITEM: &str = "lineitem.parquet";
pub(crate) const TENFOLD: &str = "lineitem-10.parquet";
pub(crate) const TABLE: &str = "bench";
pub(crate) const ONE_CHUNK: &str = "writer.segmentGranularity=year";
pub(crate) const MONTHLY: &str = "writer.segmentGranularity=month";

pub(crate) struct Bench {
    binary: OsString,
    python: OsString,
    folder: PathBuf,
    runs: u32,
    cpu_time: bool,
    cores: Vec<usize>,
    baselines: HashMap<String, Baseline>,
    digests: HashMap<String, Digest>,
    first_segment: Option<Rc<Written>>,
}

/// pyarrow's seconds to read a file, and to write it again if it is Parquet.
#[derive(Clone, Copy)]
pub(crate) struct Baseline {
    pub(crate) read: f64,
    pub(crate) write: f64,
}

/// The best of a job's runs, and the most memory that any took.
#[derive(Clone, Copy)]
pub(crate) struct Timing {
    pub(crate) seconds: f64,
    pub(crate) wall_seconds: f64,
    pub(crate) peak_bytes: u64,
}

/// A warehouse with one table, and what writing it took.
pub(crate) struct Written {
    pub(crate) warehouse: TempDir,
    pub(crate) timing: Timing,
}

impl Bench {
    pub(crate) fn new(arguments: &Arguments) -> Result<Self> {
        std::fs::create_dir_all(&arguments.folder)?;
        let variable = |name, default: &str| std::env::var_os(name).unwrap_or(default.into());
        Ok(Self {
            binary: variable("OVATE_BINARY", env!("CARGO_BIN_EXE_ovate")),
            python: variable("OVATE_PYTHON", "python3"),
            folder: arguments.folder.canonicalize()?,
            runs: arguments.runs,
            cpu_time: arguments.cpu_time,
            cores: process::allowed_cores()?,
            baselines: HashMap::new(),
            digests: HashMap::new(),
            first_segment: None,
        })
    }

    /// The first `count` cores.
    pub(crate) fn cores(&self, count: usize) -> Result<&[usize]> {
        Ok(self
            .cores
            .get(..count)
            .ok_or(format!("this case needs {count} cores"))?)
    }

    /// A data file. Another process makes it, so that this one stays small.
    pub(crate) fn data(&self, name: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        if !path.exists() {
            eprintln!("making {}", path.display());
            process::output(
                Command::new(std::env::current_exe()?)
                    .arg("--make")
                    .arg(&path),
            )?;
        }
        Ok(path)
    }

    pub(crate) fn new_warehouse(&self) -> Result<TempDir> {
        Ok(tempfile::tempdir_in(&self.folder)?)
    }

    pub(crate) fn baseline(&mut self, name: &str) -> Result<Baseline> {
        #[derive(Deserialize, Default)]
        struct Seconds {
            wall: f64,
            cpu: f64,
        }
        if let Some(known) = self.baselines.get(name) {
            return Ok(*known);
        }
        let mut python = process::pinned(&self.python, self.cores(1)?);
        python.args(["-c", include_str!("baseline.py")]);
        python.arg(self.data(name)?).arg(self.runs.to_string());
        let printed = process::output(&mut python)
            .map_err(|_| "the baseline failed; set OVATE_PYTHON to a Python that has pyarrow")?;
        let mut times: HashMap<String, Seconds> = serde_json::from_slice(&printed)?;
        let [read, write] = ["read", "write"].map(|job| {
            let seconds = times.remove(job).unwrap_or_default();
            if self.cpu_time {
                seconds.cpu
            } else {
                seconds.wall
            }
        });
        let baseline = Baseline { read, write };
        self.baselines.insert(name.to_owned(), baseline);
        Ok(baseline)
    }

    /// The digest of a Parquet data file.
    pub(crate) fn digest(&mut self, name: &str) -> Result<Digest> {
        if let Some(known) = self.digests.get(name) {
            return Ok(*known);
        }
        let digest = Digest::of(check::parquet_batches(&self.data(name)?)?)?;
        self.digests.insert(name.to_owned(), digest);
        Ok(digest)
    }

    /// `ovate ACTION` on those cores, with a thread for each.
    pub(crate) fn ovate(&self, action: &str, cores: &[usize]) -> Command {
        let mut command = process::pinned(&self.binary, cores);
        command.args([action, "--threads", &cores.len().to_string()]);
        command
    }

    /// `ovate ACTION` on the table of a warehouse.
    pub(crate) fn on_table(
        &self,
        action: &str,
        warehouse: &Path,
        threads: usize,
    ) -> Result<Command> {
        let mut command = self.ovate(action, self.cores(threads)?);
        command
            .args(["--quiet", "--table", TABLE, "--warehouse"])
            .arg(warehouse);
        Ok(command)
    }

    pub(crate) fn best(&self, mut run: impl FnMut() -> Result<Cost>) -> Result<Timing> {
        let costs = (0..self.runs).map(|_| run()).collect::<Result<Vec<_>>>()?;
        let least = |of: fn(&Cost) -> f64| costs.iter().map(of).fold(f64::INFINITY, f64::min);
        let wall_seconds = least(|cost| cost.wall_seconds);
        Ok(Timing {
            seconds: if self.cpu_time {
                least(|cost| cost.cpu_seconds)
            } else {
                wall_seconds
            },
            wall_seconds,
            peak_bytes: costs.iter().map(|cost| cost.peak_bytes).max().unwrap_or(0),
        })
    }

    /// Times a write of a data file into a new warehouse. A setting is a flag or an option.
    pub(crate) fn write(&self, input: &str, threads: usize, settings: &[&str]) -> Result<Written> {
        let input = self.data(input)?;
        let mut warehouse = self.new_warehouse()?;
        let timing = self.best(|| {
            warehouse = self.new_warehouse()?;
            let mut command = self.on_table("write", warehouse.path(), threads)?;
            for setting in settings {
                command
                    .args((!setting.starts_with("--")).then_some("-o"))
                    .arg(setting);
            }
            process::measure(command.arg(&input))
        })?;
        Ok(Written { warehouse, timing })
    }

    /// The command that reads a written table as an Arrow stream.
    pub(crate) fn reading(
        &self,
        table: &Written,
        threads: usize,
        flags: &[&str],
    ) -> Result<Command> {
        let mut command = self.on_table("read", table.warehouse.path(), threads)?;
        command.args(["--format", "arrow"]).args(flags);
        Ok(command)
    }

    pub(crate) fn read(&self, table: &Written, threads: usize, flags: &[&str]) -> Result<Timing> {
        self.best(|| process::measure(&mut self.reading(table, threads, flags)?))
    }

    /// Checks that a table has exactly the rows of a Parquet data file, and counts them.
    pub(crate) fn check_rows(&mut self, table: &Written, name: &str) -> Result<u64> {
        let expected = self.digest(name)?;
        check::expect_digest(&mut self.reading(table, 1, &[])?, expected)?;
        Ok(expected.rows)
    }

    /// The lineitem rows as one segment, which several cases compare with.
    pub(crate) fn first_segment(&mut self) -> Result<Rc<Written>> {
        if let Some(written) = &self.first_segment {
            return Ok(written.clone());
        }
        let written = Rc::new(self.write(LINEITEM, 1, &[ONE_CHUNK])?);
        self.check_rows(&written, LINEITEM)?;
        Ok(self.first_segment.insert(written).clone())
    }
}
