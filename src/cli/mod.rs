//! The command line: reads the arguments, runs the job, and sets the exit code.

mod args;
mod console;
mod destination;
mod examples;
mod job_file;
mod local;
mod request;
mod setup;

use std::process::ExitCode;

use clap::Parser;
use ovate_common::{ErrorKind, Result};

use crate::Ovate;
use args::{Call, Cli, Command, Setup};
use job_file::JobFile;
use local::LocalRunner;
use request::Request;

pub(crate) fn main(plugins: Ovate) -> ExitCode {
    match run(Cli::parse().command, plugins) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::say(&format!("error: {error}"));
            ExitCode::from(if error.kind() == ErrorKind::Usage {
                2
            } else {
                1
            })
        }
    }
}

fn run(command: Command, plugins: Ovate) -> Result<()> {
    match command {
        Command::Step(command) => {
            let setup = command.setup().clone();
            let options = setup.options()?;
            let request = Request::new(command, &options, &std::env::current_dir()?)?;
            run_job(vec![request], &setup, plugins)
        }
        Command::Submit(Call { args, setup }) => {
            let job = JobFile::read(&args.job, args.format.as_deref())?;
            let requests = job.steps.into_iter().map(|(command, options)| {
                Request::new(command, &setup.options_around(&options)?, &job.folder)
            });
            run_job(requests.collect::<Result<_>>()?, &setup, plugins)
        }
    }
}

fn run_job(requests: Vec<Request>, setup: &Setup, plugins: Ovate) -> Result<()> {
    let runtime = setup.runtime()?;
    let outcome =
        runtime.block_on(async { LocalRunner::new(plugins, setup)?.run(&requests).await });
    setup::shut_down(runtime);
    outcome
}
