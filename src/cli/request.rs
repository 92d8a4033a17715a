//! Turns a command's arguments into a step for the engine, and a place for the step's rows.

use std::io::{IsTerminal, Read as _};
use std::path::{Path, PathBuf};

use ovate_common::options::Options;
use ovate_common::{Error, ErrorKind, Result, text};
use ovate_proto as proto;
use ovate_proto::step::Command;
use tempfile::TempDir;

use super::args::{self, Call, Mode, StepCommand};
use super::destination::Destination;

/// A step that is ready to run.
pub(crate) struct Request {
    pub(crate) step: proto::Step,
    pub(crate) destination: Destination,
    /// Holds the copy of standard input that the step reads.
    pub(crate) standard_input: Option<TempDir>,
}

impl Request {
    /// Relative paths start from `folder`, which is absolute.
    pub(crate) fn new(command: StepCommand, options: &Options, folder: &Path) -> Result<Self> {
        let mut standard_input = None;
        let rows_to = |output: &args::Output, mode| Destination::new(output, mode, options, folder);
        let (command, destination) = match command {
            StepCommand::Read(Call { args, .. }) => {
                let mut destination = rows_to(&args.output, args.mode)?;
                if args.plan {
                    destination = destination.of_listing()?;
                }
                let read = proto::Read {
                    source: args.source,
                    table: args.table,
                    interval: args.interval,
                    columns: args.columns,
                    filter: args.r#where,
                    limit: args.limit,
                    plan: args.plan,
                    export: destination.export(),
                };
                (Command::Read(read), destination)
            }
            StepCommand::Sql(Call { args, .. }) => {
                let destination = rows_to(&args.output, args.mode)?;
                let sql = proto::Sql {
                    query: args.query,
                    interval: args.interval,
                    export: destination.export(),
                };
                (Command::Sql(sql), destination)
            }
            StepCommand::Write(Call { mut args, .. }) => {
                let mut destination = rows_to(&args.output, None)?.of_listing()?;
                if args.stage {
                    destination = destination.of_descriptors();
                }
                let spec = args.spec.map(|path| read_spec(&folder.join(path)));
                let spec = spec.transpose()?;
                standard_input = spool_standard_input(&mut args.inputs)?;
                let write = proto::Write {
                    inputs: args.inputs,
                    query: args.query,
                    table: args.table,
                    spec,
                    mode: proto::Mode::from(args.mode).into(),
                    interval: args.interval,
                    dry_run: args.dry_run,
                    stage: args.stage,
                };
                (Command::Write(write), destination)
            }
            StepCommand::Publish(Call { args, .. }) => {
                let publish = proto::Publish {
                    table: args.table,
                    descriptors: read_descriptors(args.files, folder)?,
                    mode: proto::Mode::from(args.mode).into(),
                    interval: args.interval,
                };
                (Command::Publish(publish), Destination::standard(options))
            }
            StepCommand::Segments(Call { args, .. }) => {
                let list = proto::ListSegments {
                    source: args.source,
                    table: args.table,
                    interval: args.interval,
                    all: args.all,
                    locations: args.locations,
                };
                let destination = rows_to(&args.output, None)?.of_listing()?;
                (Command::ListSegments(list), destination)
            }
            StepCommand::Tables(Call { args, .. }) => {
                let destination = rows_to(&args, None)?.of_listing()?;
                (Command::ListTables(proto::ListTables {}), destination)
            }
            StepCommand::Describe(Call { args, .. }) => {
                let destination = rows_to(&args.output, None)?.of_listing()?;
                let (table, interval) = (args.table, args.interval);
                (
                    Command::Describe(proto::Describe { table, interval }),
                    destination,
                )
            }
            StepCommand::Inspect(Call { args, .. }) => {
                let source = args.segment;
                let destination = rows_to(&args.output, None)?.of_listing()?;
                (Command::Inspect(proto::Inspect { source }), destination)
            }
            StepCommand::Verify(Call { args, .. }) => {
                let verify = proto::Verify {
                    source: args.segment,
                    table: args.table,
                    interval: args.interval,
                };
                let destination = rows_to(&args.output, None)?.of_listing()?;
                (Command::Verify(verify), destination)
            }
            StepCommand::Clean(Call { args, .. }) => {
                let clean = proto::Clean {
                    descriptors: descriptors_to_give_up(args.files, folder)?,
                    table: args.table,
                    delete: args.delete,
                    staged: args.staged,
                };
                let destination = rows_to(&args.output, None)?.of_listing()?;
                (Command::Clean(clean), destination)
            }
            StepCommand::Recover(Call { args, .. }) => {
                let recover = proto::Recover {
                    source: args.source,
                    table: args.table,
                    dry_run: args.dry_run,
                };
                let destination = rows_to(&args.output, None)?.of_listing()?;
                (Command::Recover(recover), destination)
            }
        };
        let options = options.for_a_step();
        let pairs = options
            .pairs()
            .map(|(key, value)| (key.into(), value.into()));
        let step = proto::Step {
            command: Some(command),
            options: pairs.collect(),
            working_directory: path_text(folder)?,
        };
        Ok(Self {
            step,
            destination,
            standard_input,
        })
    }

    /// Whether the step only prints, so that nothing is lost if its reader leaves early.
    fn only_prints(&self) -> bool {
        let changes_nothing = match &self.step.command {
            Some(Command::Write(write)) => write.dry_run,
            Some(Command::Recover(recover)) => recover.dry_run,
            Some(Command::Clean(clean)) => !clean.delete,
            // A closed pipe must not pass for a clean bill of health.
            Some(Command::Publish(_) | Command::Verify(_)) => false,
            _ => true,
        };
        changes_nothing && self.destination.is_standard_output()
    }
}

/// The outcome of a job whose step `index` ended in `error`.
pub(crate) fn stopped_at(steps: &[Request], index: usize, error: Error) -> Result<()> {
    let only_printing_remains = steps[index..].iter().all(Request::only_prints);
    match error.kind() {
        ErrorKind::OutputClosed if only_printing_remains => Ok(()),
        _ if steps.len() > 1 => Err(error.at(format!("step {}", index + 1))),
        _ => Err(error),
    }
}

impl From<Mode> for proto::Mode {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::ErrorIfExists => Self::ErrorIfExists,
            Mode::Ignore => Self::Ignore,
            Mode::Overwrite => Self::Overwrite,
            Mode::Append => Self::Append,
        }
    }
}

fn path_text(path: &Path) -> Result<String> {
    let text = path.to_str().map(str::to_owned);
    text.ok_or_else(|| Error::usage("the path is not valid UTF-8; rename it").at(path.display()))
}

fn read_spec(path: &Path) -> Result<proto::IngestionSpec> {
    Ok(proto::IngestionSpec {
        json: text::read_file(path)?,
        path: path_text(path)?,
    })
}

/// Copies standard input to a file, in place of `-`: types are inferred before rows are read.
fn spool_standard_input(inputs: &mut [String]) -> Result<Option<TempDir>> {
    let mut dashes = inputs.iter_mut().filter(|input| *input == "-");
    let Some(dash) = dashes.next() else {
        return Ok(None);
    };
    if dashes.next().is_some() {
        return Err(Error::usage(
            "standard input can be read once: give `-` once",
        ));
    }
    let spool = || {
        let folder = TempDir::new_in(ovate_storage::scratch::folder()?)?;
        let path = folder.path().join("standard input");
        std::io::copy(&mut std::io::stdin(), &mut std::fs::File::create(&path)?)?;
        Ok((folder, path_text(&path)?))
    };
    let (folder, path) = spool().map_err(|error: Error| error.at("copying standard input"))?;
    *dash = path;
    Ok(Some(folder))
}

/// Empty files must not pass for a wish to clean up after every write.
fn descriptors_to_give_up(files: Vec<PathBuf>, folder: &Path) -> Result<Vec<String>> {
    if files.is_empty() {
        return Ok(Vec::new());
    }
    let descriptors = Some(read_descriptors(files, folder)?).filter(|it| !it.is_empty());
    descriptors.ok_or_else(|| {
        Error::failed("the files have no descriptors; give what `ovate write --stage` printed")
    })
}

fn read_descriptors(mut files: Vec<PathBuf>, folder: &Path) -> Result<Vec<String>> {
    if files.is_empty() {
        if std::io::stdin().is_terminal() {
            return Err(Error::usage(
                "name the files that `ovate write --stage` printed, or pipe them in",
            ));
        }
        files.push("-".into());
    }
    let mut descriptors = Vec::new();
    for file in files {
        let (name, text) = if file == Path::new("-") {
            let mut bytes = Vec::new();
            std::io::stdin().read_to_end(&mut bytes)?;
            ("standard input".into(), text::decode(&bytes))
        } else {
            (
                file.display().to_string(),
                text::read_file(&folder.join(file))?,
            )
        };
        for value in serde_json::Deserializer::from_str(&text).into_iter() {
            let value = value.map_err(|error| {
                let advice = "give what `ovate write --stage` printed";
                Error::failed(format!("{error}; {advice}")).at(&name)
            })?;
            match value {
                serde_json::Value::Array(all) => {
                    descriptors.extend(all.iter().map(ToString::to_string));
                }
                one => descriptors.push(one.to_string()),
            }
        }
    }
    Ok(descriptors)
}
