//! The command line, as clap reads it.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand, ValueEnum};

use super::cluster::args::{Certs, Coordinator, Executor, Jobs, Target};
use super::examples;

/// Reads Apache Druid segments straight from deep storage, and writes new ones straight into it
#[derive(Parser)]
#[command(name = "ovate", version, after_help = examples::OVATE, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Step(StepCommand),
    /// Run the steps of a job file, in order
    #[command(after_help = examples::SUBMIT)]
    Submit(Call<Submit>),
    /// List, follow or cancel a cluster's jobs
    #[command(after_help = examples::JOBS)]
    Jobs(Jobs),
    /// Start a cluster's coordinator, which plans and publishes jobs
    #[command(after_help = examples::COORDINATOR)]
    Coordinator(Coordinator),
    /// Start an executor, which does the work of a cluster's jobs
    #[command(after_help = examples::EXECUTOR)]
    Executor(Executor),
    /// Print the script that completes commands and flags in a shell
    #[command(after_help = examples::COMPLETIONS)]
    Completions { shell: clap_complete::Shell },
    /// Run a command for another program, with arguments on standard input and messages as JSON
    #[command(after_help = examples::CALL)]
    Call,
    /// Make the certificates and the token of a secured cluster
    #[command(after_help = examples::CERTS)]
    Certs(Certs),
}

/// The commands that are one step of a job.
#[derive(Subcommand)]
pub(crate) enum StepCommand {
    /// Read a datasource, segments, files, or a Delta or MySQL table
    #[command(after_help = examples::READ)]
    Read(Call<Read>),
    /// Query datasources, segments and files with SQL
    #[command(after_help = examples::SQL)]
    Sql(Call<Sql>),
    /// Build segments from files or from a query, and publish them
    #[command(after_help = examples::WRITE)]
    Write(Call<Write>),
    /// Publish, as one write, what `write --stage` uploaded and printed
    #[command(after_help = examples::PUBLISH)]
    Publish(Call<Publish>),
    /// List the segments that a read would use
    #[command(after_help = examples::SEGMENTS)]
    Segments(Call<Segments>),
    /// List the datasources, with their time ranges and sizes
    #[command(after_help = examples::TABLES)]
    Tables(Call<Output>),
    /// Show a datasource's columns, aggregators, rollup, granularities and sharding
    #[command(after_help = examples::DESCRIBE)]
    Describe(Call<Describe>),
    /// Show a segment's columns, types, aggregators, encodings and sizes
    #[command(after_help = examples::INSPECT)]
    Inspect(Call<Inspect>),
    /// Decode everything, and check indexes, row order and shard placement
    #[command(after_help = examples::VERIFY)]
    Verify(Call<Verify>),
    /// List or delete files that Ovate uploaded and never published
    #[command(after_help = examples::CLEAN)]
    Clean(Call<Clean>),
    /// Rebuild lost catalog rows from deep storage
    #[command(after_help = examples::RECOVER)]
    Recover(Call<Recover>),
}

impl StepCommand {
    pub(crate) fn site(&self) -> &Site {
        match self {
            Self::Read(Call { site, .. })
            | Self::Sql(Call { site, .. })
            | Self::Write(Call { site, .. })
            | Self::Publish(Call { site, .. })
            | Self::Segments(Call { site, .. })
            | Self::Tables(Call { site, .. })
            | Self::Describe(Call { site, .. })
            | Self::Inspect(Call { site, .. })
            | Self::Verify(Call { site, .. })
            | Self::Clean(Call { site, .. })
            | Self::Recover(Call { site, .. }) => site,
        }
    }
}

/// A command's own arguments, and those that all share.
#[derive(Args)]
pub(crate) struct Call<T: Args> {
    #[command(flatten)]
    pub(crate) args: T,
    #[command(flatten)]
    pub(crate) site: Site,
}

/// Where a job runs, and with what.
#[derive(Args, Clone)]
pub(crate) struct Site {
    #[command(flatten)]
    pub(crate) setup: Setup,
    #[command(flatten)]
    pub(crate) target: Target,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Setup")]
pub(crate) struct Setup {
    /// Set an option, such as writer.segmentGranularity=hour (see docs/options.md)
    #[arg(short = 'o', long = "option", value_name = "KEY=VALUE")]
    pub(crate) options: Vec<String>,
    /// Read options from TOML, JSON or Java properties, such as Druid's common.runtime.properties
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Vec<PathBuf>,
    /// Where the catalog and the segments are kept when no metadata.* option is set
    /// [default: ./ovate-warehouse]
    #[arg(long, value_name = "DIR")]
    pub(crate) warehouse: Option<PathBuf>,
    /// The most threads that this process computes on [default: one for each core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<NonZeroUsize>,
    /// The memory past which this process spills to disk, such as 512MiB
    /// [default: half the machine's]
    #[arg(long, value_name = "SIZE")]
    pub(crate) memory: Option<ByteSize>,
    /// Print no progress and no summary
    #[arg(short, long)]
    pub(crate) quiet: bool,
}

#[derive(Args)]
pub(crate) struct Output {
    /// A file, a folder (ending in /) to fill in parallel, or a mysql:// table [default: standard output]
    #[arg(long, value_name = "PATH")]
    pub(crate) output: Option<String>,
    /// table, jsonl, csv, parquet, arrow or delta [default: the file's extension; parquet for a
    /// folder]
    #[arg(long)]
    pub(crate) format: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Mode {
    /// Fail if the target has data
    #[value(alias = "errorifexists", alias = "error")]
    ErrorIfExists,
    /// Do nothing if the target has data
    Ignore,
    /// Replace the data that is there
    Overwrite,
    /// Add to the data that is there
    Append,
}

#[derive(Args)]
pub(crate) struct Read {
    /// A datasource, a segment or a folder of segments, files, a Delta table, or a mysql:// table
    #[arg(value_name = "SEGMENT|FOLDER|URL")]
    pub(crate) source: Option<String>,
    /// The datasource
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// Only rows in this ISO 8601 interval, such as 2024-01-01/2024-02-01
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
    /// Only these columns, in this order
    #[arg(long, value_name = "a,b", value_delimiter = ',')]
    pub(crate) columns: Vec<String>,
    /// Only rows that meet this SQL condition
    #[arg(long, value_name = "SQL", allow_hyphen_values = true)]
    pub(crate) r#where: Option<String>,
    /// At most this many rows
    #[arg(long, value_name = "N")]
    pub(crate) limit: Option<u64>,
    /// Read nothing; list the segments to read, each with a descriptor for reader.segments
    #[arg(long, conflicts_with = "limit")]
    pub(crate) plan: bool,
    #[command(flatten)]
    pub(crate) output: Output,
    /// What to do if the output exists [default: replace a file, refuse a folder that has files]
    #[arg(long, ignore_case = true)]
    pub(crate) mode: Option<Mode>,
}

#[derive(Args)]
pub(crate) struct Sql {
    /// The query. Names keep their case; a file or URL goes in single quotes
    #[arg(allow_hyphen_values = true)]
    pub(crate) query: String,
    /// Limit every datasource of the query to this ISO 8601 interval
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
    #[command(flatten)]
    pub(crate) output: Output,
    /// What to do if the output exists [default: replace a file, refuse a folder that has files]
    #[arg(long, ignore_case = true)]
    pub(crate) mode: Option<Mode>,
}

#[derive(Args)]
pub(crate) struct Write {
    /// Files, folders, globs or URLs of Parquet, CSV, JSON Lines or Arrow; Delta tables; - for
    /// standard input; or one datasource, segment or mysql:// table
    #[arg(value_name = "INPUT")]
    pub(crate) inputs: Vec<String>,
    /// Write the result of this query
    #[arg(
        long,
        value_name = "SQL",
        conflicts_with = "inputs",
        allow_hyphen_values = true
    )]
    pub(crate) query: Option<String>,
    /// The datasource to write
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// A Druid index_parallel spec; inputs, -o and --table win over it
    #[arg(long, value_name = "DRUID_SPEC.json")]
    pub(crate) spec: Option<PathBuf>,
    /// What to do if the datasource has data. An overwrite replaces the time chunks that it writes
    #[arg(long, ignore_case = true, default_value = "error-if-exists")]
    pub(crate) mode: Mode,
    /// Write only rows in this ISO 8601 interval; an overwrite replaces all of it
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
    /// Print the segments that would be written and hidden, and change nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Upload the segments and print their descriptors, for `ovate publish`
    #[arg(long, conflicts_with = "dry_run")]
    pub(crate) stage: bool,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Publish {
    /// Files of descriptors [default: standard input]
    #[arg(value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,
    /// The datasource that they were staged for
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// What to do if the datasource has data
    #[arg(long, ignore_case = true, default_value = "error-if-exists")]
    pub(crate) mode: Mode,
    /// With --mode overwrite, replace all of this ISO 8601 interval
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
}

#[derive(Args)]
pub(crate) struct Segments {
    /// A datasource's folder, to list without a catalog
    #[arg(value_name = "FOLDER|URL")]
    pub(crate) source: Option<String>,
    /// The datasource
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// Only segments in this ISO 8601 interval
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
    /// List the hidden segments too, each with the reason
    #[arg(long)]
    pub(crate) all: bool,
    /// Show where each segment is stored
    #[arg(long)]
    pub(crate) locations: bool,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Describe {
    /// The datasource
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// Only segments in this ISO 8601 interval
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Inspect {
    /// A segment's zip file or folder, as a path or URL, or its id in the catalog
    pub(crate) segment: String,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Verify {
    /// A segment or a datasource's folder, as a path or URL
    pub(crate) segment: Option<String>,
    /// The datasource, whose shard placement and completeness are checked too
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// Only segments in this ISO 8601 interval
    #[arg(long, value_name = "A/B")]
    pub(crate) interval: Option<String>,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Clean {
    /// The datasource
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// Delete the files; without it they are only listed
    #[arg(long)]
    pub(crate) delete: bool,
    /// Give up writes that were staged and never published, too
    #[arg(long)]
    pub(crate) staged: bool,
    /// Give up only the staged writes that printed these files; - for standard input
    #[arg(value_name = "FILE", conflicts_with = "staged")]
    pub(crate) files: Vec<PathBuf>,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Recover {
    /// The datasource's folder in deep storage
    #[arg(value_name = "FOLDER|URL")]
    pub(crate) source: String,
    /// The datasource
    #[arg(long, value_name = "T")]
    pub(crate) table: Option<String>,
    /// Print the rows that would be added, and change nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    #[command(flatten)]
    pub(crate) output: Output,
}

#[derive(Args)]
pub(crate) struct Submit {
    /// The job file; its paths start from its own folder
    #[arg(value_name = "JOB.toml")]
    pub(crate) job: PathBuf,
    /// The format of the steps that print rows and name none
    #[arg(long)]
    pub(crate) format: Option<String>,
    /// Start the job on the cluster, print its id, and return
    #[arg(long, requires = "coordinator")]
    pub(crate) detach: bool,
}
