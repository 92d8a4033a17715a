//! The command line: reads the arguments, runs the job, and sets the exit code.

mod args;
mod call;
mod cluster;
mod console;
mod destination;
mod examples;
mod job_file;
mod local;
mod request;
mod setup;
mod signals;
mod unused_options;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use ovate_common::options::Options;
use ovate_common::{Error, ErrorKind, Result};

use crate::Ovate;
use args::{Call, Cli, Command, Site};
use cluster::remote::RemoteRunner;
use job_file::JobFile;
use local::LocalRunner;
use request::Request;

pub(crate) fn main(plugins: Ovate, arguments: impl Iterator<Item = OsString>) -> ExitCode {
    let command = Cli::parse_from(arguments).command;
    let outcome = plugins.check().and_then(|()| run(command, plugins));
    ovate_storage::wait_for_aborts();
    ovate_storage::scratch::remove_own_folders();
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    console::fail(&error);
    match error.kind() {
        ErrorKind::Usage => ExitCode::from(2),
        _ => ExitCode::FAILURE,
    }
}

fn run(command: Command, plugins: Ovate) -> Result<()> {
    match command {
        Command::Step(command) => {
            let site = command.site().clone();
            let options = site.setup.options()?;
            let request = Request::new(command, &options, &std::env::current_dir()?)?;
            run_job(vec![request], Options::new(), site, false, plugins)
        }
        Command::Submit(Call { args, site }) => {
            let job = JobFile::read(&args.job, args.format.as_deref())?;
            let steps = job.steps.iter();
            let of_file = steps.fold(Options::new(), |all, (_, options)| all.overlay(options));
            let requests = job.steps.into_iter().map(|(command, options)| {
                Request::new(command, &site.setup.options_around(&options)?, &job.folder)
            });
            let requests = requests.collect::<Result<_>>()?;
            run_job(requests, of_file, site, args.detach, plugins)
        }
        Command::Jobs(args) => cluster::jobs::run(args, plugins),
        Command::Certs(args) => cluster::certs::run(&args),
        #[cfg(feature = "cluster")]
        Command::Coordinator(args) => cluster::processes::coordinator(args, plugins),
        #[cfg(feature = "cluster")]
        Command::Executor(args) => cluster::processes::executor(args, plugins),
        #[cfg(not(feature = "cluster"))]
        Command::Coordinator(_) | Command::Executor(_) => Err(Error::usage(
            "this build cannot run a coordinator or an executor; build Ovate with \
             `--features cluster`",
        )),
        Command::Completions { shell } => {
            // The generator would panic on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ovate", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
        Command::Call => {
            console::speak_json();
            run(call::read_command()?, plugins)
        }
    }
}

/// Clap's complaint on one line, for arguments that nobody typed on a command line.
fn wrong_arguments(error: clap::Error) -> Error {
    let text = error.to_string();
    let cause = text.split("\n\n").next().unwrap_or_default();
    let words: Vec<_> = cause.split_whitespace().skip(1).collect();
    Error::usage(words.join(" "))
}

fn run_job(
    requests: Vec<Request>,
    of_job_file: Options,
    site: Site,
    detach: bool,
    plugins: Ovate,
) -> Result<()> {
    let Site { setup, target } = site;
    let direct = of_job_file.overlay(&setup.flag_options()?);
    let mut warnings = unused_options::warnings(&requests, &direct);
    // A job that is sent to a coordinator has the coordinator's catalog.
    if target.coordinator.is_none() {
        let mut options = requests.iter().map(|it| it.destination.options());
        let warning = options.find_map(Options::missing_database_warning);
        warnings.extend(warning.map(str::to_owned));
    }
    for warning in &warnings {
        console::warn(warning);
    }
    setup.block_on(async {
        let Some(url) = &target.coordinator else {
            return LocalRunner::new(plugins, &setup)?.run(&requests).await;
        };
        let runner = RemoteRunner::connect(url, &target, &setup).await?;
        match detach {
            true => runner.detach(requests, &setup).await,
            false => runner.run(requests, &setup, plugins).await,
        }
    })
}
